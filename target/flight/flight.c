/* The flight task on a board, with its sensors and uplink played from a plan in memory.
 *
 * stefdi/flight/flying.py writes the plan and flight_config.h, and reads the console, where a
 * packet is a line of hexadecimal after `>`. */
#include "board.h"
#include "flight_config.h"
#include "stefdi/task.h"

/* The plan is words in the board's byte order: the steps, then each tick's counts, then each
 * period's conditions. A step is done as its period begins, after the work on the one before. */
typedef struct {
    uint32_t period;
    uint32_t kind;
    uint32_t value;
} plan_step;

enum {
    STEP_END,
    STEP_COMMAND,    /* `value` bytes follow, padded to a word */
    STEP_OVERLOAD,   /* other work holds the processor for `value` ticks */
    STEP_LOSE_TICKS, /* the next `value` interrupts take no sample */
    STEP_FLIP_STATE, /* bit `value`, counted round the memory's size */
    STEP_FLIP_MODEL,
    STEP_MOVE_TICKS /* the tick counter jumps by `value`, and wraps */
};

#define QUEUE_BYTES 520 /* a period's most under the cap: 8 events, 2 reports, 8 faults, a kick */

extern const uint8_t boot_model[];
extern const uint32_t plan[];

static stefdi_task_state state;
static int16_t counts[STEFDI_TASK_COMPACT_COUNTS(MODULES, CHANNELS, CONDITIONS, WINDOW,
                                                 HEADROOM != 0 ? HEADROOM : WINDOW)];
#if SLOT_BYTES != 0
static uint32_t slots[STEFDI_TASK_SLOT_WORDS(SLOT_BYTES)];
#endif
#if WATCHES != 0
static stefdi_watchpoint watchpoints[STEFDI_TASK_WATCHPOINTS(MODULES, WATCHES)];
#endif
static int32_t work[WORK_WORDS];

static const int16_t *next_counts = (const int16_t *)(plan + STEP_WORDS);
static const int16_t *next_conditions =
    (const int16_t *)(plan + STEP_WORDS) + PERIODS * PERIOD_TICKS * MODULES * CHANNELS;
static uint32_t slot;
static volatile uint32_t first_tick = FIRST_TICK;
static volatile uint32_t ticks;
static volatile uint32_t ticks_to_lose;
static volatile bool is_released;

/* The hooks only queue, as they would for a radio. A record is its kind, its size and its bytes. */
static uint8_t queue[QUEUE_BYTES];
static size_t queued;

static void drain_queue(void)
{
    for (const uint8_t *at = queue; at != queue + queued;) {
        board_put((char)*at++);
        for (size_t left = *at++; left != 0; left--, at++) {
            board_put("0123456789abcdef"[*at >> 4]);
            board_put("0123456789abcdef"[*at & 15]);
        }
        board_put('\n');
    }
    queued = 0;
}

static void enqueue(char kind, const uint8_t *bytes, size_t size)
{
    if (queued + 2 + size > sizeof queue) {
        drain_queue();
    }
    uint8_t *const record = queue + queued;
    record[0] = (uint8_t)kind;
    record[1] = (uint8_t)size;
    for (size_t i = 0; i < size; i++) {
        record[2 + i] = bytes[i];
    }
    queued += 2 + size;
}

void flight_crash(void)
{
    const uint8_t status = UINT8_MAX;
    board_put('\n');
    queued = 0;
    enqueue('.', &status, 1);
    drain_queue();
    board_halt();
}

static void send_packet(void *context, const uint8_t *packet, size_t size)
{
    (void)context;
    enqueue('>', packet, size);
}

static void report_fault(void *context, uint32_t module, uint32_t confirmed)
{
    const uint8_t said[2] = {(uint8_t)module, (uint8_t)confirmed};
    (void)context;
    enqueue('!', said, sizeof said);
}

static void kick_watchdog(void *context)
{
    (void)context;
    enqueue('*', NULL, 0);
}

static uint32_t read_clock(void *context)
{
    (void)context;
    return board_clock();
}

static const stefdi_task task = {
    .boot_model = boot_model,
    .boot_model_size = BOOT_MODEL_BYTES,
    .modules = MODULES,
    .window = WINDOW,
    .channels = CHANNELS,
    .conditions = CONDITIONS,
    .period_ms = PERIOD_MS,
    .apid = APID,
    .state = &state,
    .counts = counts,
#if SLOT_BYTES != 0
    .slots = slots,
    .slot_bytes = SLOT_BYTES,
#endif
    .work = work,
    .work_words = WORK_WORDS,
    .send = send_packet,
    .on_fault = report_fault,
    .watchdog = kick_watchdog,
    .clock = read_clock,
    .time_code = TIME_CODE,
    .headroom = HEADROOM,
#if WATCHES != 0
    .watchpoints = watchpoints,
    .watches = WATCHES,
#endif
};

/* Stands in for a DMA controller, which interrupts only when it has filled a buffer. */
static bool transfer(uint32_t tick)
{
    static uint32_t buffer;
    int16_t *const samples = stefdi_task_buffer(&task, buffer);
    for (uint32_t i = 0; i < MODULES * CHANNELS; i++) {
        samples[i * PERIOD_TICKS + slot] = next_counts[i];
    }
    const bool is_ready = slot == PERIOD_TICKS - 1 &&
                          stefdi_task_hand_over(&task, buffer, tick - slot, next_conditions);
    buffer ^= is_ready;
    return is_ready;
}

void flight_tick(void)
{
    const uint32_t tick = ticks;
    ticks = tick + 1;
    if (tick >= PERIODS * PERIOD_TICKS) {
        return;
    }
    if (ticks_to_lose != 0) {
        ticks_to_lose--;
    } else if (USES_DMA
                   ? transfer(first_tick + tick)
                   : stefdi_task_sample(&task, first_tick + tick, next_counts, next_conditions)) {
        is_released = true;
    }
    next_counts += MODULES * CHANNELS;
    if (++slot == PERIOD_TICKS) {
        slot = 0;
        next_conditions += MODULES * CONDITIONS;
    }
}

static void flip(void *memory, uint32_t size, uint32_t bit)
{
    ((volatile uint8_t *)memory)[bit / 8 % size] ^= (uint8_t)(1u << bit % 8);
}

static const plan_step *take_step(const plan_step *step)
{
    const uint32_t *const data = (const uint32_t *)(step + 1);
    if (step->kind == STEP_COMMAND) {
        (void)stefdi_task_command(&task, (const uint8_t *)data, step->value);
        drain_queue();
        return (const plan_step *)(data + (step->value + 3) / 4);
    }
    if (step->kind == STEP_OVERLOAD) {
        for (const uint32_t began = ticks; ticks - began < step->value;) {
            board_idle();
        }
    } else if (step->kind == STEP_LOSE_TICKS) {
        ticks_to_lose = step->value;
    } else if (step->kind == STEP_FLIP_STATE) {
        flip(&state, sizeof state, step->value);
    } else if (step->kind == STEP_MOVE_TICKS) {
        first_tick += step->value;
    } else if (task.slots != NULL) {
        flip(task.slots, sizeof *task.slots * STEFDI_TASK_SLOT_WORDS(SLOT_BYTES), step->value);
    }
    return step + 1;
}

/* Steps up to and including `period`. */
static const plan_step *take_steps(const plan_step *step, uint32_t period)
{
    while (step->kind != STEP_END && step->period <= period) {
        step = take_step(step);
    }
    return step;
}

int main(void)
{
    const uint8_t status = (uint8_t)stefdi_task_init(&task, FIRST_TICK);
    if (status == STEFDI_OK) {
        drain_queue();
        if (REPORTS_TRENDS) {
            (void)stefdi_task_set(&task, STEFDI_TRENDS_INTERVAL, 1);
        }
        const plan_step *step = take_steps((const plan_step *)plan, 0);
        board_start_timer(TICK_HZ);
        while (ticks < PERIODS * PERIOD_TICKS || is_released) {
            if (is_released) {
                const uint32_t next_period = ticks / PERIOD_TICKS;
                is_released = false;
                (void)stefdi_task_step(&task);
                drain_queue();
                step = take_steps(step, next_period);
            } else {
                board_idle();
            }
        }
    }
    enqueue('.', &status, 1);
    drain_queue();
    board_halt();
    return 0;
}

/* Fly one short flight many times, with one SEU in each. tools/verify/upsets.py is the other end.
 *
 * upsets MODEL COUNTS FLIPS. COUNTS has, for each tick, every module's sample and then conditions.
 * FLIPS has an `upset` for each flight, the first being one with none. For each flight it prints
 * the bytes of its downlink and of its calls to the fault hook, and then E, or C if it crashed. */
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "rig.h"

#define MODULES 8
#define HANG_SECONDS 5
#define FIRST_TICK (UINT32_MAX - 999)

enum {
    NOWHERE,
    RUNNING_MODEL,
    GOOD_COPY,
    MEMORY,
    SAMPLER,
    SAMPLES
};

enum {
    ONE_BIT,
    NEIGHBOURS,
    ANY_TWO,
    BURST,
    DURING_A_CALL,
    STUCK
};

typedef struct {
    uint32_t region;
    uint32_t pattern;
    uint32_t tick;
    uint32_t bit;
    uint32_t more; /* the second bit, the burst's bits, or the basic block */
} upset;

static stefdi_task task;
static const upset *now;
static uint32_t blocks;        /* run so far in this step */
static uint32_t blocks_a_step; /* of the flight with no SEU */
static uint32_t block_to_strike;
static uint8_t *stuck_byte; /* null unless a bit of it is stuck */
static uint8_t stuck_mask;
static uint8_t stuck_value;

static void print_packet(void *context, const uint8_t *packet, size_t size)
{
    (void)context;
    putchar('P');
    putchar((int)size);
    fwrite(packet, 1, size, stdout);
}

static void print_fault(void *context, uint32_t module, uint32_t confirmed)
{
    (void)context;
    printf("F\2%c%c", (int)module, (int)confirmed);
}

static void flip(uint32_t bit)
{
    stefdi_task_state *const state = task.state;
    uint8_t *const slots = (uint8_t *)task.slots;
    uint8_t *const starts[] = {NULL,
                               slots,
                               slots + task.slot_bytes,
                               (uint8_t *)state,
                               (uint8_t *)&state->sampler,
                               (uint8_t *)task.counts};
    const size_t sizes[] = {1,
                            task.boot_model_size,
                            task.boot_model_size,
                            sizeof *state - sizeof state->sampler,
                            sizeof state->sampler,
                            rig_counts(&task) * sizeof *task.counts};
    size_t at = bit / 8 % sizes[now->region];
    if (now->region == MEMORY && at >= offsetof(stefdi_task_state, sampler)) {
        at += sizeof state->sampler;
    }
    if (now->region != NOWHERE) {
        starts[now->region][at] ^= (uint8_t)(1u << bit % 8);
    }
    if (now->pattern == STUCK) {
        stuck_mask = (uint8_t)(1u << bit % 8);
        stuck_value = starts[now->region][at] & stuck_mask;
        stuck_byte = &starts[now->region][at];
    }
}

static void strike(void)
{
    flip(now->bit);
    if (now->pattern == NEIGHBOURS || now->pattern == ANY_TWO) {
        flip(now->pattern == NEIGHBOURS ? now->bit + 32 : now->more);
    }
    for (uint32_t i = 0; now->pattern == BURST && i < 31; i++) {
        if (now->more >> i & 1) {
            flip(now->bit + 1 + i);
        }
    }
}

/* With -fsanitize-coverage=trace-pc, every basic block calls this. */
__attribute__((no_sanitize("coverage"))) void __sanitizer_cov_trace_pc(void)
{
    if (stuck_byte != NULL) {
        *stuck_byte = (uint8_t)((*stuck_byte & ~stuck_mask) | stuck_value);
    }
    if (++blocks == block_to_strike) {
        block_to_strike = 0;
        strike();
    }
}

static void fly(const int16_t *counts, size_t ticks)
{
    const size_t a_tick = MODULES * (task.channels + task.conditions);
    alarm(HANG_SECONDS);
    stuck_byte = NULL;
    EXPECT(stefdi_task_init(&task, FIRST_TICK) == STEFDI_OK);
    for (uint32_t tick = 0; tick < ticks; tick++, counts += a_tick) {
        const bool is_ready =
            stefdi_task_sample(&task, FIRST_TICK + tick, counts, counts + MODULES * task.channels);
        if (tick == now->tick && now->pattern != DURING_A_CALL) {
            strike();
        }
        blocks = 0;
        if (tick == now->tick && now->pattern == DURING_A_CALL) {
            block_to_strike = 1 + now->more % blocks_a_step;
        }
        if (is_ready && stefdi_task_step(&task) && now->region == NOWHERE) {
            blocks_a_step = blocks;
        }
        block_to_strike = 0;
    }
    putchar('E');
    putchar(0);
    fflush(stdout);
}

int main(int argc, char **argv)
{
    EXPECT(argc == 4);
    size_t count_bytes;
    size_t flip_bytes;
    task = rig_task(argv[1], MODULES);
    const int16_t *const counts = (const int16_t *)(void *)read_file(argv[2], &count_bytes);
    const upset *const upsets = (const upset *)(void *)read_file(argv[3], &flip_bytes);
    const size_t ticks = count_bytes / sizeof *counts / MODULES / (task.channels + task.conditions);
    const size_t flights = flip_bytes / sizeof *upsets;
    task.send = print_packet;
    task.on_fault = print_fault;
    static char whole_flight[1 << 16]; /* so that a crash prints none of it */
    setvbuf(stdout, whole_flight, _IOFBF, sizeof whole_flight);

    now = upsets;
    fly(counts, ticks);
    alarm(0);
    /* A child flies until it crashes, and the next takes over from there. */
    size_t *const next =
        mmap(NULL, sizeof *next, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    for (*next = 1; *next < flights;) {
        if (fork() == 0) {
            for (; *next < flights; ++*next) {
                now = upsets + *next;
                fly(counts, ticks);
            }
            _exit(0);
        }
        EXPECT(wait(NULL) > 0);
        if (*next < flights) {
            EXPECT(write(STDOUT_FILENO, "C", 2) == 2);
            ++*next;
        }
    }
    _exit(0); /* the rig is never freed, which is no leak worth reporting */
}

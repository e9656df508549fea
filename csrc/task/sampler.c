/* The interrupt's side of the sample buffers.
 *
 * Quick ticks only store their samples. The others vote on every word, and do the rest. Every index
 * is checked against the const task, so no SEU here can write out of bounds. */
#include "sampler.h"

#include "barrier.h"
#include "scatter.h"

/* Where a window's samples go. The codes are 8 bits apart, so that no SEU turns one into another.
 */
#define TO_FIRST 0u
#define TO_SECOND 0x55550000u
#define TO_NOWHERE 0xAAAA0000u /* the window is spoiled, and will be invalid */

#define READINGS_A_WINDOW                                                                          \
    16u                  /* and one more: trades cycles for the noise of a condition's mean        \
                          */
#define MIN_EARLY_RUN 2u /* so that one repeated row does not resynchronise a monitor */

/* The interrupt's words after the vote, with NEXT taken apart. */
typedef struct {
    const stefdi_task *task;
    uint32_t ticks; /* of a period */
    uint32_t slot;
    uint32_t place;
    bool is_released; /* by this call */
    uint32_t word[INTERRUPT_WORDS];
} sampling;

static void load(sampling *now, const stefdi_task *task)
{
    const stefdi_sampler *const sampler = &task->state->sampler;
    uint32_t dissent = 0u;
    bool is_spoiled = false;
    for (uint32_t i = 0u; i < (uint32_t)INTERRUPT_WORDS; i++) {
        const uint32_t a = sampler->copies[0][i];
        const uint32_t b = sampler->copies[1][i];
        const uint32_t c = sampler->copies[2][i];
        now->word[i] = a;
        if ((a != b) || (a != c)) {
            now->word[i] = majority(a, b, c);
            dissent = 1u;
            /* Quick ticks read one copy of these, so they may have stored to the wrong slots. */
            is_spoiled = is_spoiled || ((i <= (uint32_t)QUICK_UNTIL) && (a != now->word[i]));
        }
    }
    now->task = task;
    now->ticks = period_ticks(task);
    now->slot = now->word[NEXT] & SLOT_MASK;
    now->slot = (now->slot < now->ticks) ? now->slot : (now->ticks - 1u);
    now->place = is_spoiled ? TO_NOWHERE : (now->word[NEXT] & ~SLOT_MASK);
    now->word[SAMPLER_UPSETS] += dissent;
    now->is_released = false;
}

/* With headroom, a window begins in the second buffer while the task has the first. */
static bool is_in_head(const sampling *now)
{
    return (now->task->headroom != 0u) && (now->place == TO_SECOND);
}

/* Readings of the conditions are evenly spaced, and end on the `last` slot. */
STEFDI_INLINE uint32_t reading_spacing(const stefdi_task *task, uint32_t last)
{
    if (task->conditions == 0u) {
        return last + 1u;
    }
    return (last < READINGS_A_WINDOW) ? 1u : (last / READINGS_A_WINDOW);
}

static bool save(sampling *now)
{
    const uint32_t last = now->ticks - 1u;
    const uint32_t next_reading =
        now->slot + ((last - now->slot) % reading_spacing(now->task, last));
    now->word[QUICK_UNTIL] = (now->word[EARLY_RUN] == 0u) ? next_reading : 0u;
    now->word[NEXT] = now->place | now->slot;
    if (now->is_released) {
        now->word[READY_TICK] = now->word[START] + now->slot;
    }
    STEFDI_BARRIER();
    stefdi_sampler *const sampler = &now->task->state->sampler;
    for (uint32_t i = 0u; i < (uint32_t)INTERRUPT_WORDS; i++) {
        set_tmr(sampler, i, now->word[i]);
    }
    return now->is_released;
}

static bool is_task_free(const sampling *now)
{
    return vote(&now->task->state->sampler, FINISHED) == now->word[RELEASED];
}

static void begin_window(sampling *now)
{
    const bool is_second = (now->task->headroom != 0u) || ((now->word[RELEASED] % 2u) != 0u);
    now->slot = 0u;
    now->place = is_second ? TO_SECOND : TO_FIRST;
}

void stefdi_sampler_start(const stefdi_task *task, uint32_t first_tick)
{
    for (uint32_t i = 0u; i < (uint32_t)STEFDI_SAMPLER_WORDS; i++) {
        set_tmr(&task->state->sampler, i, 0u);
    }
    (void)stefdi_readings_take(task, NULL);
    set_tmr(&task->state->sampler, KICKED_AT, first_tick);
    sampling now;
    load(&now, task);
    now.word[START] = first_tick;
    now.word[ANCHOR] = first_tick;
    begin_window(&now);
    (void)save(&now);
}

static uint32_t stride_of(const sampling *now)
{
    return is_in_head(now) ? now->task->headroom : now->ticks;
}

static int16_t *buffer_of(const sampling *now)
{
    return sample_buffer(now->task, (now->place == TO_FIRST) ? 0u : 1u, now->ticks);
}

/* Mark the slots before `slot` as missing, as far as their buffer goes. */
static void fill_missing(sampling *now, uint32_t slot)
{
    const uint32_t stride = stride_of(now);
    const uint32_t end = (slot < stride) ? slot : stride;
    if ((now->place != TO_NOWHERE) && (now->slot < end)) {
        int16_t *channel = buffer_of(now);
        for (uint32_t left = all_channels(now->task); left != 0u; left--) {
            for (uint32_t at = now->slot; at < end; at++) {
                channel[at] = STEFDI_MISSING;
            }
            channel += stride;
        }
    }
    now->slot = end;
}

static void leave_head(sampling *now)
{
    const stefdi_task *const task = now->task;
    if (!is_task_free(now)) {
        now->word[OVERRUNS]++;
        now->place = TO_NOWHERE;
        return;
    }
    const int16_t *const head = buffer_of(now);
    for (uint32_t i = 0u; i < all_channels(task); i++) {
        stefdi_scatter(&task->counts[i * task->window], 1u, &head[i * task->headroom],
                       task->headroom);
    }
    now->place = TO_FIRST;
}

/* Move on to `slot`; those before it got no sample. A long gap is not filled, to bound the time. */
static void skip_to(sampling *now, uint32_t slot)
{
    now->word[LOST_SAMPLES] += slot - now->slot;
    if ((slot - now->slot) > (now->ticks / 2u)) {
        now->place = TO_NOWHERE;
    }
    if (is_in_head(now) && (slot >= now->task->headroom)) {
        fill_missing(now, slot);
        leave_head(now);
    }
    if (slot != now->slot) {
        fill_missing(now, slot);
    }
}

static void read_conditions(sampling *now, const int16_t *conditions)
{
    if (conditions != NULL) {
        now->word[READINGS_SUM] += stefdi_readings_add(now->task, conditions);
    }
}

/* Give the task the window in `buffer`, unless it still has the one before. */
static void release(sampling *now, uint32_t buffer)
{
    const bool is_free = is_task_free(now);
    int16_t *const means = is_free ? condition_buffer(now->task) : NULL;
    if (stefdi_readings_take(now->task, means) != now->word[READINGS_SUM]) {
        now->word[SAMPLER_UPSETS]++;
        now->place = TO_NOWHERE;
    }
    now->word[READINGS_SUM] = 0u;
    if (is_free) {
        now->word[READY] = buffer | ((now->place != TO_NOWHERE) ? READY_IS_WHOLE : 0u);
        now->word[READY_NUMBER] = now->word[NUMBER];
        now->word[RELEASED]++;
        now->is_released = true;
    } else if ((now->place != TO_NOWHERE) || (now->task->headroom == 0u)) {
        now->word[OVERRUNS]++;
    } else {
        /* It was counted when the headroom ran out. */
    }
}

static void move_on(sampling *now, uint32_t windows)
{
    now->word[START] += windows * now->ticks;
    now->word[NUMBER] += windows;
    begin_window(now);
}

static void close_window(sampling *now)
{
    skip_to(now, now->ticks);
    release(now, (now->task->headroom != 0u) ? 0u : (now->word[RELEASED] % 2u));
    move_on(now, 1u);
}

/* Go back to the window that holds `tick`, so that windows keep their phase. */
static void resynchronise(sampling *now, uint32_t tick)
{
    const uint32_t start = now->word[START];
    const uint32_t windows =
        ((tick - start) < now->ticks) ? 0u : ((((start - tick) - 1u) / now->ticks) + 1u);
    const uint32_t new_start = start - (windows * now->ticks);
    now->word[STEPPED_BACK] = (start + now->slot) - tick;
    now->word[RESYNCHRONISATIONS]++;
    if ((windows != 0u) && (((new_start - now->word[ANCHOR]) - 1u) < (start - now->word[ANCHOR]))) {
        /* The last jump ahead was a bad tick: take back the windows that it skipped. */
        now->word[NUMBER] -= windows;
        now->word[LOST_SAMPLES] -= (start - new_start) + now->slot;
        now->word[READINGS_SUM] -= stefdi_readings_take(now->task, NULL);
        begin_window(now);
    } else if (now->slot != 0u) {
        close_window(now);
    } else {
        /* No window is under way. */
    }
    now->word[START] = new_start;
}

/* Whether to take `tick`, which stands for `ticks` of them. */
static bool admit(sampling *now, uint32_t tick, uint32_t ticks)
{
    /* Unsigned, so the difference is right across a wrap. Over half the range is the past. */
    if ((tick - (now->word[START] + now->slot)) > (uint32_t)INT32_MAX) {
        now->word[EARLY_RUN] += ticks;
        if ((now->word[EARLY_RUN] <= now->ticks) || (now->word[EARLY_RUN] <= MIN_EARLY_RUN)) {
            now->word[REJECTED_TICKS] += ticks;
            return false;
        }
        resynchronise(now, tick);
    }
    now->word[EARLY_RUN] = 0u;
    now->word[ANCHOR] = now->word[START];
    return true;
}

/* Pass over the windows before the one that holds `tick`, which got no sample at all. */
static void skip_windows(sampling *now, uint32_t tick)
{
    const uint32_t ahead = tick - now->word[START];
    if (ahead >= now->ticks) {
        const uint32_t windows = ahead / now->ticks;
        now->word[LOST_SAMPLES] += windows * now->ticks;
        move_on(now, windows);
    }
}

static void take(sampling *now, uint32_t tick, const int16_t *counts, const int16_t *conditions)
{
    /* A monitor sees a gap by the next row's number. */
    if (((tick - now->word[START]) >= now->ticks) && (now->ticks > 1u)) {
        close_window(now);
    }
    skip_windows(now, tick);
    const uint32_t slot = tick - now->word[START];
    skip_to(now, slot);
    if (counts == NULL) {
        skip_to(now, slot + 1u);
    } else {
        if (now->place != TO_NOWHERE) {
            stefdi_scatter(&buffer_of(now)[slot], stride_of(now), counts, all_channels(now->task));
        }
        now->slot = slot + 1u;
    }
    const uint32_t last = now->ticks - 1u;
    if (((last - slot) % reading_spacing(now->task, last)) == 0u) {
        read_conditions(now, conditions);
    }
    if (slot == last) {
        close_window(now);
    }
}

static bool sample_in_full(const stefdi_task *task, uint32_t tick, const int16_t *counts,
                           const int16_t *conditions)
{
    sampling now;
    load(&now, task);
    if (admit(&now, tick, 1u)) {
        take(&now, tick, counts, conditions);
    }
    return save(&now);
}

/* The last resort before a vote on every word: a tick in its turn that reads the conditions, or
 * that belongs to a spoiled window. */
STEFDI_OUT_OF_LINE static bool sample_and_read(const stefdi_task *task, uint32_t tick,
                                               const int16_t *counts, const int16_t *conditions)
{
    stefdi_sampler *const sampler = &task->state->sampler;
    const uint32_t slot = tick - sampler->copies[0][START];
    const uint32_t place = sampler->copies[0][NEXT] ^ slot;
    const uint32_t until = vote(sampler, QUICK_UNTIL);
    const uint32_t stride = (place == TO_SECOND) ? second_ticks(task) : task->window;
    const bool is_in_turn = (place == TO_FIRST) || (place == TO_SECOND) || (place == TO_NOWHERE);
    if (!is_in_turn || (slot > until) || (until == 0u) || (slot >= (stride - 1u)) ||
        (counts == NULL)) {
        return sample_in_full(task, tick, counts, conditions);
    }
    set_tmr(sampler, NEXT, place | (slot + 1u));
    if (place != TO_NOWHERE) {
        int16_t *const buffer = sample_buffer(task, (place == TO_SECOND) ? 1u : 0u, task->window);
        stefdi_scatter(&buffer[slot], stride, counts, all_channels(task));
    }
    if (slot == until) {
        set_tmr(sampler, QUICK_UNTIL, until + reading_spacing(task, task->window - 1u));
        if (conditions != NULL) {
            const uint32_t sum = stefdi_readings_add(task, conditions);
            set_tmr(sampler, READINGS_SUM, vote(sampler, READINGS_SUM) + sum);
        }
    }
    return false;
}

/* Store a tick that needs nothing more, if its window goes to `place`. An SEU in a word that this
 * reads makes it refuse, or is found by the next vote. */
STEFDI_INLINE bool sample_quickly(const stefdi_task *task, uint32_t tick, const int16_t *counts,
                                  uint32_t place)
{
    stefdi_sampler *const sampler = &task->state->sampler;
    const uint32_t channels = all_channels(task);
    const uint32_t stride = (place == TO_SECOND) ? second_ticks(task) : task->window;
    const uint32_t buffer = (place == TO_SECOND) ? (channels * task->window) : 0u;
    const uint32_t slot = tick - sampler->copies[0][START];
    const uint32_t until = sampler->copies[0][QUICK_UNTIL];
    const uint32_t next = sampler->copies[0][NEXT];
    if ((next != (place ^ slot)) || (slot >= until) || (slot >= stride) || (counts == NULL)) {
        return false;
    }
    set_tmr(sampler, NEXT, next + 1u);
    scatter(&task->counts[buffer + slot], stride, counts, channels);
    return true;
}

/* Each of these is out of line, so that the quicker one before it needs no stack frame. */
STEFDI_OUT_OF_LINE static bool sample_to_second(const stefdi_task *task, uint32_t tick,
                                                const int16_t *counts, const int16_t *conditions)
{
    return !sample_quickly(task, tick, counts, TO_SECOND) &&
           sample_and_read(task, tick, counts, conditions);
}

bool stefdi_task_sample(const stefdi_task *task, uint32_t tick, const int16_t *counts,
                        const int16_t *conditions)
{
    return !sample_quickly(task, tick, counts, TO_FIRST) &&
           sample_to_second(task, tick, counts, conditions);
}

int16_t *stefdi_task_buffer(const stefdi_task *task, uint32_t buffer)
{
    const uint32_t buffers = (task->headroom != 0u) ? 1u : 2u;
    return (buffer < buffers) ? sample_buffer(task, buffer, period_ticks(task)) : NULL;
}

bool stefdi_task_hand_over(const stefdi_task *task, uint32_t buffer, uint32_t first_tick,
                           const int16_t *conditions)
{
    sampling now;
    load(&now, task);
    if ((stefdi_task_buffer(task, buffer) != NULL) && admit(&now, first_tick, now.ticks)) {
        skip_windows(&now, first_tick);
        read_conditions(&now, conditions);
        now.place = TO_FIRST;
        release(&now, buffer);
        move_on(&now, 1u);
    }
    return save(&now);
}

/* The interrupt's work when a window ends or a tick is out of turn, after a vote on every word.
 * Every index is checked against the const task, so no SEU here can write out of bounds. */
#include "sampler.h"

#include "barrier.h"
#include "readings.h"
#include "scatter.h"

#define MIN_EARLY_RUN 2u /* so that one repeated row does not resynchronise a monitor */
/* A jump ahead is believed for good once this many windows have followed it, or half as many
 * if a further jump comes. */
#define ANCHOR_WINDOWS 16u

/* The interrupt's words after the vote, with NEXT taken apart. */
typedef struct {
    const stefdi_task *task;
    uint32_t ticks; /* in one period */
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
    now->place = is_spoiled ? TO_NOWHERE : (now->word[NEXT] & PLACE_MASK);
    now->word[SAMPLER_UPSETS] += dissent;
    now->is_released = false;
}

/* With headroom, a window begins in the second buffer while the task has the first. */
static bool is_in_head(const sampling *now)
{
    return (now->task->headroom != 0u) && (now->place == TO_SECOND);
}

/* The first slot from `slot` on at which the conditions are read, or else the window's last. */
static uint32_t next_reading(const sampling *now, uint32_t slot)
{
    const uint32_t slice = slice_ticks(now->ticks);
    const uint32_t last = now->ticks - 1u;
    const uint32_t last_middle = last - (slice / 2u);
    if ((now->task->conditions == 0u) || (slot > last_middle)) {
        return last;
    }
    return slot + ((last_middle - slot) % slice);
}

static bool save(sampling *now)
{
    now->word[QUICK_UNTIL] = (now->word[EARLY_RUN] == 0u) ? next_reading(now, now->slot) : 0u;
    now->word[NEXT] = now->place | now->slot | ((now->ticks == 1u) ? NEVER_QUICK : 0u);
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
    if (now->word[ANCHOR_AGE] != 0u) {
        now->word[ANCHOR_AGE]--;
    }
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
        /* The last jumps ahead were bad ticks: take back the windows that they skipped. */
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
    now->word[ANCHOR_AGE] = 0u;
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
    const bool is_jump = (tick - now->word[START]) >= (now->ticks + now->slot);
    /* A further jump keeps a recent anchor, since both jumps may yet prove to be bad ticks. */
    if (now->word[ANCHOR_AGE] <= (is_jump ? (ANCHOR_WINDOWS / 2u) : 0u)) {
        now->word[ANCHOR] = now->word[START];
    }
    if (is_jump) {
        now->word[ANCHOR_AGE] = ANCHOR_WINDOWS;
    }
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
    /* A long window's last tick is read only for a caller who gives no other. */
    const bool is_last = slot == (now->ticks - 1u);
    if (is_last ? ((slice_ticks(now->ticks) == 1u) || (now->word[READINGS_SUM] == 0u))
                : (slot == next_reading(now, slot))) {
        read_conditions(now, conditions);
    }
    if (is_last) {
        close_window(now);
    }
}

bool stefdi_sample_in_full(const stefdi_task *task, uint32_t tick, const int16_t *counts,
                           const int16_t *conditions)
{
    sampling now;
    load(&now, task);
    if (admit(&now, tick, 1u)) {
        take(&now, tick, counts, conditions);
    }
    return save(&now);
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

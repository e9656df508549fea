/* The interrupt's side of the double buffer. Every index comes from the const task, or is checked
 * against it, so no upset here can write out of bounds. */
#include "parts.h"

void stefdi_sampler_start(const stefdi_task *task, uint32_t first_tick)
{
    stefdi_sampler *const sampler = &task->state->sampler;
    set_tmr(&sampler->start, first_tick);
    set_tmr(&sampler->number, 0);
    set_tmr(&sampler->released, 0);
    set_tmr(&sampler->finished, 0);
    set_tmr(&sampler->ready_number, 0);
    sampler->next_slot = 0;
    sampler->filled = 0;
    sampler->is_ready_whole = 0;
    sampler->ready_tick = first_tick;
    sampler->last_tick = first_tick;
    sampler->overruns = 0;
    sampler->lost_samples = 0;
}

/* End the window being filled, and the `windows - 1` after it, which got no sample at all. */
static bool close_windows(const stefdi_task *task, uint32_t windows, const int16_t *conditions)
{
    stefdi_sampler *const sampler = &task->state->sampler;
    const uint32_t released = vote(&sampler->released);
    const uint32_t number = vote(&sampler->number);
    const uint32_t start = vote(&sampler->start);
    const uint32_t filled = sampler->filled;
    const bool is_task_free = vote(&sampler->finished) == released;
    const uint32_t length = period_samples(task);

    sampler->lost_samples += windows * length - filled;
    sampler->next_slot = 0;
    sampler->filled = 0;
    set_tmr(&sampler->start, start + windows * length);
    set_tmr(&sampler->number, number + windows);
    if (is_sliding(task) && filled == 0) {
        return false; /* the task will see the gap by the next sample's number */
    }
    if (!is_task_free) {
        sampler->overruns++;
        return false;
    }
    int16_t *latched = period_buffer(task, released % 2) + task->modules * task->channels * length;
    for (uint32_t i = 0; i < task->modules * task->conditions; i++) {
        latched[i] = conditions == NULL ? (int16_t)STEFDI_MISSING : conditions[i];
    }
    sampler->is_ready_whole = filled == length;
    sampler->ready_tick = start + length - 1;
    set_tmr(&sampler->ready_number, number);
    HAND_OVER();
    set_tmr(&sampler->released, released + 1);
    return true;
}

STEFDI_INLINE void store(const stefdi_task *task, int16_t *target, const int16_t *counts)
{
    const stefdi_trim *trim = task->state->live.trims;
    const int16_t *const end = counts + task->modules * task->channels;
    const uint32_t window = period_samples(task);
    for (uint32_t at = 0; counts != end; counts++, trim++, at += window) {
        /* Any count times any gain, and the half, is under 2^31. */
        const int32_t count = *counts;
        const uint32_t scaled = (uint32_t)(count & STEFDI_MAX_COUNT) * trim->gain;
        const int32_t trimmed =
            (int32_t)((scaled + STEFDI_UNIT_GAIN / 2) / STEFDI_UNIT_GAIN) + trim->shift;
        target[at] =
            (int16_t)((uint32_t)(count | trimmed) > STEFDI_MAX_COUNT ? STEFDI_MISSING : trimmed);
    }
}

bool stefdi_task_sample(const stefdi_task *task, uint32_t tick, const int16_t *counts,
                        const int16_t *conditions)
{
    stefdi_sampler *const sampler = &task->state->sampler;
    /* Unsigned, so the difference is right across a wrap. Over half the range is the past. */
    uint32_t slot = tick - vote(&sampler->start);
    sampler->last_tick = tick;
    if (slot > INT32_MAX) {
        return false;
    }
    const uint32_t length = period_samples(task);
    bool is_ready = false;
    if (slot >= length) {
        is_ready = close_windows(task, slot / length, conditions);
        slot %= length;
    }
    if (slot >= sampler->next_slot && counts != NULL) {
        store(task, period_buffer(task, vote(&sampler->released) % 2) + slot, counts);
        sampler->next_slot = slot + 1;
        sampler->filled++;
    }
    if (slot == length - 1) {
        is_ready |= close_windows(task, 1, conditions);
    }
    return is_ready;
}

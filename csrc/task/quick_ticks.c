/* The usual tick, which only stores its samples. As in sampler.c, every index is checked against
 * the const task. */
#include "barrier.h"
#include "readings.h"
#include "sampler.h"
#include "scatter.h"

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
        return stefdi_sample_in_full(task, tick, counts, conditions);
    }
    set_tmr(sampler, NEXT, place | (slot + 1u));
    if (place != TO_NOWHERE) {
        int16_t *const buffer = sample_buffer(task, (place == TO_SECOND) ? 1u : 0u, task->window);
        stefdi_scatter(&buffer[slot], stride, counts, all_channels(task));
    }
    if (slot == until) {
        const uint32_t next = until + slice_ticks(task->window);
        set_tmr(sampler, QUICK_UNTIL, (next < task->window) ? next : (task->window - 1u));
        if (conditions != NULL) {
            const uint32_t sum = stefdi_readings_add(task, conditions);
            set_tmr(sampler, READINGS_SUM, vote(sampler, READINGS_SUM) + sum);
        }
    }
    return false;
}

/* Store a tick that needs nothing more. An SEU in a word that this reads makes it refuse, or is
 * found by the next vote. */
STEFDI_INLINE bool sample_quickly(const stefdi_task *task, uint32_t tick, const int16_t *counts,
                                  uint32_t channels)
{
    stefdi_sampler *const sampler = &task->state->sampler;
    const uint32_t slot = tick - sampler->copies[0][START];
    const uint32_t until = sampler->copies[0][QUICK_UNTIL];
    const uint32_t next = sampler->copies[0][NEXT];
    int16_t *buffer = task->counts;
    uint32_t stride = task->window;
    if (next != (TO_FIRST ^ slot)) {
        if (next != (TO_SECOND ^ slot)) {
            return false;
        }
        buffer = &buffer[channels * stride];
        stride = second_ticks(task);
    }
    if ((slot >= until) || (slot >= stride) || (counts == NULL)) {
        return false;
    }
    set_tmr(sampler, NEXT, next + 1u);
    scatter(&buffer[slot], stride, counts, channels);
    return true;
}

/* Out of line, so that its caller needs no stack frame. */
STEFDI_OUT_OF_LINE static bool sample_any_channels(const stefdi_task *task, uint32_t tick,
                                                   const int16_t *counts, const int16_t *conditions)
{
    return !sample_quickly(task, tick, counts, all_channels(task)) &&
           sample_and_read(task, tick, counts, conditions);
}

bool stefdi_task_sample(const stefdi_task *task, uint32_t tick, const int16_t *counts,
                        const int16_t *conditions)
{
    /* Each of a monitor's ticks ends a period, so none is quick. */
    if (ONLY_MONITORS) {
        return stefdi_sample_in_full(task, tick, counts, conditions);
    }
    /* A full panel is spared a multiplication, which takes an R3000 12 cycles. */
    if (((task->modules ^ FULL_PANEL) | (task->channels ^ 1u)) != 0u) {
        return sample_any_channels(task, tick, counts, conditions);
    }
    return !sample_quickly(task, tick, counts, FULL_PANEL) &&
           sample_and_read(task, tick, counts, conditions);
}

/* The task's memory: its defaults, and the sums and copies that guard it. */
#include "parts.h"

#define SUM_OF_NOTHING 0x5A3C96E1u /* so that cleared memory does not pass */

uint32_t stefdi_word_sum(const any_word *words, uint32_t count)
{
    uint32_t sum = SUM_OF_NOTHING;
    for (; count % 4 != 0; count--) {
        sum += *words++;
    }
    for (const any_word *end = words + count; words != end; words += 4) {
        sum += words[0] + words[1] + words[2] + words[3];
    }
    return sum;
}

void stefdi_word_copy(any_word *target, const any_word *source, uint32_t count)
{
    for (; count % 4 != 0; count--) {
        *target++ = *source++;
    }
    for (const any_word *end = source + count; source != end; source += 4, target += 4) {
        const uint32_t a = source[0];
        const uint32_t b = source[1];
        const uint32_t c = source[2];
        const uint32_t d = source[3];
        target[0] = a;
        target[1] = b;
        target[2] = c;
        target[3] = d;
    }
}

void stefdi_note_repair(stefdi_memory *live, uint32_t repair)
{
    live->repairs |= repair;
    live->upsets++;
}

void stefdi_module_forget(stefdi_module_state *module)
{
    stefdi_evidence_reset(&module->evidence);
    module->confidence = 0;
    module->diagnosis = STEFDI_NONE;
    module->invalid_run = 0;
    module->reported = STEFDI_NONE;
    module->hooked = STEFDI_NONE;
}

void stefdi_memory_reset(const stefdi_task *task)
{
    stefdi_memory *const live = &task->state->live;
    any_word *const words = (any_word *)live;
    for (uint32_t i = 0; i < sizeof *live / sizeof *words; i++) {
        words[i] = 0;
    }
    live->model.bytes = NULL;
    live->stale_after = 4;
    live->event_interval = 2;
    live->event_credit = EVENT_BURST;
    for (uint32_t i = 0; i < STEFDI_MAX_MODULES; i++) {
        stefdi_module_forget(&live->modules[i]);
        live->modules[i].is_enabled = i < task->modules;
    }
    for (uint32_t i = 0; i < STEFDI_MAX_CHANNELS; i++) {
        live->trims[i].gain = STEFDI_UNIT_GAIN;
    }
}

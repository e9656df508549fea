/* The task's part in forecasting: each module's recent samples, and its warnings as events. */
#include "../heads/forecaster.h"
#include "parts.h"

/* A sliding task fills only the front of the first buffer, so the second is free for this. */
#define HISTORY_BUFFER 1

const int16_t *stefdi_slide(const stefdi_task *task, const int16_t *row, uint32_t steps)
{
    const uint32_t window = task->window;
    const uint32_t kept = steps < window ? window - steps : 0;
    int16_t *const history = count_buffer(task, HISTORY_BUFFER);
    int16_t *channel = history;
    for (uint32_t i = 0; i < task->modules * task->channels; i++, channel += window) {
        uint32_t at = 0;
        for (; at < kept; at++) {
            channel[at] = channel[at + steps];
        }
        for (; at < window; at++) {
            channel[at] = STEFDI_MISSING;
        }
        if (row != NULL) {
            channel[window - 1] = row[i];
        }
    }
    return history;
}

void stefdi_watch_module(const stefdi_task *task, uint32_t module)
{
    stefdi_memory *const live = &task->state->live;
    stefdi_evidence *const evidence = &live->modules[module].evidence;
    const uint32_t watches = stefdi_forecast_watches(&live->model);
    (void)stefdi_warning_update(evidence, &live->model, task->work);
    /* The most severe news first, since the cap on events may hold the rest back. */
    for (;;) {
        uint32_t next = watches;
        for (uint32_t i = 0; i < watches; i++) {
            if (stefdi_warning_is_news(evidence, i) &&
                (next == watches ||
                 stefdi_warning_held(evidence, i) > stefdi_warning_held(evidence, next))) {
                next = i;
            }
        }
        const stefdi_warning warning = stefdi_warning_at(&live->model, task->work, next);
        const message severity = warning.limit == 0 ? EVENT_INFORMATIVE : EVENT_MEDIUM;
        const uint32_t detail = next << 16 | (uint32_t)warning.limit << 8 | warning.steps;
        if (next == watches || !stefdi_offer_event(task, severity, EVENT_WARNING, module, detail)) {
            return;
        }
        stefdi_warning_told(evidence, next);
    }
}

uint32_t stefdi_task_warning(const stefdi_task *task, uint32_t module, uint32_t watch)
{
    const stefdi_memory *const live = stefdi_enter(task);
    const bool exists = module < task->modules && watch < stefdi_forecast_watches(&live->model);
    const uint32_t limit =
        exists ? stefdi_warning_held(&live->modules[module].evidence, watch) : STEFDI_WITHIN_LIMITS;
    stefdi_leave(task);
    return limit;
}

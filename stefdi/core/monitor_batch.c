#include <stdbool.h>

#include "stefdi/monitor.h"

#include "monitor_batch.h"

void batch_monitor(const stefdi_model *model, size_t rows, const int16_t *counts,
                   const uint32_t *ticks, const int64_t *runs, uint8_t *states,
                   stefdi_watchpoint *watches, int32_t *work, batch_finding *findings,
                   int16_t *measures)
{
    const size_t count = stefdi_monitor_watches(model);
    for (size_t row = 0; row < rows; row++, counts += model->channels) {
        uint8_t *const saved = states + (size_t)runs[row] * count * STEFDI_WATCHPOINT_BYTES;
        for (size_t i = 0; i < count && (row == 0 || runs[row] != runs[row - 1]); i++) {
            stefdi_watchpoint_restore(watches + i, saved + i * STEFDI_WATCHPOINT_BYTES);
        }
        stefdi_monitor_step(model, watches, count, counts, ticks[row], work, model->work_words);
        for (uint32_t i = 0; i < count; i++, findings++) {
            findings->finding = watches[i].finding;
            /* Most watches have no alarm, and so need no call. */
            const bool has_alarm = watches[i].finding.reason != STEFDI_ALARM_NONE;
            findings->cause =
                (int16_t)(has_alarm ? stefdi_monitor_cause(model, watches, i) : STEFDI_CAUSE_NONE);
        }
        for (size_t i = 0; measures != NULL && i < model->features; i++) {
            *measures++ = (int16_t)work[i];
        }
        for (size_t i = 0; i < count && (row + 1 == rows || runs[row] != runs[row + 1]); i++) {
            stefdi_watchpoint_save(watches + i, saved + i * STEFDI_WATCHPOINT_BYTES);
        }
    }
}

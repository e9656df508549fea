/* Each kind's part of judging.h. */
#ifndef STEFDI_TASK_KINDS_H
#define STEFDI_TASK_KINDS_H

#include "memory.h"

#define EVIDENCE_ENTRY_BYTES 3u /* a CUSUM and an age */

typedef struct {
    const int16_t *samples; /* module after module; null if the period is spoiled */
    uint32_t periods;       /* since the one before: more than 1 after a gap */
} period_input;

void stefdi_classifier_forget(const stefdi_task *task, uint32_t module);
void stefdi_classifier_judge(const stefdi_task *task, const period_input *input);
uint32_t stefdi_classifier_bytes(const stefdi_task *task, uint32_t version);
void stefdi_classifier_save(const stefdi_task *task, uint32_t module, uint8_t *bytes);
void stefdi_classifier_restore(const stefdi_task *task, uint32_t module, const uint8_t *bytes,
                               uint32_t version);

void stefdi_forecasting_forget(const stefdi_task *task, uint32_t module);
void stefdi_forecasting_judge(const stefdi_task *task, uint32_t module, const period_input *input);
uint32_t stefdi_forecasting_bytes(const stefdi_task *task, uint32_t version);
void stefdi_forecasting_save(const stefdi_task *task, uint32_t module, uint8_t *bytes);
void stefdi_forecasting_restore(const stefdi_task *task, uint32_t module, const uint8_t *bytes,
                                uint32_t version);

void stefdi_monitoring_forget(const stefdi_task *task, uint32_t module);
void stefdi_monitoring_judge(const stefdi_task *task, uint32_t module, const period_input *input);
void stefdi_monitoring_save(const stefdi_task *task, uint32_t module, uint8_t *bytes);
void stefdi_monitoring_restore(const stefdi_task *task, uint32_t module, const uint8_t *bytes);

STEFDI_INLINE stefdi_watchpoint *watchpoints_of(const stefdi_task *task, uint32_t module)
{
    return &task->watchpoints[module * task->watches];
}

STEFDI_INLINE stefdi_notice *notices_of(const stefdi_task *task, uint32_t module)
{
    return &live_of(task)->as.monitor.notices[module * watch_places(task)];
}

/* An alarm that clears before the cap lets its event go is still reported. */
STEFDI_INLINE void note_alarm(stefdi_module_state *module, stefdi_notice *notice, uint32_t alarm)
{
    if ((alarm != notice->alarm) && (alarm != 0u)) {
        module->is_alarming = 1u;
        notice->pending = (alarm > notice->pending) ? (uint8_t)alarm : notice->pending;
    }
    notice->alarm = (uint8_t)alarm;
}

#endif

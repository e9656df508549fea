/* A forecaster in the task: a window that slides, and a warning for each watchpoint. */
#include "../forecast/warnings.h"
#include "../health/persistence.h"
#include "kinds.h"

#define ALARM_BYTES 4u /* a stefdi_alarm's three bytes, and the steps */
#define WAS_NEWS 8u    /* in version 1, this bit says that the warning's event had yet to go */

static uint32_t first_watch(const stefdi_memory *live, uint32_t module)
{
    return module * live->settings.watches;
}

void stefdi_forecasting_forget(const stefdi_task *task, uint32_t module)
{
    stefdi_memory *const live = live_of(task);
    for (uint32_t i = first_watch(live, module); i < first_watch(live, module + 1u); i++) {
        stefdi_alarm_unpack(0u, 0u, &live->as.monitor.alarms[i]);
        live->as.monitor.steps[i] = STEFDI_NOT_NOW;
    }
}

void stefdi_forecasting_judge(const stefdi_task *task, uint32_t module, const period_input *input)
{
    stefdi_memory *const live = live_of(task);
    const stefdi_model *const model = &live->settings.model;
    stefdi_monitor_state *const state = &live->as.monitor;
    stefdi_module_state *const own = &live->modules[module];
    const int16_t *const window = &history_buffer(task)[module * task->channels * task->window];
    stefdi_notice *const notices = notices_of(task, module);
    const uint32_t first = first_watch(live, module);
    stefdi_result result;
    if ((input->samples != NULL) && (stefdi_diagnose(model, window, NULL, task->work,
                                                     task->work_words, &result) == STEFDI_OK)) {
        own->diagnosis = result.diagnosis;
        own->confidence = result.confidence;
        own->confirmed = (uint8_t)stefdi_warnings_step(&state->alarms[first], model, task->work);
        for (uint32_t i = first; i < first_watch(live, module + 1u); i++) {
            const uint32_t limit = alarm_reason(&state->alarms[i]);
            note_alarm(own, &notices[i - first], limit);
            if (limit != (uint32_t)STEFDI_WITHIN_LIMITS) {
                state->steps[i] = stefdi_warning_at(model, task->work, i - first).steps;
            }
        }
    }
}

/* Version 1 packed the warnings into a classifier's evidence of the most classes. */
uint32_t stefdi_forecasting_bytes(const stefdi_task *task, uint32_t version)
{
    return (version == 1u) ? (((uint32_t)STEFDI_MAX_CLASSES + 1u) * EVIDENCE_ENTRY_BYTES)
                           : (live_of(task)->settings.watches * ALARM_BYTES);
}

void stefdi_forecasting_save(const stefdi_task *task, uint32_t module, uint8_t *bytes)
{
    const stefdi_memory *const live = live_of(task);
    uint8_t *at = bytes;
    for (uint32_t i = first_watch(live, module); i < first_watch(live, module + 1u); i++) {
        at[0] = live->as.monitor.alarms[i].count;
        at[1] = live->as.monitor.alarms[i].reason;
        at[2] = live->as.monitor.alarms[i].is_raised;
        at[3] = live->as.monitor.steps[i];
        at = &at[ALARM_BYTES];
    }
}

/* Two watchpoints share an entry: the first has the low byte of its CUSUM, and the low four bits of
 * its age. */
static void restore_packed(const uint8_t *bytes, uint32_t watch, stefdi_alarm *alarm,
                           stefdi_notice *notice)
{
    const uint8_t *const entry = &bytes[(watch / 2u) * EVIDENCE_ENTRY_BYTES];
    const uint32_t bits = ((uint32_t)entry[2] >> (4u * (watch % 2u))) & 15u;
    stefdi_alarm_unpack(entry[1u - (watch % 2u)], bits, alarm);
    notice->alarm = (uint8_t)alarm_reason(alarm);
    notice->reported = ((bits & WAS_NEWS) != 0u) ? (uint8_t)STEFDI_NONE : notice->alarm;
}

void stefdi_forecasting_restore(const stefdi_task *task, uint32_t module, const uint8_t *bytes,
                                uint32_t version)
{
    stefdi_memory *const live = live_of(task);
    stefdi_monitor_state *const state = &live->as.monitor;
    for (uint32_t watch = 0u; watch < live->settings.watches; watch++) {
        const uint32_t i = first_watch(live, module) + watch;
        if (version == 1u) {
            restore_packed(bytes, watch, &state->alarms[i], &notices_of(task, module)[watch]);
        } else {
            const uint8_t *const at = &bytes[watch * ALARM_BYTES];
            state->alarms[i].count = at[0];
            state->alarms[i].reason = at[1];
            state->alarms[i].is_raised = at[2];
            state->steps[i] = at[3];
        }
    }
}

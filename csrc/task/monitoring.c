/* A monitor in the task: a row a period, and an alarm for each watchpoint. */
#include "kinds.h"
#include "own_limits.h"

void stefdi_monitoring_forget(const stefdi_task *task, uint32_t module)
{
    const stefdi_settings *const settings = &live_of(task)->settings;
    stefdi_watchpoint *const watchpoints = watchpoints_of(task, module);
    (void)stefdi_monitor_reset(&settings->model, watchpoints, settings->watches);
    /* The backup still has the limits that the ground set. */
    const stefdi_watchpoint *const backup = &watchpoints[watchpoint_count(task)];
    for (uint32_t i = 0u; i < task->channels; i++) {
        if (stefdi_limits_are_own(task, module, i)) {
            stefdi_limits_set(task, module, i, &backup[i].limits);
        }
    }
}

void stefdi_monitoring_judge(const stefdi_task *task, uint32_t module, const period_input *input)
{
    stefdi_memory *const live = live_of(task);
    stefdi_module_state *const own = &live->modules[module];
    stefdi_watchpoint *const watchpoints = watchpoints_of(task, module);
    const uint32_t watches = live->settings.watches;
    int16_t row[STEFDI_MAX_CHANNELS];
    bool has_reading = false;
    for (uint32_t i = 0u; i < task->channels; i++) {
        row[i] = (input->samples != NULL) ? input->samples[(module * task->channels) + i]
                                          : (int16_t)STEFDI_MISSING;
        has_reading = has_reading || (row[i] != STEFDI_MISSING);
    }
    if (stefdi_monitor_step(&live->settings.model, watchpoints, watches, row, input->periods,
                            task->work, task->work_words) == STEFDI_OK) {
        stefdi_notice *const notices = notices_of(task, module);
        for (uint32_t i = 0u; i < watches; i++) {
            note_alarm(own, &notices[i], (uint32_t)watchpoints[i].finding.reason);
        }
        own->confirmed = (uint8_t)stefdi_monitor_most_severe(watchpoints, watches);
        own->diagnosis = has_reading ? own->confirmed : (uint8_t)STEFDI_INVALID;
    }
}

void stefdi_monitoring_save(const stefdi_task *task, uint32_t module, uint8_t *bytes)
{
    for (uint32_t i = 0u; i < live_of(task)->settings.watches; i++) {
        stefdi_watchpoint_save(&watchpoints_of(task, module)[i],
                               &bytes[i * (uint32_t)STEFDI_WATCHPOINT_BYTES]);
    }
}

void stefdi_monitoring_restore(const stefdi_task *task, uint32_t module, const uint8_t *bytes)
{
    for (uint32_t i = 0u; i < live_of(task)->settings.watches; i++) {
        stefdi_watchpoint_restore(&watchpoints_of(task, module)[i],
                                  &bytes[i * (uint32_t)STEFDI_WATCHPOINT_BYTES]);
    }
}

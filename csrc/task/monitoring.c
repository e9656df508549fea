/* A monitor in the task: a row a period, and an alarm for each watchpoint. */
#include "../monitor/watch_start.h"
#include "kinds.h"
#include "own_limits.h"

void stefdi_monitoring_restart(const stefdi_task *task, uint32_t module, uint32_t kept)
{
    const stefdi_memory *const live = live_of(task);
    stefdi_watchpoint *const watchpoints = watchpoints_of(task, module);
    for (uint32_t i = kept; i < task->watches; i++) {
        watchpoints[i].finding.reason = STEFDI_ALARM_NONE;
    }
    if (!has_model(live)) {
        return;
    }
    stefdi_watches_restart(&live->settings.model, watchpoints, live->settings.watches);
    /* The backup still has the limits that the ground set. */
    const stefdi_watchpoint *const backup = &watchpoints[watchpoint_count(task)];
    for (uint32_t i = 0u; i < task->channels; i++) {
        if (stefdi_limits_are_own(task, module, i)) {
            stefdi_limits_set(task, module, i, &backup[i].limits);
        }
    }
}

void stefdi_monitoring_drop_counts(const stefdi_task *task)
{
    for (uint32_t i = 0u; i < watchpoint_count(task); i++) {
        stefdi_watch_drop_counts(&watchpoints_of(task, 0u)[i]);
    }
}

/* Whether the row was judged, with no alarm on its way. */
STEFDI_INLINE bool is_clear(const stefdi_watchpoint *watch)
{
    return (watch->finding.row_score != STEFDI_NOT_JUDGED) &&
           ((watch->learnt.count | watch->yellow.count | watch->red.count) == 0u);
}

/* Only an incident's cause is reported, and any fixed limit. To withhold an alarm that has been
 * reported, as under another model, would be to call it over. Notes in `standing` if it is novel.
 */
STEFDI_INLINE bool is_withheld(const stefdi_model *model, const stefdi_watchpoint *watchpoints,
                               uint32_t watch, const stefdi_notice *notice, uint32_t *standing)
{
    const int32_t reason = watchpoints[watch].finding.reason;
    if ((BUILT(SECTION_RELATIONS) == 0u) || (reason == STEFDI_ALARM_NONE) ||
        (reason > STEFDI_ALARM_OUT_OF_RANGE) ||
        (notice->alarm > (uint32_t)STEFDI_ALARM_NO_READING)) {
        return false;
    }
    const uint32_t cause = stefdi_monitor_cause(model, watchpoints, watch);
    *standing |= (cause == STEFDI_CAUSE_NOVEL) ? STANDING_NOVEL : 0u;
    return cause != watch;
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
        row_summary summary = {0u, true, false};
        uint32_t standing = 0u;
        for (uint32_t i = 0u; i < watches; i++) {
            const stefdi_finding *const finding = &watchpoints[i].finding;
            const uint32_t reason = (uint32_t)finding->reason & ALARM_BITS;
            if (is_withheld(&live->settings.model, watchpoints, i, &notices[i], &standing)) {
                stefdi_watch_withhold(own, &notices[i], &summary);
            } else if (may_change(&notices[i], reason)) {
                const uint32_t alarm =
                    reason | ((finding->is_accepted != 0) ? ALARM_IS_SETTLED : 0u);
                stefdi_watch_take(own, &notices[i], alarm, is_clear(&watchpoints[i]), &summary);
            } else {
                /* It is sound, as it was. */
            }
        }
        own->standing = (uint8_t)standing;
        stefdi_module_take_row(own, &summary, has_reading);
        own->diagnosis = has_reading ? (uint8_t)summary.most_severe : (uint8_t)STEFDI_INVALID;
    }
}

void stefdi_monitoring_save(const stefdi_task *task, uint32_t module, uint8_t *bytes)
{
    for (uint32_t i = 0u; i < live_of(task)->settings.watches; i++) {
        stefdi_watchpoint_save(&watchpoints_of(task, module)[i],
                               &bytes[i * (uint32_t)STEFDI_WATCHPOINT_BYTES]);
    }
}

void stefdi_monitoring_restore(const stefdi_task *task, uint32_t module, const uint8_t *bytes,
                               uint32_t count)
{
    for (uint32_t i = 0u; i < count; i++) {
        stefdi_watchpoint_restore(&watchpoints_of(task, module)[i],
                                  &bytes[i * (uint32_t)STEFDI_WATCHPOINT_BYTES]);
    }
}

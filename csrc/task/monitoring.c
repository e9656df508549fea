/* A monitor in the task: a row a period, and an alarm for each watchpoint. */
#include "../monitor/overrides.h"
#include "../monitor/watch_start.h"
#include "kinds.h"
#include "own_limits.h"

#define DAY_SECONDS 86400u
#define SECOND_MS 1000u

/* From version 4, a saved watchpoint has its alarm's start in the place of the range that the last
 * row was expected in, which the next row renews. */
#define FIRST_VERSION_WITH_STARTS 4u
#define AT_START offsetof(stefdi_finding, low)

/* A new model may make a pack of cells that are all disabled. Nothing could ever judge it. */
static void disable_empty_pack(const stefdi_task *task, uint32_t module, uint32_t channel)
{
    const stefdi_model *const model = &live_of(task)->settings.model;
    stefdi_watchpoint *const watchpoints = watchpoints_of(task, module);
    const uint32_t pack = stefdi_pack_without_cells(model, watchpoints, channel);
    if (pack != STEFDI_CAUSE_NONE) {
        (void)stefdi_watch_disable(model, watchpoints, pack);
        stefdi_watch_doubt(&notices_of(task, module)[pack], false);
    }
}

void stefdi_monitoring_restart(const stefdi_task *task, uint32_t module, uint32_t kept,
                               uint32_t cause)
{
    const stefdi_memory *const live = live_of(task);
    stefdi_watchpoint *const watchpoints = watchpoints_of(task, module);
    for (uint32_t i = 0u; i < task->watches; i++) {
        if (i >= kept) {
            stefdi_watch_drop_all(&watchpoints[i]);
        } else if (HAS_OPERATOR && (cause == RESTART_FORGOTTEN)) {
            stefdi_watch_drop_acceptance(&watchpoints[i]);
        } else {
            /* What was accepted stays so. */
        }
    }
    for (uint32_t i = kept; HAS_OPERATOR && (i < watch_places(task)); i++) {
        starts_of(task, module)[i] = 0u;
    }
    if (!has_model(live)) {
        return;
    }
    stefdi_watches_restart(&live->settings.model, watchpoints, live->settings.watches);
    /* The backup still has the limits that the ground set. */
    const stefdi_watchpoint *const backup = &watchpoints[watchpoint_count(task)];
    for (uint32_t i = 0u; i < task->channels; i++) {
        if (is_disabled(&watchpoints[i])) {
            disable_empty_pack(task, module, i);
        }
        if (stefdi_limits_are_own(task, module, i)) {
            stefdi_limits_set(task, module, i, &backup[i].limits);
        }
    }
}

void stefdi_monitoring_drop_acceptances(const stefdi_task *task, const stefdi_model *next)
{
    for (uint32_t i = 0u; HAS_OPERATOR && (i < watchpoint_count(task)); i++) {
        stefdi_watchpoint *const watch = &task->watchpoints[i];
        if (has_acceptance(watch) &&
            !stefdi_watch_is_alike(&live_of(task)->settings.model, next, i % task->watches)) {
            stefdi_watch_drop_acceptance(watch);
        }
    }
}

void stefdi_monitoring_drop_counts(const stefdi_task *task)
{
    for (uint32_t i = 0u; i < watchpoint_count(task); i++) {
        stefdi_watch_drop_counts(&task->watchpoints[i]);
    }
}

/* Whether the row was judged, with no alarm on its way. */
STEFDI_INLINE bool is_clear(const stefdi_watchpoint *watch)
{
    return (watch->finding.row_score != STEFDI_NOT_JUDGED) &&
           ((watch->learnt.count | watch->yellow.count | watch->red.count) == 0u);
}

/* Only an incident's cause is reported, and any fixed limit. To withhold an alarm that has been
 * reported, as under another model, would be to call it over. Notes in the module if it is novel.
 */
STEFDI_INLINE bool is_withheld(const stefdi_model *model, const stefdi_watchpoint *watchpoints,
                               uint32_t watch, const stefdi_notice *notice,
                               stefdi_module_state *module)
{
    const int32_t reason = watchpoints[watch].finding.reason;
    if ((BUILT(SECTION_RELATIONS) == 0u) || (reason == STEFDI_ALARM_NONE) ||
        (reason > STEFDI_ALARM_OUT_OF_RANGE) ||
        (notice->alarm > (uint32_t)STEFDI_ALARM_NO_READING)) {
        return false;
    }
    const uint32_t cause = stefdi_monitor_cause(model, watchpoints, watch);
    module->standing |= (uint8_t)((cause == STEFDI_CAUSE_NOVEL) ? STANDING_NOVEL : 0u);
    return cause != watch;
}

/* The time of this period's packets, in seconds since 1958. The task's own has yet to move on. */
static uint32_t seconds_now(const stefdi_task *task, uint32_t periods)
{
    uint32_t days = live_of(task)->days;
    uint32_t milliseconds = live_of(task)->milliseconds + (periods * (task->period_ms % SECOND_MS));
    uint32_t seconds = periods * (task->period_ms / SECOND_MS);
    if (task->time != NULL) {
        task->time(task->context, &days, &milliseconds);
        seconds = 0u;
    }
    return (days * DAY_SECONDS) + seconds + (milliseconds / SECOND_MS);
}

/* A row of a watchpoint that is not, or was not, sound. */
STEFDI_INLINE void take_watch(const stefdi_task *task, const monitored_module *module,
                              uint32_t watch, const period_input *input, row_summary *summary)
{
    stefdi_module_state *const own = module->own;
    const stefdi_watchpoint *const watchpoints = module->watchpoints;
    const stefdi_finding *const finding = &watchpoints[watch].finding;
    stefdi_notice *const notice = &module->notices[watch];
    uint32_t *const start = &module->starts[watch];
    const uint32_t reason = (uint32_t)finding->reason & ALARM_BITS;
    if (!HAS_OPERATOR || (reason == 0u)) {
        *start = 0u;
    } else if (*start == 0u) {
        *start = seconds_now(task, input->periods) + 1u;
    } else {
        /* It has been in alarm since then. */
    }
    if (is_disabled(&watchpoints[watch])) {
        summary->are_sound = summary->are_sound && !has_fault(&notice->health);
    } else if (is_withheld(module->model, watchpoints, watch, notice, own)) {
        stefdi_watch_withhold(own, notice, summary);
    } else {
        const uint32_t alarm = reason | ((finding->is_accepted != 0) ? ALARM_IS_SETTLED : 0u);
        stefdi_watch_take(own, notice, alarm, is_clear(&watchpoints[watch]), summary);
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
    bool is_watched = false;
    for (uint32_t i = 0u; i < task->channels; i++) {
        row[i] = STEFDI_MISSING;
        if (!is_disabled(&watchpoints[i])) {
            is_watched = true;
            if (input->samples != NULL) {
                row[i] = input->samples[(module * task->channels) + i];
                has_reading = has_reading || (row[i] != STEFDI_MISSING);
            }
        }
    }
    if (stefdi_monitor_step(&live->settings.model, watchpoints, watches, row, input->periods,
                            task->work, task->work_words) == STEFDI_OK) {
        monitored_module found;
        find_module(task, module, &found);
        row_summary summary = {0u, is_watched, false};
        own->standing = 0u;
        for (uint32_t i = 0u; i < watches; i++) {
            if (may_change(&found.notices[i],
                           (uint32_t)watchpoints[i].finding.reason & ALARM_BITS)) {
                take_watch(task, &found, i, input, &summary);
            }
        }
        stefdi_module_take_row(own, &summary, has_reading);
        own->diagnosis = has_reading ? (uint8_t)summary.most_severe : (uint8_t)STEFDI_INVALID;
    }
}

void stefdi_monitoring_save(const stefdi_task *task, uint32_t module, uint8_t *bytes)
{
    for (uint32_t i = 0u; i < live_of(task)->settings.watches; i++) {
        uint8_t *const saved = &bytes[i * (uint32_t)STEFDI_WATCHPOINT_BYTES];
        stefdi_watchpoint_save(&watchpoints_of(task, module)[i], saved);
        write_u32(&saved[AT_START], starts_of(task, module)[i]);
    }
}

void stefdi_monitoring_restore(const stefdi_task *task, uint32_t module, const uint8_t *bytes,
                               uint32_t count, uint32_t version)
{
    for (uint32_t i = 0u; i < count; i++) {
        const uint8_t *const saved = &bytes[i * (uint32_t)STEFDI_WATCHPOINT_BYTES];
        stefdi_watchpoint *const watch = &watchpoints_of(task, module)[i];
        stefdi_watchpoint_restore(watch, saved);
        if (HAS_OPERATOR && (version >= FIRST_VERSION_WITH_STARTS)) {
            starts_of(task, module)[i] = read_u32(&saved[AT_START]);
            watch->finding.low = 0;
            watch->finding.high = STEFDI_MAX_COUNT;
        }
    }
}

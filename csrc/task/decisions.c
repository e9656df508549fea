#include "decisions.h"

#include "../monitor/overrides.h"
#include "alarm_reports.h"
#include "kinds.h"

/* A symptom that is dropped may have a cause of its own. It has this many rows in which to raise
 * its alarm again, before the module can be healthy. */
#define SYMPTOM_PROBATION_ROWS 64u

command_failure stefdi_decision_check(const stefdi_task *task, uint32_t decision, uint32_t module,
                                      uint32_t watch)
{
    if ((module >= task->modules) || (watch >= monitor_watches(task))) {
        return FAILED_PARAMETER;
    }
    if (decision != EVENT_ALARM_ACCEPTED) {
        return (watch < task->channels) ? COMMAND_DONE : FAILED_PARAMETER;
    }
    const stefdi_memory *const live = live_of(task);
    const stefdi_watchpoint *const watchpoints = watchpoints_of(task, module);
    const bool is_possible =
        is_disabled(&watchpoints[watch])
            ? has_fault(&notices_of(task, module)[watch].health)
            : ((live->settings.is_enabled[module] != 0u) &&
               stefdi_watch_may_accept(&live->settings.model, watchpoints, watch));
    return is_possible ? COMMAND_DONE : FAILED_NOT_ACCEPTABLE;
}

/* End what was reported of the watchpoint, for the RESTART_ cause `why`. Its module is unknown
 * until the next row, unless another alarm stands. */
static void withdraw(const stefdi_task *task, uint32_t module, uint32_t watch, uint32_t why)
{
    stefdi_module_state *const own = &live_of(task)->modules[module];
    stefdi_notice *const notices = notices_of(task, module);
    stefdi_notice *const notice = &notices[watch];
    const bool had_alarm = notice->alarm != 0u;
    if ((notice->reported != 0u) && ((notice->reported & ALARM_HAS_ENDED) == 0u)) {
        stefdi_announce_of(task, EVENT_LOW, EVENT_WITHDRAWN, module,
                           withdrawal_detail(watch, notice->reported & ALARM_BITS, why));
        notice->reported = 0u;
    }
    notice->pending = 0u;
    stefdi_watch_doubt(notice, false);
    starts_of(task, module)[watch] = 0u;
    bool is_last = had_alarm;
    for (uint32_t i = 0u; i < live_of(task)->settings.watches; i++) {
        is_last = is_last && (notices[i].alarm == 0u);
    }
    if (had_alarm) {
        own->restart_cause = (uint8_t)(why | RESTART_IS_NEWS);
    }
    if (is_last) {
        stefdi_module_take(own, SHOWS_NO_EVIDENCE, STEFDI_NONE, 0u);
        own->passed_to_hook = STEFDI_NONE;
    }
}

/* A symptom is reported if it has crossed a fixed limit. No reading has ended it, so the ground
 * must not hear that it is healthy. */
static void withdraw_ended_symptoms(const stefdi_task *task, uint32_t module, uint32_t why)
{
    for (uint32_t i = 0u; i < live_of(task)->settings.watches; i++) {
        if ((notices_of(task, module)[i].alarm != 0u) &&
            (watchpoints_of(task, module)[i].finding.reason == STEFDI_ALARM_NONE)) {
            withdraw(task, module, i, why);
        }
    }
}

static void disable(const stefdi_task *task, uint32_t module, uint32_t watch)
{
    if (stefdi_watch_disable(&live_of(task)->settings.model, watchpoints_of(task, module), watch)) {
        live_of(task)->modules[module].probation = SYMPTOM_PROBATION_ROWS;
    }
    withdraw(task, module, watch, RESTART_DISABLED);
    withdraw_ended_symptoms(task, module, RESTART_DISABLED);
}

void stefdi_decide(const stefdi_task *task, uint32_t decision, uint32_t module, uint32_t watch)
{
    if (!HAS_OPERATOR) {
        return;
    }
    const stefdi_model *const model = &live_of(task)->settings.model;
    stefdi_watchpoint *const watchpoints = watchpoints_of(task, module);
    stefdi_notice *const notice = &notices_of(task, module)[watch];
    const uint32_t reason = stefdi_watch_reason(&watchpoints[watch]);
    stefdi_announce_of(task, EVENT_INFORMATIVE, decision, module, (watch << 24) | (reason << 16));
    if (decision == EVENT_ALARM_ACCEPTED) {
        stefdi_watch_accept(model, watchpoints, watch);
        withdraw(task, module, watch, RESTART_ACCEPTED);
        notice->health.state = HEALTH_UNKNOWN;
        withdraw_ended_symptoms(task, module, RESTART_ACCEPTED);
    } else if (decision == EVENT_WATCH_DISABLED) {
        disable(task, module, watch);
        const uint32_t pack = stefdi_pack_without_cells(model, watchpoints, watch);
        if (pack != STEFDI_CAUSE_NONE) {
            disable(task, module, pack);
        }
    } else if (is_disabled(&watchpoints[watch])) {
        stefdi_watch_enable(&watchpoints[watch]);
    } else {
        /* It was enabled already. */
    }
    live_of(task)->wanted_reports |= (uint16_t)wants_watches(module);
}

void stefdi_enable_all_watches(const stefdi_task *task)
{
    for (uint32_t i = 0u; HAS_OPERATOR && (i < watchpoint_count(task)); i++) {
        if (is_disabled(&task->watchpoints[i])) {
            stefdi_decide(task, EVENT_WATCH_ENABLED, i / task->watches, i % task->watches);
        }
    }
}

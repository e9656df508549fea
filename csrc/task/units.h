/* From what a model shows of a module or a watchpoint to its health, and to what the ground and the
 * hooks are then owed. */
#ifndef STEFDI_TASK_UNITS_H
#define STEFDI_TASK_UNITS_H

#include "../health/health.h"
#include "memory.h"

/* Why a module's evidence starts anew. The numbers go out in events. */
#define RESTART_FORGOTTEN 1u
#define RESTART_DISABLED 2u
#define RESTART_MODEL_CHANGED 3u
#define RESTART_REGROUPED 4u
#define RESTART_REPLACED 5u /* it is another unit, so nothing that was known of it holds */
#define RESTART_ACCEPTED 6u /* an operator has accepted its last alarm */
/* Beside the cause: the module has not been judged since, so what was reported of it is void. */
#define RESTART_IS_NEWS 0x80u

/* After a restart under a fault, a monitor's or a forecaster's module needs this many rows to be
 * healthy, even if the new model no longer has the watchpoint that showed the fault. */
#define PROBATION_ROWS 32u

/* In a module's `standing`, this bit follows those of a classifier's reasons. */
#define STANDING_NOVEL 0x20u

/* A notice's bytes hold a monitor's reason or a forecaster's limit in these bits. */
#define ALARM_BITS 0x0Fu
#define ALARM_IS_SETTLED 0x10u /* in `alarm` and `reported` */
#define ALARM_HAS_ENDED 0x20u  /* in `reported`: readings have ended it since */
#define ALARM_IS_VOID 0x40u    /* in `reported`: it has been withdrawn since */
#define ALARM_IS_OLD 0x20u     /* in `passed_to_hook`: a further alarm has the same reason */

/* What a module's watchpoints show in one row, taken together. */
typedef struct {
    uint32_t most_severe;
    bool are_sound;
    /* A forecaster's `no reading` is a fault, and not lost data, if the reading is out of range. */
    bool has_impossible_reading;
} row_summary;

STEFDI_INLINE stefdi_notice *notices_of(const stefdi_task *task, uint32_t module)
{
    return &live_of(task)->as.monitor.notices[module * watch_places(task)];
}

/* Give a module one period's sign. It is confirmed `healthy` only if that leaves it sound, and
 * otherwise as `state`, which is also the fault if the sign shows one. */
void stefdi_module_take(stefdi_module_state *module, health_sign sign, uint32_t state,
                        uint32_t healthy);

/* Whether a watchpoint's row, with this `alarm`, is worth passing to stefdi_watch_take. */
STEFDI_INLINE bool may_change(const stefdi_notice *notice, uint32_t alarm)
{
    return (alarm != 0u) || (notice->health.state != HEALTH_SOUND);
}

/* Give a watchpoint its row's `alarm`. `is_clear` says that the row had a reading, and that no
 * alarm is on its way. */
void stefdi_watch_take(stefdi_module_state *module, stefdi_notice *notice, uint32_t alarm,
                       bool is_clear, row_summary *summary);

/* The watchpoint's alarm is a symptom or a novelty. That is neither its own fault nor health. */
void stefdi_watch_withhold(stefdi_module_state *module, stefdi_notice *notice,
                           row_summary *summary);

/* Give a monitor's or a forecaster's module the sign that its watchpoints add up to. */
void stefdi_module_take_row(stefdi_module_state *module, const row_summary *summary,
                            bool has_reading);

/* The watchpoint's evidence starts anew. Its alarm goes on if it `stands`, and is otherwise
 * withdrawn. */
void stefdi_watch_doubt(stefdi_notice *notice, bool stands);

/* Make a notice from a saved state of version 1 or 2, which kept no health. There, a `reported` of
 * STEFDI_NONE says that the alarm's last change had yet to be reported. Restore its `module` first.
 */
void stefdi_notice_migrate(const stefdi_module_state *module, stefdi_notice *notice, uint32_t alarm,
                           uint32_t reported);

#endif

/* What differs between the kinds of model. judging.c asks the kind, and nothing above it need. */
#ifndef STEFDI_TASK_JUDGING_H
#define STEFDI_TASK_JUDGING_H

#include "kinds.h"

/* Know nothing of any module, as at boot. */
void stefdi_judging_clear(const stefdi_task *task);

/* Take up the model that was just opened. `is_other` says that it is not the one that ran before.
 */
void stefdi_judging_start(const stefdi_task *task, bool is_other);

/* Start a module's evidence anew, for a RESTART_ `cause`. Unless the module was replaced, that ends
 * no fault: a monitor's and a forecaster's alarms stand, and a classifier's module is unknown. */
void stefdi_module_restart(const stefdi_task *task, uint32_t module, uint32_t cause);

/* Add a period to each channel's recent samples. Returns every module's last window. */
const int16_t *stefdi_windows_after(const stefdi_task *task, const period_input *input);

/* Give each enabled module its diagnosis and confirmed state, and each watchpoint its alarm. With
 * no model, none is healthy. */
void stefdi_judge(const stefdi_task *task, const period_input *input);

/* The event that tells of `alarm` on a watchpoint, and its detail. */
uint32_t stefdi_alarm_event(const stefdi_task *task, uint32_t module, uint32_t watch,
                            uint32_t alarm, uint32_t *detail);

/* A module's evidence in a saved state of `version`: its size, and its bytes. */
uint32_t stefdi_evidence_bytes(const stefdi_task *task, uint32_t version);
void stefdi_evidence_save(const stefdi_task *task, uint32_t module, uint8_t *bytes);
/* Another model's evidence is taken as far as it fits. The module must then be restarted. */
void stefdi_evidence_restore(const stefdi_task *task, uint32_t module, const saved_evidence *saved);

#endif

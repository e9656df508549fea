/* Whether a model may run in this task. */
#ifndef STEFDI_TASK_VETTING_H
#define STEFDI_TASK_VETTING_H

#include "memory.h"

/* Check a model in full, and that this task can run it. The kept samples are lost. */
stefdi_status stefdi_model_vet(const stefdi_task *task, const uint8_t *bytes, uint32_t size);

/* Check that a model fits the task, and that its class numbers mean what the boot model's do. */
stefdi_status stefdi_vet_classes(const stefdi_task *task, const uint8_t *bytes, uint32_t size);

/* Whether `work` is enough to judge all modules as siblings. */
bool stefdi_fits_siblings(const stefdi_task *task, const stefdi_model *model);

#endif

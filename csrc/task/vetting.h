/* Whether a model may run in this task. */
#ifndef STEFDI_TASK_VETTING_H
#define STEFDI_TASK_VETTING_H

#include "memory.h"

/* Check a model in full, and that this task can run it. The kept samples are lost. */
stefdi_status stefdi_model_vet(const stefdi_task *task, const uint8_t *bytes, uint32_t size);

/* Check that a model fits the task, and that its class numbers mean what the boot model's do. */
stefdi_status stefdi_vet_classes(const stefdi_task *task, const uint8_t *bytes, uint32_t size);

/* The tags that name the boot model's classes; null if it has none, as no file of 0.1.0 has. */
const uint8_t *stefdi_boot_tags(const stefdi_task *task);

/* Whether `work` is enough to judge all modules as siblings. */
bool stefdi_fits_siblings(const stefdi_task *task, const stefdi_model *model);

#endif

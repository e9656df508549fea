/* What the ground and the flight software can set and read. */
#ifndef STEFDI_TASK_PARAMETERS_H
#define STEFDI_TASK_PARAMETERS_H

#include "memory.h"

bool stefdi_parameter_allows(const stefdi_task *task, uint32_t parameter, uint32_t value);
/* For a value that is allowed. */
void stefdi_parameter_write(const stefdi_task *task, uint32_t parameter, uint32_t value);
/* Returns false if there is no such parameter. */
bool stefdi_parameter_read(const stefdi_task *task, uint32_t parameter, uint32_t *value);

/* Multiply a period's samples, `ticks` of each channel, by the gain trims that are not 1. */
void stefdi_trims_apply(const stefdi_task *task, int16_t *samples, uint32_t ticks);

#endif

/* The mean of each condition over a window, in the interrupt. */
#ifndef STEFDI_TASK_READINGS_H
#define STEFDI_TASK_READINGS_H

#include "buffers.h"

/* Add `conditions` to the sums. Returns what that adds to their check. */
uint32_t stefdi_readings_add(const stefdi_task *task, const int16_t *conditions);
/* Clear the sums, writing their means to `means` unless that is null. Returns their check. */
uint32_t stefdi_readings_take(const stefdi_task *task, int16_t *means);

#endif

/* A monitor's red and yellow limits, as the ground sets them. */
#ifndef STEFDI_TASK_OWN_LIMITS_H
#define STEFDI_TASK_OWN_LIMITS_H

#include "memory.h"

#define LIMITS_BYTES 10u

/* A channel's limits; null unless the task runs a monitor that has this module and channel. */
const stefdi_limits *stefdi_limits_of(const stefdi_task *task, uint32_t module, uint32_t channel);

/* Whether the channel exists, and the limits are in order. */
bool stefdi_limits_allow(const stefdi_task *task, uint32_t module, uint32_t channel,
                         const stefdi_limits *limits);

/* Set limits that are allowed. From then on they stand in place of any model's. */
void stefdi_limits_set(const stefdi_task *task, uint32_t module, uint32_t channel,
                       const stefdi_limits *limits);

/* Whether they were set so. */
bool stefdi_limits_are_own(const stefdi_task *task, uint32_t module, uint32_t channel);

/* To and from LIMITS_BYTES bytes. */
void stefdi_limits_write(const stefdi_limits *limits, uint8_t *bytes);
void stefdi_limits_read(stefdi_limits *limits, const uint8_t *bytes);

#endif

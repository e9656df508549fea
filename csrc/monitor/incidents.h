#ifndef STEFDI_INCIDENTS_H
#define STEFDI_INCIDENTS_H

#include "relation_state.h"

/* Judge the row by the model's relations, and link each alarm to its cause. Call it after every
 * watch has taken the row. */
void stefdi_incidents_step(const stefdi_model *model, stefdi_watchpoint *watches, uint32_t ticks);

/* As stefdi_monitor_cause, for one of the channels of a model that has relations. */
uint32_t stefdi_incident_cause(const stefdi_model *model, const stefdi_watchpoint *watches,
                               uint32_t channel);

#endif

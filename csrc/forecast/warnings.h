/* A forecaster's warnings, for a caller that keeps a stefdi_alarm for each watch. */
#ifndef STEFDI_WARNINGS_H
#define STEFDI_WARNINGS_H

#include "stefdi/alarm.h"

/* Does what stefdi_warning_update does, on `alarms`. Returns the most severe limit warned of. */
uint32_t stefdi_warnings_step(stefdi_alarm *alarms, const stefdi_model *model, int32_t *work);

/* Make an alarm from the byte and four bits that a stefdi_evidence and saved state 1 keep of it. */
void stefdi_alarm_unpack(uint32_t tally, uint32_t state, stefdi_alarm *alarm);

/* How many of an open forecaster's watches are channels. */
uint32_t stefdi_forecast_targets(const stefdi_model *model);

#endif

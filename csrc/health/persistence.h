/* The one rule by which monitors and forecasters raise and clear an alarm. */
#ifndef STEFDI_PERSISTENCE_H
#define STEFDI_PERSISTENCE_H

#include "../numeric/fixed.h"
#include "stefdi/alarm.h"

/* The reason of a raised alarm, or 0 if it is not raised. */
STEFDI_INLINE uint32_t alarm_reason(const stefdi_alarm *alarm)
{
    return alarm->is_raised != 0 ? alarm->reason : 0u;
}

/* Count a row that crosses no limit. The alarm clears when its count is back at 0. */
STEFDI_INLINE void alarm_fall(stefdi_alarm *alarm, uint32_t step)
{
    if (alarm->count > step) {
        alarm->count = (uint8_t)(alarm->count - step);
    } else {
        alarm->count = 0;
        alarm->is_raised = 0;
    }
}

/* Count a row that crosses the limit `reason`, where a larger number is more severe.
 *
 * Every limit adds to the one count, so reasons that take turns cannot cancel. While the alarm is
 * raised, a new reason first counts it down and then takes its place. So the alarm never clears
 * between the two, and one stray row does not rename it. A more severe reason counts down twice as
 * fast, and so wins if they take turns. */
STEFDI_INLINE void alarm_rise(stefdi_alarm *alarm, uint32_t reason, uint32_t step,
                              uint32_t persistence)
{
    uint32_t count = alarm->count + step;
    if (alarm->is_raised != 0 && reason != alarm->reason) {
        const uint32_t wear = reason > alarm->reason ? 2 * step : 1;
        if (alarm->count > wear) {
            alarm->count = (uint8_t)(alarm->count - wear);
            return;
        }
        count = persistence;
    }
    if (count >= persistence) {
        count = persistence;
        alarm->is_raised = 1;
    }
    alarm->count = (uint8_t)count;
    alarm->reason = (uint8_t)reason;
}

/* Count one row, with a step of 1. `reason` is 0 if it crosses no limit. */
STEFDI_INLINE void alarm_count(stefdi_alarm *alarm, uint32_t reason, uint32_t persistence)
{
    if (reason == 0) {
        alarm_fall(alarm, 1);
    } else {
        alarm_rise(alarm, reason, 1, persistence);
    }
}

#endif

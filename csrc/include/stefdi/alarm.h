/* The persistence of alarms, which monitors and forecasters share. Every field is private. */
#ifndef STEFDI_ALARM_H
#define STEFDI_ALARM_H

#include <stdint.h>

#include "stefdi/model.h"

/* One alarm. All zeros is at rest. */
typedef struct {
    uint8_t count; /* rises while a limit is crossed, and falls while none is */
    uint8_t reason;
    uint8_t is_raised;
} stefdi_alarm;

#endif

/* The task's telemetry. stefdi/link/layout.py describes the same bytes for the ground. */
#ifndef STEFDI_TASK_REPORTS_H
#define STEFDI_TASK_REPORTS_H

#include "../link/packet.h"
#include "memory.h"

/* The first STEFDI_REPLY_TYPES answer a command. */
typedef enum {
    ACCEPTED,
    NOT_ACCEPTED,
    STARTED,
    NOT_STARTED,
    COMPLETED,
    NOT_COMPLETED,
    PING_REPLY,
    PARAMETER_REPORT,
    SAMPLES_REPORT,
    LIMITS_REPORT,
    HOUSEKEEPING,
    TRENDS,
    EVENT_INFORMATIVE,
    EVENT_LOW,
    EVENT_MEDIUM,
    EVENT_HIGH
} message;

/* `packet` has its data from TM_HEADER_BYTES up to `end`, where the CRC is written. */
void stefdi_send(const stefdi_task *task, message type, uint32_t destination, uint8_t *packet,
                 uint8_t *end);

/* Send the reports that are due in this period. `has_reason` makes that of the trends due. */
void stefdi_report_period(const stefdi_task *task, bool has_reason);

void stefdi_counters_reset(const stefdi_task *task);

#endif

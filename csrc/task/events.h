/* Events, and the cap on them. */
#ifndef STEFDI_TASK_EVENTS_H
#define STEFDI_TASK_EVENTS_H

#include "event_numbers.h"
#include "reports.h"

/* An event about the whole task, which no cap holds back. */
void stefdi_announce(const stefdi_task *task, message severity, uint32_t event, uint32_t detail);

/* An event about one module, which no cap holds back. */
void stefdi_announce_of(const stefdi_task *task, message severity, uint32_t event, uint32_t module,
                        uint32_t detail);

/* The detail of EVENT_WITHDRAWN: what was `reported` has ended, for the RESTART_ cause `why`. */
STEFDI_INLINE uint32_t withdrawal_detail(uint32_t watch, uint32_t reported, uint32_t why)
{
    return (watch << 24) | (reported << 16) | why;
}

/* Send what is new in this period, as far as the cap allows. Returns the reports that would explain
 * it, as bits for stefdi_report_trends. */
uint32_t stefdi_report_events(const stefdi_task *task);

#endif

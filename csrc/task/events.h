/* Events, and the cap on them. */
#ifndef STEFDI_TASK_EVENTS_H
#define STEFDI_TASK_EVENTS_H

#include "event_numbers.h"
#include "reports.h"

/* An event about the whole task, which no cap holds back. */
void stefdi_announce(const stefdi_task *task, message severity, uint32_t event, uint32_t detail);

/* Send what is new in this period, as far as the cap allows. Returns whether any of it was an
 * `unknown` or a standing reason, which the report of trends explains. */
bool stefdi_report_events(const stefdi_task *task);

#endif

/* Events, and the cap on them. */
#ifndef STEFDI_TASK_EVENTS_H
#define STEFDI_TASK_EVENTS_H

#include "reports.h"

#define EVENT_BOOT 1u
#define EVENT_CONFIRMED 2u
#define EVENT_STALE 3u
#define EVENT_MODEL_SWITCHED 4u
#define EVENT_UPSET 5u
#define EVENT_SELF_TEST 6u
#define EVENT_RESTORED 7u
#define EVENT_WARNING 8u
#define EVENT_ALARM 9u
#define EVENT_FIRST_STANDING 10u /* then one for each reason from STEFDI_REASON_DRIFT up */
#define EVENT_RESYNCHRONISED 15u
#define EVENT_UPLOAD_DROPPED 16u

/* An event about the whole task, which no cap holds back. */
void stefdi_announce(const stefdi_task *task, message severity, uint32_t event, uint32_t detail);

/* Send what is new in this period, as far as the cap allows. Returns whether any of it was an
 * `unknown` or a standing reason, which the report of trends explains. */
bool stefdi_report_events(const stefdi_task *task);

#endif

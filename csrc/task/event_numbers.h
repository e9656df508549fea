/* The events, as docs/packets.md numbers them. */
#ifndef STEFDI_TASK_EVENT_NUMBERS_H
#define STEFDI_TASK_EVENT_NUMBERS_H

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
#define EVENT_ALARM_SETTLED 17u
#define EVENT_WITHDRAWN 18u
#define EVENT_NOVEL 19u

#endif

/* Between the example's task and the flight software around it. */
#ifndef EXAMPLE_H
#define EXAMPLE_H

#include "model.h"
#include "stefdi/task.h"

#ifdef __cplusplus
extern "C" {
#endif

#ifndef EXAMPLE_MODULES
#define EXAMPLE_MODULES 1
#endif

/* In example.c. */
extern const stefdi_task example_task;
stefdi_status example_start(void);
void example_interrupt(const int16_t *samples, const int16_t *conditions);
bool example_poll(void);

/* Yours to write. desk.c has versions that print. */
void downlink_queue(void *context, const uint8_t *packet, size_t size);
void fault_confirmed(void *context, uint32_t module, uint32_t confirmed);
void watchdog_kick(void *context);
/* Only with EXAMPLE_ALARMS. `watch` is a MODEL_WATCH_ index, and `alarm` is a class or 0. */
void alarm_changed(void *context, uint32_t module, uint32_t watch, uint32_t alarm);
/* Only with EXAMPLE_RECOVERY. */
void fault_ended(void *context, uint32_t module);

#ifdef __cplusplus
}
#endif

#endif

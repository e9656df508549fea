/* All that flight software needs around stefdi. Copy it, and set EXAMPLE_MODULES. */
#include "example.h"

/* 1 saves RAM: no model can be uploaded, and a classifier's example_poll must finish within a tenth
 * of a window of its release. A monitor keeps fewer rows from before an alarm, and saves more with
 * STEFDI_MONITOR_PLACES: see stefdi/task_state.h. */
#ifndef EXAMPLE_SMALL
#define EXAMPLE_SMALL 0
#endif
/* 1 if a classifier's modules all face the same way, so that each is a reference for the others. */
#ifndef EXAMPLE_SIBLINGS
#define EXAMPLE_SIBLINGS 0
#endif
/* 1 to hear of each channel's alarm, from a monitor or a forecaster: write alarm_changed. */
#ifndef EXAMPLE_ALARMS
#define EXAMPLE_ALARMS 0
#endif
/* 1 to hear when new readings show that a faulty module is healthy again: write fault_ended. */
#ifndef EXAMPLE_RECOVERY
#define EXAMPLE_RECOVERY 0
#endif

#if EXAMPLE_SMALL && !defined(MODEL_WATCHES) && MODEL_TASK_WINDOW >= 10
#define HEADROOM (MODEL_TASK_WINDOW / 10)
#else
#define HEADROOM 0 /* a whole window */
#endif

#if EXAMPLE_SMALL
#define WINDOW MODEL_WINDOW
#define WORK_WORDS MODEL_OWN_WORK_WORDS
#else
#define WINDOW MODEL_TASK_WINDOW
#define WORK_WORDS MODEL_WORK_WORDS /* with room for a larger model */
#endif

static stefdi_task_state state;
static int16_t counts[STEFDI_TASK_COMPACT_COUNTS(EXAMPLE_MODULES, MODEL_CHANNELS, MODEL_CONDITIONS,
                                                 WINDOW, HEADROOM != 0 ? HEADROOM : WINDOW)];
#if !EXAMPLE_SMALL
static uint32_t slots[STEFDI_TASK_SLOT_WORDS(MODEL_SLOT_BYTES)];
#endif
#if EXAMPLE_SIBLINGS
static const uint8_t groups[STEFDI_MAX_MODULES] = {1, 1, 1, 1, 1, 1, 1, 1};
#endif
static int32_t work[WORK_WORDS];
#if MODEL_TASK_WATCHES > 0
static stefdi_watchpoint watchpoints[STEFDI_TASK_WATCHPOINTS(EXAMPLE_MODULES, MODEL_TASK_WATCHES)];
#endif
static uint32_t tick;

const stefdi_task example_task = {
    .boot_model = model_bytes,
    .boot_model_size = MODEL_BYTES,
    .modules = EXAMPLE_MODULES,
    .window = WINDOW,
    .channels = MODEL_CHANNELS,
    .conditions = MODEL_CONDITIONS,
    .period_ms = MODEL_PERIOD_MS,
    .apid = MODEL_APID,
    .state = &state,
    .counts = counts,
#if !EXAMPLE_SMALL
    .slots = slots,
    .slot_bytes = MODEL_SLOT_BYTES,
#endif
    .work = work,
    .work_words = WORK_WORDS,
    .send = downlink_queue,
    .on_fault = fault_confirmed,
    .watchdog = watchdog_kick,
    .time_code = MODEL_TIME_CODE,
    .headroom = HEADROOM,
#if EXAMPLE_SIBLINGS
    .groups = groups,
#endif
#if MODEL_TASK_WATCHES > 0
    .watchpoints = watchpoints,
    .watches = MODEL_TASK_WATCHES,
#endif
#if EXAMPLE_ALARMS
    .on_alarm = alarm_changed,
#endif
#if EXAMPLE_RECOVERY
    .on_recovery = fault_ended,
#endif
    /* You may also want `time`: see stefdi/task.h. */
};

/* Once, before the interrupt is enabled. */
stefdi_status example_start(void)
{
    return stefdi_task_init(&example_task, tick);
}

/* From the sampling interrupt. With an operating system, wake the task when this returns true. */
void example_interrupt(const int16_t *samples, const int16_t *conditions)
{
    (void)stefdi_task_sample(&example_task, tick++, samples, conditions);
}

/* From the task, at least once a period. Pass telecommands to stefdi_task_command from here too. */
bool example_poll(void)
{
    return stefdi_task_step(&example_task);
}

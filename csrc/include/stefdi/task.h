/* The flight task: sampling, fault detection and isolation, telemetry, commands, and recovery from
 * single-event upsets (SEUs).
 *
 * Call stefdi_task_sample or stefdi_task_hand_over from one interrupt. Call everything else from
 * one task, on the same core. No operating system, heap or lock is needed, and sampling never
 * waits. The library keeps nothing of its own, so tasks with different models can run side by side.
 * A classifier's period is a window. A monitor's or a forecaster's is one tick.
 * docs/integration.md says how to wire it in; docs/packets.md lists the packets. */
#ifndef STEFDI_TASK_H
#define STEFDI_TASK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "stefdi/forecast.h"
#include "stefdi/group.h"
#include "stefdi/model.h"
#include "stefdi/monitor.h"
#include "stefdi/task_state.h"

#ifdef __cplusplus
extern "C" {
#endif

#define STEFDI_MAX_COMMAND_BYTES 1024
#define STEFDI_MAX_TELEMETRY_BYTES 128

/* The sizes of the arrays that a stefdi_task points to. With more than STEFDI_MAX_MODULES modules,
 * or STEFDI_MAX_CHANNELS channels in all, `counts` has a negative size and does not compile. */
#define STEFDI_TASK_COUNTS(modules, channels, conditions, window)                                  \
    STEFDI_TASK_COMPACT_COUNTS(modules, channels, conditions, window, window)
#define STEFDI_TASK_COMPACT_COUNTS(modules, channels, conditions, window, headroom)                \
    ((modules) > STEFDI_MAX_MODULES || (modules) * (channels) > STEFDI_MAX_CHANNELS                \
         ? STEFDI_TOO_MANY_MODULES_OR_CHANNELS                                                     \
         : STEFDI_AS_INT32((((modules) + 1) * (window) + (modules) * (headroom)) * (channels) +    \
                           2 * (modules) * (conditions)))
#define STEFDI_TOO_MANY_MODULES_OR_CHANNELS (-1)
/* Private: a cast that C++ accepts under -Wold-style-cast. */
#ifdef __cplusplus
#define STEFDI_AS_INT32(value) (static_cast<int32_t>(value))
#else
#define STEFDI_AS_INT32(value) ((int32_t)(value))
#endif
#define STEFDI_TASK_SLOT_WORDS(slot_bytes) (3 * (((slot_bytes) + 3) / 4))
#define STEFDI_TASK_WATCHPOINTS(modules, watches) (2 * (modules) * (watches))

/* Parameters, for stefdi_task_set and for service 20. */
/* 1: report faults, but call no FDIR hook until this is 0 again. */
#define STEFDI_PASSIVE 1
/* This many invalid windows in a row mark a module stale: 1 to 255, and 4 at first. */
#define STEFDI_STALE_AFTER 2
/* After a burst, one event in this many periods: 1 to 255, and 2 at first. */
#define STEFDI_EVENT_INTERVAL 3
/* Periods between housekeeping reports: 0 (none) to 65535, and 1 at first. */
#define STEFDI_HOUSEKEEPING_INTERVAL 4
/* Periods between reports of trends: 0 (none) to 65535, and 16 at first. */
#define STEFDI_TRENDS_INTERVAL 5
/* Events that may go at once: 0 (no cap) to 255, and 8 at first. */
#define STEFDI_EVENT_BURST 6
/* A classifier's darkness, and its missing data, are reported after this many windows in a row. 0
 * is never. At first they are as stefdi_usual_timeouts gives them for `period_ms`. */
#define STEFDI_DARK_AFTER 7
#define STEFDI_MISSING_AFTER 8
/* 1: a fault, a recovery and the end of an alarm each have an event number of their own, for PUS
 * service 19. It is 0 at first. */
#define STEFDI_DISTINCT_EVENTS 9
/* Plus a module: 0 or 1. Enabling a module again starts its evidence anew, but ends no fault. */
#define STEFDI_ENABLED 256
/* Plus a module: its group of siblings, as in `groups`. A change starts its evidence anew. */
#define STEFDI_GROUP 384
/* Plus module * channels + channel: a gain from a half to 2, times STEFDI_UNIT_GAIN. */
#define STEFDI_GAIN_TRIM 512
#define STEFDI_UNIT_GAIN 16384

/* The packets' time codes. Both count from 1 January 1958. */
#define STEFDI_CDS 0 /* days and milliseconds */
#define STEFDI_CUC 1 /* seconds and their fraction */

/* What a task is made of. Make it `const`, so that it lies in flash where SEUs cannot reach it.
 *
 * Hooks run in the task, never in the interrupt, and any may be null. The FDIR hooks (`on_fault`,
 * `on_recovery` and `on_alarm`) and `watchdog` may call back into stefdi, but not to
 * stefdi_task_step. An FDIR hook counts as done just as it is called, so a state saved inside one
 * still owes the rest. From `time_code` on, every field may be left at zero. */
typedef struct {
    const uint8_t *boot_model; /* the model to start with, and to fall back on */
    uint32_t boot_model_size;
    uint32_t modules; /* 1 to STEFDI_MAX_MODULES, each with the model's channels and conditions */
    /* These three must be the boot model's. The interrupt uses them without trusting any RAM. A
     * monitor's `window` may be longer: it is how many rows are kept from before an alarm. */
    uint32_t window;
    uint32_t channels; /* modules * channels is at most STEFDI_MAX_CHANNELS */
    uint32_t conditions;
    uint32_t period_ms; /* the length of a period, under a day */
    uint32_t apid;      /* its packets' APID, under 2047 */

    stefdi_task_state *state;
    int16_t *counts; /* STEFDI_TASK_COUNTS of them; quickest on a word boundary */
    uint32_t *slots; /* STEFDI_TASK_SLOT_WORDS: the running model, its good copy, and an upload */
    /* The largest model that can be uploaded. With 0 none can, `slots` may be null, and the boot
     * model runs from flash. */
    uint32_t slot_bytes;
    int32_t *work;
    uint32_t work_words; /* the boot model's at least; more leaves room for other models */

    void *context; /* passed to every hook */
    /* One whole space packet. The bytes are gone after the call, so copy them. */
    void (*send)(void *context, const uint8_t *packet, size_t size);
    /* A module's confirmed state has become a fault's class, or STEFDI_UNKNOWN. It is not called
     * for missing data, lasting darkness, the lack of a model, or a classifier's failed sensor of
     * light or heat. A monitor's `stuck` and `out of range` are faults, and do call it. So does a
     * forecaster's `no reading`, if the readings are beyond their range. */
    void (*on_fault)(void *context, uint32_t module, uint32_t confirmed);
    void (*watchdog)(void *context);  /* see stefdi_task_step */
    uint32_t (*clock)(void *context); /* any wrapping counter; execution time is in its units */
    /* Days since 1 January 1958, and milliseconds of the day. Without it, time counts periods. */
    void (*time)(void *context, uint32_t *days, uint32_t *milliseconds);

    uint32_t time_code; /* STEFDI_CDS or STEFDI_CUC */
    /* A classifier's task has a whole window's time for its work, and two windows of samples. With
     * this, it has only this many ticks, and `counts` is STEFDI_TASK_COMPACT_COUNTS long. */
    uint32_t headroom;
    /* How many calls in a row of stefdi_task_step kick the watchdog with no new sample. Set it
     * where ticks are further apart than the watchdog can wait. */
    uint32_t idle_kicks;
    /* For each module of a classifier, its group of siblings, which face the same way: 1 to
     * STEFDI_MAX_MODULES, or 0 for none. `work_words` is then stefdi_group_work_words at least. */
    const uint8_t *groups;
    /* A monitor's memory: STEFDI_TASK_WATCHPOINTS of them, where `watches` is the most that a model
     * may have, and at least stefdi_monitor_watches of the boot model. */
    stefdi_watchpoint *watchpoints;
    uint32_t watches;
    /* New readings show that a module for which `on_fault` was called is healthy again. Nothing
     * else leads to this call: not time, lost data, a command, a new model or a reset. */
    void (*on_recovery)(void *context, uint32_t module);
    /* A watchpoint's alarm has changed: to a monitor's reason, a forecaster's limit, or 0. After a
     * monitor's alarm has settled, a further one may come with the same reason. 0 also comes when
     * the watchpoint is no longer watched, so only `on_recovery` says that all is well. */
    void (*on_alarm)(void *context, uint32_t module, uint32_t watch, uint32_t alarm);
} stefdi_task;

typedef struct {
    uint8_t diagnosis; /* the last window's; STEFDI_NONE before the first, or while disabled */
    uint8_t confirmed;
    uint16_t confidence;
    bool is_enabled;
    bool is_stale;
    uint8_t reason; /* a classifier's, as in a stefdi_verdict */
    uint16_t gain;  /* as in a stefdi_verdict; STEFDI_NOMINAL_GAIN where none is followed */
} stefdi_module_status;

/* The state of a monitor's watchpoint: STEFDI_ALARM_NONE if it is healthy, its alarm's reason, that
 * reason plus STEFDI_WATCH_SETTLED, or one of the others. */
#define STEFDI_WATCH_SETTLED 16
#define STEFDI_WATCH_UNKNOWN 32
#define STEFDI_WATCH_SYMPTOM 33  /* its alarm comes from another's fault */
#define STEFDI_WATCH_NOVEL 34    /* its alarm comes from a mode or a season that is new */
#define STEFDI_WATCH_ACCEPTED 35 /* it is healthy, by a level that an operator has accepted */
#define STEFDI_WATCH_DISABLED 36
/* It was disabled with a fault, which nothing has ended. */
#define STEFDI_WATCH_DISABLED_FAULTY 37

/* With no alarm, `reason` is STEFDI_ALARM_NONE and the fields after it mean nothing. */
typedef struct {
    uint8_t state;
    uint8_t reason;
    uint8_t cause; /* as from stefdi_monitor_cause */
    uint8_t test;  /* as in a stefdi_cause */
    /* The watchpoint in whose counts the next two are. With STEFDI_NONE they are the test's own
     * measure and bound, as in a stefdi_cause. */
    uint8_t counts_of;
    int16_t value;  /* what raised the alarm */
    int16_t bound;  /* the bound that it passed, or what a relation expected */
    uint32_t start; /* seconds since 1958, from which it has been in alarm without a break */
} stefdi_watch_status;

/* Check the task, load the boot model and test it on its known answers. Call it before the
 * interrupt starts. `first_tick` is the tick of the first window's first sample: windows follow
 * from there without drift, so choose one at which a sweep begins.
 *
 * Returns STEFDI_BAD_ARGUMENT for a null `task`; STEFDI_BAD_MODULES or the like for the first field
 * that is wrong; otherwise what stefdi_model_open does, or STEFDI_WRONG_ANSWER. Unless it returns
 * STEFDI_OK, call no other function with this task. */
stefdi_status stefdi_task_init(const stefdi_task *task, uint32_t first_tick);

/* Take one sample of every channel, in the model's counts. `tick` counts samples and may wrap.
 *
 * `counts` holds the first module's channels, then the second's, and so on. `conditions` is laid
 * out likewise, or is null. It is read at 16 or more evenly spaced ticks of a window, and the
 * model gets the mean. Readings that are out of range are passed over, unless they are half or
 * more. If none of those has a reading, it is read at the last tick.
 *
 * A skipped tick or a null `counts` is a lost sample, which the model gets as STEFDI_MISSING; half
 * a window of them in a row make it invalid. A repeated or early tick is ignored. After more than a
 * window of those in a row (3 for a monitor) the task follows the new ticks, with an event.
 *
 * Returns true when a window is ready: wake the task. If the task still has the window before, the
 * new one is lost and counted as an overrun. Time is linear in modules * channels, times the ticks
 * skipped; once a window, it is times `headroom`. */
bool stefdi_task_sample(const stefdi_task *task, uint32_t tick, const int16_t *counts,
                        const int16_t *conditions);

/* Where DMA is to write a window: buffer 0 or 1. It holds a window of the first module's first
 * channel, then of its second, and so on through the modules.
 *
 * Returns null for any other `buffer`, and for buffer 1 of a task that has `headroom`. */
int16_t *stefdi_task_buffer(const stefdi_task *task, uint32_t buffer);

/* In place of stefdi_task_sample: give the task a buffer that DMA has filled. Nothing is copied.
 *
 * `first_tick` is that of the window's first sample, and `conditions` are the window's means.
 * Returns true if the window is ready: wake the task, and fill the other buffer next. The task may
 * write to this one until stefdi_task_step has run. Returns false for an overrun, an early tick or
 * a wrong `buffer`: fill the same one again. Time is linear in modules * conditions. */
bool stefdi_task_hand_over(const stefdi_task *task, uint32_t buffer, uint32_t first_tick,
                           const int16_t *conditions);

/* One period's work, if a window is ready; otherwise returns false in a few dozen cycles.
 *
 * It repairs SEUs, judges each module, sends events and housekeeping, scrubs a part of the model,
 * and calls the FDIR hooks. `stefdi timing --task` measures its WCET.
 *
 * It kicks the watchdog after that work. With no window ready it still does, if a sample has come
 * since the last kick, or as `idle_kicks` allows. So call it as often as the watchdog needs; the
 * kicks stop if the task or the sampling does. */
bool stefdi_task_step(const stefdi_task *task);

/* Carry out one telecommand, and send its verification reports. Any bytes are safe.
 *
 * Returns whether it was carried out. The slowest commands, those that switch or test the model,
 * take about as long as opening it and diagnosing its known answers. A request for samples sends
 * up to 64 packets, and one for the alarms sends a packet for each. */
bool stefdi_task_command(const stefdi_task *task, const uint8_t *packet, size_t size);

/* Set a parameter. Like the next three, it returns STEFDI_BAD_ARGUMENT, and changes nothing, for a
 * parameter, value, module or channel that is out of range, or a null pointer. */
stefdi_status stefdi_task_set(const stefdi_task *task, uint32_t parameter, uint32_t value);

/* Read a parameter. */
stefdi_status stefdi_task_get(const stefdi_task *task, uint32_t parameter, uint32_t *value);

/* A module's state. */
stefdi_status stefdi_task_module(const stefdi_task *task, uint32_t module,
                                 stefdi_module_status *status);

/* Replace the red and yellow limits of a monitor's channel. They outlast an upload and a reset. */
stefdi_status stefdi_task_set_limits(const stefdi_task *task, uint32_t module, uint32_t channel,
                                     const stefdi_limits *limits);

/* The alarm that stands on a watchpoint: a monitor's reason, or the limit that a forecaster warns
 * of. It is 0 if there is none, or no such watchpoint. */
uint32_t stefdi_task_warning(const stefdi_task *task, uint32_t module, uint32_t watch);

/* The state of a monitor's watchpoint, and its alarm. Like the next three, it returns
 * STEFDI_BAD_ARGUMENT, and changes nothing, if no monitor is running or it has no such watchpoint.
 */
stefdi_status stefdi_task_watch(const stefdi_task *task, uint32_t module, uint32_t watch,
                                stefdi_watch_status *status);

/* End a settled alarm, or a cell's, and its symptoms: all that they have shown becomes normal. For
 * a disabled watchpoint, write off the fault that it had. The next rows can then lead to
 * `on_recovery`. It returns STEFDI_BAD_ARGUMENT for any other alarm, or none.
 *
 * Like the next two, it sends an event and outlasts a reset. docs/operating.md says what ends each.
 */
stefdi_status stefdi_task_accept_alarm(const stefdi_task *task, uint32_t module, uint32_t watch);

/* Stop using a channel's sensor, in its own tests and limits, in relations and among siblings. That
 * withdraws its alarm but ends no fault. A pack has no sensor of its own, and is refused. */
stefdi_status stefdi_task_disable_watch(const stefdi_task *task, uint32_t module, uint32_t channel);

/* Use it again. An alarm that it had stands once more, until new readings end it. */
stefdi_status stefdi_task_enable_watch(const stefdi_task *task, uint32_t module, uint32_t channel);

/* Write what should outlast a reset: parameters, evidence, and an uploaded model if one is running.
 * Returns the bytes that this takes. Writes nothing if that is over `capacity` or `bytes` is null.
 */
size_t stefdi_task_save(const stefdi_task *task, uint8_t *bytes, size_t capacity);

/* Take up a saved state, after stefdi_task_init. If the boot model has changed since, it stays in
 * use: the parameters are restored and an upload is dropped. The evidence starts anew, as after an
 * upload, so a fault still stands until new readings end it.
 *
 * Returns STEFDI_WRONG_SIZE, STEFDI_BAD_CRC, STEFDI_NEWER_FORMAT or STEFDI_MALFORMED for bytes that
 * are not a whole saved state, STEFDI_INCOMPATIBLE for another task's, or the reason to refuse the
 * model in it. The parameters, evidence and running model are then as they were. */
stefdi_status stefdi_task_restore(const stefdi_task *task, const uint8_t *bytes, size_t size);

/* Two banks of non-volatile memory, as they can be read. Saves go to each in turn, so that a power
 * cut at any byte leaves the save before it whole. */
typedef struct {
    const uint8_t *bytes[2];
    size_t size; /* each bank's: what stefdi_task_save takes at most, and STEFDI_BANK_EXTRA_BYTES */
} stefdi_banks;

#define STEFDI_BANK_EXTRA_BYTES 12

/* Make the next save in `record`, which has room for banks->size bytes, and set `*bank` to the bank
 * that does not hold the newest whole one. Erase that bank, and write the record at its start.
 *
 * Returns the record's size, or 0 if it does not fit or a pointer is null. */
size_t stefdi_task_save_bank(const stefdi_task *task, const stefdi_banks *banks, uint8_t *record,
                             uint32_t *bank);

/* As stefdi_task_restore, from the newest whole save. Returns STEFDI_BAD_CRC if there is none. */
stefdi_status stefdi_task_restore_bank(const stefdi_task *task, const stefdi_banks *banks);

#ifdef __cplusplus
}
#endif

#endif

/* The flight task: sampling, diagnosis, telemetry, commands and recovery from upsets.
 *
 * Call stefdi_task_sample from the sampling interrupt. Call everything else from one task, on the
 * same core. No operating system, heap or lock is needed, and sampling never waits.
 * With a forecaster the window slides: every sample makes one ready, and is a period.
 * docs/integration.md walks through an example; docs/packets.md lists the packets. */
#ifndef STEFDI_TASK_H
#define STEFDI_TASK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "stefdi/forecast.h"
#include "stefdi/model.h"
#include "stefdi/task_state.h"

#define STEFDI_MAX_COMMAND_BYTES 1024
#define STEFDI_MAX_TELEMETRY_BYTES 128

/* The sizes of the arrays that a stefdi_task points to. */
#define STEFDI_TASK_COUNTS(modules, channels, conditions, window)                                  \
    ((2 * (modules) + 1) * (channels) * (window) + 2 * (modules) * (conditions))
#define STEFDI_TASK_SLOT_WORDS(slot_bytes) (3 * (((slot_bytes) + 3) / 4))

/* Parameters, for stefdi_task_set and for service 20. */
/* 1: report faults, but do not call `on_fault` until this is 0 again. */
#define STEFDI_PASSIVE 1
/* This many invalid windows in a row mark a module stale: 1 to 255, and 4 at first. */
#define STEFDI_STALE_AFTER 2
/* After a burst of 8, one event in this many periods: 1 to 255, and 2 at first. */
#define STEFDI_EVENT_INTERVAL 3
/* Plus a module: 0 or 1. Enabling a module again starts its evidence anew. */
#define STEFDI_ENABLED 256
/* Plus module * channels + channel: a gain from a half to 2, times STEFDI_UNIT_GAIN. */
#define STEFDI_GAIN_TRIM 512
#define STEFDI_UNIT_GAIN 16384

/* What a task is made of. Make it `const`, so that it lies in flash where upsets cannot reach it.
 * Hooks run in the task, never in the interrupt, and any may be null. Only `on_fault` and
 * `watchdog` may call back into stefdi, and not to stefdi_task_step. */
typedef struct {
    const uint8_t *boot_model; /* the model to start with, and to fall back on */
    uint32_t boot_model_size;
    uint32_t modules; /* 1 to STEFDI_MAX_MODULES, each with the model's channels and conditions */
    /* These three must be the boot model's. The interrupt uses them without trusting any RAM. */
    uint32_t window;
    uint32_t channels; /* modules * channels is at most STEFDI_MAX_CHANNELS */
    uint32_t conditions;
    uint32_t period_ms; /* the length of a period, under a day; for time stamps without `time` */
    uint32_t apid;      /* of its packets, under 2047 */

    stefdi_task_state *state;
    int16_t *counts; /* STEFDI_TASK_COUNTS of them */
    uint32_t *slots; /* STEFDI_TASK_SLOT_WORDS: the running model, its good copy, and an upload */
    uint32_t slot_bytes; /* the largest model that can be uploaded */
    int32_t *work;
    uint32_t work_words; /* the boot model's at least; more leaves room for other models */

    void *context; /* passed to every hook */
    /* One whole space packet. The bytes are gone after the call, so copy them. */
    void (*send)(void *context, const uint8_t *packet, size_t size);
    /* A module's confirmed state has become a fault's class, or STEFDI_UNKNOWN. */
    void (*on_fault)(void *context, uint32_t module, uint32_t confirmed);
    void (*watchdog)(void *context);  /* after each period's work */
    uint32_t (*clock)(void *context); /* any wrapping counter; execution time is in its units */
    /* Days since 1 January 1958, and milliseconds of the day. */
    void (*time)(void *context, uint32_t *days, uint32_t *milliseconds);
} stefdi_task;

typedef struct {
    uint8_t diagnosis; /* of the last window; STEFDI_NONE before the first, or while disabled */
    uint8_t confirmed;
    uint16_t confidence;
    bool is_enabled;
    bool is_stale;
} stefdi_module_status;

/* Check the task, load the boot model and test it on its known answers. Call it before the
 * interrupt starts. `first_tick` is the tick of the first window's first sample: windows follow
 * from there without drift, so choose one at which a sweep begins.
 *
 * Returns STEFDI_BAD_ARGUMENT for a null array or a size that is out of range, too small or not the
 * model's; otherwise what stefdi_model_open does, or STEFDI_WRONG_ANSWER. Unless it returns
 * STEFDI_OK, call no other function with this task. */
stefdi_status stefdi_task_init(const stefdi_task *task, uint32_t first_tick);

/* Take one sample of every channel. `tick` counts samples and may wrap.
 *
 * `counts` holds the first module's channels, then the second's, and so on. `conditions` is laid
 * out likewise, and is read at a window's last sample; it may be null if the model has none. A
 * skipped tick is a lost sample and makes its window invalid. A repeated or early tick is ignored.
 *
 * Returns true when a window is ready: wake the task. If the task still has the window before, the
 * new one is dropped and counted as an overrun. Time is linear in modules * channels. */
bool stefdi_task_sample(const stefdi_task *task, uint32_t tick, const int16_t *counts,
                        const int16_t *conditions);

/* One period's work, if a window is ready; otherwise returns false at once.
 *
 * It repairs upsets, diagnoses each module, sends events and one housekeeping report, scrubs a
 * part of the model, and calls the hooks. `stefdi timing --task` measures it. */
bool stefdi_task_step(const stefdi_task *task);

/* Carry out one telecommand, and send its verification reports. Any bytes are safe.
 *
 * Returns whether it was carried out. The slowest commands, those that switch or test the model,
 * take about as long as opening it and diagnosing its known answers. */
bool stefdi_task_command(const stefdi_task *task, const uint8_t *packet, size_t size);

/* Each returns STEFDI_BAD_ARGUMENT, and changes nothing, for a parameter, value or module that is
 * out of range, or a null pointer. */
stefdi_status stefdi_task_set(const stefdi_task *task, uint32_t parameter, uint32_t value);
stefdi_status stefdi_task_get(const stefdi_task *task, uint32_t parameter, uint32_t *value);
stefdi_status stefdi_task_module(const stefdi_task *task, uint32_t module,
                                 stefdi_module_status *status);

/* The limit that a forecaster's watch warns of; STEFDI_WITHIN_LIMITS if none, or no such watch. */
uint32_t stefdi_task_warning(const stefdi_task *task, uint32_t module, uint32_t watch);

/* Write what should outlast a reset: parameters, evidence, and an uploaded model if one is running.
 * Returns the bytes that this takes. Writes nothing if that is over `capacity` or `bytes` is null.
 */
size_t stefdi_task_save(const stefdi_task *task, uint8_t *bytes, size_t capacity);

/* Take up a saved state, after stefdi_task_init. If the boot model has changed since, the
 * parameters are restored and the evidence starts anew.
 *
 * Returns STEFDI_WRONG_SIZE, STEFDI_BAD_CRC, STEFDI_NEWER_FORMAT or STEFDI_MALFORMED for bytes that
 * are not a whole saved state, STEFDI_INCOMPATIBLE for another task's, or the reason to refuse the
 * model in it. The parameters, evidence and running model are then as they were. */
stefdi_status stefdi_task_restore(const stefdi_task *task, const uint8_t *bytes, size_t size);

#endif

/* The task's memory. It is here so that you can declare one; every field is private. */
#ifndef STEFDI_TASK_STATE_H
#define STEFDI_TASK_STATE_H

#include <stdint.h>

#include "stefdi/evidence.h"

#define STEFDI_MAX_MODULES 8
#define STEFDI_MESSAGE_TYPES 12

/* Triple modular redundancy (TMR): a word kept three times, and read by majority. */
typedef struct {
    volatile uint32_t copies[3];
} stefdi_tmr_word;

/* Shared with the interrupt, which writes all of it but `finished`. */
typedef struct {
    stefdi_tmr_word start;  /* the tick of the first sample of the window being filled */
    stefdi_tmr_word number; /* of that window */
    stefdi_tmr_word
        released; /* windows handed to the task; its last bit picks the buffer to fill */
    stefdi_tmr_word finished; /* windows that the task has handed back */
    stefdi_tmr_word ready_number;
    volatile uint32_t next_slot;
    volatile uint32_t filled;
    volatile uint32_t is_ready_whole;
    volatile uint32_t ready_tick;
    volatile uint32_t last_tick;
    volatile uint32_t overruns;
    volatile uint32_t lost_samples;
} stefdi_sampler;

typedef struct {
    stefdi_evidence evidence;
    uint16_t confidence;
    uint8_t diagnosis;
    uint8_t is_enabled;
    uint8_t invalid_run;    /* invalid windows in a row */
    uint8_t reported;       /* the confirmed state in the last event */
    uint8_t reported_stale; /* likewise */
    uint8_t hooked;         /* the confirmed state when `on_fault` last could have been called */
} stefdi_module_state;

/* A count becomes count * gain / STEFDI_UNIT_GAIN + shift. */
typedef struct {
    uint16_t gain;
    int16_t shift;
} stefdi_trim;

/* All that the task remembers from one call to the next. */
typedef struct {
    stefdi_model model;
    uint32_t model_sum;
    uint32_t is_uploaded;
    uint32_t scrubbed; /* bytes of the model in `scrub_crc` so far */
    uint32_t scrub_crc;
    uint32_t spare_size;     /* of the upload, or of the model to roll back to */
    uint32_t spare_received; /* of an upload */
    uint32_t spare_use;
    uint32_t window_number;
    uint32_t days;
    uint32_t milliseconds;
    uint32_t worst_time;
    uint32_t worst_delay;
    uint32_t repairs; /* bits for what was repaired and is not yet in an event */
    uint16_t upsets;
    uint16_t commands_done;
    uint16_t commands_refused;
    uint16_t events_deferred;
    uint16_t sequence_count;
    uint16_t message_counts[STEFDI_MESSAGE_TYPES];
    uint8_t is_passive;
    uint8_t stale_after;
    uint8_t event_interval;
    uint8_t event_credit;
    uint8_t event_timer;
    uint8_t next_module; /* the first to be offered an event */
    uint8_t doubted_windows;
    stefdi_module_state modules[STEFDI_MAX_MODULES];
    stefdi_trim trims[STEFDI_MAX_CHANNELS];
} stefdi_memory;

typedef struct {
    stefdi_sampler sampler;
    stefdi_memory live;
    stefdi_memory backup;
    uint32_t live_sum;
    uint32_t backup_sum;
} stefdi_task_state;

#endif

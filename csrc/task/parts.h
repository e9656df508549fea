/* What the parts of the task know of each other. */
#ifndef STEFDI_TASK_PARTS_H
#define STEFDI_TASK_PARTS_H

#include "../link/packet.h"
#include "../model/stage.h"
#include "stefdi/task.h"

#define EVENT_BURST 8
#define DAY_MS 86400000u
#define INPUTS_AT (FILE_HEADER_BYTES + SECTION_HEADER_BYTES + 4) /* in a model file */

/* Stops the compiler from moving memory accesses across a hand-over with the interrupt. */
#ifdef __GNUC__
#define HAND_OVER() __asm__ __volatile__("" ::: "memory")
typedef uint32_t __attribute__((may_alias)) any_word;
#else
#define HAND_OVER()
typedef uint32_t any_word;
#endif

STEFDI_INLINE uint32_t vote(const stefdi_tmr_word *word)
{
    const uint32_t a = word->copies[0];
    const uint32_t b = word->copies[1];
    return (a & b) | ((a | b) & word->copies[2]);
}

/* A reader that interrupts this sees the old value or the new, never a mixture. */
STEFDI_INLINE void set_tmr(stefdi_tmr_word *word, uint32_t value)
{
    word->copies[0] = value;
    word->copies[1] = value;
    word->copies[2] = value;
}

/* sampler.c. A buffer is every module's samples, then every module's conditions. */
STEFDI_INLINE int16_t *count_buffer(const stefdi_task *task, uint32_t index)
{
    return task->counts +
           index * task->modules * (task->channels * task->window + task->conditions);
}
/* Whether the boot model is a forecaster. It reads only flash, so the interrupt may ask. */
STEFDI_INLINE bool is_sliding(const stefdi_task *task)
{
    const uint32_t first_stage = INPUTS_AT + (task->channels + task->conditions) * INPUT_BYTES +
                                 SECTION_HEADER_BYTES + CLASSES_BYTES;
    return BUILT(SECTION_FORECASTER) && task->boot_model[first_stage] == SECTION_FORECASTER;
}
/* The samples of a channel that one period takes in. */
STEFDI_INLINE uint32_t period_samples(const stefdi_task *task)
{
    return is_sliding(task) ? 1 : task->window;
}
/* One of the two that the interrupt fills in turn. */
STEFDI_INLINE int16_t *period_buffer(const stefdi_task *task, uint32_t index)
{
    return task->counts +
           index * task->modules * (task->channels * period_samples(task) + task->conditions);
}
#define TEST_BUFFER 2 /* has room for one module's samples */
void stefdi_sampler_start(const stefdi_task *task, uint32_t first_tick);

/* memory.c */
enum {
    REPAIRED_STATE = 1,
    REPAIRED_BACKUP = 2,
    REPAIRED_MODEL = 4,
    REPAIRED_MODEL_COPY = 8,
    FELL_BACK = 16,  /* both copies of the model were bad, so the boot model runs */
    LOST_STATE = 32, /* both copies of the state were bad, so it starts anew, passive */
    LOST_MODEL = 64  /* no model is left that passes its checks */
};
uint32_t stefdi_word_sum(const any_word *words, uint32_t count);
void stefdi_word_copy(any_word *target, const any_word *source, uint32_t count);
void stefdi_note_repair(stefdi_memory *live, uint32_t repair);
void stefdi_module_forget(stefdi_module_state *module);
void stefdi_memory_reset(const stefdi_task *task);

/* guard.c. Every public call, but the interrupt's, starts with `enter` and ends with `leave`. */
stefdi_memory *stefdi_enter(const stefdi_task *task);
void stefdi_leave(const stefdi_task *task);

/* models.c */
enum {
    SPARE_EMPTY,
    SPARE_UPLOAD,
    SPARE_PREVIOUS
};
uint8_t *stefdi_spare_slot(const stefdi_task *task);
/* Check a model in full, and that this task can run it. */
stefdi_status stefdi_model_vet(const stefdi_task *task, const uint8_t *bytes, uint32_t size);
/* Vet a model and run it from now on, keeping the running one in the spare slot. */
stefdi_status stefdi_model_switch(const stefdi_task *task, const uint8_t *bytes, uint32_t size);
void stefdi_model_guard(const stefdi_task *task);
void stefdi_model_scrub(const stefdi_task *task);
stefdi_status stefdi_self_test(const stefdi_task *task);

/* parameters.c */
bool stefdi_parameter_allows(const stefdi_task *task, uint32_t parameter, uint32_t value);
void stefdi_parameter_write(const stefdi_task *task, uint32_t parameter, uint32_t value);
bool stefdi_parameter_read(const stefdi_task *task, uint32_t parameter, uint32_t *value);

STEFDI_INLINE bool is_stale(const stefdi_memory *live, const stefdi_module_state *module)
{
    return module->invalid_run >= live->stale_after;
}

/* reports.c */
typedef enum {
    ACCEPTED,
    NOT_ACCEPTED,
    STARTED,
    COMPLETED,
    NOT_COMPLETED,
    HOUSEKEEPING,
    EVENT_INFORMATIVE,
    EVENT_LOW,
    EVENT_MEDIUM,
    EVENT_HIGH,
    PING_REPLY,
    PARAMETER_REPORT
} message;

enum {
    EVENT_BOOT = 1,
    EVENT_CONFIRMED = 2,
    EVENT_STALE = 3,
    EVENT_MODEL_SWITCHED = 4,
    EVENT_UPSET = 5,
    EVENT_SELF_TEST = 6,
    EVENT_RESTORED = 7,
    EVENT_WARNING = 8
};

/* `packet` has STEFDI_MAX_TELEMETRY_BYTES, with its data already at TM_HEADER_BYTES. */
void stefdi_send(const stefdi_task *task, message type, uint32_t destination, uint8_t *packet,
                 uint32_t data_size);
/* An event about the whole task, which no cap holds back. */
void stefdi_announce(const stefdi_task *task, message severity, uint32_t event, uint32_t detail);
/* An event about a module. Returns false if the cap holds it back, so that it must be offered
 * again. */
bool stefdi_offer_event(const stefdi_task *task, message severity, uint32_t event, uint32_t module,
                        uint32_t detail);
void stefdi_report_period(const stefdi_task *task);

/* watches.c */
/* Move every window on by `steps`, to end with `row` unless that is null. Returns the windows. */
const int16_t *stefdi_slide(const stefdi_task *task, const int16_t *row, uint32_t steps);
/* Update a module's warnings from the forecasts in the work area, and report those that changed. */
void stefdi_watch_module(const stefdi_task *task, uint32_t module);

#endif

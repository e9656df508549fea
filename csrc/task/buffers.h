/* The task's kind of model, and how `counts` is shared out. All of it follows from the const task
 * and the boot model, so no SEU can move a buffer. */
#ifndef STEFDI_TASK_BUFFERS_H
#define STEFDI_TASK_BUFFERS_H

#include "../stage/kind.h"
#include "stefdi/task.h"

/* With this setting stefdi_task_init refuses any other kind, so their code folds away. */
#ifdef STEFDI_MONITOR_PLACES
#define ONLY_MONITORS true
#else
#define ONLY_MONITORS false
#endif

#define INPUTS_AT ((uint32_t)FILE_HEADER_BYTES + (uint32_t)SECTION_HEADER_BYTES + 4u)

/* The size of the boot model's table of inputs. */
STEFDI_INLINE uint32_t input_bytes(const stefdi_task *task)
{
    return (task->channels + task->conditions) * (uint32_t)INPUT_BYTES;
}

STEFDI_INLINE model_kind kind_of(const stefdi_task *task)
{
    if (ONLY_MONITORS) {
        return KIND_MONITOR;
    }
    return kind_of_stage(
        task->boot_model[INPUTS_AT + input_bytes(task) + (uint32_t)SECTION_HEADER_BYTES +
                         (uint32_t)CLASSES_BYTES]);
}

/* judging.c chooses what each kind does. The rest of the task asks only these two questions. */
STEFDI_INLINE bool judges_windows(const stefdi_task *task)
{
    return kind_of(task) == KIND_CLASSIFIER;
}

STEFDI_INLINE bool has_watchpoints(const stefdi_task *task)
{
    return kind_of(task) == KIND_MONITOR;
}

/* The ticks of one period. */
STEFDI_INLINE uint32_t period_ticks(const stefdi_task *task)
{
    return judges_windows(task) ? task->window : 1u;
}

STEFDI_INLINE uint32_t all_channels(const stefdi_task *task)
{
    return task->modules * task->channels;
}

/* The most watchpoints that any model may give a module, so that each keeps its place across an
 * upload. All modules together have at most STEFDI_MAX_TASK_WATCHES. */
STEFDI_INLINE uint32_t watch_places(const stefdi_task *task)
{
    if (judges_windows(task)) {
        return 0u;
    }
    return (task->channels < 3u) ? (task->channels + 1u) : STEFDI_MONITOR_WATCHES(task->channels);
}

/* The samples that the second buffer has for each channel. */
STEFDI_INLINE uint32_t second_ticks(const stefdi_task *task)
{
    return (task->headroom != 0u) ? task->headroom : task->window;
}

/* First come the two buffers that the interrupt fills, for a period of `ticks`. */
STEFDI_INLINE int16_t *sample_buffer(const stefdi_task *task, uint32_t buffer, uint32_t ticks)
{
    return &task->counts[((buffer & 1u) != 0u) ? (all_channels(task) * ticks) : 0u];
}

/* Periods of one tick leave the second half free for each channel's last window. */
STEFDI_INLINE int16_t *history_buffer(const stefdi_task *task)
{
    return sample_buffer(task, 1u, task->window);
}

/* Then one module's window: the samples behind an alarm, or a known answer's while it is run. */
STEFDI_INLINE int16_t *spare_buffer(const stefdi_task *task)
{
    return &task->counts[all_channels(task) * (task->window + second_ticks(task))];
}

/* Then the conditions that go with that window, and last every module's. */
STEFDI_INLINE int16_t *condition_buffer(const stefdi_task *task)
{
    return &spare_buffer(task)[(task->channels * task->window) + task->conditions];
}

#endif

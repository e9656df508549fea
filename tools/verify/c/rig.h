/* A task on the heap, with each array its own allocation so that a sanitizer sees any overrun. */
#ifndef RIG_H
#define RIG_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "stefdi/task.h"

#define RIG_SLOT_BYTES 2048
#define RIG_WORK_WORDS 1024
#define RIG_APID 95

#define EXPECT(condition)                                                                          \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), abort()))

static inline uint8_t *read_file(const char *path, size_t *size)
{
    FILE *file = fopen(path, "rb");
    EXPECT(file != NULL && fseek(file, 0, SEEK_END) == 0);
    *size = (size_t)ftell(file);
    rewind(file);
    uint8_t *bytes = malloc(*size);
    EXPECT(fread(bytes, 1, *size, file) == *size);
    fclose(file);
    return bytes;
}

static inline size_t rig_counts(const stefdi_task *task)
{
    return (size_t)STEFDI_TASK_COUNTS(task->modules, task->channels, task->conditions,
                                      task->window);
}

static inline stefdi_task rig_task(const char *model_path, uint32_t modules)
{
    size_t size;
    stefdi_model model;
    const uint8_t *bytes = read_file(model_path, &size);
    EXPECT(stefdi_model_open(&model, bytes, size) == STEFDI_OK);
    stefdi_task task = {
        .boot_model = bytes,
        .boot_model_size = model.size,
        .modules = modules,
        .window = model.window,
        .channels = model.channels,
        .conditions = model.conditions,
        .period_ms = 500,
        .apid = RIG_APID,
        .state = calloc(1, sizeof(stefdi_task_state)),
        .slots = calloc(STEFDI_TASK_SLOT_WORDS(RIG_SLOT_BYTES), sizeof(uint32_t)),
        .slot_bytes = RIG_SLOT_BYTES,
        .work = calloc(RIG_WORK_WORDS, sizeof(int32_t)),
        .work_words = RIG_WORK_WORDS,
    };
    task.counts = calloc(rig_counts(&task), sizeof(int16_t));
    return task;
}

#endif

/* The state that outlasts a reset. docs/integration.md gives its bytes. */
#include "../model/stage.h"
#include "../numeric/crc32.h"
#include "parts.h"

#define MAGIC 0x53544553u /* "STES" */
#define SAVED_VERSION 1

enum {
    VERSION = 4,
    MODULES = 6,
    CHANNELS = 7,
    CLASSES = 8,
    PASSIVE = 9,
    STALE_AFTER = 10,
    EVENT_INTERVAL = 11,
    SEQUENCE_COUNT = 12,
    DAYS = 14,
    MILLISECONDS = 16,
    MODEL_CRC = 20,
    MODEL_SIZE = 24, /* 0 where the boot model was running */
    HEADER_BYTES = 28,

    ENABLED = 0, /* of a module; its trims and its evidence follow */
    CONFIRMED = 1,
    REPORTED = 2,
    HOOKED = 3,
    MODULE_BYTES = 4,
    TRIM_BYTES = 2,
    EVIDENCE_BYTES = 3
};

static uint32_t module_bytes(const stefdi_task *task, uint32_t classes)
{
    return MODULE_BYTES + task->channels * TRIM_BYTES + (classes + 1) * EVIDENCE_BYTES;
}

/* A forecaster's watches use all of the evidence, as if it had the most classes. */
static uint32_t saved_classes(const stefdi_task *task)
{
    return is_sliding(task) ? STEFDI_MAX_CLASSES : task->state->live.model.classes;
}

static uint8_t *save_module(const stefdi_task *task, uint32_t index, uint32_t classes, uint8_t *at)
{
    const stefdi_memory *const live = &task->state->live;
    const stefdi_module_state *const module = &live->modules[index];
    at[ENABLED] = module->is_enabled;
    at[CONFIRMED] = module->evidence.confirmed;
    at[REPORTED] = module->reported;
    at[HOOKED] = module->hooked;
    at += MODULE_BYTES;
    for (uint32_t i = 0; i < task->channels; i++, at += TRIM_BYTES) {
        write_u16(at, live->trims[index * task->channels + i].gain);
    }
    for (uint32_t i = 0; i <= classes; i++, at += EVIDENCE_BYTES) {
        write_u16(at, module->evidence.cusum[i]);
        at[2] = module->evidence.age[i];
    }
    return at;
}

size_t stefdi_task_save(const stefdi_task *task, uint8_t *bytes, size_t capacity)
{
    const stefdi_memory *const live = stefdi_enter(task);
    const bool has_model = live->model.bytes != NULL;
    const uint32_t classes = has_model ? saved_classes(task) : 0;
    const uint32_t model_size = has_model && live->is_uploaded ? live->model.size : 0;
    const size_t size =
        HEADER_BYTES + task->modules * module_bytes(task, classes) + model_size + CRC_BYTES;
    if (bytes != NULL && size <= capacity) {
        write_u32(bytes, MAGIC);
        write_u16(bytes + VERSION, SAVED_VERSION);
        bytes[MODULES] = (uint8_t)task->modules;
        bytes[CHANNELS] = (uint8_t)task->channels;
        bytes[CLASSES] = (uint8_t)classes;
        bytes[PASSIVE] = live->is_passive;
        bytes[STALE_AFTER] = live->stale_after;
        bytes[EVENT_INTERVAL] = live->event_interval;
        write_u16(bytes + SEQUENCE_COUNT, live->sequence_count);
        write_u16(bytes + DAYS, live->days);
        write_u32(bytes + MILLISECONDS, live->milliseconds);
        write_u32(bytes + MODEL_CRC, live->model.crc);
        write_u32(bytes + MODEL_SIZE, model_size);
        uint8_t *at = bytes + HEADER_BYTES;
        for (uint32_t i = 0; i < task->modules; i++) {
            at = save_module(task, i, classes, at);
        }
        for (uint32_t i = 0; i < model_size; i++) {
            *at++ = live->model.bytes[i];
        }
        write_u32(at, stefdi_crc32(0, bytes, size - CRC_BYTES));
    }
    stefdi_leave(task);
    return size;
}

static bool is_state(uint32_t code, uint32_t classes)
{
    return code < classes || code == STEFDI_UNKNOWN || code == STEFDI_NONE;
}

static bool has_possible_values(const stefdi_task *task, const uint8_t *bytes)
{
    const uint32_t classes = bytes[CLASSES];
    bool is_possible = classes <= STEFDI_MAX_CLASSES && read_u32(bytes + MILLISECONDS) < DAY_MS &&
                       bytes[PASSIVE] <= 1 && bytes[STALE_AFTER] != 0 && bytes[EVENT_INTERVAL] != 0;
    for (uint32_t module = 0; module < task->modules; module++) {
        const uint8_t *const at = bytes + HEADER_BYTES + module * module_bytes(task, classes);
        is_possible = is_possible && at[ENABLED] <= 1 && is_state(at[CONFIRMED], classes);
        for (uint32_t i = 0; i < task->channels; i++) {
            const uint32_t parameter = STEFDI_GAIN_TRIM + module * task->channels + i;
            const uint32_t gain = read_u16(at + MODULE_BYTES + i * TRIM_BYTES);
            is_possible = is_possible && stefdi_parameter_allows(task, parameter, gain);
        }
    }
    return is_possible;
}

static stefdi_status check_saved(const stefdi_task *task, const uint8_t *bytes, size_t size)
{
    if (size < HEADER_BYTES + CRC_BYTES) {
        return STEFDI_WRONG_SIZE;
    }
    if (stefdi_crc32(0, bytes, size - CRC_BYTES) != read_u32(bytes + size - CRC_BYTES)) {
        return STEFDI_BAD_CRC;
    }
    if (read_u32(bytes) != MAGIC) {
        return STEFDI_MALFORMED;
    }
    if (read_u16(bytes + VERSION) != SAVED_VERSION) {
        return STEFDI_NEWER_FORMAT;
    }
    if (bytes[MODULES] != task->modules || bytes[CHANNELS] != task->channels) {
        return STEFDI_INCOMPATIBLE;
    }
    const size_t fixed =
        HEADER_BYTES + task->modules * module_bytes(task, bytes[CLASSES]) + CRC_BYTES;
    if (size < fixed || size - fixed != read_u32(bytes + MODEL_SIZE)) {
        return STEFDI_WRONG_SIZE;
    }
    return has_possible_values(task, bytes) ? STEFDI_OK : STEFDI_MALFORMED;
}

static void restore_module(const stefdi_task *task, uint32_t index, const uint8_t *at,
                           bool with_evidence)
{
    stefdi_memory *const live = &task->state->live;
    stefdi_module_state *const module = &live->modules[index];
    stefdi_module_forget(module);
    module->is_enabled = at[ENABLED];
    const uint8_t *next = at + MODULE_BYTES;
    for (uint32_t i = 0; i < task->channels; i++, next += TRIM_BYTES) {
        stefdi_parameter_write(task, STEFDI_GAIN_TRIM + index * task->channels + i, read_u16(next));
    }
    if (!with_evidence) {
        return;
    }
    module->evidence.confirmed = at[CONFIRMED];
    module->reported = at[REPORTED];
    module->hooked = at[HOOKED];
    for (uint32_t i = 0; i <= saved_classes(task); i++, next += EVIDENCE_BYTES) {
        module->evidence.cusum[i] = (uint16_t)read_u16(next);
        module->evidence.age[i] = next[2];
    }
}

static stefdi_status restore(const stefdi_task *task, const uint8_t *bytes, size_t size)
{
    stefdi_memory *const live = &task->state->live;
    const uint32_t model_size = read_u32(bytes + MODEL_SIZE);
    if (model_size != 0) {
        const stefdi_status status =
            stefdi_model_switch(task, bytes + size - CRC_BYTES - model_size, model_size);
        if (status != STEFDI_OK) {
            return status;
        }
    }
    const bool is_same_model =
        live->model.crc == read_u32(bytes + MODEL_CRC) && saved_classes(task) == bytes[CLASSES];
    for (uint32_t i = 0; i < task->modules; i++) {
        restore_module(task, i, bytes + HEADER_BYTES + i * module_bytes(task, bytes[CLASSES]),
                       is_same_model);
    }
    live->is_passive = bytes[PASSIVE];
    live->stale_after = bytes[STALE_AFTER];
    live->event_interval = bytes[EVENT_INTERVAL];
    live->sequence_count = (uint16_t)read_u16(bytes + SEQUENCE_COUNT);
    live->days = read_u16(bytes + DAYS);
    live->milliseconds = read_u32(bytes + MILLISECONDS);
    stefdi_announce(task, EVENT_INFORMATIVE, EVENT_RESTORED, live->model.crc);
    return STEFDI_OK;
}

stefdi_status stefdi_task_restore(const stefdi_task *task, const uint8_t *bytes, size_t size)
{
    if (bytes == NULL) {
        return STEFDI_BAD_ARGUMENT;
    }
    (void)stefdi_enter(task);
    stefdi_status status = check_saved(task, bytes, size);
    if (status == STEFDI_OK) {
        status = restore(task, bytes, size);
    }
    stefdi_leave(task);
    return status;
}

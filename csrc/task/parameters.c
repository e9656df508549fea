/* What the ground and the flight software can set and read. */
#include "../model/stage.h"
#include "parts.h"

#define OFFSET_OF_INPUT 3

/* The byte that holds a parameter; null for a trim, or for no parameter. */
static uint8_t *setting(const stefdi_task *task, uint32_t parameter)
{
    stefdi_memory *const live = &task->state->live;
    if (parameter - STEFDI_ENABLED < task->modules) {
        return &live->modules[parameter - STEFDI_ENABLED].is_enabled;
    }
    return parameter == STEFDI_PASSIVE          ? &live->is_passive
           : parameter == STEFDI_STALE_AFTER    ? &live->stale_after
           : parameter == STEFDI_EVENT_INTERVAL ? &live->event_interval
                                                : NULL;
}

static bool is_trim(const stefdi_task *task, uint32_t parameter)
{
    return parameter - STEFDI_GAIN_TRIM < task->modules * task->channels;
}

/* A gain scales a signal about its true zero, which an offset puts outside the counts. */
static int64_t trim_shift(const stefdi_task *task, uint32_t index, uint32_t gain)
{
    const uint8_t *input = task->state->live.model.inputs + index % task->channels * INPUT_BYTES;
    const int32_t offset = (int32_t)read_u32(input + OFFSET_OF_INPUT);
    const int32_t extra = (int32_t)gain - STEFDI_UNIT_GAIN;
    return (((int64_t)offset * extra + STEFDI_UNIT_GAIN / 2) >> 14) - extra;
}

bool stefdi_parameter_allows(const stefdi_task *task, uint32_t parameter, uint32_t value)
{
    if (is_trim(task, parameter)) {
        if (value < STEFDI_UNIT_GAIN / 2 || value > 2 * STEFDI_UNIT_GAIN ||
            task->state->live.model.bytes == NULL) {
            return false;
        }
        const int64_t shift = trim_shift(task, parameter - STEFDI_GAIN_TRIM, value);
        return shift >= INT16_MIN && shift <= INT16_MAX;
    }
    if (parameter == STEFDI_STALE_AFTER || parameter == STEFDI_EVENT_INTERVAL) {
        return value >= 1 && value <= UINT8_MAX;
    }
    return setting(task, parameter) != NULL && value <= 1;
}

void stefdi_parameter_write(const stefdi_task *task, uint32_t parameter, uint32_t value)
{
    stefdi_memory *const live = &task->state->live;
    uint8_t *const byte = setting(task, parameter);
    if (byte == NULL) {
        const uint32_t index = parameter - STEFDI_GAIN_TRIM;
        live->trims[index].shift = (int16_t)trim_shift(task, index, value);
        live->trims[index].gain = (uint16_t)value;
        return;
    }
    if (parameter >= STEFDI_ENABLED && *byte != value) {
        stefdi_module_forget(&live->modules[parameter - STEFDI_ENABLED]);
    }
    *byte = (uint8_t)value;
}

bool stefdi_parameter_read(const stefdi_task *task, uint32_t parameter, uint32_t *value)
{
    const uint8_t *const byte = setting(task, parameter);
    if (byte == NULL && !is_trim(task, parameter)) {
        return false;
    }
    *value = byte != NULL ? *byte : task->state->live.trims[parameter - STEFDI_GAIN_TRIM].gain;
    return true;
}

stefdi_status stefdi_task_set(const stefdi_task *task, uint32_t parameter, uint32_t value)
{
    (void)stefdi_enter(task);
    const bool is_allowed = stefdi_parameter_allows(task, parameter, value);
    if (is_allowed) {
        stefdi_parameter_write(task, parameter, value);
    }
    stefdi_leave(task);
    return is_allowed ? STEFDI_OK : STEFDI_BAD_ARGUMENT;
}

stefdi_status stefdi_task_get(const stefdi_task *task, uint32_t parameter, uint32_t *value)
{
    (void)stefdi_enter(task);
    const bool is_known = value != NULL && stefdi_parameter_read(task, parameter, value);
    stefdi_leave(task);
    return is_known ? STEFDI_OK : STEFDI_BAD_ARGUMENT;
}

stefdi_status stefdi_task_module(const stefdi_task *task, uint32_t module,
                                 stefdi_module_status *status)
{
    if (module >= task->modules || status == NULL) {
        return STEFDI_BAD_ARGUMENT;
    }
    const stefdi_memory *const live = stefdi_enter(task);
    const stefdi_module_state *const own = &live->modules[module];
    status->diagnosis = own->diagnosis;
    status->confirmed = own->evidence.confirmed;
    status->confidence = own->confidence;
    status->is_enabled = own->is_enabled != 0;
    status->is_stale = is_stale(live, own);
    stefdi_leave(task);
    return STEFDI_OK;
}

/* Checking a task's fields, and starting it. */
#include "events.h"
#include "judging.h"
#include "models.h"
#include "sampler.h"

#define IDLE_APID 2047u

static stefdi_status check_arrays(const stefdi_task *task)
{
    if (task->boot_model == NULL) {
        return STEFDI_BAD_BOOT_MODEL;
    }
    if (task->state == NULL) {
        return STEFDI_BAD_STATE;
    }
    if (task->counts == NULL) {
        return STEFDI_BAD_COUNTS;
    }
    if ((task->slot_bytes != 0u) &&
        ((task->slots == NULL) || (task->slot_bytes < task->boot_model_size) ||
         (task->slot_bytes > (uint32_t)STEFDI_MAX_MODEL_BYTES))) {
        return STEFDI_BAD_SLOTS;
    }
    return (task->work == NULL) ? STEFDI_BAD_WORK : STEFDI_OK;
}

static stefdi_status check_numbers(const stefdi_task *task, const stefdi_model *model)
{
    if (task->channels != model->channels) {
        return STEFDI_BAD_CHANNELS;
    }
    if (task->conditions != model->conditions) {
        return STEFDI_BAD_CONDITIONS;
    }
    if ((task->modules == 0u) || (task->modules > (uint32_t)STEFDI_MAX_MODULES) ||
        (all_channels(task) > (uint32_t)STEFDI_MAX_CHANNELS)) {
        return STEFDI_BAD_MODULES;
    }
    if (task->period_ms >= DAY_MS) {
        return STEFDI_BAD_PERIOD_MS;
    }
    if (task->apid >= IDLE_APID) {
        return STEFDI_BAD_APID;
    }
    if (task->work_words < model->work_words) {
        return STEFDI_BAD_WORK;
    }
    return (task->time_code > (uint32_t)STEFDI_CUC) ? STEFDI_BAD_TIME_CODE : STEFDI_OK;
}

/* Only once the numbers are the boot model's do they lead to its kind. */
static stefdi_status check_for_kind(const stefdi_task *task, const stefdi_model *model)
{
    const uint32_t longest = has_watchpoints(task) ? (uint32_t)STEFDI_MAX_WINDOW : model->window;
    if ((task->window < model->window) || (task->window > longest)) {
        return STEFDI_BAD_WINDOW;
    }
    if (task->headroom >= period_ticks(task)) {
        return STEFDI_BAD_HEADROOM;
    }
    if (has_watchpoints(task) &&
        ((task->watchpoints == NULL) || (task->watches < stefdi_monitor_watches(model)) ||
         (task->watches > (uint32_t)STEFDI_MAX_TASK_WATCHES))) {
        return STEFDI_BAD_WATCHPOINTS;
    }
    if (ONLY_MONITORS && (!is_monitor(model) ||
                          ((task->modules * watch_places(task)) > (uint32_t)STEFDI_WATCH_PLACES))) {
        return STEFDI_BAD_WATCHPOINTS;
    }
    for (uint32_t i = 0u; (task->groups != NULL) && (i < task->modules); i++) {
        if (task->groups[i] > (judges_windows(task) ? (uint32_t)STEFDI_MAX_MODULES : 0u)) {
            return STEFDI_BAD_GROUPS;
        }
        if ((task->groups[i] != 0u) && !stefdi_fits_siblings(task, model)) {
            return STEFDI_BAD_WORK;
        }
    }
    return STEFDI_OK;
}

static stefdi_status check_task(const stefdi_task *task)
{
    stefdi_model model;
    stefdi_status status = (task == NULL) ? STEFDI_BAD_ARGUMENT : check_arrays(task);
    if (status == STEFDI_OK) {
        status = stefdi_model_open(&model, task->boot_model, task->boot_model_size);
    }
    if (status == STEFDI_OK) {
        status = check_numbers(task, &model);
    }
    return (status == STEFDI_OK) ? check_for_kind(task, &model) : status;
}

stefdi_status stefdi_task_init(const stefdi_task *task, uint32_t first_tick)
{
    stefdi_status status = check_task(task);
    if (status == STEFDI_OK) {
        stefdi_memory_reset(task);
        stefdi_judging_clear(task);
        status = stefdi_model_switch(task, task->boot_model, task->boot_model_size);
    }
    if (status == STEFDI_OK) {
        const period_input nothing = {NULL, task->window};
        (void)stefdi_windows_after(task, &nothing);
        stefdi_sampler_start(task, first_tick);
        /* One before the first, so that the first window moves the clock like any other. */
        live_of(task)->window_number = UINT32_MAX;
        stefdi_announce(task, EVENT_INFORMATIVE, EVENT_BOOT, boot_crc(task));
        stefdi_memory_seal(task);
    }
    return status;
}

/* Starting the task, and its work in each period. */
#include "parts.h"

#define IDLE_APID 2047

static bool is_well_formed(const stefdi_task *task)
{
    return task != NULL && task->state != NULL && task->counts != NULL && task->slots != NULL &&
           task->work != NULL && task->modules >= 1 && task->modules <= STEFDI_MAX_MODULES &&
           task->channels <= STEFDI_MAX_CHANNELS / task->modules && task->apid < IDLE_APID &&
           task->period_ms < DAY_MS && task->slot_bytes <= STEFDI_MAX_MODEL_BYTES;
}

stefdi_status stefdi_task_init(const stefdi_task *task, uint32_t first_tick)
{
    if (!is_well_formed(task)) {
        return STEFDI_BAD_ARGUMENT;
    }
    stefdi_memory_reset(task);
    const stefdi_status status = stefdi_model_switch(task, task->boot_model, task->boot_model_size);
    if (status != STEFDI_OK) {
        return status == STEFDI_INCOMPATIBLE ? STEFDI_BAD_ARGUMENT : status;
    }
    if (task->state->live.model.conditions != task->conditions) {
        return STEFDI_BAD_ARGUMENT;
    }
    stefdi_sampler_start(task, first_tick);
    if (is_sliding(task)) {
        (void)stefdi_slide(task, NULL, task->window);
    }
    /* One before the first, so that the first window moves the clock like any other. */
    task->state->live.window_number = UINT32_MAX;
    stefdi_announce(task, EVENT_INFORMATIVE, EVENT_BOOT, task->state->live.model.crc);
    stefdi_leave(task);
    return STEFDI_OK;
}

static uint32_t clock_now(const stefdi_task *task)
{
    return task->clock == NULL ? 0 : task->clock(task->context);
}

/* The task's own time counts windows, dropped ones too, up to a day of them at once. */
static void advance_time(const stefdi_task *task, stefdi_memory *live, uint32_t number)
{
    const uint64_t elapsed = (uint64_t)(number - live->window_number) * task->period_ms;
    live->window_number = number;
    live->milliseconds += elapsed < DAY_MS ? (uint32_t)elapsed : DAY_MS;
    if (live->milliseconds >= DAY_MS) {
        live->milliseconds -= DAY_MS;
        live->days++;
    }
}

static void diagnose_modules(const stefdi_task *task, stefdi_memory *live, const int16_t *samples,
                             bool is_usable)
{
    const uint32_t module_samples = task->channels * task->window;
    const int16_t *conditions = samples + task->modules * module_samples;
    for (uint32_t i = 0; i < task->modules; i++) {
        stefdi_module_state *const module = &live->modules[i];
        if (module->is_enabled) {
            stefdi_result result;
            result.diagnosis = STEFDI_INVALID;
            result.confidence = 0;
            if (is_usable && stefdi_diagnose(&live->model, samples, conditions, task->work,
                                             task->work_words, &result) == STEFDI_OK) {
                if (is_sliding(task)) {
                    stefdi_watch_module(task, i);
                } else {
                    (void)stefdi_evidence_update(&module->evidence, &live->model, &result);
                }
            }
            module->diagnosis = result.diagnosis;
            module->confidence = result.confidence;
            if (result.diagnosis != STEFDI_INVALID) {
                module->invalid_run = 0;
            } else if (module->invalid_run < UINT8_MAX) {
                module->invalid_run++;
            }
        }
        samples += module_samples;
        conditions += task->conditions;
    }
}

/* For each module, the fault that `on_fault` has yet to hear of, or STEFDI_NONE. */
static void collect_faults(stefdi_memory *live, uint8_t *faults)
{
    for (uint32_t i = 0; i < STEFDI_MAX_MODULES; i++) {
        stefdi_module_state *const module = &live->modules[i];
        const uint8_t confirmed = module->evidence.confirmed;
        const bool is_healthy = confirmed == live->model.healthy;
        faults[i] = STEFDI_NONE;
        if (confirmed != module->hooked && (is_healthy || !live->is_passive)) {
            faults[i] = is_healthy ? (uint8_t)STEFDI_NONE : confirmed;
            module->hooked = confirmed;
        }
    }
}

bool stefdi_task_step(const stefdi_task *task)
{
    stefdi_sampler *const sampler = &task->state->sampler;
    const uint32_t released = vote(&sampler->released);
    if (released == vote(&sampler->finished)) {
        return false;
    }
    HAND_OVER();
    const uint32_t began = clock_now(task);
    const uint32_t delay = sampler->last_tick - sampler->ready_tick;
    stefdi_memory *const live = stefdi_enter(task);
    live->worst_delay = delay > live->worst_delay ? delay : live->worst_delay;
    const uint32_t number = vote(&sampler->ready_number);
    const uint32_t steps = number - live->window_number;
    advance_time(task, live, number);

    const bool is_usable = sampler->is_ready_whole == 1 && live->doubted_windows == 0;
    live->doubted_windows = (uint8_t)(live->doubted_windows - (live->doubted_windows != 0));
    const int16_t *samples = period_buffer(task, (released - 1) % 2);
    if (is_sliding(task)) {
        samples = stefdi_slide(task, is_usable ? samples : NULL, steps);
    }
    diagnose_modules(task, live, samples, is_usable);
    stefdi_model_scrub(task);
    stefdi_report_period(task);

    uint8_t faults[STEFDI_MAX_MODULES];
    collect_faults(live, faults);
    const uint32_t spent = clock_now(task) - began;
    live->worst_time = spent > live->worst_time ? spent : live->worst_time;
    stefdi_leave(task);

    for (uint32_t i = 0; i < STEFDI_MAX_MODULES; i++) {
        if (faults[i] != STEFDI_NONE && task->on_fault != NULL) {
            task->on_fault(task->context, i, faults[i]);
        }
    }
    if (task->watchdog != NULL) {
        task->watchdog(task->context);
    }
    /* Last, so that work that runs into the next release counts as an overrun. */
    HAND_OVER();
    set_tmr(&sampler->finished, released);
    return true;
}

/* A hook may save the state, reset the computer or go passive. So each is looked up just before its
 * call, and only then marked as called. A hook may also run for long, so an SEU may come between
 * two of them. If the copies of the memory disagree on a hook, it is called only if the live copy
 * has its check, and otherwise waits for the next period's repair. */
#include "hooks.h"

#include "units.h"

#define NOT_OWED UINT32_MAX
#define RECOVERY 256u

/* What a module's hooks are owed: a fault's state, RECOVERY, or NOT_OWED. */
static uint32_t owed_of_module(const stefdi_memory *memory, uint32_t index)
{
    const stefdi_module_state *const module = &memory->modules[index];
    if (setting(memory, STEFDI_PASSIVE) != 0u) {
        return NOT_OWED;
    }
    if (module->health.state == HEALTH_SOUND) {
        return (module->is_faulted != 0u) ? RECOVERY : NOT_OWED;
    }
    const bool is_new =
        (module->health.state == HEALTH_FAULTY) && (module->health.fault != module->passed_to_hook);
    return is_new ? module->health.fault : NOT_OWED;
}

static bool is_trusted(const stefdi_task *task, uint32_t owed, uint32_t owed_by_backup)
{
    return (owed == owed_by_backup) || stefdi_live_holds(task);
}

static void call_for_module(const stefdi_task *task, uint32_t index)
{
    stefdi_module_state *const module = &live_of(task)->modules[index];
    const uint32_t owed = owed_of_module(live_of(task), index);
    if ((owed == NOT_OWED) ||
        !is_trusted(task, owed, owed_of_module(&task->state->backup, index))) {
        return;
    }
    stefdi_memory_amend(task, &module->is_faulted, (owed == RECOVERY) ? 0u : 1u);
    if (owed == RECOVERY) {
        if (task->on_recovery != NULL) {
            task->on_recovery(task->context, index);
        }
    } else {
        stefdi_memory_amend(task, &module->passed_to_hook, owed);
        if (task->on_fault != NULL) {
            task->on_fault(task->context, index, owed);
        }
    }
}

/* What `on_alarm` is owed: a watchpoint's alarm, or NOT_OWED. */
static uint32_t owed_of_watch(const stefdi_memory *memory, uint32_t index)
{
    const stefdi_notice *const notice = &memory->as.monitor.notices[index];
    const uint32_t alarm = notice->alarm & ALARM_BITS;
    const bool is_owed =
        (alarm != notice->passed_to_hook) && (setting(memory, STEFDI_PASSIVE) == 0u);
    return is_owed ? alarm : NOT_OWED;
}

static void call_for_watches(const stefdi_task *task, uint32_t module)
{
    stefdi_task_state *const state = task->state;
    const uint32_t places = watch_places(task);
    for (uint32_t watch = 0u; watch < places; watch++) {
        const uint32_t index = (module * places) + watch;
        const uint32_t owed = owed_of_watch(&state->live, index);
        if ((owed != NOT_OWED) && is_trusted(task, owed, owed_of_watch(&state->backup, index))) {
            stefdi_memory_amend(task, &state->live.as.monitor.notices[index].passed_to_hook, owed);
            task->on_alarm(task->context, module, watch, owed);
        }
    }
}

void stefdi_call_hooks(const stefdi_task *task)
{
    for (uint32_t i = 0u; i < task->modules; i++) {
        if (task->on_alarm != NULL) {
            call_for_watches(task, i);
        }
        call_for_module(task, i);
    }
}

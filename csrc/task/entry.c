#include "entry.h"

#include "judging.h"
#include "models.h"

/* Without its trims and limits the task may raise false alarms, so it waits for the ground. */
static uint32_t start_anew(const stefdi_task *task)
{
    stefdi_memory_reset(task);
    live_of(task)->settings.parameters[STEFDI_PASSIVE - 1] = 1u;
    stefdi_judging_clear(task);
    const stefdi_status status = stefdi_model_switch(task, task->boot_model, task->boot_model_size);
    return (status == STEFDI_OK) ? LOST_STATE : (LOST_STATE | LOST_MODEL);
}

stefdi_memory *stefdi_enter(const stefdi_task *task)
{
    stefdi_memory *const live = live_of(task);
    const uint32_t repairs = stefdi_memory_repair(task);
    if (repairs != 0u) {
        note_repair(live, (repairs == LOST_STATE) ? start_anew(task) : repairs);
        stefdi_memory_seal(task);
    }
    if (!stefdi_model_holds(task, GOOD_COPY)) {
        stefdi_model_repair(task);
        stefdi_memory_seal(task);
    }
    return live;
}

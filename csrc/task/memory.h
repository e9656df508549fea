/* The task's memory: its defaults, and its two copies. */
#ifndef STEFDI_TASK_MEMORY_H
#define STEFDI_TASK_MEMORY_H

#include "buffers.h"

#define NO_MODULE 255u

/* The bits of an event of SEUs. */
#define REPAIRED_STATE 1u
#define REPAIRED_BACKUP 2u
#define REPAIRED_MODEL 4u
#define REPAIRED_MODEL_COPY 8u
#define FELL_BACK 16u  /* the model could not be repaired, so the boot model runs */
#define LOST_STATE 32u /* both copies of the state were bad, so it starts anew, passive */
#define LOST_MODEL 64u /* no model is left that passes its checks */
#define OUTVOTED 128u  /* in the sampler; the window being filled may be invalid */
#define SEVERE_REPAIRS (FELL_BACK | LOST_STATE | LOST_MODEL)

/* The lowest and highest value of each of the task's own parameters, and the first. */
typedef struct {
    uint32_t low;
    uint32_t high;
    uint32_t first;
} parameter_range;

extern const parameter_range stefdi_parameter_ranges[STEFDI_TASK_PARAMETERS];

STEFDI_INLINE stefdi_memory *live_of(const stefdi_task *task)
{
    return &task->state->live;
}

/* One of the task's own parameters, by its number. */
STEFDI_INLINE uint32_t setting(const stefdi_memory *memory, uint32_t parameter)
{
    return memory->settings.parameters[parameter - 1u];
}

STEFDI_INLINE bool has_model(const stefdi_memory *live)
{
    return live->settings.model.bytes != NULL;
}

STEFDI_INLINE bool is_stale(const stefdi_memory *live, const stefdi_module_state *module)
{
    return module->invalid_run >= setting(live, STEFDI_STALE_AFTER);
}

STEFDI_INLINE void note_repair(stefdi_memory *live, uint32_t repair)
{
    live->repairs |= repair;
    live->upsets++;
}

/* The watchpoints in one copy. The backup's follow the live ones. */
STEFDI_INLINE uint32_t watchpoint_count(const stefdi_task *task)
{
    return has_watchpoints(task) ? (task->modules * task->watches) : 0u;
}

/* As at boot, with no model. */
void stefdi_memory_reset(const stefdi_task *task);

/* Make the backup the same as the live memory, and give both their checks. */
void stefdi_memory_seal(const stefdi_task *task);

/* Repair either copy from the other. Returns 0, REPAIRED_ bits, or LOST_STATE if it cannot. */
uint32_t stefdi_memory_repair(const stefdi_task *task);

/* Go back to the live memory as it was last sealed. Returns false, and changes nothing, if the
 * backup is bad. */
bool stefdi_memory_undo(const stefdi_task *task);

/* Whether the live memory, which has been sealed, still has its check. */
bool stefdi_live_holds(const stefdi_task *task);

/* Whether the settings are still as they were last sealed. */
bool stefdi_settings_hold(const stefdi_task *task);

/* Change one byte of a module's state or a notice in sealed memory, at little cost. */
void stefdi_memory_amend(const stefdi_task *task, const uint8_t *byte, uint32_t value);

#endif

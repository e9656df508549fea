/* A classifier's followed gains are what is known of the hardware, so they outlast its evidence. */
#ifndef STEFDI_TASK_GAINS_H
#define STEFDI_TASK_GAINS_H

#include "memory.h"

/* The state of a module's group of siblings, or null if it has none. */
STEFDI_INLINE stefdi_group *group_of(stefdi_memory *live, uint32_t module)
{
    const uint32_t group = live->settings.groups[module];
    return (group == 0u) ? NULL
                         : &live->as.classifier.groups[(group - 1u) % (uint32_t)STEFDI_MAX_MODULES];
}

/* The module's expected level has changed, by a trim or a new model. Its gain stays as a first
 * guess, which the next windows may correct quickly. */
void stefdi_gains_doubt(const stefdi_task *task, uint32_t module);

/* Call it just before the module moves to `group`, which is 0 for none. */
void stefdi_gains_regroup(const stefdi_task *task, uint32_t module, uint32_t group);

/* Forget the module's gain. Its group's goes too, if this `is_for_all` modules, or if no sibling is
 * being judged or has a fault. */
void stefdi_gains_clear(const stefdi_task *task, uint32_t module, bool is_for_all);

#endif

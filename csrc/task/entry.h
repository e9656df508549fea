#ifndef STEFDI_TASK_ENTRY_H
#define STEFDI_TASK_ENTRY_H

#include "memory.h"

/* Every public call but the interrupt's starts with this, so that an SEU is repaired before it can
 * mislead. One that changes the memory ends with stefdi_memory_seal. */
stefdi_memory *stefdi_enter(const stefdi_task *task);

#endif

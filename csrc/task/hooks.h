#ifndef STEFDI_TASK_HOOKS_H
#define STEFDI_TASK_HOOKS_H

#include "memory.h"

/* Call each FDIR hook that is owed. The memory must be sealed, and is so during every call. */
void stefdi_call_hooks(const stefdi_task *task);

#endif

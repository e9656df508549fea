/* The task's memory is kept twice, each copy with a sum that any one wrong word changes. It is
 * checked before each use, so an upset is repaired before it can mislead. */
#include "parts.h"

#define MEMORY_WORDS ((uint32_t)(sizeof(stefdi_memory) / sizeof(uint32_t)))

stefdi_memory *stefdi_enter(const stefdi_task *task)
{
    stefdi_task_state *const state = task->state;
    stefdi_memory *const live = &state->live;
    const any_word *const backup = (const any_word *)&state->backup;
    const bool is_backup_good = stefdi_word_sum(backup, MEMORY_WORDS) == state->backup_sum;
    if (stefdi_word_sum((const any_word *)live, MEMORY_WORDS) != state->live_sum) {
        if (is_backup_good) {
            stefdi_word_copy((any_word *)live, backup, MEMORY_WORDS);
            stefdi_note_repair(live, REPAIRED_STATE);
        } else {
            /* Without its trims the task may cry wolf, so it waits for the ground. */
            stefdi_memory_reset(task);
            live->is_passive = 1;
            const bool has_model =
                stefdi_model_switch(task, task->boot_model, task->boot_model_size) == STEFDI_OK;
            stefdi_note_repair(live, has_model ? LOST_STATE : LOST_STATE | LOST_MODEL);
        }
        /* The interrupt may have used a wrong trim, in either buffer. */
        live->doubted_windows = 2;
    } else if (!is_backup_good) {
        stefdi_note_repair(live, REPAIRED_BACKUP);
    }
    stefdi_model_guard(task);
    return live;
}

void stefdi_leave(const stefdi_task *task)
{
    stefdi_task_state *const state = task->state;
    state->live_sum = stefdi_word_sum((const any_word *)&state->live, MEMORY_WORDS);
    state->backup_sum = state->live_sum;
    stefdi_word_copy((any_word *)&state->backup, (const any_word *)&state->live, MEMORY_WORDS);
}

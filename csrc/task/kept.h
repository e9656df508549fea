/* The samples behind the last alarm: one module's window, and its conditions. */
#ifndef STEFDI_TASK_KEPT_H
#define STEFDI_TASK_KEPT_H

#include "memory.h"

#define MAX_PIECES 64u /* the most that one command sends */

/* From every module's `windows`, keep that of the module which was asked for, or else of the first
 * that raised an alarm in this period. */
void stefdi_keep_samples(const stefdi_task *task, const int16_t *windows);

/* The packets that they fill; 0 if none are kept. */
uint32_t stefdi_kept_pieces(const stefdi_task *task);

void stefdi_send_piece(const stefdi_task *task, uint32_t piece, uint32_t destination);

#endif

/* Which siblings to believe, in the rows in which the median of three or more sound ones is not to
 * be had or not to be trusted. */
#ifndef STEFDI_ISOLATION_H
#define STEFDI_ISOLATION_H

#include "group_row.h"

/* Where fewer than MIN_SIBLINGS sound siblings put their group. `sound` of them have a reading.
 * Negative if there is nothing to go by. */
int32_t stefdi_reference_of_few(const group_row *group, uint32_t sound);

/* A median follows the larger side. Check whether half of a pack's `votes` or more have failed
 * together, and then move row->reference to the others or set row->is_split. `pack` and `record`
 * are those of the pack's own watch. */
void stefdi_isolate_side(const group_row *group, uint32_t votes, const stefdi_watchpoint *pack,
                         const uint8_t *record, watch_row *row);

#endif

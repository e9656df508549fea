/* The usual row of a related channel, in which nothing is amiss. */
#ifndef STEFDI_CALM_ROWS_H
#define STEFDI_CALM_ROWS_H

#include "watch_state.h"

/* Do just what stefdi_watch_step would for a watch of ROLE_RELATED, one tick after its last row, at
 * three quarters of the cost. Returns false if this row is not the usual one, and it must then be
 * given to stefdi_watch_step. A build for size always does that. */
bool stefdi_watch_step_calmly(stefdi_watchpoint *watch, const uint8_t *record, int32_t count,
                              int32_t *measures);

#endif

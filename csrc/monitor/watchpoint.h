/* One watch, one row. */
#ifndef STEFDI_WATCHPOINT_H
#define STEFDI_WATCHPOINT_H

#include "watch_state.h"

/* `measures` gets STEFDI_TESTS words. */
void stefdi_watch_step(stefdi_watchpoint *watch, const uint8_t *record, int32_t count,
                       const watch_row *row, int32_t *measures);

/* Raise the watch's learnt alarm for what its own tests cannot see. That takes the place of one
 * which has not settled, unless the channel has no usable readings. */
void stefdi_watch_raise(stefdi_watchpoint *watch, uint32_t reason, const stefdi_cause *cause);

/* Keep its alarm from ending in the next row. It may still settle. */
void stefdi_watch_hold(stefdi_watchpoint *watch);

#endif

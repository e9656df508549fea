/* One watch, one row. */
#ifndef STEFDI_WATCHPOINT_H
#define STEFDI_WATCHPOINT_H

#include "watch_state.h"

/* `measures` gets STEFDI_TESTS words. */
void stefdi_watch_step(stefdi_watchpoint *watch, const uint8_t *record, int32_t count,
                       const watch_row *row, int32_t *measures);

#endif

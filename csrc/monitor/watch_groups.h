/* One row, through every watch of a monitor. */
#ifndef STEFDI_WATCH_GROUPS_H
#define STEFDI_WATCH_GROUPS_H

#include "monitor_section.h"

/* Step every watch of an open monitor. */
void stefdi_watch_all(const stefdi_model *model, stefdi_watchpoint *watches, const int16_t *counts,
                      uint32_t ticks, int32_t *work);

#endif

/* Measuring siblings, and finding the level that the sound ones agree on. */
#ifndef STEFDI_SIBLING_CONSENSUS_H
#define STEFDI_SIBLING_CONSENSUS_H

#include "sibling_period.h"

/* Measure every member, and return how many could be. */
uint32_t stefdi_siblings_measure(siblings *all, stage_window *window);

/* Take the mean of the voters that are near `anchor`, where at least one of them stands. */
void stefdi_siblings_agree(const siblings *all, int32_t *work, int32_t anchor, consensus *agreed);

#endif

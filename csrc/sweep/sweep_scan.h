/* The one pass over a sweep's samples. */
#ifndef STEFDI_SWEEP_SCAN_H
#define STEFDI_SWEEP_SCAN_H

#include "filter_section.h"

#define SCAN_BRIDGED 0x40000000u

/* Write `blocks` + 1 running sums of the counts: before each block and after the last. Each is
 * under 2^28. Lost samples are bridged and one spike is taken out. Returns the sum of the blocks'
 * noise readings, plus SCAN_BRIDGED if any was lost; or -1 if the window cannot be bridged. */
int32_t stefdi_sweep_scan(const int16_t *samples, const uint8_t *body, uint32_t blocks,
                          int32_t *sums);

#endif

/* How far a measure is from its bounds, on the one scale that all tests share. */
#ifndef STEFDI_EXCESS_H
#define STEFDI_EXCESS_H

#include "watch_state.h"

#define GAIN_SHIFT 12 /* an excess times its gain is 65536 for one margin */
#define LEAST_EXCESS (-(STEFDI_SCORE_ONE << GAIN_SHIFT)) /* this is a score of 0 */

/* A measure's excess over its nearer bound, times that side's gain. An excess is under 2^16 and a
 * gain under 2^15. The peaks are kept while the multiply runs. */
STEFDI_INLINE int32_t excess_of(stefdi_test_state *test, const uint8_t *sides, int32_t value)
{
    const int32_t under = test->bounds[LOW_SIDE] - value;
    int32_t excess = value - test->bounds[HIGH_SIDE];
    if (under > excess) {
        excess = under;
    } else {
        sides += SIDE_BYTES;
    }
    const int64_t product = (int64_t)excess * (int32_t)read_u16(sides + SIDE_GAIN);
    note_peaks(test, value);
    return (int32_t)product;
}

#endif

/* Cells that differ in charge stand apart in a fixed pattern, which swells and shrinks with the
 * slope of their voltage. Monitors and forecasters both fit its size by least squares. */
#ifndef STEFDI_PACK_PATTERN_H
#define STEFDI_PACK_PATTERN_H

#include "fixed.h"

#define PATTERN_SHIFT 6         /* a cell's share in the pattern is in 64ths */
#define MAX_IMBALANCE (1 << 23) /* so that the size times a share fits 32 bits */

typedef struct {
    int32_t middle; /* the cells' mean distance from their median */
    int32_t size;
} pattern_fit;

/* Start from zeros, and add each cell's distance from the median. The sum of products is under
 * 2^7 * 2^15 * 2^7. */
STEFDI_INLINE void pattern_add(pattern_fit *fit, int32_t apart, int32_t share)
{
    fit->middle += apart;
    fit->size += apart * share;
}

/* Turn the sums into the fit. `norm` is the sum of the shares' squares, over 64. */
STEFDI_INLINE void pattern_solve(pattern_fit *fit, int32_t cells, int32_t norm)
{
    fit->middle /= cells;
    fit->size = clamp(fit->size / norm, -MAX_IMBALANCE, MAX_IMBALANCE);
}

/* How far from the median the fit puts a cell. */
STEFDI_INLINE int32_t pattern_place(const pattern_fit *fit, int32_t share)
{
    return fit->middle + (fit->size * share >> PATTERN_SHIFT);
}

#endif

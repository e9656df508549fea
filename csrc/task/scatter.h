/* Copying counts that lie together to places `stride` apart. */
#ifndef STEFDI_TASK_SCATTER_H
#define STEFDI_TASK_SCATTER_H

#include "../numeric/fixed.h"

#define FULL_PANEL 8u /* modules of one channel each */

/* Loads go ahead of stores, since an R3000 waits a cycle for each. */
STEFDI_INLINE int16_t *scatter_four(int16_t *target, uint32_t stride, const int16_t *counts)
{
    const int16_t a = counts[0];
    const int16_t b = counts[1];
    const int16_t c = counts[2];
    const int16_t d = counts[3];
    int16_t *to = target;
    *to = a;
    to = &to[stride];
    *to = b;
    to = &to[stride];
    *to = c;
    to = &to[stride];
    *to = d;
    return &to[stride];
}

void stefdi_scatter(int16_t *target, uint32_t stride, const int16_t *counts, uint32_t count);

/* The same, with no call or loop for a full panel. */
STEFDI_INLINE void scatter(int16_t *target, uint32_t stride, const int16_t *counts, uint32_t count)
{
    if (count == FULL_PANEL) {
        (void)scatter_four(scatter_four(target, stride, counts), stride, &counts[4]);
    } else {
        stefdi_scatter(target, stride, counts, count);
    }
}

#endif

#include "scatter.h"

void stefdi_scatter(int16_t *target, uint32_t stride, const int16_t *counts, uint32_t count)
{
    const int16_t *from = counts;
    int16_t *to = target;
    for (const int16_t *const fours = &counts[count & ~3u]; from != fours; from = &from[4]) {
        to = scatter_four(to, stride, from);
    }
    for (; from != &counts[count]; from++) {
        *to = *from;
        to = &to[stride];
    }
}

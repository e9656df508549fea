#include "median.h"

#define FEW 16 /* up to this many, sorting is quicker at its worst than a pass for each bit */

static int32_t by_sorting(int32_t *values, uint32_t count)
{
    for (int32_t *next = values + 1; next != values + count; next++) {
        const int32_t value = *next;
        int32_t *at = next;
        for (; at != values && at[-1] > value; at--) {
            *at = at[-1];
        }
        *at = value;
    }
    return values[(count - 1) / 2];
}

static int32_t by_bits(const int32_t *values, uint32_t count)
{
    int32_t median = 0;
    for (int32_t bit = 1 << 14; bit != 0; bit >>= 1) {
        uint32_t under = 0;
        for (const int32_t *at = values; at != values + count; at++) {
            under += *at < median + bit;
        }
        median += 2 * under < count ? bit : 0;
    }
    return median;
}

int32_t stefdi_median(int32_t *values, uint32_t count)
{
    return count <= FEW ? by_sorting(values, count) : by_bits(values, count);
}

#include "stefdi/adc.h"

#include "fixed.h"

#define HALF 0x80000000u /* half a count */
/* The gain's upper word is counts times 2^15. This is 2^29 counts, and 2^61 when times 2^32. */
#define MAX_COARSE ((int64_t)1 << 44)

static int16_t out_of_range(int is_under)
{
    return is_under ? STEFDI_UNDER_RANGE : STEFDI_OVER_RANGE;
}

int16_t stefdi_adc_count(const stefdi_adc *adc, int32_t code)
{
    if (adc == NULL) {
        return STEFDI_MISSING;
    }
    if (code < adc->lowest || code > adc->highest) {
        return out_of_range((code < adc->lowest) != (adc->gain < 0));
    }
    const int64_t coarse = (int64_t)code * (int32_t)(adc->gain >> 32);
    if (coarse < -MAX_COARSE || coarse > MAX_COARSE) {
        return out_of_range(coarse < 0);
    }
    const int64_t fine = (int64_t)code * (uint32_t)adc->gain;
    /* No decimal gain is exact. What is within its error of a half is taken for one. */
    const uint32_t error = (magnitude(code) >> 15) + 4;
    const uint64_t sum =
        (uint64_t)(coarse * (1 << 17) + (fine >> 15) + HALF + error) + (uint64_t)adc->bias;
    int32_t count = (int32_t)(sum >> 32);
    if ((uint32_t)sum <= 2 * error) {
        count -= count & 1;
    }
    return count < 0 || count > STEFDI_MAX_COUNT ? out_of_range(count < 0) : (int16_t)count;
}

#include "trend.h"

/* A trend's first steps are mostly noise, so a bound is no alarm until the gain is known to 1 %. */
#define MIN_CERTAINTY 2500u

static int16_t bounded(stefdi_trend *trend, uint32_t bit, int32_t value, int32_t most)
{
    const int32_t size = (int32_t)magnitude(value);
    if (size >= most && trend->certainty >= MIN_CERTAINTY) {
        trend->at_bound = (uint16_t)(trend->at_bound | bit);
    } else if (8 * size < 7 * most) {
        trend->at_bound = (uint16_t)(trend->at_bound & ~bit);
    }
    return (int16_t)clamp(value, -most, most);
}

void stefdi_trend_bound(stefdi_trend *trend, const uint8_t *body, const uint8_t *bounds,
                        int32_t gain, int32_t stretch)
{
    trend->gain = bounded(trend, GAIN_AT_BOUND, gain, 256 * bounds[gain >= 0]);
    if (body != NULL) {
        trend->stretch =
            bounded(trend, STRETCH_AT_BOUND, stretch, 256 * body[FILTER_STRETCH_BOUND]);
    }
}

void stefdi_trend_reconsider(stefdi_trend *trend, const int32_t *measured, int32_t level)
{
    if (trend->gain >= 0) {
        return;
    }
    /* cppcheck-suppress shiftNegativeLHS ; fixed.h asserts that the shift is arithmetic */
    const int32_t as_new = (level * (int32_t)stefdi_exp2(12 * LOG_ONE - (trend->gain >> 4))) >> 12;
    const int32_t surplus = measured[MEASURED_SHAPES] - level;
    if (2 * surplus > as_new - level && surplus > 3 * measured[MEASURED_SPREAD]) {
        trend->gain = 0;
        trend->at_bound = (uint16_t)(trend->at_bound & ~GAIN_AT_BOUND);
    }
}

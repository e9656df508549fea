#include "fixed_limits.h"

bool stefdi_limits_are_sound(const stefdi_limits *limits)
{
    const int32_t low = limits->yellow_low != 0 ? limits->yellow_low : limits->red_low;
    const int32_t high =
        limits->yellow_high != STEFDI_MAX_COUNT ? limits->yellow_high : limits->red_high;
    return limits->red_low >= 0 && limits->red_low <= low && low <= high &&
           high <= limits->red_high && limits->persistence >= 1 &&
           limits->persistence <= STEFDI_MAX_LIMIT_PERSISTENCE;
}

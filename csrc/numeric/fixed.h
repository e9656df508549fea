/* Fixed-point helpers. None divides or shifts 64 bits by a variable: that would call libgcc. */
#ifndef STEFDI_FIXED_H
#define STEFDI_FIXED_H

#include <stdint.h>

#include "stefdi/features.h"

/* C99 leaves these to the compiler; the same bits everywhere depend on them. */
typedef char stefdi_needs_arithmetic_shift[(-2 >> 1) == -1 ? 1 : -1];
typedef char stefdi_needs_wrapping_casts[(int8_t)0xFFu == -1 ? 1 : -1];
typedef char stefdi_needs_32_bit_int[sizeof(int) >= 4 ? 1 : -1];

/* For helpers that cost less than a call, even when the build optimises for size. */
#ifdef __GNUC__
#define STEFDI_INLINE static inline __attribute__((always_inline))
#else
#define STEFDI_INLINE static inline
#endif

#define LOG_ONE 4096 /* logarithms are base 2, times this */
#define FEATURE_LIMIT 32767

STEFDI_INLINE int32_t clamp(int32_t value, int32_t low, int32_t high)
{
    return value < low ? low : value > high ? high : value;
}

/* To the range of 16 bits, with one test on the usual path. */
STEFDI_INLINE int32_t saturate(int32_t value)
{
    if ((((uint32_t)value + FEATURE_LIMIT + 1) >> 16) != 0) {
        return FEATURE_LIMIT ^ (value >> 31);
    }
    return value;
}

/* |value|, less 1 where it is negative: two instructions and no branch. */
STEFDI_INLINE uint32_t magnitude(int32_t value)
{
    /* cppcheck-suppress shiftNegativeLHS ; the arithmetic shift is asserted above */
    return (uint32_t)(value ^ (value >> 31));
}

/* `saturate` as a call, for use outside loops. */
int32_t stefdi_saturate(int32_t value);

/* 0 for 0, otherwise the place of the top set bit plus 1. */
uint32_t stefdi_bit_length(uint32_t value);

/* value * 2^exponent, keeping the top 32 bits. */
void stefdi_scale(uint64_t value, int32_t exponent, stefdi_scaled *scaled);

/* LOG_ONE * log2(value), within 4; 0 for 0. */
int32_t stefdi_log2(uint32_t value);

/* 16384 * 2^(i/16), for i from 0 to 16. */
extern const uint16_t stefdi_exp2_table[17];

/* 2^(logarithm / LOG_ONE), within 0.03 % or 1; 0 below 0. Needs logarithm < 31 * LOG_ONE. */
uint32_t stefdi_exp2(int32_t logarithm);

#endif

/* From a sensor's integers, such as an ADC's raw codes or millivolts, to a model's counts. */
#ifndef STEFDI_ADC_H
#define STEFDI_ADC_H

#include <stdint.h>

#include "stefdi/model.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A straight line from codes to counts. Make one with an exported header's MODEL_ADC_ macros. */
typedef struct {
    int64_t gain; /* counts a code, times 2^47 */
    int64_t bias; /* the count at code 0, times 2^32 */
    /* Codes in this range are readings. Any other is the sensor at its limit. */
    int32_t lowest;
    int32_t highest;
} stefdi_adc;

/* Private: a cast that C++ accepts under -Wold-style-cast. */
#ifdef __cplusplus
#define STEFDI_AS_INT64(value) (static_cast<int64_t>(value))
#else
#define STEFDI_AS_INT64(value) ((int64_t)(value))
#endif

/* The initialiser of a stefdi_adc for an input of `units_a_count` and `offset`, whose value is
 * at_zero + code * units_a_code. Give it constants, in a `static const`: the compiler then does the
 * floating point, and none is left to run. One code must be under 65536 counts. */
#define STEFDI_ADC(units_a_count, offset, at_zero, units_a_code, lowest, highest)                  \
    {                                                                                              \
        STEFDI_AS_INT64(140737488355328.0 * (units_a_code) / (units_a_count)),                     \
            STEFDI_AS_INT64(4294967296.0 *                                                         \
                            (1.0 * (at_zero) / (units_a_count) - (offset) + STEFDI_MID_COUNT)),    \
            (lowest), (highest)                                                                    \
    }

/* The count for `code`, rounded as Python rounds the same value: a half goes to the even count.
 * A decimal gain is not exact in binary, so a value within (|code| + 2^17) / 2^46 counts of a half
 * is taken for one. Only such a value can round otherwise than in Python.
 *
 * Returns STEFDI_UNDER_RANGE or STEFDI_OVER_RANGE for a value beyond the sensor's codes or beyond
 * the counts, and STEFDI_MISSING if `adc` is null. Any code is safe. It takes two multiplies and no
 * division, so it may be called from the sampling interrupt. */
int16_t stefdi_adc_count(const stefdi_adc *adc, int32_t code);

#ifdef __cplusplus
}
#endif

#endif

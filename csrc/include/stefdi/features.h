/* The STE-Prony features of one window, without a model.
 *
 * The caller owns all memory. No function keeps state, so all are reentrant. */
#ifndef STEFDI_FEATURES_H
#define STEFDI_FEATURES_H

#include <stddef.h>
#include <stdint.h>

#include "stefdi/status.h"

#ifdef __cplusplus
extern "C" {
#endif

#define STEFDI_MIN_WINDOW 4
#define STEFDI_MAX_WINDOW 8192
#define STEFDI_MIN_SEGMENTS 3
#define STEFDI_MAX_SEGMENTS 1024
#define STEFDI_MAX_OFFSET 33554432

/* The number mantissa * 2^exponent. The mantissa's top bit is set unless the number is 0. */
typedef struct {
    uint32_t mantissa;
    int32_t exponent;
} stefdi_scaled;

typedef struct {
    /* The a1 and a2 that minimise the sum of (e[i] + a1 e[i-1] + a2 e[i-2])^2.
     * Both are times 2^16, and saturate at about +-16384. */
    int32_t p1;
    int32_t p2;
    stefdi_scaled variance;     /* the mean of (e[i] - mean of e)^2, in counts^4 */
    stefdi_scaled total_energy; /* the trapezoid sum of e, in counts^2 */
} stefdi_ste_prony;

/* Sum of (sample + offset)^2 over each of `segments` near-equal slices of `samples`.
 *
 * Slice i starts at sample floor(i * count / segments), and its energy in counts^2 is
 * energy[i] * 2^*exponent, rounded down. `energy` has room for 2 * segments words; the second half
 * is scratch. `offset` lets a small ripple on a large level use all 16 bits.
 *
 * Cannot overflow for any samples. Time is linear in `count` whatever the data.
 * Returns STEFDI_BAD_ARGUMENT, and writes nothing, unless no pointer is null,
 * STEFDI_MIN_SEGMENTS <= segments <= STEFDI_MAX_SEGMENTS, segments <= count <= STEFDI_MAX_WINDOW
 * and |offset| <= STEFDI_MAX_OFFSET. */
stefdi_status stefdi_segment_energy(const int16_t *samples, size_t count, int32_t offset,
                                    size_t segments, uint32_t *energy, int32_t *exponent);

/* The four features of the energies e[i] = energy[i] * 2^exponent.
 *
 * Time is linear in `segments`. Returns STEFDI_SINGULAR when the energy is zero, constant or a
 * single exponential: p1 and p2 are then the shortest of the equally good fits (0 and 0 for zero,
 * -0.5 and -0.5 for a constant), and the other two features are as usual.
 * Returns STEFDI_BAD_ARGUMENT, and writes nothing, unless no pointer is null,
 * STEFDI_MIN_SEGMENTS <= segments <= STEFDI_MAX_SEGMENTS and 0 <= exponent <= 32. */
stefdi_status stefdi_prony_features(const uint32_t *energy, size_t segments, int32_t exponent,
                                    stefdi_ste_prony *features);

#ifdef __cplusplus
}
#endif

#endif

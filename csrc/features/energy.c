#include "../numeric/fixed.h"
#include "stefdi/features.h"

/* Each term is under 2^51 and a slice has under 2^12, so the sum is under 2^63. */
STEFDI_INLINE uint64_t sum_of_squares(const int16_t *sample, const int16_t *end, int32_t offset)
{
    uint64_t sum = 0;
    uint64_t square = 0;
    do {
        /* Adding the previous square gives the processor work while it multiplies. */
        const int32_t value = *sample++ + offset;
        sum += square;
        square = (uint64_t)((int64_t)value * value);
    } while (sample != end);
    return sum + square;
}

stefdi_status stefdi_segment_energy(const int16_t *samples, size_t count, int32_t offset,
                                    size_t segments, uint32_t *energy, int32_t *exponent)
{
    if (samples == NULL || energy == NULL || exponent == NULL || segments < STEFDI_MIN_SEGMENTS ||
        segments > STEFDI_MAX_SEGMENTS || count < segments || count > STEFDI_MAX_WINDOW ||
        offset < -STEFDI_MAX_OFFSET || offset > STEFDI_MAX_OFFSET) {
        return STEFDI_BAD_ARGUMENT;
    }
    uint32_t *high = energy + segments;
    uint32_t any_high = 0;
    size_t owed = 0;
    for (size_t i = 0; i < segments; i++) {
        /* Carrying the remainder spreads it, with no division in the loop. */
        const int16_t *end = samples + count / segments;
        owed += count % segments;
        if (owed >= segments) {
            owed -= segments;
            end++;
        }
        const uint64_t sum = sum_of_squares(samples, end, offset);
        energy[i] = (uint32_t)sum;
        high[i] = (uint32_t)(sum >> 32);
        any_high |= high[i];
        samples = end;
    }
    const uint32_t excess = stefdi_bit_length(any_high);
    if (excess != 0) {
        for (size_t i = 0; i < segments; i++) {
            energy[i] = high[i] << (32 - excess) | energy[i] >> excess;
        }
    }
    *exponent = (int32_t)excess;
    return STEFDI_OK;
}

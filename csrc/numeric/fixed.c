#include "fixed.h"

/* 4096 log2(1 + i/16), for i from 0 to 16. */
static const uint16_t LOG2_TABLE[17] = {0,    358,  696,  1016, 1319, 1607, 1882, 2145, 2396,
                                        2637, 2869, 3092, 3307, 3514, 3715, 3908, 4096};
const uint16_t stefdi_exp2_table[17] = {16384, 17109, 17867, 18658, 19484, 20347,
                                        21247, 22188, 23170, 24196, 25268, 26386,
                                        27554, 28774, 30048, 31379, 32768};
static const uint8_t NIBBLE_LENGTH[16] = {0, 1, 2, 2, 3, 3, 3, 3, 4, 4, 4, 4, 4, 4, 4, 4};

/* `position` runs from 0 to 4095 along the table. */
STEFDI_INLINE uint32_t interpolate(const uint16_t *table, uint32_t position)
{
    const uint32_t index = position >> 8;
    const uint16_t *below = table + index;
    return below[0] + (((uint32_t)(below[1] - below[0]) * (position & 255)) >> 8);
}

int32_t stefdi_saturate(int32_t value)
{
    return saturate(value);
}

uint32_t stefdi_bit_length(uint32_t value)
{
    const uint32_t halves = (uint32_t)(value > 0xFFFF) << 4;
    value >>= halves;
    const uint32_t bytes = (uint32_t)(value > 0xFF) << 3;
    value >>= bytes;
    const uint32_t nibbles = (uint32_t)(value > 0xF) << 2;
    return halves + bytes + nibbles + NIBBLE_LENGTH[value >> nibbles];
}

void stefdi_scale(uint64_t value, int32_t exponent, stefdi_scaled *scaled)
{
    uint32_t high = (uint32_t)(value >> 32);
    uint32_t low = (uint32_t)value;
    if (high == 0) {
        high = low;
        low = 0;
        exponent -= 32;
    }
    const uint32_t length = stefdi_bit_length(high | 1);
    scaled->mantissa = high << (32 - length) | (low >> 1) >> (length - 1);
    scaled->exponent = high == 0 ? -1 : exponent + (int32_t)length;
}

int32_t stefdi_log2(uint32_t value)
{
    const uint32_t whole = stefdi_bit_length(value >> 1);
    const uint32_t fraction = (value << (31 - whole)) >> 19 & (LOG_ONE - 1);
    return (int32_t)(whole * LOG_ONE + interpolate(LOG2_TABLE, fraction));
}

uint32_t stefdi_exp2(int32_t logarithm)
{
    if (logarithm < 0) {
        return 0;
    }
    const uint32_t mantissa = interpolate(stefdi_exp2_table, (uint32_t)logarithm % LOG_ONE);
    return (mantissa << 16) >> (30 - (uint32_t)logarithm / LOG_ONE);
}

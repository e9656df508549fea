/* A head's inputs: chosen features, each centred and scaled by a power of two. */
#ifndef STEFDI_SCALER_H
#define STEFDI_SCALER_H

#include "../stage/stage.h"

enum {
    /* Offsets in an input. */
    FEATURE = 0,
    CENTRE = 2,
    INPUT_SHIFT = 4,
    SCALER_BYTES = 5
};

#define MAX_INPUT_SHIFT 15

STEFDI_INLINE bool check_scaler(const stefdi_model *model, const uint8_t *at, uint32_t inputs)
{
    for (; inputs != 0; inputs--, at += SCALER_BYTES) {
        if (read_u16(at + FEATURE) >= model->features || at[INPUT_SHIFT] > MAX_INPUT_SHIFT) {
            return false;
        }
    }
    return true;
}

STEFDI_INLINE int32_t scaled_feature(const int32_t *features, const uint8_t *input)
{
    /* The difference is under 2^16, so the shift leaves it under 2^31. */
    const uint32_t centred =
        (uint32_t)(features[read_u16(input + FEATURE)] - read_i16(input + CENTRE));
    return saturate((int32_t)(centred << input[INPUT_SHIFT]) >> 4);
}

#endif

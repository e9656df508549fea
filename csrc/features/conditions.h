/* The conditions' section, which siblings also read to vet their sensors. */
#ifndef STEFDI_CONDITIONS_H
#define STEFDI_CONDITIONS_H

#include "../stage/verdict.h"

enum {
    CONDITION_IS_LIGHT = 0,
    CONDITION_LOWEST = 1,
    CONDITION_SPAN = 3,
    CONDITION_DARK_BELOW = 5,
    CONDITION_BYTES = 7
};

/* `count` is from the middle one. */
STEFDI_INLINE bool is_outside_training(const uint8_t *entry, int32_t count)
{
    return (uint32_t)(count - read_i16(entry + CONDITION_LOWEST)) >
           read_u16(entry + CONDITION_SPAN);
}

#endif

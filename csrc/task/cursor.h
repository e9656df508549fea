/* Big-endian fields one after another. Each function returns the place of the next. */
#ifndef STEFDI_TASK_CURSOR_H
#define STEFDI_TASK_CURSOR_H

#include "../numeric/bytes.h"

STEFDI_INLINE uint8_t *put_u8(uint8_t *at, uint32_t value)
{
    *at = (uint8_t)value;
    return &at[1];
}

STEFDI_INLINE uint8_t *put_u16(uint8_t *at, uint32_t value)
{
    write_u16(at, value);
    return &at[2];
}

STEFDI_INLINE uint8_t *put_u32(uint8_t *at, uint32_t value)
{
    write_u32(at, value);
    return &at[4];
}

#endif

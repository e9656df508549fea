/* Big-endian fields, a byte at a time, so that neither address nor byte order matters. */
#ifndef STEFDI_BYTES_H
#define STEFDI_BYTES_H

#include <stdint.h>

#include "fixed.h"

STEFDI_INLINE int32_t read_i8(const uint8_t *at)
{
    return (int8_t)at[0];
}

STEFDI_INLINE uint32_t read_u16(const uint8_t *at)
{
    return (uint32_t)at[0] * 256 + at[1];
}

STEFDI_INLINE int32_t read_i16(const uint8_t *at)
{
    return read_i8(at) * 256 + at[1];
}

STEFDI_INLINE int32_t read_i24(const uint8_t *at)
{
    return read_i16(at) * 256 + at[2];
}

STEFDI_INLINE uint32_t read_u32(const uint8_t *at)
{
    return read_u16(at) * 65536 + read_u16(at + 2);
}

STEFDI_INLINE void write_u16(uint8_t *at, uint32_t value)
{
    at[0] = (uint8_t)(value >> 8);
    at[1] = (uint8_t)value;
}

STEFDI_INLINE void write_u32(uint8_t *at, uint32_t value)
{
    write_u16(at, value >> 16);
    write_u16(at + 2, value);
}

#endif

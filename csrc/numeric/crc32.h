#ifndef STEFDI_CRC32_H
#define STEFDI_CRC32_H

#include <stddef.h>
#include <stdint.h>

/* The CRC-32 of zlib and Ethernet. Start with `crc` 0; pass a result back in to continue. */
uint32_t stefdi_crc32(uint32_t crc, const uint8_t *bytes, size_t size);

#endif

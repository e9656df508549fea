#include "crc32.h"

uint32_t stefdi_crc32(uint32_t crc, const uint8_t *bytes, size_t size)
{
    /* Four bits a step: a sixteenth of the usual table's flash, at half its speed. */
    static const uint32_t NIBBLE_TABLE[16] = {0x00000000u, 0x1DB71064u, 0x3B6E20C8u, 0x26D930ACu,
                                              0x76DC4190u, 0x6B6B51F4u, 0x4DB26158u, 0x5005713Cu,
                                              0xEDB88320u, 0xF00F9344u, 0xD6D6A3E8u, 0xCB61B38Cu,
                                              0x9B64C2B0u, 0x86D3D2D4u, 0xA00AE278u, 0xBDBDF21Cu};
    uint32_t sum = ~crc;
    for (size_t i = 0u; i < size; i++) {
        sum ^= bytes[i];
        sum = (sum >> 4) ^ NIBBLE_TABLE[sum & 15u];
        sum = (sum >> 4) ^ NIBBLE_TABLE[sum & 15u];
    }
    return ~sum;
}

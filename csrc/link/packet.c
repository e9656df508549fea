#include "packet.h"

#include "../numeric/bytes.h"
#include "stefdi/task.h"

#define PRIMARY_HEADER_BYTES 6
#define TELEMETRY_ID 0x0800u   /* telemetry of version 0, with a secondary header */
#define TELECOMMAND_ID 0x1800u /* a telecommand of version 0, with a secondary header */
#define APID_MASK 0x07FFu
#define UNSEGMENTED 0xC000u
#define PUS_C 2u
#define CDS_SHORT 0x40u /* the time's P-field: 16 bits of days since 1958, 32 of milliseconds */
#define CUC_4_2 0x1Eu   /* or 32 bits of seconds since 1958, and 16 of their fraction */

/* CRC-16/CCITT-FALSE, a byte a step with no table. */
static uint32_t crc16(const uint8_t *bytes, size_t size)
{
    uint32_t crc = 0xFFFF;
    for (size_t i = 0u; i < size; i++) {
        uint32_t top = (crc >> 8) ^ bytes[i];
        top ^= top >> 4;
        crc = ((crc << 8) ^ (top << 12) ^ (top << 5) ^ top) & 0xFFFF;
    }
    return crc;
}

static void write_time(uint8_t *at, const telemetry_header *header)
{
    if (header->time_code == (uint32_t)STEFDI_CUC) {
        at[0] = CUC_4_2;
        write_u32(&at[1], (header->days * (DAY_MS / 1000u)) + (header->milliseconds / 1000u));
        write_u16(&at[5], (((header->milliseconds % 1000u) << 16) + 500u) / 1000u);
    } else {
        at[0] = CDS_SHORT;
        write_u16(&at[1], header->days);
        write_u32(&at[3], header->milliseconds);
    }
}

size_t stefdi_packet_wrap(uint8_t *packet, uint32_t before_crc, const telemetry_header *header)
{
    write_u16(packet, TELEMETRY_ID | header->apid);
    write_u16(packet + 2, UNSEGMENTED | header->sequence_count);
    write_u16(packet + 4, before_crc + PACKET_CRC_BYTES - PRIMARY_HEADER_BYTES - 1);
    packet[6] = PUS_C << 4;
    write_u16(packet + 7, header->type);
    write_u16(packet + 9, header->message_count);
    write_u16(packet + 11, header->destination);
    write_time(packet + 13, header);
    write_u16(packet + before_crc, crc16(packet, before_crc));
    return before_crc + PACKET_CRC_BYTES;
}

command_failure stefdi_packet_unwrap(const uint8_t *packet, size_t size, uint32_t apid,
                                     telecommand *command)
{
    command->request = 0u;
    for (size_t i = 0u; i < REQUEST_ID_BYTES; i++) {
        command->request = (command->request << 8) | ((i < size) ? packet[i] : 0u);
    }
    command->acknowledge = 0u;
    command->type = 0u;
    command->source = 0u;
    command->data = NULL;
    command->size = 0u;
    if (size < TC_HEADER_BYTES + PACKET_CRC_BYTES || size > STEFDI_MAX_COMMAND_BYTES ||
        read_u16(packet + 4) + PRIMARY_HEADER_BYTES + 1 != size) {
        return FAILED_LENGTH;
    }
    if (crc16(packet, size) != 0) {
        return FAILED_CRC;
    }
    if ((read_u16(packet) & ~APID_MASK) != TELECOMMAND_ID || read_u16(packet + 2) < UNSEGMENTED ||
        packet[6] >> 4 != PUS_C) {
        return FAILED_HEADER;
    }
    if ((read_u16(packet) & APID_MASK) != apid) {
        return FAILED_APID;
    }
    command->acknowledge = packet[6] & 15u;
    command->type = read_u16(packet + 7);
    command->source = read_u16(packet + 9);
    command->data = packet + TC_HEADER_BYTES;
    command->size = (uint32_t)size - TC_HEADER_BYTES - PACKET_CRC_BYTES;
    return COMMAND_DONE;
}

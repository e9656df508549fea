/* Saves that survive a power cut. A record is its generation, the saved state's size, the state,
 * and a CRC-32 of all that. A torn one fails its CRC, and the other bank was not touched. */
#include "../numeric/bytes.h"
#include "../numeric/crc32.h"
#include "stefdi/task.h"

#define AT_SIZE 4u
#define AT_STATE 8u
#define NO_BANK 2u

static bool are_banks(const stefdi_banks *banks)
{
    return (banks != NULL) && (banks->bytes[0] != NULL) && (banks->bytes[1] != NULL) &&
           (banks->size > (size_t)STEFDI_BANK_EXTRA_BYTES);
}

/* The state ends in a CRC of its own, and a CRC over that would be blind to which state it is. So
 * the record's covers its header and then that CRC. */
static uint32_t record_crc(const uint8_t *record, size_t size)
{
    return stefdi_crc32(stefdi_crc32(0u, record, AT_STATE), &record[(AT_STATE + size) - 4u], 4u);
}

static bool is_whole(const uint8_t *record, size_t capacity)
{
    const size_t size = read_u32(&record[AT_SIZE]);
    return (size >= 4u) && (size <= (capacity - (size_t)STEFDI_BANK_EXTRA_BYTES)) &&
           (read_u32(&record[AT_STATE + size]) == record_crc(record, size)) &&
           (read_u32(&record[(AT_STATE + size) - 4u]) ==
            stefdi_crc32(0u, &record[AT_STATE], size - 4u));
}

static uint32_t newest_bank(const stefdi_banks *banks)
{
    const bool is_second_whole = is_whole(banks->bytes[1], banks->size);
    if (!is_whole(banks->bytes[0], banks->size)) {
        return is_second_whole ? 1u : NO_BANK;
    }
    /* Unsigned, so that generations may wrap. */
    const uint32_t lead = read_u32(banks->bytes[0]) - read_u32(banks->bytes[1]);
    return (is_second_whole && (lead > (uint32_t)INT32_MAX)) ? 1u : 0u;
}

size_t stefdi_task_save_bank(const stefdi_task *task, const stefdi_banks *banks, uint8_t *record,
                             uint32_t *bank)
{
    if (!are_banks(banks) || (record == NULL) || (bank == NULL)) {
        return 0u;
    }
    const size_t capacity = banks->size - (size_t)STEFDI_BANK_EXTRA_BYTES;
    const size_t size = stefdi_task_save(task, &record[AT_STATE], capacity);
    if (size > capacity) {
        return 0u;
    }
    const uint32_t newest = newest_bank(banks);
    *bank = (newest == 0u) ? 1u : 0u;
    write_u32(record, (newest == NO_BANK) ? 0u : (read_u32(banks->bytes[newest]) + 1u));
    write_u32(&record[AT_SIZE], (uint32_t)size);
    write_u32(&record[AT_STATE + size], record_crc(record, size));
    return size + (size_t)STEFDI_BANK_EXTRA_BYTES;
}

stefdi_status stefdi_task_restore_bank(const stefdi_task *task, const stefdi_banks *banks)
{
    if (!are_banks(banks)) {
        return STEFDI_BAD_ARGUMENT;
    }
    const uint32_t newest = newest_bank(banks);
    if (newest == NO_BANK) {
        return STEFDI_BAD_CRC;
    }
    const uint8_t *const record = banks->bytes[newest];
    return stefdi_task_restore(task, &record[AT_STATE], read_u32(&record[AT_SIZE]));
}

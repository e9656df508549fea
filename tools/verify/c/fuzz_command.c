/* libFuzzer on the command parser, and on the task behind it. STEFDI_BOOT_MODEL names its model.
 *
 * An input is a list of records: a kind, a 16-bit size, and that many bytes. */
#include "../../csrc/numeric/bytes.h"
#include "../../csrc/numeric/crc32.h"
#include "rig.h"

enum {
    AS_IT_IS,
    REPAIRED, /* its length and CRC made right */
    SAVED_STATE,
    PERIOD,
    KINDS
};

static stefdi_task task;
static uint32_t tick;

static uint32_t crc16(const uint8_t *bytes, size_t size)
{
    uint32_t crc = 0xFFFF;
    for (size_t i = 0; i < 8 * size; i++) {
        const uint32_t bit = (crc >> 15 ^ (uint32_t)bytes[i / 8] >> (7 - i % 8)) & 1;
        crc = (crc << 1 & 0xFFFF) ^ (bit ? 0x1021 : 0);
    }
    return crc;
}

static void check_packet(void *context, const uint8_t *packet, size_t size)
{
    (void)context;
    EXPECT(size <= STEFDI_MAX_TELEMETRY_BYTES && read_u16(packet + 4) + 7 == size);
    EXPECT(crc16(packet, size) == 0);
}

/* One window, of which only the last sample arrives unless `is_whole`. */
static void run_period(bool is_whole)
{
    const int16_t counts[] = {17000, 18000, 18700, 17300};
    for (uint32_t slot = is_whole ? 0 : task.window - 1; slot < task.window; slot++) {
        (void)stefdi_task_sample(&task, tick + slot, counts, counts);
    }
    tick += task.window;
    EXPECT(stefdi_task_step(&task));
}

static void take_record(uint32_t kind, const uint8_t *data, size_t size)
{
    uint8_t *bytes = malloc(size);
    memcpy(bytes, data, size);
    if (kind == REPAIRED && size >= 8) {
        write_u16(bytes + 4, (uint32_t)size - 7);
        write_u16(bytes + size - 2, crc16(bytes, size - 2));
    }
    if (kind == SAVED_STATE && size >= 4) {
        write_u32(bytes + size - 4, stefdi_crc32(0, bytes, size - 4));
        (void)stefdi_task_restore(&task, bytes, size);
    } else if (kind == PERIOD) {
        run_period(size == 0);
    } else {
        (void)stefdi_task_command(&task, bytes, size);
    }
    free(bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (task.state == NULL) {
        task = rig_task(getenv("STEFDI_BOOT_MODEL"), 2);
        task.send = check_packet;
    }
    tick = 0;
    EXPECT(stefdi_task_init(&task, tick) == STEFDI_OK);
    for (size_t at = 0; at + 3 <= size;) {
        const size_t left = size - at - 3;
        const size_t length = read_u16(data + at + 1) < left ? read_u16(data + at + 1) : left;
        take_record(data[at] % KINDS, data + at + 3, length);
        at += 3 + length;
    }
    /* Whatever came, the task still runs a whole model, and nothing has looked like an upset. */
    run_period(false);
    EXPECT(task.state->live.settings.model.bytes != NULL && task.state->live.upsets == 0);
    const size_t saved_size = stefdi_task_save(&task, NULL, 0);
    uint8_t *saved = malloc(saved_size);
    EXPECT(stefdi_task_save(&task, saved, saved_size) == saved_size);
    EXPECT(stefdi_task_restore(&task, saved, saved_size) == STEFDI_OK);
    free(saved);
    return 0;
}

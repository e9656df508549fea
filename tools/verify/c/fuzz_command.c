/* libFuzzer on the command parser, and on the task behind it. STEFDI_BOOT_MODELS is a folder of
 * boot models, named 0, 1 and so on.
 *
 * An input's first byte chooses the boot model. Records follow: a kind, a 16-bit size, and that
 * many bytes. */
#include <unistd.h>

#include "../../csrc/numeric/bytes.h"
#include "../../csrc/numeric/crc32.h"
#include "rig.h"

enum {
    AS_IT_IS,
    REPAIRED, /* its length and CRC made right */
    SAVED_STATE,
    PERIOD,    /* its bytes, if any, are the counts */
    TICK_STEP, /* its first two bytes are added to the tick */
    KINDS
};

#define MODULES 2
#define MAX_BOOT_MODELS 8
#define SLOT_BYTES 4096
#define MAX_BLIND_PERIODS 4 /* after the tick has stepped back */

static stefdi_task tasks[MAX_BOOT_MODELS];
static size_t task_count;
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

static void make_tasks(void)
{
    for (; task_count < MAX_BOOT_MODELS; task_count++) {
        char path[4096];
        snprintf(path, sizeof path, "%s/%zu", getenv("STEFDI_BOOT_MODELS"), task_count);
        if (access(path, R_OK) != 0) {
            break;
        }
        stefdi_task *const made = &tasks[task_count];
        stefdi_model model;
        *made = rig_task(path, MODULES);
        EXPECT(stefdi_model_open(&model, made->boot_model, made->boot_model_size) == STEFDI_OK);
        made->send = check_packet;
        made->slot_bytes = SLOT_BYTES;
        made->slots = realloc(made->slots, STEFDI_TASK_SLOT_WORDS(SLOT_BYTES) * sizeof(uint32_t));
        made->watches = stefdi_monitor_watches(&model);
        made->watchpoints =
            calloc(STEFDI_TASK_WATCHPOINTS(MODULES, made->watches), sizeof(stefdi_watchpoint));
    }
}

/* One period's ticks. With no `bytes`, only the last arrives. Returns whether it was judged. */
static bool run_period(const uint8_t *bytes, size_t size)
{
    int16_t counts[STEFDI_MAX_CHANNELS];
    const int16_t conditions[MODULES * STEFDI_MAX_CONDITIONS] = {18700, 17300, 18700, 17300};
    const bool is_classifier = task.watches == 0 && task.state->live.settings.watches == 0;
    const uint32_t ticks = is_classifier ? task.window : 1;
    for (uint32_t slot = size < 2 ? ticks - 1 : 0; slot < ticks; slot++) {
        for (size_t i = 0; i < MODULES * task.channels; i++) {
            counts[i] = size < 2 ? 17000 : (int16_t)read_i16(bytes + 2 * (slot + i) % (size - 1));
        }
        (void)stefdi_task_sample(&task, tick + slot, counts, conditions);
    }
    tick += ticks;
    return stefdi_task_step(&task);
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
        (void)run_period(bytes, size);
    } else if (kind == TICK_STEP && size >= 2) {
        tick += (uint32_t)read_i16(bytes);
    } else {
        (void)stefdi_task_command(&task, bytes, size);
    }
    free(bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (task_count == 0) {
        make_tasks();
    }
    task = tasks[size == 0 ? 0 : data[0] % task_count];
    tick = 0;
    EXPECT(stefdi_task_init(&task, tick) == STEFDI_OK);
    for (size_t at = 1; at + 3 <= size;) {
        const size_t left = size - at - 3;
        const size_t length = read_u16(data + at + 1) < left ? read_u16(data + at + 1) : left;
        take_record(data[at] % KINDS, data + at + 3, length);
        at += 3 + length;
    }
    /* Whatever came, the task still runs a whole model, and nothing has looked like an upset. */
    const uint8_t level[] = {0x44, 0x00};
    for (int periods = 0; !run_period(level, periods == 0 ? 0 : sizeof level); periods++) {
        EXPECT(periods < MAX_BLIND_PERIODS);
    }
    EXPECT(task.state->live.settings.model.bytes != NULL && task.state->live.upsets == 0);
    const size_t saved_size = stefdi_task_save(&task, NULL, 0);
    uint8_t *saved = malloc(saved_size);
    EXPECT(stefdi_task_save(&task, saved, saved_size) == saved_size);
    EXPECT(stefdi_task_restore(&task, saved, saved_size) == STEFDI_OK);
    free(saved);
    return 0;
}

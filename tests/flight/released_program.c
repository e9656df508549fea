/* Flight software as it was written against task.h of version 0.1.0. Do not bring it up to date.
 *
 * It writes its downlink to standard output, and what its hooks hear to standard error. */
#include <stdio.h>

#include "stefdi/task.h"

#define MODULES 2
#define WINDOW 8

/* A window's first sample, from 16384, is its class times 1,000. */
static const uint8_t MODEL[] = {
    0x53, 0x54, 0x45, 0x46, 0x00, 0x01, 0x00, 0x00, 0x00, 0x86, 0x01, 0x00, 0x00, 0x12, 0x00,
    0x08, 0x01, 0x01, 0x16, 0x83, 0x00, 0x00, 0x00, 0x00, 0x00, 0x5a, 0xf6, 0x00, 0x00, 0x00,
    0x00, 0x00, 0x02, 0x00, 0x00, 0x09, 0x03, 0x00, 0x14, 0x12, 0x0c, 0x0d, 0x0a, 0x05, 0x96,
    0x03, 0x00, 0x00, 0x07, 0x01, 0xc0, 0x00, 0x7f, 0xff, 0x00, 0x0a, 0x0d, 0x00, 0x00, 0x02,
    0x00, 0x00, 0x0c, 0x00, 0x00, 0x1b, 0x00, 0x01, 0x00, 0x01, 0x00, 0x15, 0x00, 0x01, 0x01,
    0xf4, 0x00, 0x03, 0x81, 0x00, 0xff, 0x00, 0x01, 0x05, 0xdc, 0x00, 0x03, 0x81, 0x01, 0xff,
    0x81, 0x02, 0xff, 0x07, 0x00, 0x00, 0x09, 0x00, 0x00, 0x00, 0x7f, 0xff, 0x54, 0x00, 0x7f,
    0xff, 0x81, 0x00, 0x00, 0x14, 0x00, 0x00, 0x00, 0x01, 0x9f, 0x8a, 0xac, 0x30, 0x41, 0xf4,
    0x00, 0x00, 0x00, 0x02, 0xe4, 0xc0, 0x98, 0x6d, 0x41, 0xb6, 0x25, 0xce, 0xe1, 0x1e};

static stefdi_task_state state;
static int16_t counts[STEFDI_TASK_COUNTS(MODULES, 1, 1, WINDOW)];
static uint32_t slots[STEFDI_TASK_SLOT_WORDS(256)];
static int32_t work[16];

static void send(void *context, const uint8_t *packet, size_t size)
{
    (void)context;
    fwrite(packet, 1, size, stdout);
}

static void on_fault(void *context, uint32_t module, uint32_t confirmed)
{
    (void)context;
    fprintf(stderr, "fault %u %u\n", (unsigned)module, (unsigned)confirmed);
}

static void watchdog(void *context)
{
    ++*(unsigned *)context;
}

static unsigned kicks;
static const stefdi_task task = {
    .boot_model = MODEL,
    .boot_model_size = sizeof MODEL,
    .modules = MODULES,
    .window = WINDOW,
    .channels = 1,
    .conditions = 1,
    .period_ms = 500,
    .apid = 95,
    .state = &state,
    .counts = counts,
    .slots = slots,
    .slot_bytes = 256,
    .work = work,
    .work_words = 16,
    .context = &kicks,
    .send = send,
    .on_fault = on_fault,
    .watchdog = watchdog,
};

static void fly(uint32_t *tick, unsigned periods, int16_t first, int16_t second)
{
    const int16_t samples[MODULES] = {first, second};
    const int16_t light[MODULES] = {17000, 17000};
    for (unsigned i = 0; i < periods * WINDOW; i++) {
        if (stefdi_task_sample(&task, (*tick)++, samples,
                               i % WINDOW == WINDOW - 1 ? light : NULL)) {
            (void)stefdi_task_step(&task);
        }
    }
}

int main(void)
{
    static const uint8_t COMMANDS[][20] = {
        {0x18, 0x5f, 0xc0, 0x00, 0x00, 0x06, 0x2f, 0x11, 0x01, 0x00, 0x00, 0xc9, 0x65},
        {0x18, 0x5f, 0xc0, 0x01, 0x00, 0x0d, 0x2f, 0x14, 0x03, 0x00,
         0x00, 0x01, 0x02, 0x01, 0x00, 0x00, 0x40, 0xa4, 0x1d, 0x95},
        {0x18, 0x5f, 0xc0, 0x02, 0x00, 0x09, 0x2f, 0x14, 0x01, 0x00, 0x00, 0x01, 0x02, 0x01, 0x4c,
         0x8a},
        {0x18, 0x5f, 0xc0, 0x03, 0x00, 0x06, 0x2f, 0x82, 0x05, 0x00, 0x00, 0x80, 0x93},
        {0x18, 0x5f, 0xc0, 0x04, 0x00, 0x06, 0x2f, 0x11, 0x01, 0x00, 0x00, 0xc6, 0x09},
    };
    uint8_t saved[1024];
    uint32_t tick = UINT32_MAX - 20;
    stefdi_module_status status;
    uint32_t trim;

    if (stefdi_task_init(&task, tick) != STEFDI_OK) {
        return 1;
    }
    fly(&tick, 3, 16384, 16384);
    for (size_t i = 0; i < sizeof COMMANDS / sizeof COMMANDS[0]; i++) {
        (void)stefdi_task_command(&task, COMMANDS[i], COMMANDS[i][5] + 7u);
    }
    ((uint8_t *)slots)[20] ^= 4;
    fly(&tick, 5, STEFDI_MISSING, 17384);
    fly(&tick, 1, 16384, 17384);
    const size_t size = stefdi_task_save(&task, saved, sizeof saved);

    if (stefdi_task_init(&task, tick) != STEFDI_OK ||
        stefdi_task_restore(&task, saved, size) != STEFDI_OK ||
        stefdi_task_set(&task, STEFDI_STALE_AFTER, 9) != STEFDI_OK) {
        return 2;
    }
    fly(&tick, 4, 18384, 17384);
    if (stefdi_task_module(&task, 1, &status) != STEFDI_OK ||
        stefdi_task_get(&task, STEFDI_GAIN_TRIM + 1, &trim) != STEFDI_OK) {
        return 3;
    }
    fprintf(stderr, "confirmed %u, stale %d, warning %u, trim %u, kicks %u\n", status.confirmed,
            status.is_stale, (unsigned)stefdi_task_warning(&task, 0, 0), (unsigned)trim, kicks);
    return 0;
}

/* Fly one short flight many times, flipping one bit in each. tools/verify/upsets.py is the other
 * end.
 *
 * upsets MODEL COUNTS FLIPS. COUNTS has, for each tick, every module's sample and then conditions.
 * FLIPS has three words for each flight: a region, a tick and a bit. For each flight, the first
 * being one with no flip, it prints the bytes of its downlink and of its calls to the fault hook.
 */
#include <unistd.h>

#include "rig.h"

#define MODULES 8
#define HANG_SECONDS 20

enum {
    NOWHERE,
    RUNNING_MODEL,
    GOOD_COPY,
    MEMORY,
    SAMPLER,
    SAMPLES
};

static void print_packet(void *context, const uint8_t *packet, size_t size)
{
    (void)context;
    putchar('P');
    putchar((int)size);
    fwrite(packet, 1, size, stdout);
}

static void print_fault(void *context, uint32_t module, uint32_t confirmed)
{
    (void)context;
    printf("F\2%c%c", (int)module, (int)confirmed);
}

static void flip(const stefdi_task *task, uint32_t region, uint32_t bit)
{
    uint8_t *const slots = (uint8_t *)task->slots;
    const size_t memory_bytes = sizeof *task->state - offsetof(stefdi_task_state, live);
    uint8_t *const starts[] = {NULL,
                               slots,
                               slots + task->slot_bytes,
                               (uint8_t *)&task->state->live,
                               (uint8_t *)&task->state->sampler,
                               (uint8_t *)task->counts};
    const size_t sizes[] = {0,
                            task->boot_model_size,
                            task->boot_model_size,
                            memory_bytes,
                            sizeof task->state->sampler,
                            rig_counts(task) * sizeof *task->counts};
    if (region != NOWHERE) {
        starts[region][bit / 8 % sizes[region]] ^= (uint8_t)(1u << bit % 8);
    }
}

int main(int argc, char **argv)
{
    EXPECT(argc == 4);
    size_t count_bytes;
    size_t flip_bytes;
    stefdi_task task = rig_task(argv[1], MODULES);
    const int16_t *const counts = (const int16_t *)(void *)read_file(argv[2], &count_bytes);
    const uint32_t *const flips = (const uint32_t *)(void *)read_file(argv[3], &flip_bytes);
    const size_t a_tick = MODULES * (task.channels + task.conditions);
    task.send = print_packet;
    task.on_fault = print_fault;

    for (const uint32_t *one = flips; one != flips + flip_bytes / sizeof *flips; one += 3) {
        alarm(HANG_SECONDS);
        EXPECT(stefdi_task_init(&task, UINT32_MAX - 999) == STEFDI_OK);
        for (uint32_t tick = 0; tick < count_bytes / sizeof *counts / a_tick; tick++) {
            const int16_t *const now = counts + tick * a_tick;
            (void)stefdi_task_sample(&task, UINT32_MAX - 999 + tick, now,
                                     now + MODULES * task.channels);
            if (tick == one[1]) {
                flip(&task, one[0], one[2]);
            }
            (void)stefdi_task_step(&task);
        }
        putchar('E');
        putchar(0);
    }
    fflush(stdout);
    _exit(0); /* the rig is never freed, which is no leak worth reporting */
}

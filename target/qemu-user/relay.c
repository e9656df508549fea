/* An export's example task, driven over standard input; stefdi/flight/live.py is the other end.
 *
 * In:  a `request`, and then a command's bytes, or a period's conditions and each tick's counts.
 * Out: for each request its packets, each after a byte of its size, and then a byte of 0. The first
 *      request starts the task. Numbers are in this processor's order. */
#include "example.h"
#include "linux.h"

enum {
    START,
    COMMAND,
    SAMPLES,
    SKIP_TICKS
};

static struct {
    uint32_t kind;
    uint32_t size; /* bytes of a command, or ticks */
    uint32_t days;
    uint32_t milliseconds;
} request;

static stefdi_task task;
static uint32_t tick;

void downlink_queue(void *context, const uint8_t *packet, size_t size)
{
    const uint8_t length = (uint8_t)size;
    (void)context;
    (void)(write_all(&length, 1) && write_all(packet, size));
}

/* The ground hears of faults from the packets. */
void fault_confirmed(void *context, uint32_t module, uint32_t confirmed)
{
    (void)context;
    (void)module;
    (void)confirmed;
}

void watchdog_kick(void *context)
{
    (void)context;
}

static void read_time(void *context, uint32_t *days, uint32_t *milliseconds)
{
    (void)context;
    *days = request.days;
    *milliseconds = request.milliseconds;
}

static bool start(void)
{
    /* By bytes, since assigning a struct would call memcpy. */
    for (size_t i = 0; i < sizeof task; i++) {
        ((volatile uint8_t *)&task)[i] = ((const uint8_t *)&example_task)[i];
    }
    task.time = read_time;
    return stefdi_task_init(&task, tick) == STEFDI_OK;
}

static bool command(void)
{
    static uint8_t packet[MAX_RELAYED_BYTES];
    if (request.size > sizeof packet || !read_all(packet, request.size)) {
        return false;
    }
    (void)stefdi_task_command(&task, packet, request.size);
    return true;
}

static bool sample(void)
{
    enum {
        CONDITIONS = EXAMPLE_MODULES * MODEL_CONDITIONS,
        ROW = EXAMPLE_MODULES * MODEL_CHANNELS
    };
    static int16_t counts[CONDITIONS + ROW * MODEL_WINDOW];
    if (request.size > MODEL_WINDOW ||
        !read_all(counts, (CONDITIONS + ROW * request.size) * sizeof *counts)) {
        return false;
    }
    for (uint32_t i = 0; i < request.size; i++) {
        if (stefdi_task_sample(&task, tick++, counts + CONDITIONS + ROW * i, counts)) {
            (void)stefdi_task_step(&task);
        }
    }
    return true;
}

static bool serve(void)
{
    if (request.kind == SKIP_TICKS) {
        tick += request.size;
        return true;
    }
    return request.kind == START ? start() : request.kind == COMMAND ? command() : sample();
}

int main(void)
{
    while (read_all(&request, sizeof request)) {
        if (!serve() || !write_all("", 1)) {
            return 1;
        }
    }
    return 0;
}

/* The example on a host, where a loop stands in for the interrupt.
 *
 *   ./example        feeds it a flat signal
 *   ./example FILE   feeds it a text file: for each tick, the channels and then the conditions, in
 *                    the model's units, with spaces or commas between. `-` is standard input. */
#include <stdio.h>
#include <string.h>

#include "example.h"

#define INPUTS (MODEL_CHANNELS + MODEL_CONDITIONS)
#define FLAT_WINDOWS 5

static size_t downlink_bytes;

void downlink_queue(void *context, const uint8_t *packet, size_t size)
{
    (void)context;
    (void)packet;
    downlink_bytes += size;
}

static const char *name_of(uint32_t state)
{
    return state < MODEL_CLASSES     ? model_class_names[state]
           : state == STEFDI_UNKNOWN ? "unknown"
           : state == STEFDI_INVALID ? "invalid"
           : state == STEFDI_DARK    ? "dark"
                                     : "";
}

void fault_confirmed(void *context, uint32_t module, uint32_t confirmed)
{
    (void)context;
    fprintf(stderr, "fault hook: module %u is %s\n", (unsigned)module, name_of(confirmed));
#ifdef MODEL_WATCHES
    for (uint32_t watch = 0; watch < MODEL_WATCHES; watch++) {
        if (stefdi_task_warning(&example_task, module, watch) == confirmed) {
            fprintf(stderr, "  warning of %s\n", model_watch_names[watch]);
        }
    }
#endif
}

void fault_ended(void *context, uint32_t module)
{
    (void)context;
    fprintf(stderr, "recovery hook: module %u is healthy again\n", (unsigned)module);
}

void alarm_changed(void *context, uint32_t module, uint32_t watch, uint32_t alarm)
{
    (void)context;
#ifdef MODEL_WATCHES
    fprintf(stderr, "alarm hook: module %u, %s: %s\n", (unsigned)module, model_watch_names[watch],
            alarm == 0 ? "no alarm" : name_of(alarm));
#else
    (void)module; /* A classifier has no watchpoints. */
    (void)watch;
    (void)alarm;
#endif
}

void watchdog_kick(void *context)
{
    (void)context;
}

/* Flight software does this in integers: see stefdi/adc.h. */
static int16_t to_count(double value, int input)
{
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: adding it rounds to an integer */
    static const double units_a_count[INPUTS] = MODEL_UNITS_A_COUNT;
    static const double offsets[INPUTS] = MODEL_OFFSETS;
    volatile double count =
        value / units_a_count[input] - offsets[input] + STEFDI_MID_COUNT + rounder;
    count -= rounder;
    return count < 0                   ? STEFDI_UNDER_RANGE
           : count > STEFDI_MAX_COUNT  ? STEFDI_OVER_RANGE
           : count <= STEFDI_MAX_COUNT ? (int16_t)count
                                       : STEFDI_MISSING; /* NaN */
}

static bool read_tick(FILE *file, int16_t *inputs)
{
    for (int i = 0; i < INPUTS; i++) {
        double value;
        if (fscanf(file, "%lf ,", &value) != 1) {
            return false;
        }
        inputs[i] = to_count(value, i);
    }
    return true;
}

/* Every module gets the same signal. */
static void feed(const int16_t *inputs)
{
    int16_t samples[EXAMPLE_MODULES * MODEL_CHANNELS];
    int16_t conditions[EXAMPLE_MODULES * MODEL_CONDITIONS + 1] = {0};
    for (size_t i = 0; i < EXAMPLE_MODULES; i++) {
        memcpy(samples + i * MODEL_CHANNELS, inputs, MODEL_CHANNELS * sizeof *inputs);
        memcpy(conditions + i * MODEL_CONDITIONS, inputs + MODEL_CHANNELS,
               MODEL_CONDITIONS * sizeof *inputs);
    }
    example_interrupt(samples, conditions);
}

int main(int argc, char **argv)
{
    FILE *file = argc < 2 ? NULL : strcmp(argv[1], "-") == 0 ? stdin : fopen(argv[1], "r");
    if (argc >= 2 && file == NULL) {
        perror(argv[1]);
        return 1;
    }
    const stefdi_status status = example_start();
    if (status != STEFDI_OK) {
        fprintf(stderr, "The task did not start: %s.\n", stefdi_status_name(status));
        return 1;
    }
    fprintf(stderr, "The model passed its self-test.\n");
    if (file == NULL) {
        fprintf(stderr, "With no FILE it gets a flat signal, which is a fault to most models.\n");
    } else {
        static const char *const names[INPUTS] = MODEL_INPUT_NAMES;
        fprintf(stderr, "It reads each tick in this order, which need not be your file's:");
        for (int i = 0; i < INPUTS; i++) {
            fprintf(stderr, " %s%s", names[i], i < INPUTS - 1 ? "," : ".\n");
        }
    }

    int16_t inputs[INPUTS] = MODEL_TYPICAL_COUNTS;
    unsigned windows = 0;
    puts("window\tdiagnosis\tconfidence\tconfirmed");
    while (file != NULL ? read_tick(file, inputs) : windows < FLAT_WINDOWS) {
        stefdi_module_status module;
        feed(inputs);
        if (example_poll() && stefdi_task_module(&example_task, 0, &module) == STEFDI_OK) {
            printf("%u\t%s\t%.5f\t%s\n", windows++, name_of(module.diagnosis),
                   (double)module.confidence / STEFDI_CERTAIN, name_of(module.confirmed));
        }
    }
    if (file != NULL && !feof(file)) {
        fprintf(stderr, "%s holds something that is not a number.\n", argv[1]);
        return 1;
    }
    fprintf(stderr, "%u windows made %u bytes of telemetry.\n", windows, (unsigned)downlink_bytes);
    return 0;
}

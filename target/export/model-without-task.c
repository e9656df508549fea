/* A monitor without the task, for flight software that has its own telemetry and commands. Copy
 * `start` and `judge`. Nothing here guards against upsets, or outlasts a reset.
 *
 * On a host, `main` reads rows of integers from standard input: each channel in the model's order,
 * in the milli-unit that the model's header gives beside its index. */
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>

#include "model.h"
#include "stefdi/monitor.h"

static stefdi_model monitor;
static stefdi_watchpoint watches[MODEL_WATCHES];
static int32_t work[MODEL_OWN_WORK_WORDS];

static bool start(void)
{
    return stefdi_model_open(&monitor, model_bytes, MODEL_BYTES) == STEFDI_OK &&
           stefdi_monitor_reset(&monitor, watches, MODEL_WATCHES) == STEFDI_OK;
}

/* Call it once a sample period. A reading that never arrived is STEFDI_MISSING. */
static void judge(unsigned long row, const int16_t *counts)
{
    static int16_t reasons[MODEL_WATCHES];
    static bool was_cause[MODEL_WATCHES];

    (void)stefdi_monitor_step(&monitor, watches, MODEL_WATCHES, counts, 1, work,
                              MODEL_OWN_WORK_WORDS);
    for (uint32_t watch = 0; watch < MODEL_WATCHES; watch++) {
        const int16_t reason = watches[watch].finding.reason;
        if (reason != reasons[watch]) {
            printf("row %lu: %s: %s\n", row, model_watch_names[watch],
                   reason == STEFDI_ALARM_NONE ? "cleared" : model_class_names[reason]);
        }
        /* Act on every alarm of a fixed limit. Those are the most severe reasons. */
        if (reason != reasons[watch] && reason > STEFDI_ALARM_OUT_OF_RANGE) {
            printf("row %lu: %s is beyond a fixed limit\n", row, model_watch_names[watch]);
        }
        /* Act on any other alarm if it is its own cause. The rest may be symptoms. */
        const bool is_cause = stefdi_monitor_cause(&monitor, watches, watch) == watch;
        if (is_cause && !was_cause[watch]) {
            printf("row %lu: %s is the cause\n", row, model_watch_names[watch]);
        }
        reasons[watch] = reason;
        was_cause[watch] = is_cause;
    }
}

/* A build of every source in this folder takes the `main` of desk.c. */
#if defined(__ELF__) || defined(__APPLE__)
#pragma weak main
#endif

int main(void)
{
    if (!start()) {
        fprintf(stderr, "The library refused the model. Build it with the model's stages.\n");
        return 1;
    }
    fprintf(stderr, "Reading rows of %d integers from standard input.\n", MODEL_CHANNELS);
    int16_t counts[MODEL_CHANNELS];
    unsigned long row = 0;
    uint32_t channel = 0;
    for (int32_t milli; scanf("%" SCNd32 " ,", &milli) == 1;) {
        counts[channel] = model_channel_from_milli(channel, milli);
        if (++channel == MODEL_CHANNELS) {
            judge(row++, counts);
            channel = 0;
        }
    }
    if (channel != 0 || !feof(stdin)) {
        fprintf(stderr, "Row %lu is not %d integers.\n", row, MODEL_CHANNELS);
        return 1;
    }
    return 0;
}

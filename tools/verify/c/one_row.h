/* One call of stefdi_monitor_step on the model MODEL_BYTES, for the analyses that leave all of
 * `unknown` open. */
#ifndef ONE_ROW_H
#define ONE_ROW_H

#include "stefdi/monitor.h"

struct {
    uint32_t ticks;
    stefdi_watchpoint watches[WATCHES];
    int16_t row[ROW_COUNTS];
} unknown;
int32_t work[WORK_WORDS];

static const uint8_t file[] = {MODEL_BYTES};
static stefdi_model model;

stefdi_status prepare(void)
{
    return stefdi_model_open(&model, file, sizeof file);
}

stefdi_status step(void)
{
    return stefdi_monitor_step(&model, unknown.watches, WATCHES, unknown.row, unknown.ticks, work,
                               WORK_WORDS);
}

#endif

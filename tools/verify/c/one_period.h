/* One call of stefdi_group_step on the model MODEL_BYTES, for the analyses that leave all of
 * `unknown` open. */
#ifndef ONE_PERIOD_H
#define ONE_PERIOD_H

#include "stefdi/group.h"

struct {
    int16_t samples[MEMBERS][SAMPLES];
    int16_t conditions[MEMBERS][STEFDI_MAX_CONDITIONS];
    stefdi_evidence evidence[MEMBERS];
    stefdi_tracker trackers[MEMBERS];
    stefdi_group group;
    stefdi_timeouts timeouts;
    stefdi_result result;
} unknown;
int32_t work[WORK_WORDS];

static const uint8_t file[] = {MODEL_BYTES};
static stefdi_model model;
static stefdi_member members[MEMBERS];

stefdi_status prepare(void)
{
    for (uint32_t i = 0; i < MEMBERS; i++) {
        members[i].samples = unknown.samples[i];
        members[i].conditions = unknown.conditions[i];
        members[i].evidence = &unknown.evidence[i];
        members[i].tracker = &unknown.trackers[i];
    }
    return stefdi_model_open(&model, file, sizeof file);
}

stefdi_status step(void)
{
    return stefdi_group_step(&model, &unknown.timeouts, &unknown.group, members, MEMBERS, work,
                             WORK_WORDS, &unknown.result);
}

#endif

/* What the forecaster's stage shares with the warnings and the task. */
#ifndef STEFDI_FORECASTER_H
#define STEFDI_FORECASTER_H

#include "../model/stage.h"
#include "alarm.h"
#include "stefdi/forecast.h"

enum {
    HORIZON = 0,
    TARGETS = 1,
    IS_PACK = 2,
    PERSISTENCE = 3,
    FORECASTER_INPUTS = 4,
    FORECASTER_BYTES = 6
};

/* A watch's features: these, and then one for each step of the horizon. */
enum {
    WARNED,   /* the limit that its warning is of */
    CROSSING, /* 0, or the first limit that it crosses; a more severe or sooner one is a larger
                 number */
    NOW
};

#define CROSSING_ONE                                                                               \
    256 /* a crossing is its limit times this, plus STEFDI_NOT_NOW less its steps */

STEFDI_INLINE bool is_forecaster(const stefdi_model *model)
{
    return BUILT(SECTION_FORECASTER) && model->stages[0] == SECTION_FORECASTER;
}

STEFDI_INLINE uint32_t watch_words(const uint8_t *body)
{
    return NOW + 1u + body[HORIZON];
}

STEFDI_INLINE int32_t crossing(int32_t limit, uint32_t steps)
{
    return limit * CROSSING_ONE + STEFDI_NOT_NOW - (int32_t)steps;
}

/* The step's diagnosis is the limit of its most severe crossing. */
STEFDI_INLINE void name_limit(const stage_window *window, int32_t most_severe)
{
    stefdi_result *const result = window->result;
    result->diagnosis = (uint8_t)(most_severe / CROSSING_ONE);
    for (uint32_t i = 0; i < window->model->classes; i++) {
        result->scores[i] = i == result->diagnosis ? 0 : -FEATURE_LIMIT;
    }
}

/* As stefdi_warning_update, on an alarm for each watch. Returns the most severe limit warned of. */
uint32_t stefdi_warnings_step(stefdi_alarm *alarms, const stefdi_model *model, int32_t *work);

/* From a watch's byte and four bits, as a stefdi_evidence and saved state 1 hold them. */
void stefdi_alarm_unpack(uint32_t tally, uint32_t state, stefdi_alarm *alarm);

#endif

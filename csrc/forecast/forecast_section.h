/* The header of a forecaster's section, and the features that it writes for each watch. */
#ifndef STEFDI_FORECAST_SECTION_H
#define STEFDI_FORECAST_SECTION_H

#include "../stage/kind.h"
#include "stefdi/forecast.h"

enum {
    HORIZON = 0,
    TARGETS = 1,
    IS_PACK = 2,
    PERSISTENCE = 3,
    FORECASTER_INPUTS = 4,
    FORECASTER_BYTES = 6
};

/* A watch's features are these three, and then a forecast for each step of the horizon. */
enum {
    WARNED,   /* the limit that the watch's warning is about */
    CROSSING, /* the first limit that the forecast crosses, as `crossing` packs it; or 0 */
    NOW       /* the last reading */
};

#define CROSSING_ONE 256

STEFDI_INLINE uint32_t watch_words(const uint8_t *body)
{
    return NOW + 1u + body[HORIZON];
}

/* A limit and the steps until it is crossed, packed so that more severe or sooner is larger. */
STEFDI_INLINE int32_t crossing(int32_t limit, uint32_t steps)
{
    return limit * CROSSING_ONE + STEFDI_NOT_NOW - (int32_t)steps;
}

STEFDI_INLINE bool is_crossed_now(int32_t crossed)
{
    return (uint32_t)crossed % CROSSING_ONE == STEFDI_NOT_NOW;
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

/* A faulty cell draws the median and the fit of the pack's pattern, which can put a sound cell past
 * its limits. So drop the crossing of each cell that has no warning yet, and whose reading is
 * within its mean's bound of its usual place. `body` is the section of the pack's means. */
void stefdi_pack_means_excuse(const uint8_t *body, const uint8_t *forecaster, int32_t *work);

#endif

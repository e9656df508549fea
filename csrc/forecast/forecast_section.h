/* The sections of a forecaster and of its pack's means, and the features that it writes for each
 * watch. */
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

enum {
    /* An input is how far a channel's last sample is from its recent mean. */
    CHANNEL = 0,
    SPAN = 1,
    INPUT_SHIFT = 2,
    LIMIT = 3,
    DEVIATION_BYTES = 5,

    /* A target. Its terms' inputs follow, a byte each, and then each step's weights. */
    LOW = 0,
    HIGH = 2,
    BELOW = 4,
    ABOVE = 6,
    TERMS = 8,
    SUM_SHIFT = 9,
    TARGET_BYTES = 10,
    WEIGHT_BYTES = 2
};

/* The section of a pack's means. */
enum {
    STRIDE = 0, /* between the samples that make a mean */
    REACH = 1,  /* the most that one cell's distance counts in the pattern's fit */
    NORM = 3,   /* the sum of the patterns' squares, over 64; 0 if they are unused */
    MEANS_BYTES = 5,

    /* A cell's entry. */
    PATTERN = 0, /* its share in the pack's usual imbalance, in 64ths */
    APART = 1,   /* its usual distance from the median */
    BOUND = 3,
    CELL_BYTES = 5
};

STEFDI_INLINE const uint8_t *first_target(const uint8_t *body)
{
    return body + FORECASTER_BYTES + read_u16(body + FORECASTER_INPUTS) * DEVIATION_BYTES;
}

/* A pack's cells share the first one's weights, so that what moves them all moves no one apart. */
STEFDI_INLINE const uint8_t *weighted(const uint8_t *body, const uint8_t *target)
{
    return body[IS_PACK] ? first_target(body) : target;
}

STEFDI_INLINE uint32_t target_bytes(const uint8_t *body, const uint8_t *target)
{
    const uint32_t steps = weighted(body, target) == target ? body[HORIZON] : 0;
    return TARGET_BYTES + target[TERMS] * (1 + steps * WEIGHT_BYTES);
}

STEFDI_INLINE const uint8_t *cell_entry(const uint8_t *body, uint32_t cell)
{
    return body + MEANS_BYTES + cell * CELL_BYTES;
}

/* A watch's features are these three, and then a forecast for each step of the horizon. */
enum {
    WARNED,   /* the limit that the watch's warning is about */
    CROSSING, /* the first limit that the forecast crosses, as `crossing` packs it; or 0 */
    NOW       /* the last reading */
};

#define CROSSING_ONE 256
#define LIMIT_BITS 7u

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

STEFDI_INLINE uint32_t limit_crossed(const int32_t *words)
{
    return (uint32_t)words[CROSSING] / CROSSING_ONE & LIMIT_BITS;
}

enum {
    NEITHER,
    SIDE_BELOW,
    SIDE_ABOVE,
    SIDES
};

STEFDI_INLINE uint32_t side_of_pack(uint32_t limit)
{
    return limit == STEFDI_BELOW_PACK   ? SIDE_BELOW
           : limit == STEFDI_ABOVE_PACK ? SIDE_ABOVE
                                        : NEITHER;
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

#endif

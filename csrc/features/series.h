/* One channel, shortened to the means of blocks of samples, for the stages that begin with one. */
#ifndef STEFDI_SERIES_H
#define STEFDI_SERIES_H

#include "../stage/stage.h"

enum {
    CHANNEL = 0,
    BLOCK_SHIFT = 1,
    SERIES_BYTES = 2
};

#define MAX_BLOCK_SHIFT 10

/* The series shares the scratch's words, two points in each. */
#ifdef __GNUC__
typedef int16_t __attribute__((may_alias)) point;
#else
typedef int16_t point;
#endif

STEFDI_INLINE bool check_series(const stefdi_model *model, const uint8_t *body, uint32_t size)
{
    return size >= SERIES_BYTES && body[CHANNEL] < model->channels &&
           body[BLOCK_SHIFT] <= MAX_BLOCK_SHIFT;
}

STEFDI_INLINE uint32_t series_points(const stefdi_model *model, const uint8_t *body)
{
    return model->window >> body[BLOCK_SHIFT];
}

STEFDI_INLINE uint32_t series_words(const stefdi_model *model, const uint8_t *body)
{
    return (series_points(model, body) + 1) / 2;
}

/* Checks every sample of the channel, and leaves the series, from 0 to STEFDI_MAX_COUNT, at the
 * start of the scratch. Returns its number of points. */
uint32_t stefdi_shorten(stage_window *window, const uint8_t *body);

#endif

/* A shortened channel, and the stage that gives its points as features. */
#include "series.h"

uint32_t stefdi_shorten(stage_window *window, const uint8_t *body)
{
    const uint32_t shift = body[BLOCK_SHIFT];
    const uint32_t points = series_points(window->model, body);
    const int16_t *sample = window->samples + body[CHANNEL] * window->model->window;
    const int16_t *const end = sample + window->model->window;
    point *out = (point *)window->scratch;
    const point *const last = out + points;
    int32_t ored = 0;
    if (shift == 0) {
        for (; out != last; sample++) {
            ored |= *sample;
            *out++ = (int16_t)(*sample & STEFDI_MAX_COUNT);
        }
    }
    while (out != last) {
        const int16_t *const stop = sample + (1u << shift);
        int32_t sum = 0;
        do {
            ored |= sample[0] | sample[1];
            sum += sample[0] + sample[1];
            sample += 2;
        } while (sample != stop);
        *out++ = (int16_t)((sum >> shift) & STEFDI_MAX_COUNT);
    }
    for (; sample != end; sample++) {
        ored |= *sample;
    }
    note_counts(window, ored);
    return points;
}

bool stefdi_points_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    if (!check_series(plan->model, body, size)) {
        return false;
    }
    plan->model->features += series_points(plan->model, body);
    plan_scratch(plan, series_words(plan->model, body));
    return size == SERIES_BYTES;
}

void stefdi_points_run(stage_window *window, const uint8_t *body)
{
    const uint32_t points = stefdi_shorten(window, body);
    const point *const series = (const point *)window->scratch;
    for (uint32_t i = 0; i < points; i++) {
        *window->next_feature++ = series[i] - STEFDI_MID_COUNT;
    }
}

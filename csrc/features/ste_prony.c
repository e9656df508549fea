/* The four published features of one channel, from every sample's square. */
#include "../stage/stage.h"

enum {
    CHANNEL = 0,
    SEGMENTS = 1,
    BODY_BYTES = 3
};

/* LOG_ONE * log2, with all below 1 taken as 1. A zero here has a negative exponent. */
static int32_t scaled_log2(const stefdi_scaled *number)
{
    const int32_t logarithm = stefdi_log2(number->mantissa) + number->exponent * LOG_ONE;
    return logarithm < 0 ? 0 : logarithm;
}

static void append_features(stage_window *window, const uint32_t *energy, uint32_t segments,
                            int32_t exponent)
{
    stefdi_ste_prony four;
    (void)stefdi_prony_features(energy, segments, exponent, &four);
    int32_t *feature = window->next_feature;
    feature[0] = stefdi_saturate(four.p1 >> 4);
    feature[1] = stefdi_saturate(four.p2 >> 4);
    /* As 1024 log2 of an amplitude, which is under 2^22. */
    feature[2] = scaled_log2(&four.variance) >> 4;
    feature[3] = scaled_log2(&four.total_energy) >> 3;
    window->next_feature += 4;
}

bool stefdi_ste_prony_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    const uint32_t segments = read_u16(body + SEGMENTS);
    plan->model->features += 4;
    plan_scratch(plan, 2 * segments);
    return size == BODY_BYTES && body[CHANNEL] < plan->model->channels &&
           segments >= STEFDI_MIN_SEGMENTS && segments <= STEFDI_MAX_SEGMENTS &&
           segments <= plan->model->window;
}

void stefdi_ste_prony_run(stage_window *window, const uint8_t *body)
{
    const uint32_t count = window->model->window;
    const uint32_t segments = read_u16(body + SEGMENTS);
    const int16_t *samples = window->samples + body[CHANNEL] * count;
    int32_t ored = 0;
    const int16_t *at = samples;
    do {
        ored |= *at++;
    } while (at != samples + count);
    note_counts(window, ored);
    if (ored < 0) {
        return;
    }

    uint32_t *energy = (uint32_t *)window->scratch;
    int32_t exponent = 0;
    (void)stefdi_segment_energy(samples, count, -STEFDI_MID_COUNT, segments, energy, &exponent);
    append_features(window, energy, segments, exponent);
}

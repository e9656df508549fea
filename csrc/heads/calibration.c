/* From a head's outputs to a class, its probability and the window's weight.
 *
 * Log-odds fall with the square of the noise while the best class stays the same. So the head need
 * not learn the noise: its outputs are scaled here, by a power of the window's own noise. */
#include "../model/stage.h"

enum {
    NOISE_FEATURE = 0,
    SLOPE = 2,
    QUIET = 3, /* noise under this sharpens the scores no further */
    LOG_SHARPNESS = 5,
    FULL_WEIGHT_UP_TO = 7,
    HEADER_BYTES = 9,
    PRIOR_BYTES = 2
};

#define MAX_LAG 32767
#define NEGLIGIBLE (12 * SCORE_ONE) /* a class this far behind adds under 2^-12 to the sum */

bool stefdi_calibration_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    plan->is_decided = true;
    return size == HEADER_BYTES + plan->model->classes * PRIOR_BYTES &&
           read_u16(body + NOISE_FEATURE) < plan->model->features &&
           read_i16(body + LOG_SHARPNESS) < 31 * 1024;
}

/* 2^(at_best - slope * excess), where `at_best` and `excess` are 1024 log2 and the slope is
 * times 64. */
static uint32_t fade(int32_t at_best, int32_t excess, int32_t slope)
{
    return stefdi_exp2(4 * at_best - (excess > 0 ? (excess * slope) >> 4 : 0));
}

void stefdi_calibration_run(stage_window *window, const uint8_t *body)
{
    stefdi_result *const result = window->result;
    int32_t *const first = window->scratch;
    const int32_t *const end = first + window->model->classes;
    const int32_t noise = window->features[read_u16(body + NOISE_FEATURE)];
    const int32_t slope = body[SLOPE];
    result->weight = (uint8_t)fade(4 * 1024, noise - read_i16(body + FULL_WEIGHT_UP_TO), slope);
    /* Scores for one unit of output, times 2^24. */
    const uint32_t sharpness =
        fade(read_i16(body + LOG_SHARPNESS), noise - read_i16(body + QUIET), slope);

    int32_t top = *first;
    for (const int32_t *output = first; output != end; output++) {
        top = *output > top ? *output : top;
    }
    const uint8_t *prior = body + HEADER_BYTES;
    const int32_t *best = first;
    for (int32_t *output = first; output != end; output++, prior += PRIOR_BYTES) {
        const uint64_t lag = (uint64_t)((uint32_t)top - (uint32_t)*output) * sharpness;
        *output = read_i16(prior) - ((uint32_t)(lag >> 32) < 256 ? (int32_t)(lag >> 24) : 65536);
        best = *output > *best ? output : best;
    }

    uint32_t odds = 0; /* times 2^15, so at most 2^21 */
    int16_t *score = result->scores;
    for (const int32_t *output = first; output != end; output++) {
        const int32_t lag = *best - *output;
        *score++ = (int16_t)-(lag < MAX_LAG ? lag : MAX_LAG);
        if (lag < NEGLIGIBLE) {
            odds += stefdi_exp2(15 * LOG_ONE - lag * (LOG_ONE / SCORE_ONE));
        }
    }
    result->diagnosis = (uint8_t)(best - first);
    result->confidence = (uint16_t)((uint32_t)STEFDI_CERTAIN * STEFDI_CERTAIN / odds);
}

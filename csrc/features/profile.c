/* The shape of one channel, corrected for the conditions, with no multiply for each sample.
 *
 * The window is cut into bands of equal width. The conditions set a gain, which undoes their effect
 * on the signal's height, and a stretch of the bands, which undoes their effect on its timing. */
#include "../model/stage.h"

enum {
    CHANNEL = 0,
    SEGMENTS = 1,
    BANDS_A_SEGMENT = 2,
    CORRECTIONS = 3, /* how many conditions follow, each with the three fields below */
    HEADER_BYTES = 4,
    CENTRE = 0,
    GAIN = 2,
    STRETCH = 4,
    CORRECTION_BYTES = 6
};

/* The order of the features. Segment means, band means and the published four follow. */
enum {
    LOG_NOISE,
    LOG_CORRECTED_NOISE,
    CORRECTED_NOISE,
    LEVEL,
    BEND,
    LOWEST,
    HIGHEST,
    SUMMARY_FEATURES
};

#define BLOCK 4        /* samples summed together, and one noise reading taken */
#define BLOCK_ONE 4096 /* band edges are in blocks, times this */
#define MAX_BANDS 64
#define MAX_LOG_GAIN (5 * LOG_ONE - 1)

/* Sums are under 2^28 for any 2^13 samples. */
typedef struct {
    int32_t total;
    uint32_t roughness; /* the sum of |first - second sample| of each block */
} scan_totals;

/* Write the sum of each band to `band`, sharing out the block that holds an edge. */
STEFDI_INLINE scan_totals scan(stage_window *window, const int16_t *at, uint32_t width,
                               int32_t *band, const int32_t *bands_end)
{
    const int16_t *const start = at;
    const int16_t *const end = start + window->model->window;
    const uint32_t last_edge = window->model->window / BLOCK * BLOCK_ONE;
    scan_totals totals = {0, 0};
    uint32_t biased = 0;
    uint32_t edge = 0;
    int32_t block = 0;
    int32_t before = 0;
    for (;; band++) {
        /* One more turn than there are bands takes in what a short stretch leaves over. */
        edge += width;
        if (edge > last_edge || band == bands_end) {
            edge = last_edge;
        }
        const int16_t *stop = start + (edge + BLOCK_ONE - 1) / BLOCK_ONE * BLOCK;
        for (; at != stop; at += BLOCK) {
            biased |= biased_count(at[0]) | biased_count(at[1]) | biased_count(at[2]) |
                      biased_count(at[3]);
            totals.roughness += magnitude(at[0] - at[1]);
            block = at[0] + at[1] + at[2] + at[3];
            totals.total += block;
        }
        if (band == bands_end) {
            break;
        }
        const int32_t so_far = totals.total - ((block * (int32_t)(-edge % BLOCK_ONE)) >> 12);
        *band = so_far - before;
        before = so_far;
    }
    for (; at != end; at++) {
        biased |= biased_count(*at);
        totals.total += *at;
    }
    window->biased |= biased;
    return totals;
}

/* A factor is the gain over a count of samples, times 2^27. The gain is under 2^5 and the count at
 * least 2, so it fits; the result is a mean times the gain, so under 2^21 before it saturates. */
STEFDI_INLINE int32_t corrected_mean(int32_t sum, int32_t factor)
{
    return saturate((int32_t)(((int64_t)sum * factor) >> 27));
}

/* The sum of |second differences| over 4: how much the bands bend or ripple. */
STEFDI_INLINE int32_t bend(const int32_t *band, const int32_t *bands_end)
{
    uint32_t sum = 0;
    int32_t slope = band[1] - band[0];
    for (band += 2; band != bands_end; band++) {
        const int32_t next = band[0] - band[-1];
        sum += magnitude(next - slope);
        slope = next;
    }
    return saturate((int32_t)(sum >> 2));
}

bool stefdi_profile_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    stefdi_model *model = plan->model;
    if (size < HEADER_BYTES) {
        return false;
    }
    const uint32_t segments = body[SEGMENTS];
    const uint32_t bands = segments * body[BANDS_A_SEGMENT];
    const uint32_t corrections = body[CORRECTIONS];
    const bool has_conditions = corrections <= model->features;
    model->features += SUMMARY_FEATURES + segments + bands + 4;
    plan_scratch(plan, segments);
    return has_conditions && size == HEADER_BYTES + corrections * CORRECTION_BYTES &&
           corrections <= STEFDI_MAX_CONDITIONS && body[CHANNEL] < model->channels &&
           segments >= STEFDI_MIN_SEGMENTS && bands != 0 && bands <= MAX_BANDS &&
           bands * BLOCK <= model->window;
}

void stefdi_profile_run(stage_window *window, const uint8_t *body)
{
    const uint32_t segments = body[SEGMENTS];
    const uint32_t bands_a_segment = body[BANDS_A_SEGMENT];
    const uint32_t bands = segments * bands_a_segment;
    const uint32_t blocks = window->model->window / BLOCK;

    /* Each product is at most 65535 * 32768, and 8 of them fit once shifted. */
    int32_t log_gain = 0;
    int32_t stretch = 4096;
    const uint8_t *correction = body + HEADER_BYTES;
    for (uint32_t i = 0; i < body[CORRECTIONS]; i++, correction += CORRECTION_BYTES) {
        const int32_t change = window->features[i] - read_i16(correction + CENTRE);
        log_gain += (change * read_i16(correction + GAIN)) >> 12;
        stretch += (change * read_i16(correction + STRETCH)) >> 14;
    }
    log_gain = clamp(log_gain, -MAX_LOG_GAIN, MAX_LOG_GAIN);
    const uint32_t width = blocks * (uint32_t)clamp(stretch, 2048, 8192) / bands;
    /* A band is width / 2^10 samples wide. */
    const int32_t factor = (int32_t)stefdi_exp2(37 * LOG_ONE + log_gain - stefdi_log2(width));

    int32_t *const summary = window->next_feature;
    int32_t *const segment = summary + SUMMARY_FEATURES;
    int32_t *const first_band = segment + segments;
    const scan_totals totals = scan(window, window->samples + body[CHANNEL] * window->model->window,
                                    width, first_band, first_band + bands);

    uint32_t *energy = (uint32_t *)window->scratch;
    const uint32_t shift = stefdi_bit_length(bands_a_segment - 1);
    int32_t *band = first_band;
    int32_t lowest = FEATURE_LIMIT;
    int32_t highest = -FEATURE_LIMIT;
    for (uint32_t i = 0; i < segments; i++) {
        int32_t sum = 0;
        for (const int32_t *stop = band + bands_a_segment; band != stop; band++) {
            *band = corrected_mean(*band, factor);
            sum += *band;
        }
        sum >>= shift;
        segment[i] = sum;
        lowest = sum < lowest ? sum : lowest;
        highest = sum > highest ? sum : highest;
        energy[i] = (uint32_t)(sum * sum);
    }

    const int32_t window_factor = (int32_t)((uint32_t)factor / bands);
    summary[LOG_NOISE] = stefdi_log2(totals.roughness + blocks) >> 2;
    summary[LOG_CORRECTED_NOISE] = saturate(summary[LOG_NOISE] + (log_gain >> 2));
    summary[CORRECTED_NOISE] = corrected_mean((int32_t)totals.roughness, window_factor);
    summary[LEVEL] = corrected_mean(totals.total, window_factor);
    summary[BEND] = bend(first_band, band);
    summary[LOWEST] = lowest;
    summary[HIGHEST] = highest;
    window->next_feature = band;
    stefdi_ste_prony_append(window, energy, segments, 0);
}

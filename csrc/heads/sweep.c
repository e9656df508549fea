/* Measure a sweep: its time bins, their correlation with each shape, and their noise.
 *
 * A shape is a sum of a few hinges, max(knot - bin, 0). Its correlation with the bins is then a
 * weighted sum of their second running sum at the knots: 3 or 5 multiplies, not one for each bin. */
#include "matched_filter.h"

#define BLOCK_ONE 4096u /* bin edges are in blocks, times this */
#define STRETCH_ONE 16384
#define MAX_LOG_SCALE (14 * LOG_ONE - LOG_ONE / 4) /* stretched, a scale is then under 2^15 */
#define BIN_LIMIT 8192u /* MAX_BINS squares of this fit 32 bits */

/* The mean |second difference| of the bins is 1.75 sigma for white noise. From COLOURED_RATIO up
 * the noise is taken as coloured; a pole at a fiftieth of the sample rate gives 15. Past
 * RIPPLE_RATIO it is no noise but a ripple. */
#define COLOURED_RATIO 4u
#define RIPPLE_RATIO 30u
/* One window's roughness is off by a quarter, so this many are averaged. */
#define ROUGH_WINDOWS 24

/* Two running sums at a bin's edge. They may wrap if a bin is past BIN_LIMIT. */
typedef struct {
    uint32_t twice; /* of the bins' running sum */
    uint32_t bend;  /* of their |second differences| */
} edge_sums;

/* Return the time past which the bins get nothing, and extend the running sums to cover it.
 *
 * A cold sweep has not ended when the window does. Its last block is then held for half of the time
 * that is left, which stands for the fall to zero. */
STEFDI_INLINE uint32_t extend(const uint8_t *body, int32_t *sums, uint32_t blocks, uint32_t width)
{
    const uint32_t end = blocks * BLOCK_ONE;
    const uint32_t reach = (body[FILTER_REACH] * width) >> 3;
    int32_t *at = sums + blocks;
    at[1] = at[0];
    if (reach <= end) {
        return end;
    }
    const uint32_t half = (reach - end) / 2;
    const uint32_t held = half < HELD_BLOCKS * BLOCK_ONE ? half : HELD_BLOCKS * BLOCK_ONE - 1;
    const int32_t block = at[0] - at[-1];
    int32_t sum = *at;
    for (const int32_t *const stop = at + held / BLOCK_ONE + 1; at != stop;) {
        sum += block;
        *++at = sum;
    }
    return end + held;
}

/* Write the sums at each edge, and return the bins' energy: UINT32_MAX if one is past BIN_LIMIT.
 * Each turn finishes the bin before while it waits for its multiplies, so there is one turn more. */
STEFDI_INLINE uint32_t sum_bins(const uint8_t *body, const int32_t *sums, uint32_t width,
                                uint32_t end, edge_sums *table)
{
    const uint32_t shift = body[FILTER_BIN_SHIFT];
    const edge_sums *const stop = table + body[FILTER_BINS] + 1;
    const int32_t first = sums[0];
    uint32_t edge = 0;
    uint32_t energy = 0;
    uint32_t sizes = 0;
    uint32_t twice = 0;
    uint32_t bend = 0;
    int32_t once = 0;
    int32_t bin = 0;
    int32_t expected = 0; /* of a bin, if it runs straight on from the two before */
    int32_t last = 0;
    do {
        edge = edge + width < end ? edge + width : end;
        energy += (uint32_t)bin * (uint32_t)bin;
        const int32_t *const block = sums + edge / BLOCK_ONE;
        const uint32_t part = (uint32_t)(block[1] - block[0]) * (edge % BLOCK_ONE);
        sizes |= (uint32_t)bin + BIN_LIMIT;
        twice += (uint32_t)once;
        bend += magnitude(bin - expected);
        expected = 2 * bin - last;
        last = bin;
        table->twice = twice;
        table->bend = bend;
        const int32_t middle = (int32_t)(edge * (SWEEP_BLOCK * STEFDI_MID_COUNT / BLOCK_ONE));
        const int32_t so_far = (block[0] - first - middle + ((int32_t)part >> 12)) >> shift;
        bin = so_far - once;
        once = so_far;
    } while (++table != stop);
    return sizes < 2 * BIN_LIMIT ? energy : UINT32_MAX;
}

STEFDI_INLINE uint32_t hinge(const edge_sums *knot, const uint8_t *shape, uint32_t index)
{
    return knot[index].twice * (uint32_t)read_i16(shape + SHAPE_WEIGHTS + 2 * index);
}

/* The mean |second difference| of the bins away from a shape's knee, where only noise bends them.
 */
STEFDI_INLINE uint32_t roughness_beside(const edge_sums *table, uint32_t bins, uint32_t first_knot)
{
    const uint32_t from = first_knot > 2 ? first_knot : 2;
    const uint32_t past = first_knot + KNOTS + 2;
    const uint32_t to = past < bins ? past : bins;
    const uint32_t sum = table[from].bend - table[2].bend + table[bins].bend - table[to].bend;
    return sum / (from - 2 + bins - to);
}

/* The sigma of a correlation under coloured noise. That belongs to the hardware, so earlier windows
 * help to measure it. Too little noise would be a false alarm, so few are taken on the high side. */
static uint32_t coloured_noise(stefdi_tracker *tracker, uint32_t measured, uint32_t white)
{
    const int32_t own = measured < UINT16_MAX ? (int32_t)measured : UINT16_MAX;
    int32_t roughness = own;
    int32_t windows = 1;
    if (tracker != NULL) {
        windows =
            tracker->rough_windows < ROUGH_WINDOWS ? tracker->rough_windows + 1 : ROUGH_WINDOWS;
        const int32_t mean = tracker->roughness + (own - tracker->roughness) / windows;
        tracker->rough_windows = (uint8_t)windows;
        tracker->roughness = (uint16_t)mean;
        roughness = mean > own / 2 ? mean : own / 2;
    }
    return (uint32_t)(roughness + roughness / (2 * windows)) - 7 * white / 4;
}

/* The second difference of the sums of three equal spans before the knee: 0 for any straight run.
 */
STEFDI_INLINE int32_t bow(const edge_sums *table, uint32_t span)
{
    const edge_sums *const one = table + span;
    const edge_sums *const two = one + span;
    const edge_sums *const three = two + span;
    return (int32_t)(three[0].twice - three[-1].twice -
                     3 * (two[0].twice - two[-1].twice - one[0].twice + one[-1].twice));
}

/* A score if the window is not this shape, whatever its level; otherwise 0. */
STEFDI_INLINE uint32_t misfit(const int32_t *measured, const uint8_t *shape, const edge_sums *table,
                              uint32_t bins, uint32_t energy)
{
    const uint32_t strongest = (uint32_t)measured[MEASURED_STRONGEST];
    const uint32_t noise = (uint32_t)measured[MEASURED_NOISE];
    const uint32_t sway = (uint32_t)measured[MEASURED_SWAY];
    /* Noise leaves a residual of three times its mean once in a million windows. */
    const uint32_t loose = ((strongest * shape[SHAPE_MISFIT]) >> 8) + 2 * sway;
    const uint32_t allowed = loose * loose + 3 * bins * noise * noise;
    const uint32_t fitted = strongest * strongest;
    if (SELDOM(energy - fitted > allowed && energy > fitted)) {
        return stefdi_score(energy - fitted, allowed);
    }
    /* The noise of a bow is sigma times the root of 6 spans, and this is about 4 times that. */
    const uint32_t span = (shape[SHAPE_FIRST_KNOT] * 5u) >> 4; /* just under a third */
    const uint32_t bowed = span == 0 ? 0 : magnitude(bow(table, span));
    const uint32_t straight = 2 * (span + 6) * noise + 3 * sway;
    return SELDOM(bowed > straight) ? stefdi_score(bowed, straight) : 0;
}

/* Whether a block and a half, or more, was lost in a row. A shorter gap hardly bends a shape. */
static bool has_gap(const int16_t *at, uint32_t blocks)
{
    for (; blocks != 0; blocks--, at += SWEEP_BLOCK) {
        if (SELDOM(at[0] < 0) && (at[1] & at[2] & at[3] & at[4]) < 0) {
            return true;
        }
    }
    return false;
}

/* Write the scale and the sway that the conditions predict, and return the stretch. */
STEFDI_INLINE uint32_t predict(const stage_window *window, int32_t gain, int32_t stretch)
{
    const uint8_t *const body = window->model->filter;
    int32_t *const measured = window->next_feature;
    if (SELDOM((window->verdict & VERDICT_DARK) != 0)) {
        window->features[body[FILTER_LIGHT]] = read_i16(body + FILTER_DARK_FEATURE);
    }
    /* Each product is at most 65535 * 32768, and 8 of them fit once shifted. */
    int32_t log_scale = 12 * LOG_ONE + (gain >> 4);
    stretch = STRETCH_ONE + (stretch >> 2);
    const uint8_t *response = body + FILTER_BYTES;
    const int32_t *feature = window->features;
    const int32_t *const end = feature + window->model->conditions;
    do {
        const int32_t change = *feature++ - read_i16(response + RESPONSE_CENTRE);
        log_scale += (change * read_i16(response + RESPONSE_GAIN)) >> 12;
        stretch += (change * read_i16(response + RESPONSE_STRETCH)) >> 12;
        response += RESPONSE_BYTES;
    } while (feature != end);
    if (SELDOM((uint32_t)(stretch - STRETCH_ONE / 2) > STRETCH_ONE || log_scale > MAX_LOG_SCALE)) {
        stretch = clamp(stretch, STRETCH_ONE / 2, 3 * STRETCH_ONE / 2);
        log_scale = log_scale < MAX_LOG_SCALE ? log_scale : MAX_LOG_SCALE;
    }
    /* A longer ramp is higher too, and its bins are wider. */
    const uint32_t held = (uint32_t)stretch;
    const uint32_t area = (held * held) >> 14;
    const int32_t scale = (int32_t)((stefdi_exp2(log_scale) * area) >> 14);
    const int32_t most = 8 * body[FILTER_SWAY];
    const int32_t sway = most - ((scale * body[FILTER_SWAY_FALL]) >> 9);
    measured[MEASURED_SCALE] = scale;
    measured[MEASURED_SWAY] = sway > most / 4 ? sway : most / 4;
    return held;
}

/* Write each shape's correlation and the strongest, and return the shape that has that. Each turn
 * finishes the shape before while it waits for its last multiply. */
STEFDI_INLINE const uint8_t *correlate(const stefdi_model *model, const edge_sums *table,
                                       int32_t *measured)
{
    const uint8_t *shape = model->filter + FILTER_BYTES + model->conditions * RESPONSE_BYTES;
    const uint8_t *const end = model->modes;
    const uint8_t *past_best = shape + 2 * SHAPE_BYTES;
    int32_t strongest = 0;
    int32_t *out = measured + MEASURED_TIMING - 1;
    int32_t correlation = 0;
    for (;;) {
        *out++ = correlation;
        if (SELDOM(correlation > strongest)) {
            strongest = correlation;
            past_best = shape;
        }
        if (shape == end) {
            break;
        }
        /* A shape has a norm of 2^14, so the true sum fits even where a term wraps. */
        const edge_sums *const knot = table + shape[SHAPE_FIRST_KNOT];
        uint32_t sum = 0;
        if (SELDOM(shape[SHAPE_IS_WIDE] != 0)) {
            sum = hinge(knot, shape, 0) + hinge(knot, shape, 4);
        }
        sum += hinge(knot, shape, 1) + hinge(knot, shape, 2) + hinge(knot, shape, 3);
        correlation = (int32_t)(sum << 2) >> 16;
        shape += SHAPE_BYTES;
    }
    measured[MEASURED_STRONGEST] = strongest;
    return past_best - SHAPE_BYTES;
}

void stefdi_sweep_measure(stage_window *window, int32_t gain, int32_t stretch)
{
    const uint8_t *const body = window->model->filter;
    const uint32_t held = predict(window, gain, stretch);
    const uint32_t blocks = (window->model->window - body[FILTER_SKIP]) / SWEEP_BLOCK;
    edge_sums *const table = (edge_sums *)window->scratch;
    int32_t *const sums = window->scratch + 2 * (body[FILTER_BINS] + 1);
    const int32_t readings = stefdi_sweep_scan(window->samples, body, blocks, sums);
    if (SELDOM(readings < 0)) {
        window->verdict |= VERDICT_INVALID;
        return;
    }
    /* A bin's noise grows with the root of its width. */
    const uint32_t scale = (read_u16(body + FILTER_WHITE_SCALE) * (STRETCH_ONE + held)) >> 15;
    const uint32_t white = (uint32_t)(((uint64_t)(uint32_t)readings * scale) >> 16) + 1;
    const uint32_t width = (read_u16(body + FILTER_WIDTH) * held) >> 10;
    const uint32_t energy = sum_bins(body, sums, width, extend(body, sums, blocks, width), table);
    int32_t *const measured = window->next_feature;
    const uint8_t *const best = correlate(window->model, table, measured);
    const uint32_t strongest = (uint32_t)measured[MEASURED_STRONGEST];

    const uint32_t bins = body[FILTER_BINS];
    const uint32_t roughness = roughness_beside(table, bins, best[SHAPE_FIRST_KNOT]);
    const uint32_t sway = (uint32_t)measured[MEASURED_SWAY];
    const uint32_t swayed = sway < strongest / 4 ? sway : strongest / 4;
    const uint32_t least = MIN_SPREAD + ((strongest * body[FILTER_LEVEL_FLOOR]) >> 10) + swayed / 4;
    uint32_t noise = white;
    uint32_t score = 0;
    if (SELDOM(roughness / COLOURED_RATIO > white)) {
        if (roughness > RIPPLE_RATIO * (white + 1 + strongest / 4096)) {
            score = stefdi_score(roughness, RIPPLE_RATIO * white);
        }
        noise = coloured_noise(window->tracker, roughness, white);
    }
    noise = noise < MAX_NOISE ? noise : MAX_NOISE;
    measured[MEASURED_NOISE] = (int32_t)noise;
    measured[MEASURED_SPREAD] = (int32_t)(noise > least ? noise : least);
    measured[MEASURED_MISFIT] = 0;
    if (SELDOM(score != 0) || SELDOM((score = misfit(measured, best, table, bins, energy)) != 0)) {
        measured[MEASURED_MISFIT] = (int32_t)(score < FEATURE_LIMIT ? score : FEATURE_LIMIT);
        if (has_gap(window->samples + body[FILTER_SKIP], blocks)) {
            /* A long gap, held level, has no shape either. */
            flag_unknown(window, STEFDI_REASON_MISSING, 0, 0);
            window->verdict |= VERDICT_INVALID;
        }
    }
}

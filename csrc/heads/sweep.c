/* Measure a sweep: its time bins, their correlation with each shape, and their noise.
 *
 * A shape is a sum of a few hinges, max(knot - bin, 0). Its correlation with the bins is then a
 * weighted sum of their second running sum at the knots: KNOTS multiplies, not one for each bin. */
#include "matched_filter.h"

#define BLOCK_ONE 4096 /* bin edges are in blocks, times this */
#define STRETCH_ONE 16384
#define BIN_LIMIT 8191 /* MAX_BINS squares of this fit 31 bits */

/* White noise gives a reading this many times the mean once in 16,000 blocks. */
#define SPIKE_RATIO 5
/* The mean |second difference| of the bins is 1.75 sigma for white noise. From COLOURED_RATIO up
 * the noise is taken as coloured; a pole at a fiftieth of the sample rate gives 15. Past
 * RIPPLE_RATIO it is no noise but a ripple. */
#define COLOURED_RATIO 4
#define RIPPLE_RATIO 30
#define ROUGH_WINDOWS                                                                              \
    24 /* one window's roughness is off by a quarter, so this many are averaged                    \
        */

typedef struct {
    uint32_t lost;
    int32_t kinds;     /* the AND of the negative counts: STEFDI_MISSING if all were that */
    uint32_t readings; /* the sum over the blocks of |even samples - odd samples| */
} scan_totals;

STEFDI_INLINE int32_t bridged(int32_t count, int32_t before, scan_totals *totals)
{
    if (SELDOM(count < 0)) {
        totals->lost++;
        totals->kinds &= count;
        return before;
    }
    return count;
}

/* Take a spike out of `block`: as much of its excess over its neighbours as its reading explains.
 */
static void remove_spike(int32_t *block, const int32_t *first, const int32_t *last, int32_t reading)
{
    const int32_t *const before = block == first ? block + 1 : block - 1;
    const int32_t *const after = block == last ? block - 1 : block + 1;
    const int32_t usual = (before[0] - before[-1] + after[0] - after[-1]) >> 1;
    const int32_t excess = clamp(block[0] - block[-1] - usual, -reading, reading);
    for (; block <= last; block++) {
        *block -= excess;
    }
}

/* Write the running sum from the middle count before each block and after the last, which is under
 * 2^27. False if the window cannot be bridged. */
STEFDI_INLINE bool sum_blocks(const int16_t *at, const uint8_t *body, uint32_t blocks,
                              int32_t *sums, scan_totals *totals)
{
    const uint32_t max_lost = read_u16(body + FILTER_MAX_LOST);
    int32_t held = STEFDI_MID_COUNT;
    for (const int16_t *const start = at + body[FILTER_SKIP]; at != start; at++) {
        held = bridged(*at, held, totals);
    }
    int32_t *const last = sums + blocks;
    int32_t *block = sums;
    int32_t *roughest = last;
    uint32_t largest = 0;
    int32_t total = 0;
    *block = 0;
    do {
        const int32_t a = bridged(at[0], held, totals);
        const int32_t b = bridged(at[1], a, totals);
        const int32_t c = bridged(at[2], b, totals);
        const int32_t d = bridged(at[3], c, totals);
        const int32_t e = bridged(at[4], d, totals);
        const int32_t f = bridged(at[5], e, totals);
        const int32_t g = bridged(at[6], f, totals);
        held = bridged(at[7], g, totals);
        at += SWEEP_BLOCK;
        const int32_t even = a + c + e + g;
        const int32_t odd = b + d + f + held;
        const uint32_t reading = magnitude(even - odd);
        total += even + odd - SWEEP_BLOCK * STEFDI_MID_COUNT;
        *++block = total;
        totals->readings += reading;
        if (SELDOM(reading > largest)) {
            largest = reading;
            roughest = block;
        }
    } while (block != last && totals->lost <= max_lost);
    if (SELDOM(totals->lost > max_lost || totals->kinds != STEFDI_MISSING)) {
        return false;
    }
    if (SELDOM(largest * blocks > SPIKE_RATIO * totals->readings)) {
        remove_spike(roughest, sums + 1, last, (int32_t)largest);
        totals->readings -= largest;
    }
    return true;
}

/* Write, before each bin and after the last, the bins' second running sum and the running sum of
 * their |second differences|. Returns the bins' energy.
 *
 * A cold sweep has not ended when the window does. Its last block is then held for a share of the
 * time that is left, which stands for the fall to zero. */
STEFDI_INLINE uint32_t sum_bins(const uint8_t *body, const int32_t *sums, uint32_t blocks,
                                uint32_t width, int32_t *out)
{
    const uint32_t shift = body[FILTER_BIN_SHIFT];
    const uint32_t end = blocks * BLOCK_ONE;
    const int32_t overhang = (int32_t)(read_u16(body + FILTER_REACH) * (width >> 8) - end);
    const uint32_t held_to = BLOCK_ONE + (uint32_t)clamp(overhang >> 1, 0, 7 * BLOCK_ONE);
    const int32_t *const stop = out + 2 * body[FILTER_BINS];
    uint32_t edge = 0;
    uint32_t energy = 0;
    int32_t before = 0;
    int32_t once = 0;
    int32_t twice = 0;
    int32_t last = 0;
    int32_t slope = 0;
    int32_t bend = 0;
    out[0] = 0;
    do {
        edge += width;
        const int32_t *block = sums + edge / BLOCK_ONE;
        uint32_t part = edge % BLOCK_ONE;
        if (SELDOM(edge >= end)) {
            block = sums + blocks - 1;
            part = edge - end + BLOCK_ONE;
            part = part < held_to ? part : held_to;
        }
        const int32_t so_far = block[0] + (((block[1] - block[0]) * (int32_t)(part >> 4)) >> 8);
        int32_t bin = (so_far - before) >> shift;
        if (SELDOM((uint32_t)(bin + BIN_LIMIT) > 2 * BIN_LIMIT)) {
            bin = bin < 0 ? -BIN_LIMIT : BIN_LIMIT;
        }
        energy += (uint32_t)(bin * bin);
        before = so_far;
        once += bin;
        twice += once;
        bend += (int32_t)magnitude(bin - last - slope);
        slope = bin - last;
        last = bin;
        out += 2;
        out[0] = twice;
        out[1] = bend;
    } while (out != stop);
    return energy;
}

/* A shape has a norm of 2^12, so the true sum fits 31 bits even where a term wraps. */
STEFDI_INLINE int32_t correlate(const uint8_t *shape, const int32_t *table)
{
    const int32_t *const knot = table + 2 * shape[SHAPE_FIRST_KNOT];
    const uint8_t *const weight = shape + SHAPE_WEIGHTS;
    uint32_t sum = 1u << 11;
    for (uint32_t i = 0; i < KNOTS; i++) {
        sum += (uint32_t)knot[2 * i] * (uint32_t)read_i16(weight + 2 * i);
    }
    return saturate((int32_t)sum >> 12);
}

/* The mean |second difference| of the bins away from a shape's knee, where only noise bends them.
 */
STEFDI_INLINE int32_t roughness_beside(const int32_t *table, uint32_t bins, uint32_t first_knot)
{
    const uint32_t from = first_knot > 2 ? first_knot : 2;
    const uint32_t past = first_knot + KNOTS + 2;
    const uint32_t to = past < bins ? past : bins;
    const int32_t sum = table[2 * from + 1] - table[5] + table[2 * bins + 1] - table[2 * to + 1];
    return sum / (int32_t)(from - 2 + bins - to);
}

/* Coloured noise belongs to the hardware, so earlier windows help to measure it. Returns the
 * roughness to go by, and in `windows` how many it rests on. */
static int32_t usual_roughness(stefdi_tracker *tracker, int32_t roughness, int32_t *windows)
{
    *windows = 1;
    if (tracker == NULL) {
        return roughness;
    }
    *windows = tracker->rough_windows < ROUGH_WINDOWS ? tracker->rough_windows + 1 : ROUGH_WINDOWS;
    const int32_t mean = tracker->roughness + (roughness - tracker->roughness) / *windows;
    tracker->rough_windows = (uint8_t)*windows;
    tracker->roughness = (uint16_t)mean;
    return mean > roughness / 2 ? mean : roughness / 2;
}

/* The second difference of the sums of three equal spans before the knee: 0 for any straight run.
 */
STEFDI_INLINE int32_t bow(const int32_t *table, uint32_t span)
{
    const int32_t *const one = table + 2 * span;
    const int32_t *const two = one + 2 * span;
    const int32_t *const three = two + 2 * span;
    return three[0] - three[-2] - 3 * (two[0] - two[-2] - one[0] + one[-2]);
}

/* A score if the window is not this shape, whatever its level; otherwise 0. */
STEFDI_INLINE uint32_t misfit(const int32_t *measured, const uint8_t *shape, const int32_t *table,
                              uint32_t bins, uint32_t energy)
{
    const uint32_t strongest = (uint32_t)measured[MEASURED_STRONGEST];
    const uint32_t noise = (uint32_t)measured[MEASURED_NOISE];
    const uint32_t sway = (uint32_t)measured[MEASURED_SWAY];
    /* Noise leaves a residual of three times its mean once in a million windows. */
    const uint32_t loose = ((strongest * shape[SHAPE_MISFIT]) >> 8) + 2 * sway;
    const uint32_t allowed = loose * loose + 3 * bins * noise * noise;
    const int32_t residual = (int32_t)(energy - strongest * strongest);
    if (SELDOM(residual > 0 && (uint32_t)residual > allowed)) {
        return stefdi_score((uint32_t)residual, allowed);
    }
    /* The noise of a bow is sigma times the root of 6 spans, and this is about 4 times that. */
    const uint32_t span = shape[SHAPE_FIRST_KNOT] / 3u;
    const uint32_t bowed = span == 0 ? 0 : magnitude(bow(table, span));
    const uint32_t straight = 2 * (span + 6) * noise + 3 * sway;
    return SELDOM(bowed > straight) ? stefdi_score(bowed, straight) : 0;
}

/* Write the scale and the sway that the conditions predict, and return the stretch. */
STEFDI_INLINE uint32_t predict(stage_window *window, const uint8_t *body, int32_t gain,
                               int32_t stretch)
{
    int32_t *const measured = window->next_feature;
    if ((window->verdict & VERDICT_DARK) != 0) {
        window->features[body[FILTER_LIGHT]] = read_i16(body + FILTER_DARK_FEATURE);
    }
    /* Each product is at most 65535 * 32768, and 8 of them fit once shifted. */
    int32_t log_scale = 12 * LOG_ONE + (gain >> 4);
    stretch = STRETCH_ONE + (stretch >> 2);
    const uint8_t *response = body + FILTER_BYTES;
    for (uint32_t i = 0; i < window->model->conditions; i++, response += RESPONSE_BYTES) {
        const int32_t change = window->features[i] - read_i16(response + RESPONSE_CENTRE);
        log_scale += (change * read_i16(response + RESPONSE_GAIN)) >> 12;
        stretch += (change * read_i16(response + RESPONSE_STRETCH)) >> 12;
    }
    const uint32_t held = (uint32_t)clamp(stretch, STRETCH_ONE / 2, 3 * STRETCH_ONE / 2);
    /* A longer ramp is higher too, and its bins are wider. */
    const uint32_t height = stefdi_exp2(clamp(log_scale, 0, 14 * LOG_ONE - LOG_ONE / 4));
    const int32_t scale = (int32_t)((height * ((held * held) >> 14)) >> 14);
    const int32_t most = read_i16(body + FILTER_SWAY);
    const int32_t sway = most - ((scale * read_i16(body + FILTER_SWAY_FALL)) >> 12);
    measured[MEASURED_SCALE] = scale;
    measured[MEASURED_SWAY] = clamp(sway, most / 4, most);
    return held;
}

void stefdi_sweep_measure(stage_window *window, const uint8_t *body, int32_t gain, int32_t stretch)
{
    int32_t *const measured = window->next_feature;
    const uint32_t bins = body[FILTER_BINS];
    const uint32_t blocks = (window->model->window - body[FILTER_SKIP]) / SWEEP_BLOCK;
    int32_t *const table = window->scratch;
    int32_t *const sums = table + 2 * (bins + 1);
    scan_totals totals = {0, STEFDI_MISSING, 0};
    if (!sum_blocks(window->samples, body, blocks, sums, &totals)) {
        window->verdict |= VERDICT_INVALID;
        return;
    }
    const uint32_t held = predict(window, body, gain, stretch);
    const uint32_t width = (read_u16(body + FILTER_WIDTH) * held) >> 10;
    const uint32_t energy = sum_bins(body, sums, blocks, width, table);

    const uint8_t *shape = body + FILTER_BYTES + window->model->conditions * RESPONSE_BYTES;
    const uint8_t *const probe = shape;
    const uint8_t *best = probe + SHAPE_BYTES;
    int32_t strongest = 0;
    int32_t *out = measured + MEASURED_TIMING;
    do {
        const int32_t correlation = correlate(shape, table);
        const int32_t size = correlation < 0 ? -correlation : correlation;
        *out++ = correlation;
        if (size > strongest && shape != probe) {
            strongest = size;
            best = shape;
        }
        shape += SHAPE_BYTES;
    } while (shape != window->model->modes);
    strongest = strongest < FEATURE_LIMIT ? strongest : FEATURE_LIMIT;

    /* A bin's noise grows with the root of its width. */
    const uint32_t scale = (read_u16(body + FILTER_WHITE_SCALE) * (STRETCH_ONE + held)) >> 15;
    const int32_t white = (int32_t)(((uint64_t)totals.readings * scale) >> 16) + 1;
    int32_t noise = white;
    int32_t roughness = roughness_beside(table, bins, best[SHAPE_FIRST_KNOT]);
    if (roughness / COLOURED_RATIO > white) {
        int32_t windows;
        roughness = usual_roughness(window->tracker, roughness, &windows);
        /* Too little noise would be a false alarm, so few windows are taken on the high side. */
        noise = roughness + roughness / (2 * windows) - 7 * white / 4;
    }
    noise = clamp(noise, 1, MAX_NOISE);
    const int32_t swayed =
        measured[MEASURED_SWAY] < strongest / 4 ? measured[MEASURED_SWAY] : strongest / 4;
    const int32_t least = MIN_SPREAD + ((strongest * body[FILTER_LEVEL_FLOOR]) >> 10) + swayed / 3;
    measured[MEASURED_STRONGEST] = strongest;
    measured[MEASURED_NOISE] = noise;
    measured[MEASURED_SPREAD] = noise > least ? noise : least;

    uint32_t score = misfit(measured, best, table, bins, energy);
    if (SELDOM(roughness / RIPPLE_RATIO > white + strongest / 4096)) {
        score = stefdi_score((uint32_t)roughness, RIPPLE_RATIO * (uint32_t)white);
    }
    measured[MEASURED_MISFIT] = (int32_t)(score < FEATURE_LIMIT ? score : FEATURE_LIMIT);
    if (SELDOM(score != 0 && totals.lost > SWEEP_BLOCK)) {
        /* A long gap, held level, has no shape either. */
        flag_unknown(window, STEFDI_REASON_MISSING, 0, 0);
        window->verdict |= VERDICT_INVALID;
    }
}

/* How near one channel comes to each of some short shapes, and where.
 *
 * The channel is first shortened by averaging blocks of samples. Each shapelet then slides along
 * it, and gives two features: its least distance, and the place of that. */
#include "series.h"

enum {
    SHAPELETS = SERIES_BYTES,
    HEADER_BYTES = 3,

    /* Offsets in a shapelet. Its points follow, a byte each. */
    KIND = 0,
    LENGTH = 1,
    STEP_SHIFT = 2,
    BASE = 3,
    SHAPELET_BYTES = 5
};

enum {
    BY_RANGE, /* the published distance: squared, with both scaled to a range of 255 */
    BY_SHAPE, /* absolute, in counts, with the mean taken off */
    BY_VALUE, /* absolute, in counts */
    KINDS
};

#define MAX_STEP_SHIFT 7

bool stefdi_shapelets_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    stefdi_model *model = plan->model;
    if (size < HEADER_BYTES || !check_series(model, body, size)) {
        return false;
    }
    const uint32_t points = series_points(model, body);
    uint32_t at = HEADER_BYTES;
    for (uint32_t left = body[SHAPELETS]; left != 0; left--) {
        const uint8_t *const shapelet = body + at;
        if (shapelet[KIND] >= KINDS || shapelet[LENGTH] == 0 || shapelet[LENGTH] > points ||
            shapelet[STEP_SHIFT] > MAX_STEP_SHIFT) {
            return false;
        }
        at += SHAPELET_BYTES + (uint32_t)shapelet[LENGTH];
        if (at > size) {
            return false;
        }
    }
    model->features += 2u * body[SHAPELETS];
    plan_scratch(plan, series_words(model, body));
    return at == size;
}

/* Under 2^24. A flat stretch has no range, and counts as all zeros. */
STEFDI_INLINE uint32_t range_distance(const point *part, const uint8_t *shape, uint32_t length)
{
    int16_t low = part[0];
    int16_t high = part[0];
    for (uint32_t i = 0; i < length; i++) {
        low = part[i] < low ? part[i] : low;
        high = part[i] > high ? part[i] : high;
    }
    /* All in 16 bits, which a desktop processor does eight at a time. */
    const uint32_t range = (uint32_t)(high - low) | (high == low);
    const uint32_t left = 16 - stefdi_bit_length(range);
    const uint16_t widen = (uint16_t)(1u << left);
    const uint16_t scale = (uint16_t)((255u << 16) / (range << left) + 1);
    int32_t sum = 0;
    for (uint32_t i = 0; i < length; i++) {
        const uint16_t above = (uint16_t)((uint16_t)(part[i] - low) * (uint32_t)widen);
        const int16_t miss = (int16_t)((uint16_t)(((uint32_t)above * scale) >> 16) - shape[i]);
        sum += miss * miss;
    }
    return (uint32_t)sum;
}

/* Each term is under 2^17, and there are under 2^8. */
STEFDI_INLINE uint32_t count_distance(const point *part, const uint8_t *shape, uint32_t length,
                                      int32_t base, uint32_t step_shift)
{
    uint32_t sum = 0;
    for (uint32_t i = 0; i < length; i++) {
        sum += magnitude(part[i] - base - (int32_t)((uint32_t)shape[i] << step_shift));
    }
    return sum;
}

static void slide(const point *series, uint32_t points, const uint8_t *shapelet, int32_t *features)
{
    const uint8_t *const shape = shapelet + SHAPELET_BYTES;
    const uint32_t kind = shapelet[KIND];
    const uint32_t length = shapelet[LENGTH];
    const uint32_t step_shift = shapelet[STEP_SHIFT];
    const int32_t base = read_i16(shapelet + BASE);
    const uint32_t reciprocal = kind == BY_SHAPE ? (1u << 24) / length + 1 : 0;
    int32_t sum = 0; /* the sum of the points under the shapelet */
    for (uint32_t i = 0; i + 1 < length; i++) {
        sum += series[i];
    }
    uint32_t least = UINT32_MAX;
    for (uint32_t at = 0; at + length <= points; at++) {
        sum += series[at + length - 1];
        const int32_t mean = (int32_t)(((uint64_t)(uint32_t)sum * reciprocal) >> 24);
        const uint32_t distance =
            kind == BY_RANGE ? range_distance(series + at, shape, length)
                             : count_distance(series + at, shape, length, base + mean, step_shift);
        sum -= series[at];
        if (distance < least) {
            least = distance;
            features[1] = (int32_t)at;
        }
    }
    /* Half the mean square, or four times the mean absolute difference. */
    features[0] = stefdi_saturate((int32_t)((kind == BY_RANGE ? least / 2 : least * 4) / length));
}

void stefdi_shapelets_run(stage_window *window, const uint8_t *body)
{
    const uint32_t points = stefdi_shorten(window, body);
    const point *const series = (const point *)window->scratch;
    const uint8_t *shapelet = body + HEADER_BYTES;
    for (uint32_t left = body[SHAPELETS]; left != 0; left--) {
        slide(series, points, shapelet, window->next_feature);
        window->next_feature += 2;
        shapelet += SHAPELET_BYTES + shapelet[LENGTH];
    }
}

/* How near one channel comes to each of some short shapes, and where.
 *
 * The channel is first shortened by averaging blocks of samples. Each shapelet then slides along
 * it, and gives two features: its least distance, and the place of that. A second stage gives
 * the shortened channel's own points, for what always happens at the same time in a window. */
#include "../model/stage.h"

enum {
    CHANNEL = 0,
    BLOCK_SHIFT = 1,
    SHAPELETS = 2,
    HEADER_BYTES = 3,
    POINTS_BYTES = 2,

    KIND = 0, /* of a shapelet; its points follow, a byte each */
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

#define MAX_BLOCK_SHIFT 10
#define MAX_STEP_SHIFT 7

/* The shortened channel shares the scratch's words, two points in each. */
#ifdef __GNUC__
typedef int16_t __attribute__((may_alias)) point;
#else
typedef int16_t point;
#endif

bool stefdi_shapelets_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    stefdi_model *model = plan->model;
    if (size < HEADER_BYTES || body[CHANNEL] >= model->channels ||
        body[BLOCK_SHIFT] > MAX_BLOCK_SHIFT) {
        return false;
    }
    const uint32_t points = model->window >> body[BLOCK_SHIFT];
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
    plan_scratch(plan, (points + 1) / 2);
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
    int32_t sum = 0; /* of the points under the shapelet */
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

/* Leaves the shortened channel in the scratch, and returns its number of points. */
static uint32_t shorten(stage_window *window, const uint8_t *body)
{
    const uint32_t shift = body[BLOCK_SHIFT];
    const uint32_t points = window->model->window >> shift;
    const int16_t *sample = window->samples + body[CHANNEL] * window->model->window;
    const int16_t *const end = sample + window->model->window;
    point *const series = (point *)window->scratch;
    int32_t ored = 0;
    for (uint32_t i = 0; i < points; i++) {
        int32_t sum = 0;
        for (const int16_t *const stop = sample + (1u << shift); sample != stop; sample++) {
            ored |= *sample;
            sum += *sample;
        }
        series[i] = (int16_t)((sum >> shift) & STEFDI_MAX_COUNT);
    }
    for (; sample != end; sample++) {
        ored |= *sample;
    }
    note_counts(window, ored);
    return points;
}

void stefdi_shapelets_run(stage_window *window, const uint8_t *body)
{
    const uint32_t points = shorten(window, body);
    const point *const series = (const point *)window->scratch;
    const uint8_t *shapelet = body + HEADER_BYTES;
    for (uint32_t left = body[SHAPELETS]; left != 0; left--) {
        slide(series, points, shapelet, window->next_feature);
        window->next_feature += 2;
        shapelet += SHAPELET_BYTES + shapelet[LENGTH];
    }
}

bool stefdi_points_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    stefdi_model *model = plan->model;
    if (size != POINTS_BYTES || body[CHANNEL] >= model->channels ||
        body[BLOCK_SHIFT] > MAX_BLOCK_SHIFT) {
        return false;
    }
    const uint32_t points = model->window >> body[BLOCK_SHIFT];
    model->features += points;
    plan_scratch(plan, (points + 1) / 2);
    return true;
}

void stefdi_points_run(stage_window *window, const uint8_t *body)
{
    const uint32_t points = shorten(window, body);
    const point *const series = (const point *)window->scratch;
    for (uint32_t i = 0; i < points; i++) {
        *window->next_feature++ = series[i] - STEFDI_MID_COUNT;
    }
}

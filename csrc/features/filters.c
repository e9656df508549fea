/* Statistics of one channel over intervals, at several time scales, with no multiply.
 *
 * A filter adds two points of the series and takes off two others, at each place of an interval.
 * Each of its poolings reduces those responses to one feature. The series is halved in place as
 * the filters move to coarser scales. The hot loops take four places a turn, since an R3000 spends
 * as much on a turn as on a place. */
#include "series.h"

enum {
    /* Offsets in a filter. */
    HALVINGS = 0, /* how often the series is halved after the filter before this one */
    TAPS = 1,     /* four offsets: two added, then two subtracted. All 0 gives the series itself */
    START = 5,
    PLACES = 7,
    POOLINGS = 9,
    FILTER_BYTES = 10,

    /* Offsets in a pooling. */
    KIND = 0,
    SHIFT = 1,
    THRESHOLD = 2,
    POOLING_BYTES = 4
};

enum {
    COUNT_ABOVE,
    SUM,
    DEVIATION,
    HIGHEST,
    LOWEST,
    KINDS
};

#define TAP_COUNT 4
#define MAX_SHIFT 15

/* The filter lies from `start` up to `end`. */
static bool check_filter(const uint8_t *body, uint32_t start, uint32_t end, uint32_t points)
{
    const uint8_t *const filter = body + start;
    const uint32_t places = read_u16(filter + PLACES);
    bool is_sound = places != 0;
    for (uint32_t i = 0; i < TAP_COUNT; i++) {
        is_sound &= read_u16(filter + START) + places + filter[TAPS + i] <= points;
    }
    for (uint32_t at = start + FILTER_BYTES; at + POOLING_BYTES <= end; at += POOLING_BYTES) {
        is_sound &= body[at + KIND] < KINDS && body[at + SHIFT] <= MAX_SHIFT;
    }
    return is_sound;
}

bool stefdi_filters_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    stefdi_model *model = plan->model;
    if (!check_series(model, body, size)) {
        return false;
    }
    uint32_t points = series_points(model, body);
    plan_scratch(plan, series_words(model, body));
    uint32_t at = SERIES_BYTES;
    while (at + FILTER_BYTES <= size) {
        const uint8_t *const filter = body + at;
        const uint32_t start = at;
        const uint32_t halvings = filter[HALVINGS];
        at += FILTER_BYTES + filter[POOLINGS] * (uint32_t)POOLING_BYTES;
        if (at > size || halvings > MAX_SHIFT) {
            return false;
        }
        points >>= halvings;
        if (!check_filter(body, start, at, points)) {
            return false;
        }
        model->features += filter[POOLINGS];
        plan_scratch(plan, series_words(model, body) + read_u16(filter + PLACES));
    }
    return at == size;
}

static void halve(point *series, uint32_t halves)
{
    for (size_t i = 0; i < halves; i++) {
        series[i] = (int16_t)((series[2 * i] + series[2 * i + 1]) >> 1);
    }
}

/* A response is under 2^16 either way. */
static void respond(const point *from, const uint8_t *taps, int32_t *out, uint32_t places)
{
    const int32_t *const end = out + places;
    if ((taps[0] | taps[1] | taps[2] | taps[3]) == 0) {
        do {
            *out++ = *from++ - STEFDI_MID_COUNT;
        } while (out != end);
        return;
    }
    const point *a = from + taps[0];
    const point *b = from + taps[1];
    const point *c = from + taps[2];
    const point *d = from + taps[3];
    for (const int32_t *const fours = end - places % 4; out != fours; out += 4) {
        const int32_t first = a[0] + b[0] - c[0] - d[0];
        const int32_t second = a[1] + b[1] - c[1] - d[1];
        const int32_t third = a[2] + b[2] - c[2] - d[2];
        out[3] = a[3] + b[3] - c[3] - d[3];
        out[2] = third;
        out[1] = second;
        out[0] = first;
        a += 4;
        b += 4;
        c += 4;
        d += 4;
    }
    while (out != end) {
        *out++ = *a++ + *b++ - *c++ - *d++;
    }
}

/* A term is under 2^17, and there are at most 2^13. */
STEFDI_INLINE int32_t pool(const int32_t *at, uint32_t places, uint32_t kind, int32_t threshold)
{
    const int32_t *const end = at + places;
    int32_t result = 0;
    if (kind == COUNT_ABOVE) {
        for (const int32_t *const fours = end - places % 4; at != fours; at += 4) {
            result += (at[0] > threshold) + (at[1] > threshold) + (at[2] > threshold) +
                      (at[3] > threshold);
        }
        while (at != end) {
            result += *at++ > threshold;
        }
    } else if (kind == SUM) {
        do {
            result += *at++;
        } while (at != end);
    } else if (kind == DEVIATION) {
        do {
            result += (int32_t)magnitude(*at++ - threshold);
        } while (at != end);
    } else {
        /* The lowest is the complement of the highest complement. */
        const int32_t flip = kind == LOWEST ? -1 : 0;
        result = INT32_MIN;
        do {
            const int32_t value = *at++ ^ flip;
            result = value > result ? value : result;
        } while (at != end);
        result ^= flip;
    }
    return result;
}

void stefdi_filters_run(stage_window *window, const uint8_t *body)
{
    const uint8_t *const end = body + section_size(body - SECTION_HEADER_BYTES);
    uint32_t points = stefdi_shorten(window, body);
    point *const series = (point *)window->scratch;
    int32_t *const responses = window->scratch + series_words(window->model, body);
    int32_t *feature = window->next_feature;
    for (const uint8_t *at = body + SERIES_BYTES; at != end;) {
        for (uint32_t left = at[HALVINGS]; left != 0; left--) {
            points /= 2;
            halve(series, points);
        }
        const uint32_t places = read_u16(at + PLACES);
        respond(series + read_u16(at + START), at + TAPS, responses, places);
        const int32_t *const last = feature + at[POOLINGS];
        for (at += FILTER_BYTES; feature != last; at += POOLING_BYTES) {
            const int32_t pooled = pool(responses, places, at[KIND], read_i16(at + THRESHOLD));
            *feature++ = saturate(pooled >> at[SHIFT]);
        }
    }
    window->next_feature = feature;
}

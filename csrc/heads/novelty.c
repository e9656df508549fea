/* Is this channel like anything that the diagnosed class showed in training?
 *
 * Each class has a few modes, and a mode is a box: a range for each of some features. The window's
 * own noise widens every box, so that a quiet window is judged strictly and a noisy one fairly. */
#include "../model/stage.h"

enum {
    NOISE_FEATURE = 0,
    DIMENSIONS = 2,
    HEADER_BYTES = 3,

    FEATURE = 0, /* of a dimension */
    ALLOWANCE = 2,
    ORIGIN = 3,
    SHIFT = 5,
    DIMENSION_BYTES = 6,

    LOW = 0, /* of a range, in steps of 2^SHIFT from ORIGIN */
    HIGH = 1,
    RANGE_BYTES = 2
};

/* The table of the classes' modes: for each class, its first box and the one past its last. */
STEFDI_INLINE const uint8_t *first_modes(const uint8_t *body)
{
    return body + HEADER_BYTES + body[DIMENSIONS] * DIMENSION_BYTES;
}

bool stefdi_novelty_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    const stefdi_model *model = plan->model;
    const uint32_t dimensions = body[DIMENSIONS];
    const uint32_t before_bounds = HEADER_BYTES + dimensions * DIMENSION_BYTES + 2 * model->classes;
    if (size < before_bounds || dimensions == 0 ||
        read_u16(body + NOISE_FEATURE) >= model->features) {
        return false;
    }
    const uint8_t *first = first_modes(body);
    for (const uint8_t *at = body + HEADER_BYTES; at != first; at += DIMENSION_BYTES) {
        if (read_u16(at + FEATURE) >= model->features || at[SHIFT] > 31) {
            return false;
        }
    }
    uint32_t bounds = 0;
    for (; first != body + before_bounds; first += 2) {
        bounds = first[1] > bounds ? first[1] : bounds;
    }
    plan_scratch(plan, 2 * dimensions);
    return plan->is_decided && size == before_bounds + bounds * dimensions * RANGE_BYTES;
}

void stefdi_novelty_run(stage_window *window, const uint8_t *body)
{
    const int32_t *const features = window->features;
    const int32_t noise = features[read_u16(body + NOISE_FEATURE)];
    const uint8_t *const first = first_modes(body);

    /* For each dimension, the lowest and highest that the feature could be without its noise. */
    int32_t *spans_end = window->scratch;
    const uint8_t *at = body + HEADER_BYTES;
    do {
        const int32_t allowance = (noise * at[ALLOWANCE]) >> 2;
        const int32_t value = features[read_u16(at + FEATURE)] - read_i16(at + ORIGIN);
        const uint32_t shift = at[SHIFT];
        *spans_end++ = (value - allowance) >> shift;
        *spans_end++ = (value + allowance) >> shift;
        at += DIMENSION_BYTES;
    } while (at != first);

    const uint32_t box_bytes = body[DIMENSIONS] * (uint32_t)RANGE_BYTES;
    const uint8_t *const own = first + 2 * window->result->diagnosis;
    const uint8_t *box = first + 2 * window->model->classes + own[0] * box_bytes;
    for (uint32_t mode = own[0]; mode < own[1]; mode++, box += box_bytes) {
        const int32_t *span = window->scratch;
        const uint8_t *range = box;
        while (((range[HIGH] - span[0]) | (span[1] - range[LOW])) >= 0) {
            span += 2;
            range += RANGE_BYTES;
            if (span == spans_end) {
                return;
            }
        }
    }
    window->verdict |= VERDICT_UNKNOWN;
}

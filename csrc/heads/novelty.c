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
    ORIGIN = 4,
    SHIFT = 6,
    DIMENSION_BYTES = 7,

    LOW = 0, /* of a range, in steps of 2^SHIFT from ORIGIN */
    HIGH = 1,
    RANGE_BYTES = 2
};

/* The table of the classes' modes: class c has those from entry c up to entry c + 1. */
STEFDI_INLINE const uint8_t *first_modes(const uint8_t *body)
{
    return body + HEADER_BYTES + body[DIMENSIONS] * DIMENSION_BYTES;
}

bool stefdi_novelty_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    const stefdi_model *model = plan->model;
    if (size < HEADER_BYTES) {
        return false;
    }
    const uint32_t dimensions = body[DIMENSIONS];
    const uint32_t before_boxes = HEADER_BYTES + dimensions * DIMENSION_BYTES + model->classes + 1;
    if (size < before_boxes || read_u16(body + NOISE_FEATURE) >= model->features) {
        return false;
    }
    const uint8_t *first = first_modes(body);
    for (const uint8_t *at = body + HEADER_BYTES; at != first; at += DIMENSION_BYTES) {
        if (read_u16(at + FEATURE) >= model->features || at[SHIFT] > 31) {
            return false;
        }
    }
    for (uint32_t i = 0; i < model->classes; i++) {
        if (first[i] > first[i + 1]) {
            return false;
        }
    }
    plan_scratch(plan, 2 * dimensions);
    return plan->is_decided &&
           size == before_boxes + first[model->classes] * dimensions * RANGE_BYTES;
}

void stefdi_novelty_run(stage_window *window, const uint8_t *body)
{
    const int32_t *const features = window->features;
    const int32_t noise = features[read_u16(body + NOISE_FEATURE)];
    const uint8_t *const first = first_modes(body);

    /* For each dimension, the lowest and highest that the feature could be without its noise. */
    int32_t *spans_end = window->scratch;
    for (const uint8_t *at = body + HEADER_BYTES; at != first; at += DIMENSION_BYTES) {
        const int32_t allowance = (noise * read_i16(at + ALLOWANCE)) >> 8;
        const int32_t value = features[read_u16(at + FEATURE)] - read_i16(at + ORIGIN);
        const uint32_t shift = at[SHIFT];
        *spans_end++ = (value - allowance) >> shift;
        *spans_end++ = (value + allowance) >> shift;
    }

    const uint32_t box_bytes = body[DIMENSIONS] * (uint32_t)RANGE_BYTES;
    const uint8_t *const own = first + window->result->diagnosis;
    const uint8_t *box = first + window->model->classes + 1 + own[0] * box_bytes;
    for (uint32_t mode = own[0]; mode != own[1]; mode++, box += box_bytes) {
        const int32_t *span = window->scratch;
        const uint8_t *range = box;
        while (span != spans_end && span[0] <= range[HIGH] &&
               span[1] >= range[LOW]) {
            span += 2;
            range += RANGE_BYTES;
        }
        if (span == spans_end) {
            return;
        }
    }
    window->is_novel = true;
}

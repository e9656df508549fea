/* The scaler and a feed-forward network of ReLU layers, with 8-bit weights.
 *
 * A multiply takes an R3000 12 cycles, so units go in pairs that share one: with x in the top 24
 * bits of one factor, and w0 + w1 * 2^24 as the other, the product's two words are w0 * x and
 * w1 * x. A pair lists only the inputs that it uses. */
#include "../model/stage.h"

enum {
    INPUTS = 0,
    LAYERS = 1,
    HEADER_BYTES = 2,

    FEATURE = 0, /* of an input */
    CENTRE = 2,
    INPUT_SHIFT = 4,
    SCALER_BYTES = 5,

    PAIRS = 0, /* of a layer */
    LAYER_SHIFT = 1,
    LAYER_BYTES = 2,

    TERMS = 0, /* of a pair of units */
    BIAS_0 = 1,
    BIAS_1 = 4,
    PAIR_BYTES = 7,

    SOURCE = 0, /* of a term */
    WEIGHT_0 = 1,
    WEIGHT_1 = 2,
    TERM_BYTES = 3
};

#define MAX_INPUT_SHIFT 15
#define VALUE_ONE 256 /* inputs and hidden values are kept times this, ready to multiply */

/* The words that one layer's values need: it reads one such half of the scratch, writes the other.
 * Found by `check`, and recovered in `run` from the size of the work area. */
STEFDI_INLINE uint32_t half_scratch(const stefdi_model *model)
{
    return (model->work_words - model->features) / 2;
}

/* Returns the end of the layer, or null if it runs past `end` or reads beyond its sources. */
static const uint8_t *check_layer(const uint8_t *at, const uint8_t *end, uint32_t sources)
{
    if (end - at < LAYER_BYTES || at[LAYER_SHIFT] > 31) {
        return NULL;
    }
    uint32_t pairs = at[PAIRS];
    for (at += LAYER_BYTES; pairs != 0; pairs--) {
        if (end - at < PAIR_BYTES || end - at < PAIR_BYTES + at[TERMS] * TERM_BYTES) {
            return NULL;
        }
        uint32_t terms = at[TERMS];
        for (at += PAIR_BYTES; terms != 0; terms--, at += TERM_BYTES) {
            if (at[SOURCE] >= sources) {
                return NULL;
            }
        }
    }
    return at;
}

bool stefdi_network_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    if (size < HEADER_BYTES || size - HEADER_BYTES < body[INPUTS] * (uint32_t)SCALER_BYTES ||
        body[LAYERS] == 0) {
        return false;
    }
    const uint8_t *at = body + HEADER_BYTES;
    uint32_t values = body[INPUTS];
    for (uint32_t i = 0; i < values; i++, at += SCALER_BYTES) {
        if (read_u16(at + FEATURE) >= plan->model->features || at[INPUT_SHIFT] > MAX_INPUT_SHIFT) {
            return false;
        }
    }
    plan_scratch(plan, 2 * values);
    for (uint32_t layer = 0; layer < body[LAYERS]; layer++) {
        const uint8_t *next = check_layer(at, body + size, values);
        if (next == NULL) {
            return false;
        }
        values = 2u * at[PAIRS];
        plan_scratch(plan, 2 * values);
        at = next;
    }
    plan->has_outputs = true;
    return at == body + size && values >= plan->model->classes;
}

/* A term is under 2^22, there are under 2^8 and a bias is under 2^23, so no sum overflows.
 * A negative low word borrows 1 from the high one, which adding its sign bit gives back. */
STEFDI_INLINE const uint8_t *weigh(const uint8_t *pair, const int32_t *source, int32_t *out)
{
    int32_t sum_0 = read_i24(pair + BIAS_0);
    int32_t sum_1 = read_i24(pair + BIAS_1);
    const uint8_t *term = pair + PAIR_BYTES;
    const uint8_t *const end = term + pair[TERMS] * TERM_BYTES;
    for (; term != end; term += TERM_BYTES) {
        const int32_t weights =
            (int32_t)(((uint32_t)term[WEIGHT_1] << 24) + (uint32_t)read_i8(term + WEIGHT_0));
        const int64_t both = (int64_t)source[term[SOURCE]] * weights;
        sum_0 += (int32_t)both >> 8;
        sum_1 += (int32_t)(both >> 32) + (int32_t)((uint32_t)both >> 31);
    }
    out[0] = sum_0;
    out[1] = sum_1;
    return end;
}

void stefdi_network_run(stage_window *window, const uint8_t *body)
{
    /* Start in the half that makes the last layer end in the first. */
    const uint32_t half = half_scratch(window->model);
    int32_t *source = window->scratch + (body[LAYERS] % 2 ? half : 0);
    int32_t *target = window->scratch + (body[LAYERS] % 2 ? 0 : half);

    const int32_t *const features = window->features;
    const uint8_t *at = body + HEADER_BYTES;
    for (int32_t *input = source, *end = source + body[INPUTS]; input != end; input++) {
        /* The difference is under 2^16, so the shift leaves it under 2^31. */
        const uint32_t centred = (uint32_t)(features[read_u16(at + FEATURE)] - read_i16(at + CENTRE));
        *input = saturate((int32_t)(centred << at[INPUT_SHIFT]) >> 4) * VALUE_ONE;
        at += SCALER_BYTES;
    }
    for (uint32_t layers = body[LAYERS];;) {
        const uint32_t shift = at[LAYER_SHIFT];
        int32_t *const end = target + 2 * at[PAIRS];
        at += LAYER_BYTES;
        for (int32_t *out = target; out != end; out += 2) {
            at = weigh(at, source, out);
        }
        if (--layers == 0) {
            return;
        }
        for (int32_t *out = target; out != end; out++) {
            *out = clamp(*out >> shift, 0, FEATURE_LIMIT) * VALUE_ONE;
        }
        int32_t *const spent = source;
        source = target;
        target = spent;
    }
}

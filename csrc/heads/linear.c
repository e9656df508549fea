/* A linear classifier whose scores are added to the outputs of the head before it. */
#include "scaler.h"

enum {
    INPUTS = 0,
    SUM_SHIFT = 2,
    HEADER_BYTES = 3,

    BIAS_BYTES = 3 /* a class has its bias, and then a weight for each input */
};

#define MAX_OUTPUT (1 << 29)

bool stefdi_linear_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    const uint32_t inputs = read_u16(body + INPUTS);
    const uint32_t classes = plan->model->classes;
    plan_scratch(plan, classes + inputs);
    plan->outputs = classes;
    return plan->offered >= classes && inputs != 0 && inputs <= STEFDI_MAX_FEATURES &&
           size == HEADER_BYTES + inputs * SCALER_BYTES + classes * (BIAS_BYTES + inputs) &&
           body[SUM_SHIFT] < 32 && check_scaler(plan->model, body + HEADER_BYTES, inputs);
}

/* A term is at most 2^14, and there are at most 2^13. */
STEFDI_INLINE int32_t weigh(const int32_t *input, const int32_t *end, const uint8_t *weight)
{
    int32_t sum = 0;
    do {
        sum += *input++ * read_i8(weight++);
    } while (input != end);
    return sum;
}

void stefdi_linear_run(stage_window *window, const uint8_t *body)
{
    const uint32_t count = read_u16(body + INPUTS);
    int32_t *const inputs = window->scratch + window->model->classes;
    const uint8_t *at = body + HEADER_BYTES;
    for (uint32_t i = 0; i < count; i++, at += SCALER_BYTES) {
        inputs[i] = scaled_feature(window->features, at) >> 8;
    }
    for (int32_t *output = window->scratch; output != inputs; output++) {
        const int32_t score = weigh(inputs, inputs + count, at + BIAS_BYTES) >> body[SUM_SHIFT];
        *output = clamp(*output, -MAX_OUTPUT, MAX_OUTPUT) + read_i24(at) + score;
        at += BIAS_BYTES + count;
    }
}

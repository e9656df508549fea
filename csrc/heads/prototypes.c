/* Robust soft learning vector quantisation, in two stages: fault or not, and then which.
 *
 * A mixture is Gaussians of one width about its prototypes. A stage's posterior is one mixture's
 * density over all of that stage's, and a fault's probability is the product of its two. */
#include "scaler.h"

enum {
    DIMENSIONS = 0,
    DETECTION_GAIN = 1,
    NAMING_GAIN = 5,
    HEADER_BYTES = 9,

    COORDINATE_BYTES = 2
};

/* Each mixture is a count and that many prototypes: these two, then one for each class. */
enum {
    NO_FAULT,
    ANY_FAULT,
    FIRST_CLASS
};

#define NO_DENSITY (-(1 << 28)) /* the least log; any three can be added */
#define ODDS_BITS 14

bool stefdi_prototypes_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    const uint32_t dimensions = body[DIMENSIONS];
    const uint32_t classes = plan->model->classes;
    uint32_t at = HEADER_BYTES + dimensions * SCALER_BYTES;
    if (size < at || !check_scaler(plan->model, body + HEADER_BYTES, dimensions)) {
        return false;
    }
    for (uint32_t left = FIRST_CLASS + classes; left != 0; left--) {
        if (at >= size) {
            return false;
        }
        at += 1 + body[at] * dimensions * COORDINATE_BYTES;
    }
    plan_scratch(plan, classes + dimensions);
    plan->outputs = classes;
    return at == size;
}

/* log2(2^first + 2^second), all times LOG_ONE. */
static int32_t log_sum(int32_t first, int32_t second)
{
    const int32_t most = first > second ? first : second;
    const int32_t other = ODDS_BITS * LOG_ONE - (2 * most - first - second);
    if (other < 0) {
        return most;
    }
    return most + stefdi_log2((1u << ODDS_BITS) + stefdi_exp2(other)) - ODDS_BITS * LOG_ONE;
}

/* The log of the density of the mixture at `*mixture`, which then moves to the next one. */
static int32_t log_density(const uint8_t **mixture, const int32_t *point, const int32_t *point_end,
                           uint32_t gain)
{
    const uint8_t *at = *mixture + 1;
    int32_t density = NO_DENSITY;
    for (uint32_t left = **mixture; left != 0; left--) {
        uint32_t distance = 0;
        for (const int32_t *value = point; value != point_end; value++, at += COORDINATE_BYTES) {
            /* A miss is under 2^16, so its square fits. The sum stops at its largest. */
            const uint32_t miss = (uint32_t)(*value - read_i16(at));
            const uint32_t sum = distance + miss * miss;
            distance = sum < distance ? UINT32_MAX : sum;
        }
        const uint64_t energy = ((uint64_t)distance * gain) >> 24;
        density = log_sum(density, energy < -NO_DENSITY ? -(int32_t)energy : NO_DENSITY);
    }
    *mixture = at;
    return density;
}

void stefdi_prototypes_run(stage_window *window, const uint8_t *body)
{
    const uint32_t classes = window->model->classes;
    int32_t *const outputs = window->scratch;
    int32_t *const point = outputs + classes;
    int32_t *end = point;
    const uint8_t *at = body + HEADER_BYTES;
    for (uint32_t left = body[DIMENSIONS]; left != 0; left--, at += SCALER_BYTES) {
        *end++ = scaled_feature(window->features, at);
    }
    const int32_t no_fault = log_density(&at, point, end, read_u32(body + DETECTION_GAIN));
    const int32_t any_fault = log_density(&at, point, end, read_u32(body + DETECTION_GAIN));
    const int32_t either = log_sum(no_fault, any_fault);
    int32_t all_faults = NO_DENSITY;
    for (uint32_t i = 0; i < classes; i++) {
        outputs[i] = log_density(&at, point, end, read_u32(body + NAMING_GAIN));
        all_faults = i == window->model->healthy ? all_faults : log_sum(all_faults, outputs[i]);
    }
    for (uint32_t i = 0; i < classes; i++) {
        outputs[i] = i == window->model->healthy ? no_fault - either
                                                 : any_fault - either + outputs[i] - all_faults;
    }
}

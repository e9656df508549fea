/* The conditions as features, and whether they are dark or outside the training range. */
#include "../model/stage.h"

enum {
    IS_LIGHT = 0,
    LOWEST = 1,
    SPAN = 3,
    DARK_BELOW = 5,
    ENTRY_BYTES = 7
};

bool stefdi_conditions_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    stefdi_model *model = plan->model;
    (void)body;
    /* It comes first, so that condition i is feature i. */
    const bool is_first = model->features == 0;
    model->features = model->conditions;
    return is_first && size == model->conditions * ENTRY_BYTES;
}

void stefdi_conditions_run(stage_window *window, const uint8_t *body)
{
    const int16_t *at = window->conditions;
    for (uint32_t left = window->model->conditions; left != 0; left--, body += ENTRY_BYTES) {
        note_counts(window, *at);
        int32_t count = (*at++ & STEFDI_MAX_COUNT) - STEFDI_MID_COUNT;
        if ((uint32_t)(count - read_i16(body + LOWEST)) > read_u16(body + SPAN)) {
            window->verdict |= VERDICT_UNKNOWN;
        }
        if (body[IS_LIGHT]) {
            if (count < read_i16(body + DARK_BELOW)) {
                window->verdict |= VERDICT_DARK;
            }
            /* Light multiplies a signal, so its feature is 1024 log2 of it. */
            count = stefdi_log2(magnitude(count)) >> 2;
        }
        *window->next_feature++ = count;
    }
}

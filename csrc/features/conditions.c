/* The conditions as features, and whether they are dark or outside the training range. */
#include "../model/stage.h"

enum {
    IS_LIGHT = 0,
    LOWEST = 1,
    HIGHEST = 3,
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
    for (uint32_t i = 0; i < window->model->conditions; i++, body += ENTRY_BYTES) {
        int32_t count = window->conditions[i];
        window->biased |= biased_count(count);
        if (count < read_i16(body + LOWEST) || count > read_i16(body + HIGHEST)) {
            window->is_novel = true;
        }
        if (count < read_i16(body + DARK_BELOW)) {
            window->is_dark = true;
        }
        if (body[IS_LIGHT]) {
            /* Light multiplies a signal, so its feature is 1024 log2 of it. */
            count = stefdi_log2(count > 0 ? (uint32_t)count : 0) >> 2;
        }
        *window->next_feature++ = saturate(count);
    }
}

/* The conditions as features, and whether they are dark or outside the training range. */
#include "conditions.h"

bool stefdi_conditions_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    stefdi_model *model = plan->model;
    (void)body;
    /* It comes first, so that condition i is feature i. */
    const bool is_first = model->features == 0;
    model->features = model->conditions;
    return is_first && size == model->conditions * CONDITION_BYTES;
}

void stefdi_conditions_run(stage_window *window, const uint8_t *body)
{
    for (uint32_t i = 0; i < window->model->conditions; i++, body += CONDITION_BYTES) {
        note_counts(window, window->conditions[i]);
        int32_t count = (window->conditions[i] & STEFDI_MAX_COUNT) - STEFDI_MID_COUNT;
        if (SELDOM(is_outside_training(body, count))) {
            const uint32_t span = read_u16(body + CONDITION_SPAN);
            const int32_t twice_off =
                2 * (count - read_i16(body + CONDITION_LOWEST)) - (int32_t)span;
            flag_unknown(window, STEFDI_REASON_CONDITION, window->model->channels + i,
                         stefdi_score(magnitude(twice_off), span));
        }
        if (body[CONDITION_IS_LIGHT]) {
            if (count < read_i16(body + CONDITION_DARK_BELOW)) {
                window->verdict |= VERDICT_DARK;
            }
            /* Light multiplies a signal, so its feature is 1024 log2 of it. */
            count = stefdi_log2(magnitude(count)) >> 2;
        }
        *window->next_feature++ = count;
    }
}

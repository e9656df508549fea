#include "stage.h"

STEFDI_INLINE void run_stages(stage_window *window)
{
    const uint8_t *const end = window->model->end;
    for (const uint8_t *at = window->model->stages; at != end;) {
        const uint32_t type = at[0];
        const uint8_t *const body = at + SECTION_HEADER_BYTES;
        at = body + section_size(at);
#define RUN(section, name)                                                                         \
    if (BUILT(section) && type == (section)) {                                                     \
        stefdi_##name##_run(window, body);                                                         \
        continue;                                                                                  \
    }
        FOR_EACH_STAGE(RUN)
    }
}

stefdi_status stefdi_diagnose(const stefdi_model *model, const int16_t *samples,
                              const int16_t *conditions, int32_t *work, size_t work_words,
                              stefdi_result *result)
{
    if (model == NULL || model->bytes == NULL || samples == NULL || work == NULL ||
        result == NULL || work_words < model->work_words ||
        (conditions == NULL && model->conditions != 0)) {
        return STEFDI_BAD_ARGUMENT;
    }
    /* A model of one class has no head, and this is its answer. */
    result->diagnosis = 0;
    result->weight = STEFDI_FULL_WEIGHT;
    result->confidence = STEFDI_CERTAIN;
    result->scores[0] = 0;

    stage_window window = {model,  samples, conditions, work, work, work + model->features,
                           result, 0};
    run_stages(&window);

    if (window.verdict != 0) {
        result->diagnosis = STEFDI_UNKNOWN;
        result->confidence = 0;
    }
    if (window.verdict > VERDICT_UNKNOWN) {
        result->diagnosis = window.verdict >= VERDICT_INVALID ? STEFDI_INVALID : STEFDI_DARK;
        result->weight = 0;
        uint32_t index = model->classes;
        do {
            result->scores[--index] = 0;
        } while (index != 0);
    }
    return STEFDI_OK;
}

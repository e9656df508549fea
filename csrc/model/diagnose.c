#include "diagnose.h"

#include "../stage/verdict.h"

/* An invalid window goes no further, which leaves the time to find out why it is. */
STEFDI_INLINE void run_stages(stage_window *window)
{
    const uint8_t *const end = window->model->end;
    for (const uint8_t *at = window->model->stages;
         at != end && window->verdict < VERDICT_INVALID;) {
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

void stefdi_run_stages(const stefdi_model *model, const int16_t *samples, const int16_t *conditions,
                       int32_t *work, stefdi_result *result)
{
    stage_window window = {model,  samples, conditions, work, work, work + model->features,
                           result, 0,       0,          NULL, NULL};
    begin_result(result);
    run_stages(&window);
    if (SELDOM(window.verdict != 0)) {
        stefdi_withhold_class(&window, samples);
        stefdi_clear_features(&window);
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
    stefdi_run_stages(model, samples, conditions, work, result);
    return STEFDI_OK;
}

#include "verdict.h"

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

void stefdi_diagnose_tracked(const stefdi_model *model, const int16_t *samples,
                             const int16_t *conditions, stefdi_tracker *tracker, int32_t *work,
                             stefdi_result *result)
{
    stage_window window = {model,  samples, conditions, work, work,   work + model->features,
                           result, 0,       0,          NULL, tracker};
    begin_result(result);
    run_stages(&window);
    if (SELDOM(window.verdict != 0)) {
        for (uint32_t i = 0; window.verdict >= VERDICT_INVALID && i < model->features; i++) {
            work[i] = 0;
        }
        stefdi_withhold_class(&window, samples);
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
    stefdi_diagnose_tracked(model, samples, conditions, NULL, work, result);
    return STEFDI_OK;
}

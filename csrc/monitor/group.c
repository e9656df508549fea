/* The entry points of group.h, and the period of a module that is judged alone. */
#include "tracking.h"

#define DARK_MS 4500000u
#define MISSING_MS 30000u
#define MIN_TIMEOUT 20u /* windows; slow telemetry often loses a few */
#define USUAL_PERIOD_MS 500u

static uint32_t windows_in(uint32_t milliseconds, uint32_t period_ms)
{
    const uint32_t windows = milliseconds / (period_ms == 0 ? USUAL_PERIOD_MS : period_ms);
    return windows < MIN_TIMEOUT ? MIN_TIMEOUT : windows;
}

void stefdi_usual_timeouts(stefdi_timeouts *timeouts, uint32_t period_ms)
{
    if (timeouts != NULL) {
        timeouts->dark = windows_in(DARK_MS, period_ms);
        timeouts->missing = windows_in(MISSING_MS, period_ms);
    }
}

STEFDI_INLINE bool are_siblings(const stefdi_model *model, size_t count)
{
    return has_modes(model) && count > 1;
}

size_t stefdi_group_work_words(const stefdi_model *model, size_t count)
{
    if (model == NULL || model->bytes == NULL) {
        return 0;
    }
    /* Each sibling keeps its features and its level until all are measured, and a place to sort. */
    const size_t kept = (count - 1) * (model->features - model->conditions) + 2 * count;
    return model->work_words + (are_siblings(model, count) ? kept : 0);
}

/* The two stages of a model with modes, with the module's trend in them; then follow that. */
STEFDI_INLINE void diagnose_following(const stefdi_model *model, const stefdi_member *member,
                                      int32_t *work, stefdi_result *result)
{
    stage_window window = {model,  member->samples, member->conditions, work, work, work + model->features,
                           result, 0,       0,          NULL, member->tracker};
    stefdi_trend *const trend = &member->tracker->trend;
    begin_result(result);
    stefdi_conditions_run(&window, model->stages + SECTION_HEADER_BYTES);
    const int32_t *const measured = window.next_feature;
    if (!SELDOM(window.verdict >= VERDICT_INVALID)) {
        stefdi_sweep_measure(&window, trend->gain, trend->stretch);
    }
    if (!SELDOM(window.verdict >= VERDICT_INVALID)) {
        const int32_t level = stefdi_modes_judge(&window, measured, measured[MEASURED_SCALE]);
        if (!SELDOM(window.verdict != 0)) {
            follow_module(model, member, measured, level, NULL);
            return;
        }
    }
    stefdi_withhold_class(&window, member->samples);
    stefdi_clear_features(&window);
}

STEFDI_INLINE bool is_incomplete(const stefdi_model *model, const stefdi_member *member)
{
    return member->evidence == NULL || member->tracker == NULL ||
           (SELDOM(member->conditions == NULL) && member->samples != NULL && model->conditions != 0);
}

static void step_alone(const stefdi_model *model, const stefdi_timeouts *timeouts,
                       stefdi_member *member, int32_t *work, stefdi_result *result)
{
    if (SELDOM(member->samples == NULL)) {
        stefdi_invalid_result(result, model, STEFDI_REASON_MISSING);
    } else if (has_modes(model)) {
        diagnose_following(model, member, work, result);
    } else {
        stefdi_run_stages(model, member->samples, member->conditions, work, result);
    }
    stefdi_module_conclude(model, timeouts, member, result, NULL);
}

stefdi_status stefdi_group_step(const stefdi_model *model, const stefdi_timeouts *timeouts,
                                stefdi_group *group, stefdi_member *members, size_t count,
                                int32_t *work, size_t work_words, stefdi_result *result)
{
    if (model == NULL || model->bytes == NULL || !is_classifier(model) || members == NULL ||
        count - 1 >= STEFDI_MAX_SIBLINGS || work == NULL || result == NULL ||
        work_words < model->work_words) {
        return STEFDI_BAD_ARGUMENT;
    }
    if (count == 1 && !is_incomplete(model, members)) {
        step_alone(model, timeouts, members, work, result);
        return STEFDI_OK;
    }
    for (size_t i = 0; i != count; i++) {
        if (is_incomplete(model, members + i)) {
            return STEFDI_BAD_ARGUMENT;
        }
    }
    if (!has_modes(model)) {
        for (size_t i = 0; i != count; i++) {
            step_alone(model, timeouts, members + i, work, result);
        }
        return STEFDI_OK;
    }
    if (group == NULL || work_words < stefdi_group_work_words(model, count)) {
        return STEFDI_BAD_ARGUMENT;
    }
    stefdi_siblings_step(model, timeouts, group, members, (uint32_t)count, work, result);
    return STEFDI_OK;
}

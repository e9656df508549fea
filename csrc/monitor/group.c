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
    return BUILT(SECTION_MATCHED_FILTER) && model->modes != NULL && count > 1;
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

STEFDI_INLINE void step_alone(const stefdi_model *model, const stefdi_timeouts *timeouts,
                              stefdi_member *member, int32_t *work, stefdi_result *result)
{
    const standing_alarm none = {STEFDI_REASON_NONE, STEFDI_NONE};
    if (SELDOM(member->samples == NULL)) {
        stefdi_invalid_result(result, model, STEFDI_REASON_MISSING);
    } else {
        stefdi_diagnose_tracked(model, member->samples, member->conditions, member->tracker, work,
                                result);
    }
    if (BUILT(SECTION_MATCHED_FILTER) && model->modes != NULL &&
        result->diagnosis < STEFDI_UNKNOWN) {
        const int32_t *const measured = work + model->conditions;
        stefdi_module_follow(model, member, measured, measured[MEASURED_SCALE], NULL);
    }
    stefdi_module_conclude(model, timeouts, member, result, none, 0);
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
    const stefdi_member *const end = members + count;
    for (const stefdi_member *at = members; at != end; at++) {
        if (at->evidence == NULL || at->tracker == NULL ||
            (at->conditions == NULL && at->samples != NULL && model->conditions != 0)) {
            return STEFDI_BAD_ARGUMENT;
        }
    }
    if (SELDOM(are_siblings(model, count))) {
        if (group == NULL || work_words < stefdi_group_work_words(model, count)) {
            return STEFDI_BAD_ARGUMENT;
        }
        stefdi_siblings_step(model, timeouts, group, members, (uint32_t)count, work, result);
        return STEFDI_OK;
    }
    for (; members != end; members++) {
        step_alone(model, timeouts, members, work, result);
    }
    return STEFDI_OK;
}

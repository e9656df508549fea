#include "tracking.h"

/* Siblings' alarms are all one panel's, and each sibling has the others' noise too. */
#define SIBLING_BITS 5u
/* A trend's first steps are mostly noise, so a bound is no alarm until the gain is known to 1 %. */
#define MIN_CERTAINTY 2500u

static int16_t bounded(stefdi_trend *trend, uint32_t bit, int32_t value, int32_t most)
{
    const int32_t size = (int32_t)magnitude(value);
    if (size >= most && trend->certainty >= MIN_CERTAINTY) {
        trend->at_bound = (uint16_t)(trend->at_bound | bit);
    } else if (8 * size < 7 * most) {
        trend->at_bound = (uint16_t)(trend->at_bound & ~bit);
    }
    return (int16_t)clamp(value, -most, most);
}

void stefdi_trend_bound(stefdi_trend *trend, const uint8_t *body, const uint8_t *bounds,
                        int32_t gain, int32_t stretch)
{
    trend->gain = bounded(trend, GAIN_AT_BOUND, gain, 256 * bounds[gain >= 0]);
    if (body != NULL) {
        trend->stretch =
            bounded(trend, STRETCH_AT_BOUND, stretch, 256 * body[FILTER_STRETCH_BOUND]);
    }
}

/* Count a window that could not be judged, and write the reason if such windows have lasted. */
STEFDI_INLINE bool has_timed_out(stefdi_member *member, const stefdi_timeouts *timeouts,
                                 const stefdi_result *result)
{
    stefdi_tracker *const tracker = member->tracker;
    const bool is_missing = result->diagnosis == STEFDI_INVALID;
    tracker->unjudged += tracker->unjudged != UINT32_MAX;
    tracker->missing = is_missing ? tracker->missing + (tracker->missing != UINT32_MAX) : 0;
    /* Less 1, a timeout of 0 is never passed. */
    if (timeouts != NULL && tracker->missing > timeouts->missing - 1) {
        member->verdict.reason = STEFDI_REASON_LASTING_MISSING;
        member->verdict.channel = result->channel;
        return true;
    }
    if (timeouts != NULL && tracker->unjudged > timeouts->dark - 1) {
        member->verdict.reason = STEFDI_REASON_LASTING_DARK;
        member->verdict.channel = STEFDI_NONE;
        return true;
    }
    return false;
}

/* Give a confirmed `unknown` its reason, and raise the alarms that no one window shows. */
static APART void explain_state(const stefdi_model *model, const stefdi_timeouts *timeouts,
                                stefdi_member *member, const stefdi_result *result,
                                const group_view *group)
{
    stefdi_tracker *const tracker = member->tracker;
    stefdi_verdict *const verdict = &member->verdict;
    if (result->diagnosis == STEFDI_UNKNOWN) {
        tracker->reason = result->reason;
        tracker->channel = result->channel;
    }
    if (verdict->confirmed == STEFDI_UNKNOWN && verdict->reason == STEFDI_REASON_NONE) {
        const bool is_unisolated = tracker->reason == STEFDI_REASON_NONE;
        verdict->reason = is_unisolated ? STEFDI_REASON_UNISOLATED : tracker->reason;
        verdict->channel = is_unisolated ? STEFDI_NONE : tracker->channel;
    }
    bool is_standing =
        result->diagnosis > STEFDI_UNKNOWN && has_timed_out(member, timeouts, result);
    if (!is_standing && group != NULL && group->reason != STEFDI_REASON_NONE) {
        verdict->reason = group->reason;
        verdict->channel = group->channel;
        is_standing = true;
    } else if (!is_standing && tracker->trend.at_bound != 0) {
        verdict->reason = STEFDI_REASON_DRIFT;
        verdict->channel = 0;
        is_standing = true;
    }
    if (is_standing &&
        (verdict->confirmed == model->healthy || verdict->confirmed == STEFDI_NONE)) {
        verdict->confirmed = STEFDI_UNKNOWN;
    }
}

void stefdi_module_conclude(const stefdi_model *model, const stefdi_timeouts *timeouts,
                            stefdi_member *member, const stefdi_result *result,
                            const group_view *group)
{
    stefdi_tracker *const tracker = member->tracker;
    stefdi_verdict *const verdict = &member->verdict;
    verdict->diagnosis = result->diagnosis;
    verdict->reason = result->reason;
    verdict->channel = result->channel;
    verdict->confidence = result->confidence;
    verdict->score = result->score;
    verdict->weight = result->weight;
    if (!SELDOM(result->diagnosis > STEFDI_UNKNOWN)) {
        tracker->unjudged = 0;
        tracker->missing = 0;
        if (has_modes(model)) {
            stefdi_mode_evidence_update(member->evidence, model, result,
                                        group == NULL ? 0 : SIBLING_BITS);
        } else {
            (void)stefdi_evidence_update(member->evidence, model, result);
        }
    }
    const int32_t gain = tracker->trend.gain + (group == NULL ? 0 : group->gain);
    verdict->gain = (uint16_t)stefdi_exp2(14 * LOG_ONE + (gain >> 4));
    verdict->confirmed = member->evidence->confirmed;
    if (verdict->confirmed != STEFDI_UNKNOWN && verdict->diagnosis < STEFDI_UNKNOWN) {
        tracker->reason = STEFDI_REASON_NONE;
        if (!SELDOM(tracker->trend.at_bound != 0 || (group != NULL && group->reason != 0))) {
            return;
        }
    }
    explain_state(model, timeouts, member, result, group);
}

#include "conclusion.h"

#include "../sweep/mode_evidence.h"

/* A sibling needs this much more evidence for an alarm than a lone module. The false alarms of all
 * siblings add up, and each is judged against the others' noise too. */
#define SIBLING_BITS 5u

/* Count a window that could not be judged, and write the reason if such windows have lasted. */
STEFDI_INLINE bool has_timed_out(stefdi_member *member, const stefdi_timeouts *timeouts,
                                 const stefdi_result *result)
{
    stefdi_tracker *const tracker = member->tracker;
    const bool is_missing = result->diagnosis == STEFDI_INVALID;
    tracker->unjudged += tracker->unjudged != UINT32_MAX;
    tracker->missing = is_missing ? tracker->missing + (tracker->missing != UINT32_MAX) : 0;
    /* A timeout of 0 wraps to the largest number, and so is never passed. */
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
                                const group_finding *group)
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
                            const group_finding *group)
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

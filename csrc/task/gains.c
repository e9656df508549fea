#include "gains.h"

#include "../health/health.h"
#include "../sweep/sibling_timing.h"

void stefdi_gains_doubt(const stefdi_task *task, uint32_t module)
{
    if (judges_windows(task)) {
        stefdi_group *const group = group_of(live_of(task), module);
        live_of(task)->as.classifier.trackers[module].trend.certainty = 0u;
        /* A gain that is in doubt would take a standing loss for ageing. */
        if ((group != NULL) && (group->reason == 0u) && (group->deficit == 0u)) {
            group->trend.gain = kept_gain(group->trend.gain, group->trend.certainty);
            group->trend.certainty = 0u;
        }
    }
}

/* A fault that is on record may be one that only the group's state still shows. */
STEFDI_INLINE bool needs_group(const stefdi_module_state *module)
{
    return (module->diagnosis != (uint8_t)STEFDI_NONE) || has_fault(&module->health);
}

/* Whether another module is in `group`. If it `must_need` the group's state, no other counts. */
static bool has_other(const stefdi_task *task, uint32_t module, uint32_t group, bool must_need)
{
    const stefdi_memory *const live = live_of(task);
    bool is_found = false;
    for (uint32_t i = 0u; i < task->modules; i++) {
        is_found = is_found || ((i != module) && (live->settings.groups[i] == group) &&
                                (!must_need || needs_group(&live->modules[i])));
    }
    return is_found;
}

/* A group follows the timing of its only member, so only the group could bring it off its bound. */
static void hand_over_stretch(stefdi_trend *own, stefdi_trend *common)
{
    common->stretch = own->stretch;
    common->at_bound = (uint16_t)(own->at_bound | ((own->stretch < 0) ? STRETCH_IS_LOSS : 0u));
    own->stretch = 0;
    own->at_bound = 0u;
}

void stefdi_gains_regroup(const stefdi_task *task, uint32_t module, uint32_t group)
{
    stefdi_classifier_state *const state = &live_of(task)->as.classifier;
    stefdi_tracker *const tracker = &state->trackers[module];
    const stefdi_group *const left = group_of(live_of(task), module);
    const int32_t total = saturate(tracker->trend.gain + ((left != NULL) ? left->trend.gain : 0));
    const int16_t gain = kept_gain(total, tracker->trend.certainty);
    const uint32_t flags =
        (uint32_t)tracker->trend.at_bound | ((left != NULL) ? left->trend.at_bound : 0u);
    stefdi_trend *holder = &tracker->trend;
    tracker->trend.gain = 0;
    tracker->trend.certainty = 0u;
    /* The flag of each bound goes with its value. Among siblings the module keeps its stretch. */
    tracker->trend.at_bound &= (uint16_t)STRETCH_AT_BOUND;
    tracker->disagreement = 0u;
    if (group != 0u) {
        /* It is taken to have aged as its new siblings have. The first of them sets the pace. */
        stefdi_group *const joined = &state->groups[group - 1u];
        if (!has_other(task, module, group, false)) {
            stefdi_group_reset(joined);
            holder = &joined->trend;
            hand_over_stretch(&tracker->trend, holder);
        } else if (((uint32_t)joined->light | (uint16_t)joined->trend.gain) != 0u) {
            return;
        } else {
            /* The group has yet to be judged as one. Its first period pools its members' gains. */
        }
    }
    holder->gain = gain;
    holder->at_bound |= (uint16_t)(flags & GAIN_AT_BOUND);
}

void stefdi_gains_clear(const stefdi_task *task, uint32_t module, bool is_for_all)
{
    stefdi_memory *const live = live_of(task);
    stefdi_tracker_reset(&live->as.classifier.trackers[module]);
    stefdi_group *const group = group_of(live, module);
    if (group == NULL) {
        return;
    }
    if (is_for_all || !has_other(task, module, live->settings.groups[module], true)) {
        stefdi_group_reset(group);
    } else {
        retime_for_newcomer(group);
    }
}

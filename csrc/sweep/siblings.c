#include "siblings.h"

#include "modes.h"
#include "sibling_consensus.h"
#include "sibling_light.h"
#include "sibling_recovery.h"
#include "sibling_reference.h"
#include "sibling_sensors.h"
#include "sibling_timing.h"

static void find_standing(const siblings *all, group_finding *finding)
{
    const stefdi_group *const group = all->group;
    const uint32_t light = all->body[FILTER_LIGHT];
    finding->standing = 0;
    finding->reason = STEFDI_REASON_NONE;
    finding->channel = 0;
    finding->gain = group->trend.gain;
    if (group->outage >= SENSOR_PERSISTENCE) {
        add_standing(finding, STEFDI_REASON_SENSOR, group->channel);
    }
    if (group->reason != STEFDI_REASON_NONE) {
        const bool is_loss = group->reason == STEFDI_REASON_COMMON_MODE;
        add_standing(finding, is_loss ? STEFDI_REASON_COMMON_MODE : STEFDI_REASON_SENSOR,
                     all->model->channels + light);
    }
    if ((group->trend.at_bound & STRETCH_AT_BOUND) != 0) {
        /* As with power, modules can all lose voltage but not all gain it. */
        const bool is_loss = (group->trend.at_bound & STRETCH_IS_LOSS) != 0;
        add_standing(finding, is_loss ? STEFDI_REASON_COMMON_MODE : STEFDI_REASON_SENSOR,
                     all->model->conditions == 2 ? all->model->channels + 1 - light : 0);
    }
    if ((group->trend.at_bound & GAIN_AT_BOUND) != 0) {
        add_standing(finding, STEFDI_REASON_DRIFT, 0);
    }
}

static int32_t brightest_light(const siblings *all)
{
    int32_t highest = 0;
    for (uint32_t i = 0; i < all->count; i++) {
        highest = all->ratios[i] > highest ? all->ratios[i] : highest;
    }
    return as_light(all, highest);
}

/* A lit sweep that is measured as if it were dark fits no shape. So when the voters are dark, the
 * light to measure by is that of any sibling which is not; or else 0. */
static int32_t light_of_exception(const siblings *all)
{
    const int32_t light = brightest_light(all);
    return light > 2 * all->dark_below ? light : 0;
}

static bool has_misfit(const siblings *all, int32_t *work)
{
    bool is_found = false;
    for (uint32_t i = 0; i < all->count; i++) {
        is_found = is_found || measured_of(all, work, i)[MEASURED_MISFIT] != 0;
    }
    return is_found;
}

/* Find what the siblings agree on and hold the sensors to it. Returns the verdict that all their
 * windows share: 0, VERDICT_DARK, or VERDICT_INVALID if they cannot be judged. */
static uint32_t judge_group(siblings *all, int32_t *work, consensus *agreed)
{
    stefdi_group *const group = all->group;
    stefdi_sensors_check_outage(all);
    const sibling_anchor anchor = stefdi_siblings_anchor(all, work);
    if (anchor.ratio == NOT_MEASURED) {
        return VERDICT_INVALID;
    }
    agreed->ratio = clamp(anchor.ratio, 0, MAX_RATIO);
    agreed->sigma = 0;
    if (anchor.is_of_voter) {
        stefdi_siblings_agree(all, work, anchor.ratio, agreed);
    }
    const int32_t implied = as_light(all, agreed->ratio);
    bool is_dark = implied < all->dark_below + 3 * as_light(all, agreed->sigma);
    const int32_t light = is_dark ? light_of_exception(all) : implied;
    group->light = (uint16_t)clamp(light, all->dark_below, STEFDI_MID_COUNT - 1);
    if (group->light > 2 * all->assumed && (is_dark || has_misfit(all, work))) {
        /* The next window is measured by this light and expects it, so it must not be that of a
         * faulty majority. */
        group->light = (uint16_t)clamp(brightest_light(all), group->light, STEFDI_MID_COUNT - 1);
        return VERDICT_INVALID;
    }
    if (anchor.is_of_voter && !is_dark && stefdi_siblings_follow_timing(all, agreed)) {
        return VERDICT_INVALID;
    }
    if (anchor.is_of_voter && has_light(all)) {
        stefdi_siblings_check_light(all, agreed);
        if (stefdi_siblings_trust_light(group)) {
            is_dark = all->sensed < all->dark_below || 2 * implied < all->dark_below;
        }
    }
    if (is_dark) {
        group->trend.at_bound =
            (uint16_t)((group->trend.at_bound & ~TIMING_FOUND) | VOTER_UNPROVEN);
        agreed->ratio = all->dark_below * RATIO_ONE / all->assumed;
    } else if ((group->trend.at_bound & VOTER_UNPROVEN) != 0 && all->count > 1) {
        stefdi_recovery_after_dark(all, work, agreed);
    }
    /* With no voter the timing cannot be sought, so the last that was found must serve. */
    const bool is_timed =
        has_heat_sensor(all) || (group->trend.at_bound & TIMING_FOUND) != 0 || !anchor.is_of_voter;
    return is_dark || !is_timed ? VERDICT_DARK : 0;
}

/* The last of its siblings has no voter to be confused with. */
STEFDI_INLINE int32_t reference_for(const siblings *all, int32_t *work, uint32_t index,
                                    const consensus *agreed)
{
    if (all->group->deficit != 0 && is_known_faulty(all, index) && has_light(all) &&
        all->count > 1) {
        return stefdi_recovery_reference(all, work, index, agreed);
    }
    return agreed->ratio;
}

/* Write the result of one member that has samples. `shared` is what `judge_group` returned. */
static void judge_member(const siblings *all, uint32_t index, const consensus *agreed,
                         uint32_t shared, stage_window *window)
{
    const stefdi_member *const member = all->members + index;
    const int32_t *const measured = measured_of(all, window->features, index);
    begin_result(window->result);
    window->verdict = all->ratios[index] == NOT_MEASURED ? VERDICT_INVALID : shared;
    if (window->verdict < VERDICT_INVALID) {
        const int32_t ratio = reference_for(all, window->features, index, agreed);
        const int32_t scale = clamp((measured[MEASURED_SCALE] * ratio) >> 12, 0, FEATURE_LIMIT);
        const int32_t level = stefdi_modes_judge(window, measured, scale);
        if (window->verdict == 0 && agreed->voters > 1) {
            follow_module(member, window, measured, level, &agreed->centre);
        }
    }
    if (window->verdict >= VERDICT_INVALID && all->ratios[index] != NOT_MEASURED) {
        const bool is_alone = agreed->voters == 0;
        stefdi_invalid_result(window->result, all->model,
                              is_alone ? STEFDI_REASON_MISSING : STEFDI_REASON_SETTLING);
    } else if (window->verdict != 0) {
        stefdi_withhold_class(window, member->samples);
    }
}

/* A member that was judged alone until now has followed the ageing that all of them share. Without
 * that, the group would start cold and take any loss for ageing. */
static void pool_gains(const siblings *all)
{
    stefdi_trend *const common = &all->group->trend;
    for (uint32_t i = 0; i < all->count; i++) {
        stefdi_trend *const own = &all->members[i].tracker->trend;
        if (common->gain == 0) {
            common->gain = kept_gain(own->gain, own->certainty);
            common->at_bound |= own->at_bound & GAIN_AT_BOUND;
        }
        own->gain = 0;
        own->at_bound &= STRETCH_AT_BOUND;
    }
}

void stefdi_siblings_begin(siblings_step *step, const stefdi_model *model, stefdi_group *group,
                           stefdi_member *members, uint32_t count, stage_window *window)
{
    siblings *const all = &step->all;
    all->model = model;
    all->body = model->filter;
    all->group = group;
    all->members = members;
    all->count = count;
    all->ratios = window->scratch + (count - 1) * (model->features - model->conditions);
    all->sorted = all->ratios + count;
    all->usable = 0;
    all->sensed = 0;
    all->assumed = 1;
    all->dark_below = 1;
    all->conditions[0] = STEFDI_MISSING;
    group->trend.at_bound = (uint16_t)(group->trend.at_bound & ~LOSS_IS_SEEN);
    if (group->light == 0) {
        pool_gains(all);
    }
    stefdi_sensors_read(all);
    stefdi_siblings_drop_lost_timing(all);

    window->conditions = all->conditions;
    window->scratch = all->sorted + count;
    begin_result(window->result);
    step->agreed.voters = 0;
    step->agreed.centre.gain = 0;
    step->agreed.centre.stretch = 0;
    /* One window and no light sensor could only be compared with itself. */
    const bool has_reference = stefdi_siblings_measure(all, window) > (has_light(all) ? 0u : 1u);
    if (has_reference) {
        step->shared = judge_group(all, window->features, &step->agreed);
    } else {
        step->shared = VERDICT_INVALID;
        group->trend.at_bound |= VOTER_UNPROVEN;
    }
    find_standing(all, &step->common);
}

void stefdi_siblings_judge(const siblings_step *step, uint32_t index, group_finding *finding,
                           stage_window *window)
{
    const siblings *const all = &step->all;
    const stefdi_member *const member = all->members + index;
    uint32_t input = STEFDI_NONE;
    if (member->samples == NULL) {
        stefdi_invalid_result(window->result, all->model, STEFDI_REASON_MISSING);
    } else {
        input = stefdi_sensors_check_member(all, member);
        judge_member(all, index, &step->agreed, step->shared, window);
    }
    finding->standing = step->common.standing;
    finding->reason = step->common.reason;
    finding->channel = step->common.channel;
    finding->gain = step->common.gain;
    if (member->tracker->disagreement >= SENSOR_PERSISTENCE) {
        add_standing(finding, STEFDI_REASON_SENSOR, input);
    }
}

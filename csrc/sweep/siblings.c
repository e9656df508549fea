#include "siblings.h"

#include "modes.h"
#include "sibling_consensus.h"
#include "sibling_light.h"
#include "sibling_sensors.h"
#include "sibling_timing.h"

static group_finding common_alarm(const siblings *all)
{
    const stefdi_group *const group = all->group;
    const uint32_t light = all->body[FILTER_LIGHT];
    group_finding alarm = {group->reason, (uint8_t)(all->model->channels + light),
                           group->trend.gain};
    if (group->outage >= SENSOR_PERSISTENCE) {
        alarm.reason = STEFDI_REASON_SENSOR;
        alarm.channel = group->channel;
    } else if (alarm.reason != STEFDI_REASON_NONE) {
        return alarm;
    } else if ((group->trend.at_bound & STRETCH_AT_BOUND) != 0) {
        /* As with power, modules can all lose voltage but not all gain it. */
        alarm.reason = group->trend.stretch > 0 ? STEFDI_REASON_SENSOR : STEFDI_REASON_COMMON_MODE;
        alarm.channel =
            all->model->conditions == 2 ? (uint8_t)(all->model->channels + 1 - light) : 0;
    } else if ((group->trend.at_bound & GAIN_AT_BOUND) != 0) {
        alarm.reason = STEFDI_REASON_DRIFT;
        alarm.channel = 0;
    }
    return alarm;
}

/* Find what the siblings agree on and hold the sensors to it. Returns the verdict that all their
 * windows share: 0, VERDICT_DARK, or VERDICT_INVALID while the timing settles. */
static uint32_t judge_group(siblings *all, int32_t *work, consensus *agreed)
{
    stefdi_group *const group = all->group;
    stefdi_sensors_check_outage(all);
    stefdi_siblings_agree(all, work, agreed);
    const int32_t implied = as_light(all, agreed->ratio);
    bool is_dark = implied < all->dark_below + 3 * as_light(all, agreed->sigma);
    group->light = (uint16_t)clamp(implied, all->dark_below, STEFDI_MID_COUNT - 1);
    if (!is_dark && stefdi_siblings_follow_timing(all, agreed)) {
        return VERDICT_INVALID;
    }
    if (has_light(all)) {
        stefdi_siblings_check_light(all, agreed);
        if (stefdi_siblings_trust_light(group)) {
            is_dark = all->sensed < all->dark_below || 2 * implied < all->dark_below;
        }
    }
    if (is_dark) {
        group->trend.at_bound = (uint16_t)(group->trend.at_bound & ~TIMING_FOUND);
        agreed->ratio = all->dark_below * RATIO_ONE / all->assumed;
    }
    const bool is_timed = has_heat_sensor(all) || (group->trend.at_bound & TIMING_FOUND) != 0;
    return is_dark || !is_timed ? VERDICT_DARK : 0;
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
        const int32_t scale =
            clamp((measured[MEASURED_SCALE] * agreed->ratio) >> 12, 0, FEATURE_LIMIT);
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
    stefdi_sensors_read(all);

    window->conditions = all->conditions;
    window->scratch = all->sorted + count;
    begin_result(window->result);
    step->agreed.voters = 0;
    step->agreed.centre.gain = 0;
    step->agreed.centre.stretch = 0;
    /* One window and no light sensor could only be compared with itself. */
    const bool has_reference = stefdi_siblings_measure(all, window) > (has_light(all) ? 0u : 1u);
    step->shared =
        has_reference ? judge_group(all, window->features, &step->agreed) : VERDICT_INVALID;
    step->common = common_alarm(all);
}

group_finding stefdi_siblings_judge(const siblings_step *step, uint32_t index, stage_window *window)
{
    const siblings *const all = &step->all;
    const stefdi_member *const member = all->members + index;
    group_finding finding = {step->common.reason, step->common.channel, step->common.gain};
    if (member->samples == NULL) {
        stefdi_invalid_result(window->result, all->model, STEFDI_REASON_MISSING);
        return finding;
    }
    const uint32_t input = stefdi_sensors_check_member(all, member);
    if (member->tracker->disagreement >= SENSOR_PERSISTENCE &&
        finding.reason == STEFDI_REASON_NONE) {
        finding.reason = STEFDI_REASON_SENSOR;
        finding.channel = (uint8_t)input;
    }
    judge_member(all, index, &step->agreed, step->shared, window);
    return finding;
}

#include "sibling_light.h"

#define GROUP_PRIOR 44 /* information: a fresh group is within about 15 % of the model */

#define MAX_DISAGREEMENT_STEP (7 * 16) /* so that three windows are needed */

/* Add the log-likelihood ratio of a deviation of twice `slack` against none. */
static uint16_t accumulated(uint32_t cusum, int32_t deviation, int32_t slack, int32_t sigma)
{
    const int32_t apart = clamp(16 * slack / sigma, 0, 128);
    const int32_t past = clamp(16 * (deviation - slack) / sigma, -256, 256);
    const int32_t step = clamp(apart * past / 8, -MAX_DISAGREEMENT_STEP, MAX_DISAGREEMENT_STEP);
    return (uint16_t)clamp((int32_t)cusum + step, 0, DISAGREEMENT);
}

/* Three sigma of the followed gain, in 256ths. */
STEFDI_INLINE int32_t doubt_of_gain(const stefdi_trend *trend, bool is_loss)
{
    /* This gain was kept through a change of model or trim. The change may have allowed for it, but
     * excuses no further loss. */
    if (trend->certainty == 0 && trend->gain != 0 && is_loss) {
        return trend->gain > 0 ? trend->gain >> 8 : 0;
    }
    return (int32_t)stefdi_exp2(stefdi_log2(3 * 256) -
                                stefdi_log2(GROUP_PRIOR + 4u * trend->certainty) / 2);
}

void stefdi_siblings_check_light(siblings *all, consensus *agreed)
{
    stefdi_group *const group = all->group;
    const bool is_lit = all->sensed >= all->dark_below;
    const int32_t sensed = all->sensed > 0 ? all->sensed : 0;
    const int32_t deviation = as_light(all, agreed->ratio) - sensed;
    const int32_t sigma = as_light(all, agreed->sigma) + sensed / 128 + 1;
    const int32_t doubt = doubt_of_gain(&group->trend, deviation < 0);
    const int32_t slack = ((sensed * (all->body[FILTER_LIGHT_SLACK] + doubt)) >> 8) +
                          as_light(all, agreed->light_change) + (is_lit ? 0 : all->dark_below);
    const bool is_alarm = group->reason != STEFDI_REASON_NONE;
    const int32_t typical =
        read_i16(response_of(all, all->body[FILTER_LIGHT]) + RESPONSE_TYPICAL) - STEFDI_MID_COUNT;
    if (is_alarm && 2 * sensed < typical) {
        return; /* in the dark all agree, and that must not end an alarm */
    }
    group->surplus = accumulated(group->surplus, deviation, slack, sigma);
    /* A loss that was reported must be plainly gone, and not only within a dimmer light's slack. */
    const bool is_lost = group->reason == STEFDI_REASON_COMMON_MODE;
    const uint32_t before = group->deficit;
    group->deficit =
        accumulated(group->deficit, -deviation, is_lost ? slack - slack / 4 : slack, sigma);
    if (group->deficit > before || group->deficit == DISAGREEMENT) {
        group->trend.at_bound |= LOSS_IS_SEEN;
    }
    if (group->surplus == DISAGREEMENT) {
        group->reason = STEFDI_REASON_SENSOR; /* modules do not all gain power */
    } else if (group->deficit == DISAGREEMENT) {
        group->reason = STEFDI_REASON_COMMON_MODE;
    } else if (group->surplus == 0 && group->deficit == 0) {
        group->reason = STEFDI_REASON_NONE;
    }
    if (is_lit && !is_alarm && (int32_t)magnitude(deviation) <= slack + 2 * sigma) {
        const uint32_t signal_to_noise = (uint32_t)(sensed / sigma);
        const trend_reading reading = {sensed, signal_to_noise * signal_to_noise,
                                       clamp(deviation, -sensed, sensed), 0};
        int32_t gain;
        int32_t stretch;
        follow_trend(&group->trend, all->body, &reading, GROUP_PRIOR, &gain, &stretch);
        stefdi_trend_bound(&group->trend, NULL, all->body + FILTER_GAIN_BOUNDS, gain, stretch);
        /* Few or noisy siblings are a worse reference than the sensor, so each of the two is
         * weighed by its variance. */
        const int32_t loose = clamp(8 * slack / sigma, 0, 1024);
        const int32_t surplus = agreed->ratio - sensed * RATIO_ONE / all->assumed;
        agreed->ratio = clamp(agreed->ratio - clamp(surplus, -MAX_RATIO, MAX_RATIO) * 256 /
                                                  (256 + loose * loose),
                              0, MAX_RATIO);
    }
}

bool stefdi_siblings_trust_light(const stefdi_group *group)
{
    return group->reason == STEFDI_REASON_NONE &&
           group->surplus + group->deficit < DISAGREEMENT / 4;
}

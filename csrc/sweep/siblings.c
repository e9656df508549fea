/* One period of siblings: each is judged against the others, and all of them against the sensors.
 *
 * What they have in common (light, ageing, a sensor's error) cancels in the first comparison and
 * shows in the second, so a fault is laid on its module and a failed sensor on none. */
#include "../features/conditions.h"
#include "tracking.h"

#define RATIO_ONE 4096  /* a level over the predicted one is times this */
#define MAX_RATIO 65535 /* as at dawn, when the light was last seen at the edge of the dark */
#define NOT_MEASURED INT32_MIN
#define GROUP_PRIOR 44 /* information: a fresh group is within about 15 % of the model */
#define PERSISTENCE 4  /* windows that a sensor must fail in before it is reported */

/* Stretches are in a trend's units, and their errors in ERROR_ONE. */
#define MAX_STRETCH 14000     /* 21 %, which covers an orbit's heat with no sensor of it */
#define UNSETTLED_ERROR 570   /* 3.5 %: with more, the windows are measured anew and not judged */
#define FOUND_ERROR 250       /* 1.5 %: with less, a timing that was unknown has been found */
#define MAX_SEARCH_SIGMA 500  /* 3 %: a fainter window cannot show that */
#define MAX_SETTLING_STEP 980 /* 6 %, past which the probe of timing tells only the direction */

/* The CUSUMs against the light sensor are in sixteenths of a nat. */
#define DISAGREEMENT (20 * 16)
#define MAX_DISAGREEMENT_STEP (7 * 16) /* so that three windows are needed */

typedef struct {
    const stefdi_model *model;
    const uint8_t *body;
    stefdi_group *group;
    stefdi_member *members;
    uint32_t count;
    int32_t *ratios; /* for each member, its level over the predicted one, or NOT_MEASURED */
    int32_t *sorted;
    int16_t conditions[STEFDI_MAX_CONDITIONS]; /* what the windows are measured with */
    uint32_t usable;    /* a bit for each condition whose sensors have a reading to go by */
    int32_t sensed;     /* the light by its sensors, from the middle count */
    int32_t assumed;    /* the light in `conditions`, likewise */
    int32_t dark_below; /* likewise */
} siblings;

/* What the siblings that are not known to be faulty agree on. */
typedef struct {
    uint32_t voters;
    int32_t ratio;        /* their level over the predicted one */
    int32_t sigma;        /* of that */
    int32_t sway;         /* likewise a ratio */
    int32_t timing;       /* the error of their stretch */
    common_errors centre; /* the errors that are no one module's */
} consensus;

/* Add `value` to `count` sorted ones. */
static void insert(int32_t *sorted, uint32_t count, int32_t value)
{
    for (; count != 0 && sorted[count - 1] > value; count--) {
        sorted[count] = sorted[count - 1];
    }
    sorted[count] = value;
}

static uint8_t persisted(uint32_t windows, bool is_failing)
{
    return (uint8_t)clamp((int32_t)windows + (is_failing ? 1 : -1), 0, 2 * PERSISTENCE - 1);
}

STEFDI_INLINE const uint8_t *response_of(const siblings *all, uint32_t condition)
{
    return all->body + FILTER_BYTES + condition * RESPONSE_BYTES;
}

STEFDI_INLINE int32_t *measured_of(const siblings *all, int32_t *work, uint32_t member)
{
    return work + all->model->conditions + member * (all->model->features - all->model->conditions);
}

STEFDI_INLINE bool has_light(const siblings *all)
{
    return ((all->usable >> all->body[FILTER_LIGHT]) & 1u) != 0;
}

/* Take each condition's median over the members, or a typical value where that is of no use. */
static void read_sensors(siblings *all)
{
    const uint8_t *entry = all->model->stages + SECTION_HEADER_BYTES;
    for (uint32_t i = 0; i < all->model->conditions; i++, entry += CONDITION_BYTES) {
        uint32_t readings = 0;
        for (const stefdi_member *at = all->members; at != all->members + all->count; at++) {
            if (at->samples != NULL && at->conditions[i] != STEFDI_MISSING) {
                all->group->sensors = (uint8_t)(all->group->sensors | 1u << i);
                if (at->conditions[i] >= 0) {
                    insert(all->sorted, readings++, at->conditions[i]);
                }
            }
        }
        const bool is_light = i == all->body[FILTER_LIGHT];
        int32_t count = read_i16(response_of(all, i) + RESPONSE_TYPICAL) & STEFDI_MAX_COUNT;
        if (is_light) {
            all->dark_below =
                clamp(read_i16(entry + CONDITION_DARK_BELOW), 1, STEFDI_MID_COUNT - 1);
        }
        if (readings != 0) {
            const int32_t median = all->sorted[readings / 2] - STEFDI_MID_COUNT;
            if ((is_light && median < all->dark_below) || !is_outside_training(entry, median)) {
                all->usable |= 1u << i;
                count = median + STEFDI_MID_COUNT;
            }
        }
        all->conditions[i] = (int16_t)count;
    }
}

/* The first condition on which a member's own sensor contradicts the others', or STEFDI_NONE. */
static uint32_t discordant(const siblings *all, const stefdi_member *member)
{
    for (uint32_t i = 0; all->count > 2 && i < all->model->conditions; i++) {
        const int32_t own = member->conditions[i];
        const int32_t median =
            i == all->body[FILTER_LIGHT] ? all->sensed + STEFDI_MID_COUNT : all->conditions[i];
        if (((all->usable >> i) & 1u) != 0 && own != STEFDI_MISSING &&
            (own < 0 ||
             magnitude(own - median) > read_u16(response_of(all, i) + RESPONSE_AGREEMENT))) {
            return all->model->channels + i;
        }
    }
    return STEFDI_NONE;
}

/* The light moves the knee a little, so measuring needs a guess of it: the sensor's while that is
 * trusted and lit, and otherwise what the siblings last implied. */
static void assume_light(siblings *all)
{
    int16_t *const light = all->conditions + all->body[FILTER_LIGHT];
    all->sensed = *light - STEFDI_MID_COUNT;
    const bool is_trusted = has_light(all) && all->group->reason == STEFDI_REASON_NONE &&
                            all->sensed >= all->dark_below;
    int32_t assumed = is_trusted ? all->sensed : all->group->light;
    if (assumed == 0) {
        assumed = read_i16(response_of(all, all->body[FILTER_LIGHT]) + RESPONSE_TYPICAL) -
                  STEFDI_MID_COUNT;
    }
    all->assumed = clamp(assumed, all->dark_below, STEFDI_MID_COUNT - 1);
    *light = (int16_t)(all->assumed + STEFDI_MID_COUNT);
}

/* Measure every member, and return how many could be. */
static uint32_t measure_all(siblings *all, stage_window *window)
{
    const stefdi_trend *const common = &all->group->trend;
    uint32_t measured_count = 0;
    stefdi_conditions_run(window, all->model->stages + SECTION_HEADER_BYTES);
    for (uint32_t i = 0; i < all->count; i++) {
        const stefdi_member *const member = all->members + i;
        const stefdi_trend *const own = &member->tracker->trend;
        int32_t *const measured = measured_of(all, window->features, i);
        all->ratios[i] = NOT_MEASURED;
        window->samples = member->samples;
        window->next_feature = measured;
        window->tracker = member->tracker;
        window->verdict = member->samples == NULL ? VERDICT_INVALID : 0;
        if (window->verdict == 0) {
            stefdi_sweep_measure(window, common->gain + own->gain, common->stretch + own->stretch);
        }
        if (window->verdict != 0) {
            for (uint32_t at = all->model->conditions; at != all->model->features; at++) {
                *window->next_feature++ = 0;
            }
        } else {
            /* Without the offset, which does not scale. */
            const int32_t offset = mode_level(all->model->modes, 0);
            const int32_t level = healthy_level(all->model, measured[MEASURED_SCALE]);
            const int32_t scaled = level - offset > 1 ? level - offset : 1;
            all->ratios[i] = clamp((measured[MEASURED_SHAPES] - offset) * RATIO_ONE / scaled,
                                   -MAX_RATIO, MAX_RATIO);
            measured_count++;
        }
    }
    return measured_count;
}

STEFDI_INLINE bool is_voter(const siblings *all, uint32_t member, uint32_t faulty_from)
{
    return all->ratios[member] != NOT_MEASURED &&
           all->members[member].evidence->cusum[0] < faulty_from;
}

/* The median of the members whose health is under `faulty_from` behind: the upper one, since a
 * fault only lowers a level. NOT_MEASURED if there is none. */
static int32_t median_ratio(const siblings *all, uint32_t faulty_from)
{
    uint32_t voters = 0;
    for (uint32_t i = 0; i < all->count; i++) {
        if (is_voter(all, i, faulty_from)) {
            insert(all->sorted, voters++, all->ratios[i]);
        }
    }
    return voters == 0 ? NOT_MEASURED : all->sorted[voters / 2];
}

/* The mean of the voters that are near their median. At least one member has been measured. */
static void find_consensus(const siblings *all, int32_t *work, consensus *agreed)
{
    uint32_t faulty_from = all->model->classing[DETECT_BITS] * (uint32_t)SCORE_ONE;
    int32_t median = median_ratio(all, faulty_from);
    if (median == NOT_MEASURED) {
        faulty_from = UINT32_MAX;
        median = median_ratio(all, faulty_from);
    }
    const int32_t near = (int32_t)(magnitude(median) * all->body[FILTER_TOLERANCE]) >> 8;
    int32_t voters = 0;
    int32_t ratios = 0;
    int32_t sigmas = 0;
    int32_t timings = 0;
    int32_t correlations = 0;
    int32_t gains = 0;
    int32_t stretches = 0;
    agreed->sway = 0;
    for (uint32_t i = 0; i < all->count; i++) {
        if (!is_voter(all, i, faulty_from)) {
            continue;
        }
        const int32_t *const measured = measured_of(all, work, i);
        const int32_t level = healthy_level(all->model, measured[MEASURED_SCALE]);
        const int32_t sigma = clamp(measured[MEASURED_SPREAD] * RATIO_ONE / level, 1, MAX_RATIO);
        if ((int32_t)magnitude(all->ratios[i] - median) <= near + 4 * sigma) {
            if (voters++ == 0) {
                agreed->sway = clamp(measured[MEASURED_SWAY] * RATIO_ONE / level, 0, RATIO_ONE);
            }
            ratios += all->ratios[i];
            sigmas += sigma;
            timings += measured[MEASURED_TIMING];
            correlations += measured[MEASURED_SHAPES];
            gains += all->members[i].tracker->trend.gain;
            stretches += all->members[i].tracker->trend.stretch;
        }
    }
    /* The median is near itself, so this adds nothing; but it shows that there is a divisor. */
    voters += voters == 0;
    const int32_t over_root =
        (int32_t)stefdi_exp2(12 * LOG_ONE - stefdi_log2((uint32_t)voters) / 2);
    agreed->voters = (uint32_t)voters;
    agreed->ratio = clamp(ratios / voters, 0, MAX_RATIO);
    agreed->sigma = ((sigmas / voters * over_root) >> 12) + 1;
    agreed->timing =
        clamp(timings / voters * ERROR_ONE / clamp(correlations / voters, 1, INT16_MAX),
              -MAX_SETTLING_STEP, MAX_SETTLING_STEP);
    /* The members' own trends are drawn toward a mean of 0, or they would wander off together. */
    agreed->centre.gain = gains / voters / 6;
    agreed->centre.stretch = agreed->timing + stretches / voters / 4;
}

/* A ratio as light, in counts from the middle one. Under 2^18. */
STEFDI_INLINE int32_t as_light(const siblings *all, int32_t ratio)
{
    return (all->assumed * ratio) >> 12;
}

STEFDI_INLINE bool has_heat_sensor(const siblings *all)
{
    return (all->usable | 1u << all->body[FILTER_LIGHT]) == (1u << all->model->conditions) - 1;
}

/* The common stretch follows at once, so that no failure of the temperature sensor is laid on the
 * modules; its size tells of that failure. With no such sensor it stands in for the heat, and must
 * be found anew after the dark. True if it was too far off to judge these windows. */
static bool follow_timing(siblings *all, const consensus *agreed)
{
    stefdi_trend *const trend = &all->group->trend;
    /* The probe of timing has about a quarter of a level's noise, and ERROR_ONE is 4 RATIO_ONE. */
    const int32_t sigma = clamp(agreed->sigma * RATIO_ONE / (agreed->ratio + 1), 0, ERROR_ONE);
    const bool is_sensed = has_heat_sensor(all);
    const bool is_sought = !is_sensed && (trend->at_bound & TIMING_FOUND) == 0;
    if (is_sought && sigma > MAX_SEARCH_SIGMA) {
        return false;
    }
    const int32_t error = (int32_t)magnitude(agreed->timing);
    const bool is_far = error > (is_sought ? FOUND_ERROR : UNSETTLED_ERROR + 4 * sigma);
    const int32_t windows = is_far ? 1 : (8 + sigma * sigma / 4096) / (is_sensed ? 1 : 4);
    const int32_t stretch =
        clamp(trend->stretch + 4 * agreed->timing / windows, -MAX_STRETCH, MAX_STRETCH);
    const bool is_settling = is_far && stretch != trend->stretch;
    trend->stretch = (int16_t)stretch;

    const int32_t bound = is_sensed ? 256 * all->body[FILTER_STRETCH_BOUND] : MAX_STRETCH - 1;
    const int32_t size = (int32_t)magnitude(stretch);
    uint32_t flags = trend->at_bound | (is_settling ? 0 : TIMING_FOUND);
    if (size >= bound && !is_settling) {
        flags |= STRETCH_AT_BOUND;
    } else if (8 * size < 7 * bound) {
        flags &= ~STRETCH_AT_BOUND;
    }
    trend->at_bound = (uint16_t)flags;
    return is_settling;
}

/* Add the log-likelihood ratio of a deviation of twice `slack` against none. */
static uint16_t accumulated(uint32_t cusum, int32_t deviation, int32_t slack, int32_t sigma)
{
    const int32_t apart = clamp(16 * slack / sigma, 0, 128);
    const int32_t past = clamp(16 * (deviation - slack) / sigma, -256, 256);
    const int32_t step = clamp(apart * past / 8, -MAX_DISAGREEMENT_STEP, MAX_DISAGREEMENT_STEP);
    return (uint16_t)clamp((int32_t)cusum + step, 0, DISAGREEMENT);
}

/* Compare the light that the siblings imply with the sensor's. A slow difference is their common
 * gain, and is followed; a sudden one is an alarm, and is not. */
static void check_light(siblings *all, consensus *agreed)
{
    stefdi_group *const group = all->group;
    const bool is_lit = all->sensed >= all->dark_below;
    const int32_t sensed = all->sensed > 0 ? all->sensed : 0;
    const int32_t deviation = as_light(all, agreed->ratio) - sensed;
    const int32_t sigma = as_light(all, agreed->sigma) + sensed / 128 + 1;
    /* Three sigma of the followed gain, in 256ths. */
    const int32_t doubt = (int32_t)stefdi_exp2(
        stefdi_log2(3 * 256) - stefdi_log2(GROUP_PRIOR + 4u * group->trend.certainty) / 2);
    const int32_t slack = ((sensed * (all->body[FILTER_LIGHT_SLACK] + doubt)) >> 8) +
                          as_light(all, agreed->sway) + (is_lit ? 0 : all->dark_below);
    const bool is_alarm = group->reason != STEFDI_REASON_NONE;
    const int32_t typical =
        read_i16(response_of(all, all->body[FILTER_LIGHT]) + RESPONSE_TYPICAL) - STEFDI_MID_COUNT;
    if (is_alarm && 2 * sensed < typical) {
        return; /* in the dark all agree, and that must not end an alarm */
    }
    group->surplus = accumulated(group->surplus, deviation, slack, sigma);
    group->deficit = accumulated(group->deficit, -deviation, slack, sigma);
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
        /* Few or noisy siblings are a worse reference than the sensor: weigh each by its variance.
         */
        const int32_t loose = clamp(8 * slack / sigma, 0, 1024);
        const int32_t surplus = agreed->ratio - sensed * RATIO_ONE / all->assumed;
        agreed->ratio = clamp(agreed->ratio - clamp(surplus, -MAX_RATIO, MAX_RATIO) * 256 /
                                                  (256 + loose * loose),
                              0, MAX_RATIO);
    }
}

/* A sensor that once had readings and has stopped. One that never had any is simply not fitted. */
static void check_outage(const siblings *all)
{
    stefdi_group *const group = all->group;
    const uint32_t failing = group->sensors & ~all->usable & ((1u << all->model->conditions) - 1);
    group->outage = persisted(group->outage, failing != 0);
    if (failing != 0) {
        group->channel = (uint8_t)(all->model->channels + stefdi_bit_length(failing) - 1);
    }
}

static group_view common_alarm(const siblings *all)
{
    const stefdi_group *const group = all->group;
    const uint32_t light = all->body[FILTER_LIGHT];
    group_view alarm = {group->reason, (uint8_t)(all->model->channels + light), group->trend.gain};
    if (group->outage >= PERSISTENCE) {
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
    check_outage(all);
    find_consensus(all, work, agreed);
    const int32_t implied = as_light(all, agreed->ratio);
    bool is_dark = implied < all->dark_below + 3 * as_light(all, agreed->sigma);
    group->light = (uint16_t)clamp(implied, all->dark_below, STEFDI_MID_COUNT - 1);
    if (!is_dark && follow_timing(all, agreed)) {
        return VERDICT_INVALID;
    }
    if (has_light(all)) {
        check_light(all, agreed);
        if (group->reason == STEFDI_REASON_NONE &&
            group->surplus + group->deficit < DISAGREEMENT / 4) {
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

void stefdi_siblings_step(const stefdi_model *model, const stefdi_timeouts *timeouts,
                          stefdi_group *group, stefdi_member *members, uint32_t count,
                          int32_t *work, stefdi_result *result)
{
    siblings all;
    all.model = model;
    all.body = model->filter;
    all.group = group;
    all.members = members;
    all.count = count;
    all.ratios = work + model->features + (count - 1) * (model->features - model->conditions);
    all.sorted = all.ratios + count;
    all.usable = 0;
    all.sensed = 0;
    all.assumed = 1;
    all.dark_below = 1;
    all.conditions[0] = STEFDI_MISSING;
    read_sensors(&all);
    assume_light(&all);

    stage_window window = {model, NULL, all.conditions, work, work, all.sorted + count, result,
                           0,     0,    NULL,           NULL};
    begin_result(result);
    consensus agreed;
    agreed.voters = 0;
    agreed.centre.gain = 0;
    agreed.centre.stretch = 0;
    /* One window and no light sensor could only be compared with itself. */
    const bool has_reference = measure_all(&all, &window) > (has_light(&all) ? 0u : 1u);
    const uint32_t shared = has_reference ? judge_group(&all, work, &agreed) : VERDICT_INVALID;
    const group_view common = common_alarm(&all);

    for (uint32_t i = 0; i < count; i++) {
        stefdi_member *const member = members + i;
        group_view alarm = common;
        if (member->samples == NULL) {
            stefdi_invalid_result(result, model, STEFDI_REASON_MISSING);
        } else {
            const uint32_t input = discordant(&all, member);
            member->tracker->discord = persisted(member->tracker->discord, input != STEFDI_NONE);
            if (member->tracker->discord >= PERSISTENCE && alarm.reason == STEFDI_REASON_NONE) {
                alarm.reason = STEFDI_REASON_SENSOR;
                alarm.channel = (uint8_t)input;
            }
            judge_member(&all, i, &agreed, shared, &window);
        }
        stefdi_module_conclude(model, timeouts, member, result, &alarm);
    }
}

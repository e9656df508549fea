#include "tracking.h"

/* Information is one over a variance. A fresh module is taken to be within about 2 % of the model.
 * No window counts for more than 1.6 %, since its errors are not all noise, and a trend has settled
 * at 0.3 %. */
#define MODULE_PRIOR 2500
#define MAX_INFORMATION 4096
#define SETTLED 32768 /* in a trend's units, which are 4 times larger */

/* Hold `value` within its bounds, and keep `bit` set from there until it is an eighth back. */
static int16_t bounded(stefdi_trend *trend, uint32_t bit, int32_t value, int32_t lowest,
                       int32_t highest)
{
    if (SELDOM(value <= lowest || value >= highest)) {
        trend->at_bound = (uint16_t)(trend->at_bound | bit);
    } else if (SELDOM(trend->at_bound != 0) && 8 * value > 7 * lowest && 8 * value < 7 * highest) {
        trend->at_bound = (uint16_t)(trend->at_bound & ~bit);
    }
    return (int16_t)clamp(value, lowest, highest);
}

void stefdi_trend_follow(stefdi_trend *trend, const uint8_t *body, const trend_reading *reading,
                         uint32_t prior, int32_t lowest, int32_t highest)
{
    const uint32_t information =
        reading->information < MAX_INFORMATION ? reading->information : MAX_INFORMATION;
    const uint32_t known = 4u * trend->certainty + information;
    const int32_t share = (int32_t)(information * ERROR_ONE / (prior + known));
    const int32_t most = trend->certainty >= SETTLED ? body[FILTER_RATE] : INT16_MAX;
    trend->certainty = (uint16_t)(known < 4 * SETTLED ? known / 4 : SETTLED);

    /* From 2^28 to 2^16 a unit; 23/16 turns a share into its base 2 logarithm. */
    const int32_t gain = clamp(reading->gain_error, -ERROR_ONE, ERROR_ONE) * share / 16 * 23 / 4096;
    trend->gain =
        bounded(trend, GAIN_AT_BOUND, trend->gain + clamp(gain, -most, most), lowest, highest);
    if (reading->stretch_error != 0) {
        const int32_t step = clamp(reading->stretch_error, -ERROR_ONE, ERROR_ONE) * share / 4096;
        const int32_t bound = read_i16(body + FILTER_STRETCH_BOUND);
        trend->stretch = bounded(trend, STRETCH_AT_BOUND, trend->stretch + clamp(step, -most, most),
                                 -bound, bound);
    }
}

/* The test looks only at earlier windows. One that chose by this window's noise would bias the
 * gain, and one that waited for a confirmed fault would follow its first windows. */
STEFDI_INLINE bool is_plainly_healthy(const stefdi_model *model, const stefdi_evidence *evidence)
{
    const int32_t margin = model->classing[ISOLATE_BITS] * (SCORE_ONE / 2);
    const uint16_t *const end = evidence->cusum + model->states;
    int32_t short_of = 0;
    for (const uint16_t *at = evidence->cusum + 1; at != end; at++) {
        short_of |= *at - margin;
    }
    return short_of >= 0 && evidence->confirmed == model->healthy;
}

void stefdi_module_follow(const stefdi_model *model, const stefdi_member *member,
                          const int32_t *measured, int32_t scale, const trend_reading *common)
{
    const uint8_t *const body = filter_of(model);
    const int32_t level = healthy_level(model, scale);
    const int32_t off = measured[MEASURED_SHAPES] - level;
    const int32_t spread = measured[MEASURED_SPREAD];
    const int32_t allowed = ((level * body[FILTER_TOLERANCE]) >> 8) + 3 * spread;
    if ((int32_t)magnitude(off) > allowed || !is_plainly_healthy(model, member->evidence)) {
        return;
    }
    const uint32_t signal_to_noise = (uint32_t)(level / spread);
    trend_reading reading = {off * ERROR_ONE / level, measured[MEASURED_TIMING] * ERROR_ONE / level,
                             signal_to_noise * signal_to_noise};
    int32_t lowest = read_i16(body + FILTER_LOWEST_GAIN);
    int32_t highest = read_i16(body + FILTER_HIGHEST_GAIN);
    if (common != NULL) {
        reading.gain_error -= common->gain_error;
        reading.stretch_error -= common->stretch_error;
        highest = read_i16(body + FILTER_SIBLING_GAIN);
        lowest = -highest;
    }
    stefdi_trend_follow(&member->tracker->trend, body, &reading, MODULE_PRIOR, lowest, highest);
}

/* Count the windows that could not be judged, and raise `alarm` if they have lasted. */
static standing_alarm count_unjudged(stefdi_tracker *tracker, const stefdi_timeouts *timeouts,
                                     const stefdi_result *result, standing_alarm alarm)
{
    const bool is_missing = result->diagnosis == STEFDI_INVALID;
    tracker->unjudged += tracker->unjudged != UINT32_MAX;
    tracker->missing = is_missing ? tracker->missing + (tracker->missing != UINT32_MAX) : 0;
    /* Less 1, a timeout of 0 is never passed. */
    if (timeouts != NULL && tracker->missing > timeouts->missing - 1) {
        alarm.reason = STEFDI_REASON_LASTING_MISSING;
        alarm.channel = result->channel;
    } else if (timeouts != NULL && tracker->unjudged > timeouts->dark - 1) {
        alarm.reason = STEFDI_REASON_LASTING_DARK;
        alarm.channel = STEFDI_NONE;
    }
    return alarm;
}

void stefdi_module_conclude(const stefdi_model *model, const stefdi_timeouts *timeouts,
                            stefdi_member *member, const stefdi_result *result,
                            standing_alarm alarm, int32_t common_gain)
{
    stefdi_tracker *const tracker = member->tracker;
    stefdi_verdict *const verdict = &member->verdict;
    const uint32_t before = member->evidence->confirmed;
    (void)stefdi_evidence_update(member->evidence, model, result);
    verdict->diagnosis = result->diagnosis;
    verdict->confirmed = member->evidence->confirmed;
    verdict->reason = result->reason;
    verdict->channel = result->channel;
    verdict->confidence = result->confidence;
    verdict->score = result->score;
    verdict->weight = result->weight;
    verdict->gain =
        (uint16_t)stefdi_exp2(14 * LOG_ONE + ((tracker->trend.gain + common_gain) >> 4));

    if (SELDOM(verdict->confirmed == STEFDI_UNKNOWN)) {
        const bool is_unknown = result->diagnosis == STEFDI_UNKNOWN;
        if (is_unknown || before != STEFDI_UNKNOWN) {
            tracker->reason = is_unknown ? result->reason : STEFDI_REASON_UNISOLATED;
            tracker->channel = result->channel;
        }
        if (verdict->reason == STEFDI_REASON_NONE) {
            verdict->reason = tracker->reason;
            verdict->channel = tracker->channel;
        }
    }
    if (SELDOM(tracker->trend.at_bound != 0) && alarm.reason == STEFDI_REASON_NONE) {
        alarm.reason = STEFDI_REASON_DRIFT;
        alarm.channel = 0;
    }
    if (SELDOM(result->diagnosis > STEFDI_UNKNOWN)) {
        alarm = count_unjudged(tracker, timeouts, result, alarm);
    } else {
        tracker->unjudged = 0;
        tracker->missing = 0;
    }
    if (SELDOM(alarm.reason != STEFDI_REASON_NONE)) {
        verdict->reason = alarm.reason;
        verdict->channel = alarm.channel;
        if (verdict->confirmed == model->healthy || verdict->confirmed == STEFDI_NONE) {
            verdict->confirmed = STEFDI_UNKNOWN;
        }
    }
}

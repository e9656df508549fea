/* Following a slow change of gain and of sweep timing, in one module or in a whole group. */
#ifndef STEFDI_TREND_H
#define STEFDI_TREND_H

#include "mode_evidence.h"

#define ERROR_ONE 16384 /* errors of gain and stretch are shares, times this */

/* The flags in a trend's `at_bound`. */
#define GAIN_AT_BOUND 1u
#define STRETCH_AT_BOUND 2u
#define TIMING_FOUND 4u    /* a group with no temperature sensor knows its sweep's timing */
#define STRETCH_IS_LOSS 8u /* a group's stretch reached its bound by getting shorter */
#define VOTER_UNPROVEN 16u /* nothing has shown a group's voter sound since it was last unseen */
#define LOSS_IS_SEEN 32u   /* this period's windows speak for a group's loss of power */

/* Information is one over a variance. A fresh module is taken to be within about 2 % of the model.
 * No window counts for more than 1.6 %, since its errors are not all noise, and a trend has settled
 * at 0.3 %. */
#define MODULE_PRIOR 2500u
#define MAX_INFORMATION 4096u
#define SETTLED 32768u /* in a trend's units, which are 4 times larger */

/* One window's view of a trend. */
typedef struct {
    int32_t level;        /* the level that was expected; at least 1 */
    uint32_t information; /* the level over its sigma, squared */
    int32_t off;          /* the level's error */
    int32_t timing;       /* the stretch's error, times the level */
} trend_reading;

/* The errors that all siblings share, which no one of them should follow. */
typedef struct {
    int32_t gain;
    int32_t stretch;
} common_errors;

/* A gain of 0 with no certainty marks a cold start, which takes any loss for ageing. So a gain that
 * was followed, and is to be kept as a guess, must not be just 0. */
STEFDI_INLINE int16_t kept_gain(int32_t gain, uint32_t certainty)
{
    return (int16_t)(gain == 0 && certainty != 0 ? 1 : gain);
}

/* Hold a trend's new values within the gain's `bounds` and the stretch's. Each one's bit is set
 * from its bound until it is an eighth back. */
void stefdi_trend_bound(stefdi_trend *trend, const uint8_t *body, const uint8_t *bounds,
                        int32_t gain, int32_t stretch);

/* Take a Kalman filter's step, from a prior of that much information. Once the trend has settled
 * the step is held to the model's rate. The products wrap only for a window that fits no shape. */
STEFDI_INLINE void follow_trend(stefdi_trend *trend, const uint8_t *body,
                                const trend_reading *reading, uint32_t prior, int32_t *gain,
                                int32_t *stretch)
{
    const uint32_t information =
        reading->information < MAX_INFORMATION ? reading->information : MAX_INFORMATION;
    const uint32_t known = 4u * trend->certainty + information;
    const uint32_t share = information * ERROR_ONE / (prior + known);
    const uint32_t factor = share * ERROR_ONE / (uint32_t)reading->level;
    /* From 2^28 to 2^16 a unit, rounded; 3/2 turns a share into about its base 2 logarithm. */
    *gain = (int32_t)(3 * (uint32_t)reading->off * factor + 4096) >> 13;
    *stretch = (int32_t)((uint32_t)reading->timing * factor + 2048) >> 12;
    if (known < 4 * SETTLED) {
        trend->certainty = (uint16_t)(known / 4);
    } else {
        *gain = clamp(*gain, -body[FILTER_RATE], body[FILTER_RATE]);
        *stretch = clamp(*stretch, -body[FILTER_RATE], body[FILTER_RATE]);
    }
    *gain += trend->gain;
    *stretch += trend->stretch;
}

/* Follow a module's own trend, if earlier windows show it plainly healthy; so call it before the
 * evidence takes this one. A test of this window's diagnosis would bias the gain, and one that
 * waited for a confirmed fault would follow its first windows. `common` is null for a lone module.
 */
STEFDI_INLINE void follow_module(const stefdi_member *member, const stage_window *window,
                                 const int32_t *measured, int32_t level,
                                 const common_errors *common)
{
    const stefdi_model *const model = window->model;
    const uint8_t *const body = model->filter;
    trend_reading reading = {level, window->result->information, measured[MEASURED_SHAPES] - level,
                             measured[MEASURED_TIMING]};
    const int32_t allowed =
        ((level * body[FILTER_TOLERANCE]) >> 8) + ((3 * measured[MEASURED_SPREAD]) >> 1);
    if (2 * member->evidence->age[HEALTHY_LEAD] < model->classing[ISOLATE_BITS] ||
        (int32_t)magnitude(reading.off) > allowed) {
        return;
    }
    if (common != NULL) {
        reading.off -= (common->gain * level) >> 14;
        reading.timing -= (common->stretch * level) >> 14;
    }
    stefdi_trend *const trend = &member->tracker->trend;
    const uint8_t *const bounds =
        body + (common == NULL ? FILTER_GAIN_BOUNDS : FILTER_SIBLING_BOUNDS);
    int32_t gain;
    int32_t stretch;
    follow_trend(trend, body, &reading, MODULE_PRIOR, &gain, &stretch);
    trend->gain = (int16_t)gain;
    trend->stretch = (int16_t)stretch;
    if (SELDOM(trend->at_bound != 0 || magnitude(gain) >> 8 >= bounds[gain >= 0] ||
               magnitude(stretch) >> 8 >= body[FILTER_STRETCH_BOUND])) {
        stefdi_trend_bound(trend, body, bounds, gain, stretch);
    }
}

/* A module's gain is kept when its model or its trim changes, but as a guess with no certainty.
 * Drop it if the module's `measured` level shows that the change has allowed for its ageing
 * already. */
void stefdi_trend_reconsider(stefdi_trend *trend, const int32_t *measured, int32_t level);

#endif

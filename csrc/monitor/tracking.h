/* What a lone module and siblings share: following a trend, and closing a module's period. */
#ifndef STEFDI_TRACKING_H
#define STEFDI_TRACKING_H

#include "../heads/matched_filter.h"

#define ERROR_ONE 16384 /* errors of gain and stretch are shares, times this */
#define GAIN_AT_BOUND 1u
#define STRETCH_AT_BOUND 2u

/* A reason that stands until its cause ends, and the input that it is about. */
typedef struct {
    uint8_t reason;
    uint8_t channel;
} standing_alarm;

/* One window's view of a trend. */
typedef struct {
    int32_t gain_error;
    int32_t stretch_error;
    uint32_t information; /* one over the gain error's variance */
} trend_reading;

/* Take a Kalman filter's step, from a prior of that much information. Once the trend has settled
 * the step is held to the model's rate. The gain stays from `lowest` to `highest`. */
void stefdi_trend_follow(stefdi_trend *trend, const uint8_t *body, const trend_reading *reading,
                         uint32_t prior, int32_t lowest, int32_t highest);

/* Follow a module's own trend, if it is plainly healthy; call it before the evidence takes the
 * window. For a sibling, `common` holds the errors that are the group's; otherwise it is null. */
void stefdi_module_follow(const stefdi_model *model, const stefdi_member *member,
                          const int32_t *measured, int32_t scale, const trend_reading *common);

/* Add the result to the member's evidence and timeouts, and write its verdict. `alarm` and
 * `common_gain` are the group's. */
void stefdi_module_conclude(const stefdi_model *model, const stefdi_timeouts *timeouts,
                            stefdi_member *member, const stefdi_result *result,
                            standing_alarm alarm, int32_t common_gain);

/* stefdi_group_step for two members or more, on checked arguments. */
void stefdi_siblings_step(const stefdi_model *model, const stefdi_timeouts *timeouts,
                          stefdi_group *group, stefdi_member *members, uint32_t count,
                          int32_t *work, stefdi_result *result);

#endif

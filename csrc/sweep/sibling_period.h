/* What the steps of one period of siblings share. */
#ifndef STEFDI_SIBLING_PERIOD_H
#define STEFDI_SIBLING_PERIOD_H

#include "trend.h"

#define RATIO_ONE 4096 /* a ratio is a level over the predicted level, times this */
/* Ratios this large come at dawn, when the light was last seen at the edge of the dark. */
#define MAX_RATIO 65535
#define NOT_MEASURED INT32_MIN
/* Two windows differ if they are this many sigma apart, beyond the tolerance. */
#define DISTINCT_SIGMAS 5

/* What the siblings that are not known to be faulty agree on. */
typedef struct {
    uint32_t voters; /* 0 if the ratio comes from the light sensor, or from a faulty sibling */
    int32_t ratio;
    int32_t sigma;        /* the noise of `ratio` */
    int32_t light_change; /* how far light that changes within the window can move `ratio` */
    int32_t timing;       /* the error of their stretch */
    common_errors centre;
} consensus;

/* Light is in counts above the middle count. */
typedef struct {
    const stefdi_model *model;
    const uint8_t *body; /* the matched filter's section */
    stefdi_group *group;
    stefdi_member *members;
    uint32_t count;
    int32_t *ratios;                           /* each member's ratio, or NOT_MEASURED */
    int32_t *sorted;                           /* scratch for a median of the members */
    int16_t conditions[STEFDI_MAX_CONDITIONS]; /* what the windows are measured with */
    uint32_t usable;    /* a bit for each condition whose sensors have a reading to go by */
    int32_t sensed;     /* the light that the sensors give */
    int32_t assumed;    /* the light in `conditions` */
    int32_t dark_below; /* the light at the edge of the dark */
} siblings;

/* Add `value` to `count` sorted ones. */
STEFDI_INLINE void insert_sorted(int32_t *sorted, uint32_t count, int32_t value)
{
    for (; count != 0 && sorted[count - 1] > value; count--) {
        sorted[count] = sorted[count - 1];
    }
    sorted[count] = value;
}

STEFDI_INLINE const uint8_t *response_of(const siblings *all, uint32_t condition)
{
    return all->body + FILTER_BYTES + condition * RESPONSE_BYTES;
}

STEFDI_INLINE int32_t *measured_of(const siblings *all, int32_t *work, uint32_t member)
{
    return work + all->model->conditions + member * (all->model->features - all->model->conditions);
}

/* A module with this much evidence against its health is nobody's reference. */
STEFDI_INLINE bool is_known_faulty(const siblings *all, uint32_t member)
{
    return all->members[member].evidence->cusum[0] >= all->model->classing[DETECT_BITS] * SCORE_ONE;
}

/* Whether a module's windows have fitted no class of late. Evidence that has just started anew is
 * level for every state, and so says no such thing. */
STEFDI_INLINE bool leads_as_unknown(const siblings *all, uint32_t member)
{
    const uint16_t *const behind = all->members[member].evidence->cusum;
    return behind[all->model->states] == 0 && behind[1] != 0;
}

STEFDI_INLINE bool is_voter(const siblings *all, uint32_t member)
{
    return all->ratios[member] != NOT_MEASURED && !is_known_faulty(all, member);
}

/* A measured window's `correlation` with one mode's shape, over what that mode predicts. The mode's
 * offset does not scale with the light, so it is left out. */
STEFDI_INLINE int32_t ratio_by_mode(const uint8_t *mode, const int32_t *measured,
                                    int32_t correlation)
{
    const int32_t offset = mode_level(mode, 0);
    const int32_t level = clamp(mode_level(mode, measured[MEASURED_SCALE]), 1, FEATURE_LIMIT);
    const int32_t scaled = level - offset > 1 ? level - offset : 1;
    return clamp((correlation - offset) * RATIO_ONE / scaled, -MAX_RATIO, MAX_RATIO);
}

/* The noise of a measured window's ratio. */
STEFDI_INLINE int32_t sigma_of(const siblings *all, const int32_t *measured)
{
    const int32_t level = healthy_level(all->model, measured[MEASURED_SCALE]);
    return clamp(measured[MEASURED_SPREAD] * RATIO_ONE / level, 1, MAX_RATIO);
}

/* How far from `ratio` a sound sibling may be, before noise. */
STEFDI_INLINE int32_t tolerance_of(const siblings *all, int32_t ratio)
{
    return (int32_t)(magnitude(ratio) * all->body[FILTER_TOLERANCE]) >> 8;
}

STEFDI_INLINE bool is_distinct(const siblings *all, int32_t lower, int32_t higher,
                               const int32_t *measured)
{
    const int32_t excess = higher - lower - tolerance_of(all, lower);
    return excess > 0 && excess > DISTINCT_SIGMAS * sigma_of(all, measured);
}

/* The ratio of a sound module, if the light sensor is right. */
STEFDI_INLINE int32_t sensed_ratio(const siblings *all)
{
    return clamp(all->sensed * RATIO_ONE / all->assumed, 0, MAX_RATIO);
}

STEFDI_INLINE bool has_light(const siblings *all)
{
    return ((all->usable >> all->body[FILTER_LIGHT]) & 1u) != 0;
}

/* The light that a ratio implies. It is under 2^18. */
STEFDI_INLINE int32_t as_light(const siblings *all, int32_t ratio)
{
    return (all->assumed * ratio) >> 12;
}

/* Whether the light sensor has a reading, and the siblings have not shown it to read low. */
STEFDI_INLINE bool can_use_light(const siblings *all)
{
    return has_light(all) && all->group->reason != STEFDI_REASON_SENSOR;
}

STEFDI_INLINE bool has_heat_sensor(const siblings *all)
{
    return (all->usable | 1u << all->body[FILTER_LIGHT]) == (1u << all->model->conditions) - 1;
}

#endif

/* What the steps of one period of siblings share. */
#ifndef STEFDI_SIBLING_PERIOD_H
#define STEFDI_SIBLING_PERIOD_H

#include "trend.h"

#define RATIO_ONE 4096 /* a ratio is a level over the predicted level, times this */
/* Ratios this large come at dawn, when the light was last seen at the edge of the dark. */
#define MAX_RATIO 65535
#define NOT_MEASURED INT32_MIN

/* What the siblings that are not known to be faulty agree on. */
typedef struct {
    uint32_t voters;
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

STEFDI_INLINE bool has_light(const siblings *all)
{
    return ((all->usable >> all->body[FILTER_LIGHT]) & 1u) != 0;
}

/* The light that a ratio implies. It is under 2^18. */
STEFDI_INLINE int32_t as_light(const siblings *all, int32_t ratio)
{
    return (all->assumed * ratio) >> 12;
}

STEFDI_INLINE bool has_heat_sensor(const siblings *all)
{
    return (all->usable | 1u << all->body[FILTER_LIGHT]) == (1u << all->model->conditions) - 1;
}

#endif

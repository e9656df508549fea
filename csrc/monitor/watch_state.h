/* A watchpoint's means and bounds, and the row that it is given. */
#ifndef STEFDI_WATCH_STATE_H
#define STEFDI_WATCH_STATE_H

#include "monitor_section.h"

#define MEAN_SHIFT 8 /* a mean is in counts times 2 to this */

enum {
    SHORT_MEAN,
    LONG_MEAN,
    ACTIVITY_MEAN,
    ROUGHNESS_MEAN,
    SWING_MEAN,
    APART_MEAN
};

/* One row, as one watch sees it. */
typedef struct {
    uint32_t ticks;       /* from 1 to UINT16_MAX */
    int32_t reference;    /* the siblings' median; negative if there is none */
    int32_t reach;        /* a cell's slack; the most that another sibling's distance counts */
    int32_t step;         /* how far a pack's median has moved since the row before */
    int32_t roughness;    /* how much a cell may have, since its siblings have some too */
    bool have_moved;      /* at least two of the cells have moved since the row before */
    bool follows_pattern; /* the cell's expected distance follows its pack's imbalance */
} watch_row;

/* One of a watch's means, in counts. It fits 16 bits, whatever the state holds. */
STEFDI_INLINE int32_t mean_of(const stefdi_watchpoint *watch, uint32_t which)
{
    return (int16_t)(watch->means[which] >> MEAN_SHIFT);
}

STEFDI_INLINE void set_mean(stefdi_watchpoint *watch, uint32_t which, int32_t value)
{
    watch->means[which] = value * (1 << MEAN_SHIFT) + 128;
}

STEFDI_INLINE bool is_within(const stefdi_watchpoint *watch, uint32_t test, int32_t value)
{
    const int16_t *const bounds = watch->tests[test].bounds;
    return value >= bounds[LOW_SIDE] && value <= bounds[HIGH_SIDE];
}

#endif

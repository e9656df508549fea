/* A witness is a faulty sibling that still makes a sweep, and so shows something of the light. */
#ifndef STEFDI_SIBLING_WITNESS_H
#define STEFDI_SIBLING_WITNESS_H

#include "sibling_period.h"

/* Both are ratios that a sound module would have. */
typedef struct {
    int32_t least;    /* whatever the witness's fault is */
    int32_t implied;  /* given its fault; NOT_MEASURED if its evidence has just started anew */
    bool has_changed; /* its fault would need more light than there ever is */
} testimony;

/* Whether a member is known to be faulty, and its window has one of the shapes. */
STEFDI_INLINE bool can_testify(const siblings *all, uint32_t index, const int32_t *measured)
{
    return is_known_faulty(all, index) && all->ratios[index] != NOT_MEASURED &&
           measured[MEASURED_MISFIT] == 0;
}

STEFDI_INLINE bool is_plainly_lit(const siblings *all, int32_t ratio, const int32_t *measured)
{
    return is_distinct(all, all->dark_below * RATIO_ONE / all->assumed, ratio, measured);
}

/* What a measured member that is known to be faulty shows. `work` holds every member's features. */
testimony stefdi_testimony_of(const siblings *all, int32_t *work, uint32_t index);

#endif

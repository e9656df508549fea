/* Which siblings to believe, when they do not all agree. */
#ifndef STEFDI_SIBLING_REFERENCE_H
#define STEFDI_SIBLING_REFERENCE_H

#include "sibling_period.h"

typedef struct {
    int32_t ratio;    /* where a sound module stands; NOT_MEASURED if nothing shows that */
    bool is_of_voter; /* a voter stands there */
} sibling_anchor;

/* It is the voters' median, unless the sensor, the last window or a sibling with more power shows
 * that most of them have failed together. */
sibling_anchor stefdi_siblings_anchor(const siblings *all, int32_t *work);

#endif

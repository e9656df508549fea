/* Siblings against their light sensor. */
#ifndef STEFDI_SIBLING_LIGHT_H
#define STEFDI_SIBLING_LIGHT_H

#include "sibling_period.h"

/* The CUSUMs against the light sensor are in sixteenths of a nat. */
#define DISAGREEMENT (20 * 16)

STEFDI_INLINE bool is_loss_seen(const stefdi_group *group)
{
    return (group->trend.at_bound & LOSS_IS_SEEN) != 0;
}

/* Whether the group's common loss still stands, although its last windows were dark or speak
 * against it. */
STEFDI_INLINE bool is_loss_unseen(const stefdi_group *group)
{
    return group->reason == STEFDI_REASON_COMMON_MODE && !is_loss_seen(group);
}

/* Compare the light that the siblings imply with the sensor's. A slow difference is their common
 * gain, and is followed. A sudden one is an alarm, and is not. */
void stefdi_siblings_check_light(siblings *all, consensus *agreed);

/* Whether that comparison has little or no evidence against the sensor. */
bool stefdi_siblings_trust_light(const stefdi_group *group);

#endif

#include "sibling_recovery.h"

#include "sibling_light.h"
#include "sibling_witness.h"

/* Twice the tolerance takes in every window that would count for health. */
STEFDI_INLINE bool is_level(const siblings *all, uint32_t index, int32_t ratio)
{
    return all->ratios[index] > ratio - 2 * tolerance_of(all, ratio);
}

int32_t stefdi_recovery_reference(const siblings *all, int32_t *work, uint32_t index,
                                  const consensus *agreed)
{
    const int32_t sensed = sensed_ratio(all);
    if (sensed <= agreed->ratio) {
        return agreed->ratio;
    }
    if (is_level(all, index, agreed->ratio)) {
        /* The sensor may be what is wrong, so the group's alarm speaks for this member too. Only
         * while that alarm comes or goes must the sensor keep it from looking sound. */
        return all->group->deficit == DISAGREEMENT ? agreed->ratio : sensed;
    }
    /* Believe the one by which its fault is the same as before. */
    const int32_t implied = stefdi_testimony_of(all, work, index).implied;
    return implied > (sensed + agreed->ratio) / 2 ? sensed : agreed->ratio;
}

void stefdi_recovery_after_dark(const siblings *all, int32_t *work, const consensus *agreed)
{
    bool is_proven = can_use_light(all) || agreed->voters > 1;
    bool are_all_below = agreed->voters == 1;
    for (uint32_t i = 0; !is_proven && agreed->voters == 1 && i < all->count; i++) {
        if (!is_known_faulty(all, i)) {
            continue;
        }
        const int32_t own = all->ratios[i];
        if (own == NOT_MEASURED) {
            are_all_below = false;
            continue;
        }
        const int32_t *const measured = measured_of(all, work, i);
        const int32_t implied = stefdi_testimony_of(all, work, i).implied;
        if (is_level(all, i, agreed->ratio)) {
            are_all_below = false;
            /* An open or shorted module that now makes a whole sweep has plainly changed. */
            if (implied == NOT_MEASURED || implied > own + tolerance_of(all, own)) {
                all->ratios[i] = NOT_MEASURED;
            }
        } else if (is_distinct(all, own, agreed->ratio, measured)) {
            /* A witness whose fault is as it was bears the voter out. */
            is_proven = implied > own && !is_distinct(all, agreed->ratio, implied, measured);
        } else {
            are_all_below = false;
        }
    }
    if (is_proven || are_all_below) {
        stefdi_trend *const trend = &all->group->trend;
        trend->at_bound = (uint16_t)(trend->at_bound & ~VOTER_UNPROVEN);
    }
}

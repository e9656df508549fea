#include "sibling_recovery.h"

#include "sibling_light.h"
#include "sibling_witness.h"

/* What a faulty member says of the only voter. */
#define VIEW_UNCLEAR 1u
#define VIEW_BELOW 2u     /* it makes plainly less than the voter */
#define VIEW_BEARS_OUT 4u /* by its fault, the light is as the voter has it */
#define VIEW_DISPUTES 8u  /* by its fault, the voter should make more */
#define VIEW_LEVEL 16u    /* it is repaired, or the voter has failed as it did */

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

static uint32_t view_of_voter(const siblings *all, int32_t *work, uint32_t index, int32_t voter)
{
    const int32_t own = all->ratios[index];
    if (own == NOT_MEASURED) {
        return VIEW_UNCLEAR;
    }
    const int32_t *const measured = measured_of(all, work, index);
    const int32_t implied = stefdi_testimony_of(all, work, index).implied;
    const bool has_lost_level = implied > own + tolerance_of(all, own);
    if (is_level(all, index, voter)) {
        /* An open or shorted module that now makes a whole sweep has plainly changed. */
        return implied == NOT_MEASURED || has_lost_level ? VIEW_LEVEL : VIEW_UNCLEAR;
    }
    const uint32_t view = is_distinct(all, own, voter, measured) ? VIEW_BELOW : VIEW_UNCLEAR;
    if (!has_lost_level) {
        return view;
    }
    const int32_t tolerance = tolerance_of(all, voter);
    if (implied > voter + tolerance) {
        return view | VIEW_DISPUTES;
    }
    /* At dawn the noise could hide a dispute. */
    const int32_t most = implied + DISTINCT_SIGMAS * sigma_of(all, measured);
    return most < voter + 2 * tolerance ? VIEW_BEARS_OUT : view;
}

/* Withhold each member that an unproven `voter` would flatter. Returns whether it is now proven. */
static bool try_voter(const siblings *all, int32_t *work, int32_t voter)
{
    int32_t *const views = all->sorted;
    uint32_t seen = 0;
    for (uint32_t i = 0; i < all->count; i++) {
        const uint32_t view = is_known_faulty(all, i) ? view_of_voter(all, work, i, voter) : 0;
        views[i] = (int32_t)view;
        seen |= view;
    }
    if ((seen & VIEW_BEARS_OUT) != 0) {
        return true;
    }
    for (uint32_t i = 0; (seen & VIEW_LEVEL) != 0 && i < all->count; i++) {
        /* One that disputes the voter would soon get a milder name, and then bear it out. */
        if (((uint32_t)views[i] & (VIEW_LEVEL | VIEW_DISPUTES)) != 0) {
            all->ratios[i] = NOT_MEASURED;
        }
    }
    return (seen & (VIEW_LEVEL | VIEW_UNCLEAR)) == 0;
}

void stefdi_recovery_after_dark(const siblings *all, int32_t *work, const consensus *agreed)
{
    if (can_use_light(all) || agreed->voters > 1 ||
        (agreed->voters == 1 && try_voter(all, work, agreed->ratio))) {
        stefdi_trend *const trend = &all->group->trend;
        trend->at_bound = (uint16_t)(trend->at_bound & ~VOTER_UNPROVEN);
    }
}

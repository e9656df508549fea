#include "sibling_reference.h"

#include "sibling_witness.h"

/* The ratio that a sound module should have: by the sensor, or else by the last window if that was
 * lit. NOT_MEASURED if neither can say. */
static int32_t expected_ratio(const siblings *all)
{
    if (can_use_light(all)) {
        return sensed_ratio(all);
    }
    return all->group->light > all->dark_below ? RATIO_ONE : NOT_MEASURED;
}

STEFDI_INLINE bool is_much_nearer(int32_t ratio, int32_t other, int32_t expected)
{
    return expected != NOT_MEASURED &&
           2 * magnitude(ratio - expected) < magnitude(other - expected);
}

/* A fault nearly always lowers a level. So of two that differ the higher is sound, unless the lower
 * is just where it was expected. */
static int32_t likelier_sound(const siblings *all, int32_t lower, int32_t higher)
{
    return is_much_nearer(lower, higher, expected_ratio(all)) ? lower : higher;
}

static int32_t anchor_of_voters(const siblings *all, int32_t *work)
{
    uint32_t voters = 0;
    int32_t highest = NOT_MEASURED;
    const int32_t *brightest = NULL;
    for (uint32_t i = 0; i < all->count; i++) {
        if (is_voter(all, i)) {
            insert_sorted(all->sorted, voters++, all->ratios[i]);
            /* A window that has none of the shapes is no sign of light. */
            if (all->ratios[i] > highest && measured_of(all, work, i)[MEASURED_MISFIT] == 0) {
                highest = all->ratios[i];
                brightest = measured_of(all, work, i);
            }
        }
    }
    if (voters == 0) {
        return NOT_MEASURED;
    }
    const int32_t median = all->sorted[voters / 2];
    if (brightest == NULL) {
        return median;
    }
    if (is_distinct(all, median, highest, brightest)) {
        return likelier_sound(all, median, highest);
    }
    /* An even number of voters have two middle ones. */
    const int32_t other_middle = all->sorted[(voters - 1) / 2];
    return is_distinct(all, other_middle, median, brightest)
               ? likelier_sound(all, other_middle, median)
               : median;
}

/* With no light sensor, a witness overrules the voters if they make less than it shows they should,
 * or if they have fallen while it has not. */
static void consult_witness(const siblings *all, uint32_t index, const int32_t *measured,
                            const testimony *shown, sibling_anchor *anchor)
{
    const int32_t implied = shown->implied;
    const bool makes_more =
        anchor->is_of_voter && is_distinct(all, anchor->ratio, shown->least, measured);
    if (implied == NOT_MEASURED) {
        if (makes_more) {
            /* It shows only the least that the light can be, so it cannot be judged by that. */
            all->ratios[index] = NOT_MEASURED;
            anchor->ratio = shown->least;
            anchor->is_of_voter = false;
        }
    } else if (anchor->ratio == NOT_MEASURED) {
        anchor->ratio = implied;
    } else if (!anchor->is_of_voter) {
        anchor->ratio = implied > anchor->ratio ? likelier_sound(all, anchor->ratio, implied)
                                                : likelier_sound(all, implied, anchor->ratio);
    } else if (makes_more || (is_distinct(all, anchor->ratio, implied, measured) &&
                              is_much_nearer(implied, anchor->ratio, expected_ratio(all)))) {
        anchor->ratio = implied;
        anchor->is_of_voter = false;
    }
}

/* Whether a faulty member makes just what a sound one would, if the light sensor is right. */
static bool matches_sensor(const siblings *all, uint32_t index)
{
    const int32_t sensed = sensed_ratio(all);
    return has_light(all) &&
           (int32_t)magnitude(all->ratios[index] - sensed) <= tolerance_of(all, sensed);
}

/* The light sensor is missing or doubted, so the witnesses must stand in for it. */
static void consult_witnesses(const siblings *all, int32_t *work, sibling_anchor *anchor)
{
    const bool has_voter = anchor->is_of_voter;
    testimony brightest = {0, 0, false};
    for (uint32_t i = 0; i < all->count; i++) {
        const int32_t *const measured = measured_of(all, work, i);
        if (!can_testify(all, i, measured)) {
            continue;
        }
        const testimony shown = stefdi_testimony_of(all, work, i);
        /* A deep short makes so little that it must not be what turns a voter's night to day. */
        if (!is_plainly_lit(all, has_voter ? all->ratios[i] : shown.least, measured)) {
            continue;
        }
        if (!has_voter && matches_sensor(all, i)) {
            /* Only voters can clear a doubted sensor, so one must be able to come back by it. */
            anchor->ratio = sensed_ratio(all);
            return;
        }
        if (!has_voter && shown.has_changed) {
            continue; /* its fault may be over or only milder, so it cannot vouch for itself */
        }
        consult_witness(all, i, measured, &shown, anchor);
        if (shown.implied != NOT_MEASURED && shown.least > brightest.least) {
            brightest.least = shown.least;
            brightest.implied = shown.implied;
        }
    }
    /* However steady one witness's light is, it cannot be less than another shows. */
    if (!anchor->is_of_voter && brightest.least != 0 &&
        anchor->ratio < brightest.least - tolerance_of(all, brightest.least)) {
        anchor->ratio = brightest.implied;
    }
}

/* Whether a witness makes more than the voters at `ratio`. */
static bool is_outshone(const siblings *all, int32_t *work, int32_t ratio)
{
    for (uint32_t i = 0; i < all->count; i++) {
        const int32_t *const measured = measured_of(all, work, i);
        if (can_testify(all, i, measured) && is_plainly_lit(all, all->ratios[i], measured) &&
            is_distinct(all, ratio, all->ratios[i], measured)) {
            return true;
        }
    }
    return false;
}

sibling_anchor stefdi_siblings_anchor(const siblings *all, int32_t *work)
{
    sibling_anchor anchor;
    anchor.ratio = anchor_of_voters(all, work);
    anchor.is_of_voter = anchor.ratio != NOT_MEASURED;
    if (!can_use_light(all)) {
        consult_witnesses(all, work, &anchor);
    } else if (anchor.is_of_voter && all->group->deficit != 0 &&
               is_outshone(all, work, anchor.ratio)) {
        /* That bears the sensor out, so it is the voters that have lost power. */
        anchor.ratio = NOT_MEASURED;
        anchor.is_of_voter = false;
    }
    /* Even a doubted sensor is better than nothing, or no faulty sibling could ever be cleared. */
    if (anchor.ratio == NOT_MEASURED && has_light(all)) {
        anchor.ratio = sensed_ratio(all);
    }
    return anchor;
}

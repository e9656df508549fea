#include "sibling_reference.h"

/* Two windows differ if they are this many sigma apart, beyond the tolerance. */
#define DISTINCT_SIGMAS 5
/* A mode whose level is under this share of the healthy one's tells too little of the light. */
#define FAINTEST_MODE 8

static bool is_distinct(const siblings *all, int32_t lower, int32_t higher, const int32_t *measured)
{
    const int32_t excess = higher - lower - tolerance_of(all, lower);
    return excess > 0 && excess > DISTINCT_SIGMAS * sigma_of(all, measured);
}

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

/* Whether a faulty member still makes a sweep, which shows that there is light. */
static bool is_witness(const siblings *all, uint32_t index, const int32_t *measured)
{
    const int32_t edge_of_dark = all->dark_below * RATIO_ONE / all->assumed;
    return all->ratios[index] != NOT_MEASURED && measured[MEASURED_MISFIT] == 0 &&
           is_distinct(all, edge_of_dark, all->ratios[index], measured);
}

/* A short ends the sweep early, so a shape of its own fits the window far better than health's. */
STEFDI_INLINE bool is_shorted(const siblings *all, const int32_t *measured)
{
    const int32_t strongest = measured[MEASURED_STRONGEST];
    return strongest - measured[MEASURED_SHAPES] > tolerance_of(all, strongest);
}

/* The ratio that a witness implies, given its fault. A short is known by its shape, and any other
 * fault by the evidence. NOT_MEASURED if that has just started anew, and so names none. */
static int32_t ratio_by_fault(const siblings *all, uint32_t index, const int32_t *measured)
{
    const stefdi_model *const model = all->model;
    const uint16_t *const behind = all->members[index].evidence->cusum;
    const bool is_short = is_shorted(all, measured);
    if (!is_short && behind[1] == 0 && behind[model->states] == 0) {
        return NOT_MEASURED;
    }
    for (uint32_t i = 1; i < model->states; i++) {
        const uint8_t *const mode = model->modes + i * MODE_BYTES;
        const bool is_likeliest =
            is_short ? measured[MEASURED_SHAPES + mode[MODE_SHAPE]] == measured[MEASURED_STRONGEST]
                     : behind[i] == 0;
        if (is_likeliest &&
            FAINTEST_MODE * read_i16(mode + MODE_LEVEL) > read_i16(model->modes + MODE_LEVEL)) {
            return ratio_by_mode(mode, measured, mode[MODE_SHAPE]);
        }
    }
    /* It had almost no power, or fitted no shape. Since it now makes a sweep, that is over. */
    return all->ratios[index];
}

/* With no light sensor, a witness overrules the voters if they make less than it does, or if they
 * have fallen while it has not. */
static void consult_witness(const siblings *all, uint32_t index, const int32_t *measured,
                            sibling_anchor *anchor)
{
    const int32_t own = all->ratios[index];
    const int32_t implied = ratio_by_fault(all, index, measured);
    const bool makes_more = anchor->is_of_voter && is_distinct(all, anchor->ratio, own, measured);
    if (implied == NOT_MEASURED) {
        if (makes_more) {
            /* It shows only the least that the light can be, so it cannot be judged by that. */
            all->ratios[index] = NOT_MEASURED;
            anchor->ratio = own;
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
static bool matches_sensor(const siblings *all, uint32_t index, const int32_t *measured)
{
    const int32_t sensed = sensed_ratio(all);
    return has_light(all) && !is_shorted(all, measured) &&
           (int32_t)magnitude(all->ratios[index] - sensed) <= tolerance_of(all, sensed);
}

sibling_anchor stefdi_siblings_anchor(const siblings *all, int32_t *work)
{
    sibling_anchor anchor;
    anchor.ratio = anchor_of_voters(all, work);
    const bool has_voter = anchor.ratio != NOT_MEASURED;
    anchor.is_of_voter = has_voter;
    for (uint32_t i = 0; i < all->count; i++) {
        const int32_t *const measured = measured_of(all, work, i);
        if (!is_known_faulty(all, i) || !is_witness(all, i, measured)) {
            continue;
        }
        if (!has_voter && matches_sensor(all, i, measured)) {
            /* Only voters can clear a doubted sensor, so one must be able to come back by it. */
            anchor.ratio = sensed_ratio(all);
            return anchor;
        }
        if (!can_use_light(all)) {
            consult_witness(all, i, measured, &anchor);
        } else if (anchor.is_of_voter && all->group->deficit != 0 &&
                   is_distinct(all, anchor.ratio, all->ratios[i], measured)) {
            /* It bears the sensor out, so it is the voters that have lost power. */
            anchor.ratio = NOT_MEASURED;
            anchor.is_of_voter = false;
        }
    }
    /* Even a doubted sensor is better than nothing, or no faulty sibling could ever be cleared. */
    if (anchor.ratio == NOT_MEASURED && has_light(all)) {
        anchor.ratio = sensed_ratio(all);
    }
    return anchor;
}

#include "sibling_timing.h"

#define MAX_STRETCH 14000    /* 21 %, which covers an orbit's heat with no sensor of it */
#define FOUND_ERROR 250      /* 1.5 %: with less, a timing that was unknown has been found */
#define MAX_SEARCH_SIGMA 500 /* 3 %: a noisier window cannot show that it has been found */

/* The stretch is averaged over at least this many windows, and over one more for each
 * VARIANCE_A_WINDOW of noise. That holds the average's own noise to about 0.4 %. */
#define MIN_WINDOWS 8
#define VARIANCE_A_WINDOW 4096
/* With no temperature sensor the stretch must keep up with the heat, so it moves this much faster.
 */
#define UNSENSED_SPEED_UP 4

STEFDI_INLINE int32_t windows_to_average(int32_t sigma, bool is_sensed)
{
    const int32_t windows = MIN_WINDOWS + sigma * sigma / VARIANCE_A_WINDOW;
    return is_sensed ? windows : windows / UNSENSED_SPEED_UP;
}

bool stefdi_siblings_follow_timing(siblings *all, const consensus *agreed)
{
    stefdi_trend *const trend = &all->group->trend;
    /* The probe of timing has about a quarter of a level's noise, and ERROR_ONE is 4 RATIO_ONE. */
    const int32_t sigma = clamp(agreed->sigma * RATIO_ONE / (agreed->ratio + 1), 0, ERROR_ONE);
    const bool is_sensed = has_heat_sensor(all);
    const bool is_sought = !is_sensed && (trend->at_bound & TIMING_FOUND) == 0;
    if (is_sought && sigma > MAX_SEARCH_SIGMA) {
        return false;
    }
    const int32_t error = (int32_t)magnitude(agreed->timing);
    const bool is_far = error > (is_sought ? FOUND_ERROR : UNSETTLED_ERROR + 4 * sigma);
    const int32_t windows = is_far ? 1 : windows_to_average(sigma, is_sensed);
    const int32_t stretch = clamp(trend->stretch + ERROR_TO_STRETCH * agreed->timing / windows,
                                  -MAX_STRETCH, MAX_STRETCH);
    const bool is_settling = is_far && stretch != trend->stretch;
    trend->stretch = (int16_t)stretch;

    const int32_t bound = is_sensed ? 256 * all->body[FILTER_STRETCH_BOUND] : MAX_STRETCH - 1;
    const int32_t size = (int32_t)magnitude(stretch);
    uint32_t flags = trend->at_bound | (is_settling ? 0 : TIMING_FOUND);
    if (!is_sensed && all->group->outage != 0) {
        /* Without its sensor the heat hides a loss of voltage, so what was known of that stands. */
    } else if (size >= bound && !is_settling) {
        flags = (flags & ~STRETCH_IS_LOSS) | STRETCH_AT_BOUND | (stretch < 0 ? STRETCH_IS_LOSS : 0);
    } else if (8 * size < 7 * bound) {
        flags &= ~STRETCH_AT_BOUND;
    }
    trend->at_bound = (uint16_t)flags;
    return is_settling;
}

void stefdi_siblings_drop_lost_timing(const siblings *all)
{
    stefdi_group *const group = all->group;
    stefdi_trend *const trend = &group->trend;
    bool fits_no_class = false;
    for (uint32_t i = 0; i < all->count; i++) {
        if (!is_known_faulty(all, i)) {
            return;
        }
        fits_no_class = fits_no_class || leads_as_unknown(all, i);
    }
    const uint32_t lost = STRETCH_AT_BOUND | STRETCH_IS_LOSS;
    const bool is_of_sensor = (trend->at_bound & lost) == STRETCH_AT_BOUND;
    const bool stood_in_for_heat =
        group->outage != 0 && group->channel != all->model->channels + all->body[FILTER_LIGHT];
    const bool is_suspect = magnitude(trend->stretch) >> 8 >= all->body[FILTER_STRETCH_BOUND] ||
                            stood_in_for_heat || fits_no_class;
    if (is_suspect && !is_of_sensor && has_heat_sensor(all)) {
        trend->stretch = 0;
        trend->at_bound = (uint16_t)(trend->at_bound & ~lost);
    }
}

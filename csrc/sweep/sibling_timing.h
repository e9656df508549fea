/* The stretch of the sweep in time that siblings have in common. Heat is what stretches it. */
#ifndef STEFDI_SIBLING_TIMING_H
#define STEFDI_SIBLING_TIMING_H

#include "sibling_period.h"

/* Stretches are in a trend's units, and their errors in ERROR_ONE. This turns an error to a
 * stretch. */
#define ERROR_TO_STRETCH 4
#define UNSETTLED_ERROR 570 /* 3.5 %: with more, the windows are measured anew and not judged */

/* A new member would not fit a timing that has followed its siblings' shorts. If the heat was the
 * cause, a stretch this large is found again before any window is judged. */
STEFDI_INLINE void retime_for_newcomer(stefdi_group *group)
{
    if (group->trend.stretch < -ERROR_TO_STRETCH * UNSETTLED_ERROR) {
        group->trend.stretch = 0;
    }
}

/* Follow the common stretch. Returns true if it was too far off to judge this period's windows.
 *
 * It follows quickly, so that a failed temperature sensor is not laid on the modules; its size then
 * tells of that failure. With no such sensor it stands in for the heat, and must be found anew
 * after the dark. */
bool stefdi_siblings_follow_timing(siblings *all, const consensus *agreed);

/* The timing follows a loss of voltage that all siblings share, and the heat while that is not
 * sensed. Once each is known to be faulty itself, drop that, or one that is repaired would not fit.
 * A small stretch under which their faults have names is kept, since it may be the sensor's error.
 */
void stefdi_siblings_drop_lost_timing(const siblings *all);

#endif

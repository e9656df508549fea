/* The stretch of the sweep in time that siblings have in common. Heat is what stretches it. */
#ifndef STEFDI_SIBLING_TIMING_H
#define STEFDI_SIBLING_TIMING_H

#include "sibling_period.h"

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

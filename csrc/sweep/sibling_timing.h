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

#endif

/* Siblings against their light sensor. */
#ifndef STEFDI_SIBLING_LIGHT_H
#define STEFDI_SIBLING_LIGHT_H

#include "sibling_period.h"

/* Compare the light that the siblings imply with the sensor's. A slow difference is their common
 * gain, and is followed. A sudden one is an alarm, and is not. */
void stefdi_siblings_check_light(siblings *all, consensus *agreed);

/* Whether that comparison has little or no evidence against the sensor. */
bool stefdi_siblings_trust_light(const stefdi_group *group);

#endif

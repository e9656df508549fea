/* The sensors of light and temperature that siblings share: reading them, and finding failed ones.
 */
#ifndef STEFDI_SIBLING_SENSORS_H
#define STEFDI_SIBLING_SENSORS_H

#include "sibling_period.h"

#define SENSOR_PERSISTENCE 4 /* windows that a sensor must fail in before it is reported */

/* Choose the conditions that this period's windows are measured with. */
void stefdi_sensors_read(siblings *all);

/* Count this period for or against a sensor that once had readings and has stopped. One that never
 * had any is simply not fitted. */
void stefdi_sensors_check_outage(const siblings *all);

/* Count this period for or against a member's own sensors. Returns the input on which they
 * contradict the other members', or STEFDI_NONE. */
uint32_t stefdi_sensors_check_member(const siblings *all, const stefdi_member *member);

#endif

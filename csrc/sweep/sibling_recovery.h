/* A faulty sibling comes level with the voters if it is repaired, but also if they fail as it did.
 */
#ifndef STEFDI_SIBLING_RECOVERY_H
#define STEFDI_SIBLING_RECOVERY_H

#include "sibling_period.h"

/* The ratio to judge a faulty member by, while the voters make less than the light sensor says. */
int32_t stefdi_recovery_reference(const siblings *all, int32_t *work, uint32_t index,
                                  const consensus *agreed);

/* Call it in each lit period while VOTER_UNPROVEN stands. With no light sensor, a member that comes
 * out of the dark, or of a gap in the data, level with the only voter is not judged: nothing shows
 * which of the two changed.
 */
void stefdi_recovery_after_dark(const siblings *all, int32_t *work, const consensus *agreed);

#endif

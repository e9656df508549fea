/* The one state machine that decides the health of a unit: a module, or one of its watches.
 *
 * Classifiers, monitors and forecasters only say what each period shows. From that:
 *   - Only a sign of health makes a unit healthy, and only that ends a fault.
 *   - Whatever else happens, a healthy unit can only become unknown, and a fault stays on record.
 *   - Each fault has one beginning and one end, which the caller tells the ground and the hooks.
 */
#ifndef STEFDI_HEALTH_H
#define STEFDI_HEALTH_H

#include <stdbool.h>

#include "../numeric/fixed.h"
#include "stefdi/task_state.h"

/* The states of a stefdi_health. Saved states hold these numbers. */
#define HEALTH_UNKNOWN 0u
#define HEALTH_SOUND 1u
#define HEALTH_FAULTY 2u
#define HEALTH_SETTLED 3u /* faulty, and being watched for a further change */
#define HEALTH_UNSEEN 4u  /* unknown, with a fault that nothing has ended */

typedef enum {
    SHOWS_NOTHING_NEW, /* such as a short eclipse, or one lost reading */
    SHOWS_HEALTH,
    SHOWS_FAULT,
    SHOWS_SETTLED_FAULT,
    SHOWS_NO_EVIDENCE /* the unit cannot be judged, or its evidence has started anew */
} health_sign;

STEFDI_INLINE bool has_fault(const stefdi_health *unit)
{
    return unit->state >= HEALTH_FAULTY;
}

/* Take one sign. `fault` names the fault that it shows, if it shows one. Returns whether a fault
 * has begun: a first, a different one, or a further one after another has settled. */
bool stefdi_health_take(stefdi_health *unit, health_sign sign, uint32_t fault);

#endif

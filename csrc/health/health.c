#include "health.h"

bool stefdi_health_take(stefdi_health *unit, health_sign sign, uint32_t fault)
{
    bool has_begun = false;
    if (sign == SHOWS_HEALTH) {
        unit->state = HEALTH_SOUND;
    } else if (sign == SHOWS_FAULT) {
        has_begun = (unit->state != HEALTH_FAULTY) || (unit->fault != fault);
        unit->state = HEALTH_FAULTY;
        unit->fault = (uint8_t)fault;
    } else if (sign == SHOWS_SETTLED_FAULT) {
        has_begun = !has_fault(unit);
        unit->state = HEALTH_SETTLED;
        unit->fault = (uint8_t)fault;
    } else if (sign == SHOWS_NO_EVIDENCE) {
        unit->state = has_fault(unit) ? HEALTH_UNSEEN : HEALTH_UNKNOWN;
    } else {
        /* What was known stands. */
    }
    return has_begun;
}

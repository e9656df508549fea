/* The reasons that stand until their cause ends. Several may stand at once. */
#ifndef STEFDI_STANDING_H
#define STEFDI_STANDING_H

#include <stdbool.h>

#include "../numeric/fixed.h"
#include "stefdi/group.h"

/* These two say that the module has lost power. The others only keep it from being judged. */
#define STANDING_FAULTS                                                                            \
    (STEFDI_STANDING(STEFDI_REASON_DRIFT) | STEFDI_STANDING(STEFDI_REASON_COMMON_MODE))

/* What a module's group and its history add to its verdict. */
typedef struct {
    uint8_t standing; /* a STEFDI_STANDING bit for each reason */
    uint8_t reason;   /* the gravest of them, or STEFDI_REASON_NONE */
    uint8_t channel;  /* the input that it is about */
    int16_t gain;     /* the gain that the group has in common, in a trend's units */
} group_finding;

/* A common loss is the gravest, and then a drift. Of the rest, a later number is graver. */
STEFDI_INLINE uint32_t gravity(uint32_t reason)
{
    const bool is_loss = reason == STEFDI_REASON_DRIFT || reason == STEFDI_REASON_COMMON_MODE;
    return is_loss ? reason + STEFDI_REASON_LASTING_MISSING : reason;
}

/* Of two that are equally grave, the first is named. */
STEFDI_INLINE void add_standing(group_finding *finding, uint32_t reason, uint32_t channel)
{
    finding->standing = (uint8_t)(finding->standing | STEFDI_STANDING(reason));
    if (gravity(reason) > gravity(finding->reason)) {
        finding->reason = (uint8_t)reason;
        finding->channel = (uint8_t)channel;
    }
}

#endif

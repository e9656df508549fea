/* The evidence of a model with modes. Its first CUSUM is the healthy mode's. */
#ifndef STEFDI_MODE_EVIDENCE_H
#define STEFDI_MODE_EVIDENCE_H

#include "filter_section.h"

#define MAX_AGE 255u

/* Such a model keeps two numbers in the evidence's `age`. */
enum {
    FAULT_AGE,   /* the weight seen since a fault was last ruled out */
    HEALTHY_LEAD /* how many bits health leads the nearest other state by; 0 if it does not */
};

/* Does what stefdi_evidence_update does, on checked arguments and a window that is neither dark nor
 * invalid. An alarm needs `more_bits` of evidence than the model says. */
void stefdi_mode_evidence_update(stefdi_evidence *evidence, const stefdi_model *model,
                                 const stefdi_result *result, uint32_t more_bits);

#endif

/* Evidence over time: turn one module's diagnoses into a confirmed state.
 *
 * Keep one stefdi_evidence for each module. It holds no pointer, so it can be copied.
 * group.h adds gain following, siblings and timeouts to it. */
#ifndef STEFDI_EVIDENCE_H
#define STEFDI_EVIDENCE_H

#include <stdint.h>

#include "stefdi/model.h"

#ifdef __cplusplus
extern "C" {
#endif

/* One entry for each of model->states, then one for `unknown`. */
typedef struct {
    uint16_t cusum[STEFDI_MAX_CLASSES + 1]; /* private: 256 * log2 of the odds against */
    uint8_t age[STEFDI_MAX_CLASSES + 1];    /* private: weight seen since it was last ruled out */
    uint8_t confirmed;                      /* a class, STEFDI_UNKNOWN or STEFDI_NONE */
} stefdi_evidence;

/* Forget everything. Call it before the first window, and whenever the model changes.
 * Does nothing if `evidence` is null. */
void stefdi_evidence_reset(stefdi_evidence *evidence);

/* Add the result that `model` gave for the next window, and update evidence->confirmed.
 *
 * An invalid or dark window changes nothing, so a confirmed state lasts through an eclipse.
 * Time is linear in model->states. Returns STEFDI_BAD_ARGUMENT, and changes nothing, if a pointer
 * is null, or the model is not open or is not a classifier. */
stefdi_status stefdi_evidence_update(stefdi_evidence *evidence, const stefdi_model *model,
                                     const stefdi_result *result);

#ifdef __cplusplus
}
#endif

#endif

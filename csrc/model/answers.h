/* Known answers: a model file carries the digests of what it must make of a few test windows.
 * The windows come from seeds, so they cost the file 8 bytes each, plus their conditions. */
#ifndef STEFDI_ANSWERS_H
#define STEFDI_ANSWERS_H

#include "stefdi/model.h"

/* How many answers the file carries; 0 if it has none, or their section is the wrong size. */
uint32_t stefdi_answer_count(const stefdi_model *model);

/* Run test window `index`, which is under stefdi_answer_count, and return the digest of its
 * features and result. `samples` is scratch for one window; `work` is as for stefdi_diagnose. */
uint32_t stefdi_answer_compute(const stefdi_model *model, uint32_t index, int16_t *samples,
                               int32_t *work);

/* The digest that the file says test window `index` must give. */
uint32_t stefdi_answer_expected(const stefdi_model *model, uint32_t index);

#endif

#ifndef STEFDI_USUAL_PLACES_H
#define STEFDI_USUAL_PLACES_H

#include <stdint.h>

/* Correct the crossings of a pack's cells for what a faulty or a lost one does to their median.
 *
 * `forecaster` and `pack_means` are the model's two sections. Each WARNED in `work` holds the
 * warning that stands. `scratch` is as the stage of the pack's means left it.
 *
 * Adds to `half_way`, by side, each cell with no warning whose mean is over half way to its bound.
 */
void stefdi_judge_by_places(const uint8_t *forecaster, const uint8_t *pack_means, int32_t *work,
                            int32_t *scratch, uint32_t *half_way);

#endif

/* The second half of the matched filter: from the correlations to a class. */
#ifndef STEFDI_MODES_H
#define STEFDI_MODES_H

#include "filter_section.h"

/* Write the result of a measured window, for a `scale` from 0 to FEATURE_LIMIT. Returns the healthy
 * level at that scale. */
int32_t stefdi_modes_judge(stage_window *window, const int32_t *measured, int32_t scale);

#endif

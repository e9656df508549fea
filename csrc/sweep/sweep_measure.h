/* The first half of the matched filter: from a window to its correlations. */
#ifndef STEFDI_SWEEP_MEASURE_H
#define STEFDI_SWEEP_MEASURE_H

#include "filter_section.h"

/* Write the features at window->next_feature, or make the window invalid. `gain` and `stretch` are
 * what has been followed, in a stefdi_trend's units and under 2^17 either way. */
void stefdi_sweep_measure(stage_window *window, int32_t gain, int32_t stretch);

#endif

/* The median of ADC counts. */
#ifndef STEFDI_MEDIAN_H
#define STEFDI_MEDIAN_H

#include <stdint.h>

/* The lower median of 1 or more values from 0 to 32767, which it may reorder. Its worst time is
 * linear in `count`. */
int32_t stefdi_median(int32_t *values, uint32_t count);

#endif

/* How far past a limit a window is. */
#ifndef STEFDI_SCORE_H
#define STEFDI_SCORE_H

#include "stefdi/model.h"

/* `deviation` over `limit`, from STEFDI_AT_LIMIT to STEFDI_MAX_SCORE. */
uint32_t stefdi_score(uint32_t deviation, uint32_t limit);

#endif

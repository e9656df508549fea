#include "score.h"

uint32_t stefdi_score(uint32_t deviation, uint32_t limit)
{
    /* Shift whichever keeps the most bits. */
    const uint32_t score = deviation >> 24 == 0
                               ? deviation * STEFDI_AT_LIMIT / (limit + (limit == 0))
                               : deviation / (limit / STEFDI_AT_LIMIT + 1);
    return score > STEFDI_MAX_SCORE  ? STEFDI_MAX_SCORE
           : score < STEFDI_AT_LIMIT ? STEFDI_AT_LIMIT
                                     : score;
}

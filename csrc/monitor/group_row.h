/* One group of siblings, on its way through a row. */
#ifndef STEFDI_GROUP_ROW_H
#define STEFDI_GROUP_ROW_H

#include "watch_state.h"

typedef struct {
    const uint8_t *body;
    const uint8_t *channels;
    const uint8_t *end; /* just past the last channel */
    stefdi_watchpoint *watches;
    const int16_t *counts;
    int32_t *votes; /* scratch, with a word for each channel */
} group_row;

/* A channel's count if it can be judged, and otherwise a negative number. */
STEFDI_INLINE int32_t reading_of(const group_row *group, uint32_t channel)
{
    return usable(watch_record(group->body, channel), group->counts[channel]);
}

#endif

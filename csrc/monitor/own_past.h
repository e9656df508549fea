#ifndef STEFDI_OWN_PAST_H
#define STEFDI_OWN_PAST_H

#include "relation_state.h"

/* Judge a channel's reading by what its own past foretold, and foretell the next. Call it after the
 * watch has taken the row. */
void stefdi_own_past_judge(const related_row *row, uint32_t channel);

#endif

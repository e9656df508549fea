/* Judging channels by their relations to others. */
#ifndef STEFDI_RELATIONS_H
#define STEFDI_RELATIONS_H

#include "relation_state.h"

/* Judge a related channel by the first of its relations whose conditions are met. Call it after
 * every watch has taken the row. */
void stefdi_relations_judge(const related_row *row, uint32_t channel);

#endif

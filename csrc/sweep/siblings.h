/* One period of siblings: each is judged against the others, and all of them against the sensors.
 *
 * What they have in common (light, ageing, a sensor's error) cancels in the first comparison and
 * shows in the second, so a fault is laid on its module and a failed sensor on none. */
#ifndef STEFDI_SIBLINGS_H
#define STEFDI_SIBLINGS_H

#include "sibling_period.h"
#include "standing.h"

typedef struct {
    siblings all;
    consensus agreed;
    uint32_t shared; /* the VERDICT_ bits that all the windows share */
    group_finding common;
} siblings_step;

/* Measure the members, and judge the group as a whole. `window` is as for a lone module. */
void stefdi_siblings_begin(siblings_step *step, const stefdi_model *model, stefdi_group *group,
                           stefdi_member *members, uint32_t count, stage_window *window);

/* Then judge one member. Its result is left in window->result. */
void stefdi_siblings_judge(const siblings_step *step, uint32_t index, group_finding *finding,
                           stage_window *window);

#endif

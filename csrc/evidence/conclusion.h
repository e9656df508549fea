/* The end of a module's period: from its window's result to its verdict. */
#ifndef STEFDI_CONCLUSION_H
#define STEFDI_CONCLUSION_H

#include "../sweep/standing.h"

/* Add the result to the member's evidence and timeouts, and write its verdict. `group` is null for
 * a lone module. */
void stefdi_module_conclude(const stefdi_model *model, const stefdi_timeouts *timeouts,
                            stefdi_member *member, const stefdi_result *result,
                            const group_finding *group);

#endif

/* What an operator can decide of a watch: to accept its alarm, or to do without its sensor. */
#ifndef STEFDI_OVERRIDES_H
#define STEFDI_OVERRIDES_H

#include "watch_state.h"

/* Whether the watch's alarm is for a level that has stopped changing, and is no other's symptom. */
bool stefdi_watch_may_accept(const stefdi_model *model, const stefdi_watchpoint *watches,
                             uint32_t index);

/* Whether two monitors of the same channels judge a watch by the same bounds and relations. */
bool stefdi_watch_is_alike(const stefdi_model *model, const stefdi_model *other, uint32_t index);

/* End the alarm and its symptoms. All that they have shown is normal from now on. A disabled watch
 * starts anew instead. */
void stefdi_watch_accept(const stefdi_model *model, stefdi_watchpoint *watches, uint32_t index);

/* From now on, give the channel only STEFDI_MISSING. Its alarm is hidden and stays as it is, and
 * its symptoms are dropped. Returns whether it had any. */
bool stefdi_watch_disable(const stefdi_model *model, stefdi_watchpoint *watches, uint32_t index);

/* The channel's pack if all its cells are disabled, and otherwise STEFDI_CAUSE_NONE. Once disabled
 * too, a pack comes back by itself with the first reading of a cell. */
uint32_t stefdi_pack_without_cells(const stefdi_model *model, const stefdi_watchpoint *watches,
                                   uint32_t channel);

/* The reason of its most severe alarm, even if that is hidden. */
uint32_t stefdi_watch_reason(const stefdi_watchpoint *watch);

STEFDI_INLINE void stefdi_watch_enable(stefdi_watchpoint *watch)
{
    watch->unread = 1;
}

#endif

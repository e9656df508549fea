/* Which channel is the likeliest cause of an alarm. */
#ifndef STEFDI_BLAME_H
#define STEFDI_BLAME_H

#include "relation_state.h"

STEFDI_INLINE bool is_broken(const related_row *row, uint32_t channel)
{
    return channel_entry(row->relations, channel)[ENTRY_RELATIONS] != 0 &&
           broken_relations(row->watches + channel) != 0;
}

STEFDI_INLINE bool is_in_range(const related_row *row, uint32_t channel)
{
    const stefdi_watchpoint *const watch = row->watches + channel;
    return is_in_normal_range(watch, watch_record(row->monitor, channel), watch->last);
}

STEFDI_INLINE bool has_flag(const related_row *row, uint32_t channel, uint32_t flag)
{
    return (channel_entry(row->relations, channel)[ENTRY_FLAGS] & flag) != 0;
}

/* Whether a relation of the channel's own judged its last reading. */
STEFDI_INLINE bool is_judged(const related_row *row, uint32_t channel)
{
    return channel_entry(row->relations, channel)[ENTRY_RELATIONS] != 0 &&
           judging_relation(row->watches + channel) < MAX_RELATIONS;
}

STEFDI_INLINE bool agrees_now(const related_row *row, uint32_t channel)
{
    return is_judged(row, channel) &&
           magnitude(slot_of(row->watches + channel, LAST_RESIDUAL)) < RESIDUAL_ONE / 2;
}

STEFDI_INLINE bool is_cleared(const related_row *row, uint32_t channel)
{
    return agrees_now(row, channel) && broken_relations(row->watches + channel) == 0;
}

/* Whether only the relations of others can say when the channel's fault has ended. */
STEFDI_INLINE bool is_judged_by_others(const related_row *row, uint32_t channel)
{
    const stefdi_cause *const cause = &row->watches[channel].learnt_cause;
    return cause->test == STEFDI_TEST_RELATION &&
           (channel_entry(row->relations, channel)[ENTRY_RELATIONS] == 0 ||
            (uint32_t)cause->bound / MAX_RELATIONS != channel);
}

/* Whether one of the channel's broken relations has `input` among its terms, or `input` is of the
 * same part. */
bool stefdi_breaks_with(const related_row *row, uint32_t channel, uint32_t input);

/* Whether one of them says that it is not doing as it was commanded. */
bool stefdi_breaks_command(const related_row *row, uint32_t channel);

/* Of the alarms that are due, the one that ranks highest is isolated first. It is over 0. */
uint32_t stefdi_blame_rank(const related_row *row, uint32_t channel);

/* The cause of the channel's alarm. If `may_be_novel` and its relations hold, that may be any fault
 * that stands or else STEFDI_CAUSE_NOVEL, plus PRESUMED. */
uint32_t stefdi_blame(const related_row *row, uint32_t channel, bool may_be_novel);

#endif

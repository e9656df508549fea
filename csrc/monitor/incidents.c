/* Alarms with one cause are one incident. Each alarm waits a little for the others that its fault
 * will raise, and is then linked to its cause for as long as it stands. */
#include "incidents.h"

#include "blame.h"
#include "own_past.h"
#include "relations.h"
#include "watchpoint.h"

/* An alarm waits for this many rows. More would gather slower symptoms, and delay the report. A
 * load that disobeys its command does not wait, and nor does a stuck or impossible reading, a fixed
 * limit, or a channel whose part has no relations. */
#define ISOLATION_ROWS 24u

/* Whether the alarm is a fault of its own channel in any season, whatever the relations say. */
STEFDI_INLINE bool is_plain_fault(const related_row *row, uint32_t channel, uint32_t reason)
{
    /* A sensor that freezes may have raised another alarm first. */
    const bool is_stuck = reason == STEFDI_ALARM_STUCK || row->watches[channel].stuck > RUN_BOUND;
    return (is_stuck && !is_cleared(row, channel)) || reason == STEFDI_ALARM_OUT_OF_RANGE;
}

STEFDI_INLINE bool is_symptom(uint32_t link, uint32_t channel)
{
    return link >= LINKED && link != LINKED + channel && link != LINKED + STEFDI_CAUSE_NOVEL;
}

/* Whether the alarm can only be a fault's, though it may be another channel's. */
STEFDI_INLINE bool is_beyond_seasons(const related_row *row, uint32_t channel)
{
    const stefdi_watchpoint *const watch = row->watches + channel;
    const uint8_t *const entry = channel_entry(row->relations, channel);
    const bool is_far = watch->last < (int32_t)read_u16(entry + ENTRY_NOVEL_LOW) ||
                        watch->last > (int32_t)read_u16(entry + ENTRY_NOVEL_HIGH);
    return watch->finding.reason > STEFDI_ALARM_OUT_OF_RANGE || (is_far && !row->is_mode_unseen);
}

/* Whether this row bears the alarm out. A mean lags, and a settled alarm's bounds are too wide to
 * say. */
STEFDI_INLINE bool still_shows(const related_row *row, uint32_t channel)
{
    const bool is_over_bound = row->watches[channel].finding.row_score >= STEFDI_SCORE_ONE;
    return (is_over_bound && !agrees_now(row, channel)) || !is_in_range(row, channel);
}

/* A symptom outlasts its cause for a while. If it still shows, it has a cause of its own. */
STEFDI_INLINE bool has_outlived_cause(const related_row *row, uint32_t channel)
{
    const stefdi_watchpoint *const watch = row->watches + channel;
    const uint32_t cause = link_of(watch) - LINKED;
    return cause >= row->channels || (link_of(row->watches + cause) != link_of(watch) &&
                                      watch->elapsed == 0 && still_shows(row, channel));
}

/* A channel that is blamed for the relations of others has no alarm of its own to keep standing. */
STEFDI_INLINE void hold_cause(const related_row *row, uint32_t channel)
{
    const uint32_t link = link_of(row->watches + channel);
    const uint32_t cause = link - LINKED;
    if (cause < row->channels && link_of(row->watches + cause) == link &&
        is_judged_by_others(row, cause) && stefdi_breaks_with(row, channel, cause)) {
        stefdi_watch_hold(row->watches + cause);
    }
}

/* Whether the channel was blamed for the relation of another, which can no longer bear that out. */
STEFDI_INLINE bool has_lost_witness(const related_row *row, uint32_t channel)
{
    const uint32_t witness = (uint32_t)row->watches[channel].learnt_cause.bound / MAX_RELATIONS;
    const stefdi_watchpoint *const other =
        row->watches + (witness < row->channels ? witness : channel);
    return is_judged_by_others(row, channel) &&
           (is_disabled(other) || other->finding.reason == STEFDI_ALARM_NO_READING);
}

/* Returns whether the channel's alarm is due to be isolated. */
static bool follow_link(const related_row *row, uint32_t channel)
{
    stefdi_watchpoint *const watch = row->watches + channel;
    const uint32_t reason = (uint32_t)watch->finding.reason;
    uint32_t link = link_of(watch);
    if (is_broken(row, channel)) {
        stefdi_watch_hold(watch);
        hold_cause(row, channel);
    }
    if (reason == STEFDI_ALARM_NO_READING || is_disabled(watch)) {
        return false;
    }
    /* Its symptoms hold it, unless disabling its watch has dropped them. */
    if (HAS_OPERATOR && link == LINKED + channel && has_lost_witness(row, channel)) {
        stefdi_watch_hold(watch);
    }
    if (is_symptom(link, channel) && has_outlived_cause(row, channel)) {
        link = 0;
        /* Its relation must break anew, or its alarm would keep the reason that the cause gave. */
        if (is_broken(row, channel)) {
            set_broken_relations(watch, 0);
        }
    }
    const uint8_t *const entry = channel_entry(row->relations, channel);
    const bool is_context = (entry[ENTRY_FLAGS] & IS_CONTEXT) != 0;
    if (reason == STEFDI_ALARM_NONE) {
        link = 0;
    } else if (is_plain_fault(row, channel, reason) ||
               (reason > STEFDI_ALARM_OUT_OF_RANGE && !is_symptom(link, channel))) {
        link = LINKED + channel;
    } else if (is_presumed(watch) && link >= LINKED && is_beyond_seasons(row, channel) &&
               still_shows(row, channel)) {
        link = 1; /* It waits to be isolated again. */
    } else if (link < LINKED) {
        link = is_context ? LINKED + STEFDI_CAUSE_NOVEL : link + (link < LINKED - 1);
    }
    if (link != link_of(watch)) {
        set_link(watch, link);
    }
    /* A channel that has nothing to do with any relation has nothing to wait for. */
    const bool is_unrelated = read_u16(entry + ENTRY_NOVEL_HIGH) == 0;
    return link != 0 && link < LINKED &&
           (link > ISOLATION_ROWS || is_unrelated || stefdi_breaks_command(row, channel));
}

static void isolate(const related_row *row, uint32_t channel)
{
    stefdi_watchpoint *const watch = row->watches + channel;
    const uint32_t blamed = stefdi_blame(row, channel, !is_beyond_seasons(row, channel));
    const uint32_t cause = blamed & ~PRESUMED;
    set_link(watch, LINKED + blamed);
    if (cause != channel && cause != STEFDI_CAUSE_NOVEL &&
        link_of(row->watches + cause) != LINKED + cause) {
        /* It has strayed the other way from where it would put this channel. */
        const uint32_t reason =
            watch->finding.reason == STEFDI_ALARM_LOW ? STEFDI_ALARM_HIGH : STEFDI_ALARM_LOW;
        if (row->watches[cause].finding.reason <= STEFDI_ALARM_NO_READING ||
            (!is_broken(row, cause) && is_in_range(row, cause))) {
            stefdi_watch_raise(row->watches + cause, reason, &watch->finding.cause);
        }
        set_link(row->watches + cause, LINKED + cause);
    }
}

/* Note what bears on every relation in this row. */
STEFDI_INLINE void survey(related_row *row)
{
    for (uint32_t i = 0; i < row->channels; i++) {
        const stefdi_watchpoint *const watch = row->watches + i;
        /* An unseen mode does not end when its readings are lost. */
        if (watch->finding.reason != STEFDI_ALARM_NONE && has_flag(row, i, IS_MODE) &&
            (watch->finding.reason != STEFDI_ALARM_NO_READING || link_of(watch) >= LINKED)) {
            row->is_mode_unseen = true;
        }
        /* A reading beyond its range has at least begun to count toward an alarm. */
        const uint32_t trouble =
            (uint32_t)watch->finding.reason | watch->learnt.count | (watch->elapsed / MAX_STRIDE);
        if (trouble != 0 && is_mean_stale(row, i)) {
            row->has_stale_mean = true;
        }
    }
}

void stefdi_incidents_step(const stefdi_model *model, stefdi_watchpoint *watches, uint32_t ticks)
{
    related_row row = {model->stages + SECTION_HEADER_BYTES,
                       relations_body(model),
                       watches,
                       model->channels,
                       ticks,
                       false,
                       false};
    survey(&row);
    /* To spread the cost, only the highest of the alarms that are due is isolated in a row. */
    uint32_t due = STEFDI_CAUSE_NONE;
    uint32_t highest = 0;
    for (uint32_t i = 0; i < row.channels; i++) {
        const uint8_t *const entry = channel_entry(row.relations, i);
        if (entry[ENTRY_RELATIONS] != 0) {
            stefdi_relations_judge(&row, i);
        } else if ((entry[ENTRY_FLAGS] & FOLLOWS_OWN_PAST) != 0) {
            stefdi_own_past_judge(&row, i);
        }
        if ((watches[i].finding.reason | watches[i].expected) != 0 &&
            has_link(watch_record(row.monitor, i)) && follow_link(&row, i)) {
            const uint32_t rank = stefdi_blame_rank(&row, i);
            due = rank > highest ? i : due;
            highest = rank > highest ? rank : highest;
        }
    }
    if (due != STEFDI_CAUSE_NONE) {
        isolate(&row, due);
    }
}

uint32_t stefdi_incident_cause(const stefdi_model *model, const stefdi_watchpoint *watches,
                               uint32_t channel)
{
    const stefdi_watchpoint *const watch = watches + channel;
    if (watch->finding.reason == STEFDI_ALARM_NO_READING || !has_link(record_of(model, channel))) {
        return channel;
    }
    const uint32_t cause = link_of(watch) - LINKED;
    return cause < model->channels || cause == STEFDI_CAUSE_NOVEL ? cause : STEFDI_CAUSE_NONE;
}

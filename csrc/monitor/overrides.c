#include "overrides.h"

#include "../health/persistence.h"
#include "blame.h"
#include "bound_passes.h"
#include "cell_bouts.h"
#include "fixed_limits.h"
#include "watch_start.h"

typedef char stefdi_has_a_test_for_each_allowance[MAX_RELATIONS == ALLOWANCE_TESTS ? 1 : -1];

/* The channel's entry among the relations, or null if the model has none for it. */
STEFDI_INLINE const uint8_t *entry_of(const stefdi_model *model, uint32_t index)
{
    return has_relations(model) && index < model->channels
               ? channel_entry(relations_body(model), index)
               : NULL;
}

static bool are_equal(const uint8_t *first, const uint8_t *second, uint32_t start, uint32_t end)
{
    uint32_t at = start;
    while (at != end && first[at] == second[at]) {
        at++;
    }
    return at == end;
}

/* Compare two records, but for the fixed limits and timeouts, which no acceptance is about. */
static bool have_learnt_alike(const uint8_t *first, const uint8_t *second)
{
    return are_equal(first, second, 0, WATCH_STALE_ROWS) &&
           are_equal(first, second, WATCH_MEMORY, WATCH_LIMITS) &&
           are_equal(first, second, WATCH_TESTS, WATCH_BYTES);
}

/* Returns the size of the channel's relations, which begin at `*first`. */
static uint32_t find_relations(const stefdi_model *model, uint32_t index, const uint8_t **first)
{
    const uint8_t *const entry = entry_of(model, index);
    if (entry == NULL) {
        return 0;
    }
    *first = relations_body(model) + read_u16(entry + ENTRY_START);
    const uint8_t *end = *first;
    for (uint32_t i = 0; i < entry[ENTRY_RELATIONS]; i++) {
        end = next_relation(end);
    }
    return (uint32_t)(end - *first);
}

bool stefdi_watch_is_alike(const stefdi_model *model, const stefdi_model *other, uint32_t index)
{
    if (index >= stefdi_monitor_watches(model) || index >= stefdi_monitor_watches(other)) {
        return false;
    }
    const uint8_t *own = NULL;
    const uint8_t *others = NULL;
    const uint32_t size = find_relations(model, index, &own);
    return size == find_relations(other, index, &others) && are_equal(own, others, 0, size) &&
           have_learnt_alike(record_of(model, index), record_of(other, index));
}

typedef struct {
    uint32_t pack; /* its own watch, or STEFDI_CAUSE_NONE if the channel is no cell */
    uint32_t enabled;
    uint32_t voters;
} pack_census;

/* Count the cells of the pack that has the `channel`. */
static void take_census(const stefdi_model *model, const stefdi_watchpoint *watches,
                        uint32_t channel, pack_census *census)
{
    const uint32_t all = stefdi_monitor_watches(model);
    const uint8_t *at = record_of(model, all);
    census->pack = STEFDI_CAUSE_NONE;
    census->enabled = 0;
    census->voters = 0;
    for (uint32_t pack = model->channels; pack < all && census->pack == STEFDI_CAUSE_NONE; pack++) {
        const uint8_t *const end = at + GROUP_BYTES + at[GROUP_SIZE];
        census->enabled = 0;
        census->voters = 0;
        for (at += GROUP_BYTES; at != end; at++) {
            census->pack = *at == channel ? pack : census->pack;
            if (!is_disabled(watches + *at)) {
                census->enabled++;
                census->voters += is_sound(watches + *at);
            }
        }
    }
}

/* A cell's alarm never settles, so it needs only to have lasted. An accepted cell has no vote, and
 * the fault of a lone voter would be blamed on all the others, so two must be left. */
static bool is_acceptable_cell(const stefdi_model *model, const stefdi_watchpoint *watches,
                               uint32_t cell)
{
    pack_census census;
    take_census(model, watches, cell, &census);
    return watches[cell].dwell >= STEADY_CELL_BOUTS && census.voters >= 2;
}

bool stefdi_watch_may_accept(const stefdi_model *model, const stefdi_watchpoint *watches,
                             uint32_t index)
{
    const stefdi_finding *const finding = &watches[index].finding;
    const uint8_t *const entry = entry_of(model, index);
    const uint32_t cause = stefdi_monitor_cause(model, watches, index);
    /* A new mode has relations of its own, which must be learnt. */
    if (entry != NULL && (entry[ENTRY_FLAGS] & IS_CONTEXT) != 0) {
        return false;
    }
    return is_measured((uint32_t)finding->reason) && finding->reason != STEFDI_ALARM_STUCK &&
           (is_cell_role(record_of(model, index)[WATCH_ROLE])
                ? is_acceptable_cell(model, watches, index)
                : finding->is_accepted != 0) &&
           (cause == index || cause == STEFDI_CAUSE_NOVEL);
}

/* Widen at once the bounds that have been passed since they last were. */
static void widen(stefdi_watchpoint *watch, const uint8_t *record)
{
    int16_t *const levels = watch->tests[STEFDI_TEST_LEVEL].peaks;
    if (is_cell_role(record[WATCH_ROLE])) {
        levels[LOW_SIDE] = straying_of(watch)->peaks[LOW_SIDE];
        levels[HIGH_SIDE] = straying_of(watch)->peaks[HIGH_SIDE];
        watch->dwell = 0;
    }
    const bool is_displaced = levels[LOW_SIDE] <= levels[HIGH_SIDE] &&
                              !(is_within(watch, STEFDI_TEST_LEVEL, levels[LOW_SIDE]) &&
                                is_within(watch, STEFDI_TEST_LEVEL, levels[HIGH_SIDE]));
    /* What a faster test catches is kept out of the slower means, which will now follow it. */
    int32_t caught[2] = {INT16_MIN, INT16_MIN};
    for (begin_pass(watch, PASS_WIDEN); watch->bounds_to_adapt != 0;) {
        test_side side = take_side(watch, record);
        if (is_level(side.test)) {
            side.peak = side.peak > caught[side.side] ? side.peak : caught[side.side];
            caught[side.side] = side.peak > side.bound ? side.peak : INT16_MIN;
        }
        if (side.test == STEFDI_TEST_STUCK && watch->stuck <= RUN_BOUND) {
            set_bound(watch, &side, side.trained);
        } else if (is_displaced || side.peak > side.bound) {
            set_bound(watch, &side, widened(&side, watch, record));
        }
        restart_peak(watch, &side);
    }
    watch->adaptation = PASS_TIGHTEN;
    watch->longest_lapse = HAS_ACCEPTED_BOUNDS;
}

/* Let each relation's allowance take in how far the channel has strayed, and an eighth more. */
static void allow_straying(stefdi_watchpoint *watch, const uint8_t *relations, const uint8_t *entry)
{
    const uint8_t *relation = relations + read_u16(entry + ENTRY_START);
    const bool had_allowances = has_allowances(watch);
    for (uint32_t index = 0; index < entry[ENTRY_RELATIONS]; index++) {
        stefdi_test_state *const allowance = allowance_of(watch, index);
        /* An allowance that took in the noise on one side only would leave the rest a bias. */
        const uint32_t noise = read_u16(entry + ENTRY_NOISE) *
                               read_u16(relation + RELATION_TOLERANCE) /
                               (RESIDUAL_ONE << FRACTION_SHIFT);
        const bool has_strayed = allowance->peaks[LOW_SIDE] < 0 || allowance->peaks[HIGH_SIDE] > 0;
        for (uint32_t side = LOW_SIDE; side <= HIGH_SIDE; side++) {
            const int32_t sign = side == LOW_SIDE ? -1 : 1;
            const int32_t peak = sign * allowance->peaks[side];
            const int32_t before = had_allowances ? sign * allowance->bounds[side] : 0;
            const int32_t least =
                has_strayed && (int32_t)noise >= before ? (int32_t)noise + 1 : before;
            const int32_t needed = peak + (peak >> 3);
            allowance->bounds[side] = (int16_t)(sign * saturate(needed > least ? needed : least));
        }
        relation = next_relation(relation);
    }
    watch->worst_slow_test |= HAS_ALLOWANCES;
}

STEFDI_INLINE void hide_alarm(stefdi_watchpoint *watch)
{
    watch->finding.reason = STEFDI_ALARM_NONE;
    watch->finding.is_accepted = 0;
    watch->finding.row_score = STEFDI_NOT_JUDGED;
}

/* Unless it `keeps_level`, the bounds go back to the model's. */
static void end_alarm(const stefdi_model *model, stefdi_watchpoint *watch, uint32_t index,
                      bool keeps_level)
{
    const uint8_t *const record = record_of(model, index);
    if (watch->learnt.is_raised == 0) {
        watch->learnt.reason = watch->settled_reason;
    }
    if (keeps_level) {
        widen(watch, record);
    } else {
        begin_pass(watch, PASS_RESTORE);
    }
    const uint8_t *const entry = entry_of(model, index);
    if (entry != NULL && entry[ENTRY_RELATIONS] != 0) {
        if (keeps_level) {
            allow_straying(watch, relations_body(model), entry);
        }
        clear_relations(watch);
    }
    set_aside(watch);
    watch->settled_reason = STEFDI_ALARM_NONE;
    hide_alarm(watch);
    if (has_link(record)) {
        set_link(watch, 0);
    }
}

/* End the symptoms of the `cause`. One that is only presumed may have a cause of its own, so it is
 * isolated anew, unless it has settled and is being accepted. Returns whether there were any. */
static bool end_symptoms(const stefdi_model *model, stefdi_watchpoint *watches, uint32_t cause,
                         bool keeps_level)
{
    bool had_any = false;
    for (uint32_t i = 0; i < model->channels; i++) {
        stefdi_watchpoint *const watch = watches + i;
        if (i != cause && has_link(record_of(model, i)) && link_of(watch) == LINKED + cause) {
            if (is_measured(stefdi_watch_reason(watch)) &&
                (!is_presumed(watch) || (keeps_level && watch->settled_reason != 0))) {
                end_alarm(model, watch, i, keeps_level);
            }
            set_link(watch, 0);
            had_any = true;
        }
    }
    return had_any;
}

uint32_t stefdi_watch_reason(const stefdi_watchpoint *watch)
{
    uint32_t reason = alarm_reason(&watch->red);
    reason = reason != 0 ? reason : alarm_reason(&watch->yellow);
    reason = reason != 0 ? reason : alarm_reason(&watch->learnt);
    return known_reason((int32_t)(reason != 0 ? reason : watch->settled_reason));
}

void stefdi_watch_accept(const stefdi_model *model, stefdi_watchpoint *watches, uint32_t index)
{
    stefdi_watchpoint *const watch = watches + index;
    if (is_disabled(watch)) {
        stefdi_limits limits;
        copy_limits(&limits, &watch->limits);
        stefdi_watch_reset(watch, record_of(model, index));
        copy_limits(&watch->limits, &limits);
        watch->unread = DISABLED;
    } else {
        (void)end_symptoms(model, watches, index, true);
        end_alarm(model, watch, index, true);
    }
}

/* The symptoms that showed this alarm's fault are being dropped. If its watch is enabled again, it
 * must stand until they have had a whole cycle in which to show it anew. */
static void outlast_symptoms(stefdi_watchpoint *watch, const uint8_t *record)
{
    if (is_measured(alarm_reason(&watch->learnt))) {
        set_aside(watch);
    }
    watch->rows_in_state = 0;
    if (record[WATCH_CYCLE] != 0) {
        watch->longest_lapse |= AWAITS_CYCLE;
    } else {
        note_lapse(watch, MAX_LAPSE * LAPSE_ROWS);
    }
}

bool stefdi_watch_disable(const stefdi_model *model, stefdi_watchpoint *watches, uint32_t index)
{
    const bool had_symptoms = end_symptoms(model, watches, index, false);
    if (entry_of(model, index) != NULL) {
        const related_row row = {NULL, relations_body(model), watches, model->channels, 1, false,
                                 false};
        /* No row could end these once their relations are suspended. They have yet to be isolated,
         * so none has been reported. */
        for (uint32_t i = 0; i < model->channels; i++) {
            if (i != index && is_broken(&row, i) && link_of(watches + i) < LINKED &&
                stefdi_breaks_with(&row, i, index)) {
                end_alarm(model, watches + i, i, false);
            }
        }
        if (link_of(watches + index) == LINKED + index && is_judged_by_others(&row, index)) {
            outlast_symptoms(watches + index, record_of(model, index));
        }
    }
    hide_alarm(watches + index);
    watches[index].unread = DISABLED;
    return had_symptoms;
}

uint32_t stefdi_pack_without_cells(const stefdi_model *model, const stefdi_watchpoint *watches,
                                   uint32_t channel)
{
    pack_census census;
    take_census(model, watches, channel, &census);
    return census.enabled == 0 ? census.pack : STEFDI_CAUSE_NONE;
}

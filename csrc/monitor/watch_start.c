#include "watch_start.h"

#include "../health/persistence.h"
#include "bound_passes.h"
#include "fixed_limits.h"
#include "relation_state.h"

/* In the place of `settled_reason`, version 0.2.0 had this flag for widened bounds. */
#define WAS_WIDENED 1

#define MEANS_CATCH_UP_ROWS 512 /* twice the longest time constant of a mean */

/* The working bounds become the model's. Under a settled alarm, those that are wider stay so. */
static void take_record(stefdi_watchpoint *watch, const uint8_t *record)
{
    for (watch->bounds_to_adapt = PASS_ROWS; watch->bounds_to_adapt != 0;) {
        const test_side side = take_side(watch, record);
        set_bound(watch, &side, restored(&side, watch->settled_reason != 0));
        restart_peak(watch, &side);
    }
    read_limits(record, &watch->limits);
    /* Any other keeps there the incident that its alarm is part of. */
    if (!has_link(record)) {
        watch->expected = (int16_t)read_i16(record + WATCH_APART);
    }
}

static void start_means(stefdi_watchpoint *watch, const uint8_t *record)
{
    set_mean(watch, SHORT_MEAN, read_i16(record + WATCH_MEAN));
    set_mean(watch, LONG_MEAN, read_i16(record + WATCH_MEAN));
    if (record[WATCH_ROLE] == ROLE_RELATED) {
        return;
    }
    watch->worst_slow_test = 0;
    set_mean(watch, ACTIVITY_MEAN, read_i16(record + WATCH_ACTIVITY));
    set_mean(watch, ROUGHNESS_MEAN, read_i16(record + WATCH_ROUGHNESS));
    set_mean(watch, SWING_MEAN, read_i16(record + WATCH_SWING));
    set_mean(watch, APART_MEAN, is_cell_role(record[WATCH_ROLE]) ? watch->expected : 0);
}

void stefdi_watch_reset(stefdi_watchpoint *watch, const uint8_t *record)
{
    /* Volatile, or the compiler would call memset. */
    volatile uint8_t *const bytes = (volatile uint8_t *)watch;
    for (uint32_t i = 0; i < sizeof *watch; i++) {
        bytes[i] = 0;
    }
    take_record(watch, record);
    watch->finding.row_score = STEFDI_NOT_JUDGED;
    watch->last = STEFDI_MISSING;
    watch->elapsed = UINT16_MAX;
    start_means(watch, record);
}

/* A rate of 0 lets a run last for ever, so one that another model found too long is no longer. */
static void end_allowed_runs(stefdi_watchpoint *watch, const uint8_t *record)
{
    const uint8_t *const rates = record + WATCH_RATES + 4 * (watch->zone % ZONES);
    if (read_u16(rates) == 0) {
        watch->stuck = 0;
    }
    if (read_u16(rates + 2) == 0) {
        watch->dwell = 0;
    }
}

/* Means that have started anew at their healthy values are no sign of health. So an alarm that they
 * may have held must stand until they can show its fault again. */
static void outlast_new_means(stefdi_watchpoint *watch, const uint8_t *record)
{
    const uint32_t reason = alarm_reason(&watch->learnt);
    if (!is_cell_role(record[WATCH_ROLE])) {
        /* A reading beyond its bound shows at once, as does a split of the pack. A brief jump may
         * have been only a spike. */
        const uint32_t test = (uint32_t)watch->learnt_cause.test;
        const bool is_split = record[WATCH_ROLE] == ROLE_ALONE && is_about_siblings(reason);
        if (test == STEFDI_TEST_LEVEL || is_split ||
            (reason == STEFDI_ALARM_JUMP && watch->rows_in_state <= BRIEF_ROWS)) {
            return;
        }
        if (is_measured(reason) && watch->settled_reason == 0) {
            set_aside(watch);
        }
        note_lapse(watch, MEANS_CATCH_UP_ROWS);
    } else if (is_about_siblings(reason)) {
        /* A cell's alarm cannot settle, so its mean starts at the bound that it had passed. */
        const uint32_t side = reason == STEFDI_ALARM_ABOVE_SIBLINGS ? HIGH_SIDE : LOW_SIDE;
        set_mean(watch, APART_MEAN,
                 watch->expected + trained_bound(record, STEFDI_TEST_LONG_MEAN, side));
    } else if (reason == STEFDI_ALARM_NOISY) {
        set_mean(watch, ROUGHNESS_MEAN, trained_bound(record, STEFDI_TEST_ROUGHNESS, HIGH_SIDE));
    }
}

/* Whether the alarm is for a broken relation, and the new model has none for its channel. */
static bool has_lost_relations(const stefdi_model *model, const stefdi_watchpoint *watch,
                               uint32_t index)
{
    return BUILT(SECTION_RELATIONS) && watch->worst_slow_test >= HAS_RELATION_STATE &&
           broken_relations(watch) != 0 &&
           (!has_relations(model) || index >= model->channels ||
            channel_entry(relations_body(model), index)[ENTRY_RELATIONS] == 0);
}

static void restart(const stefdi_model *model, stefdi_watchpoint *watch, uint32_t index)
{
    const uint8_t *const record = record_of(model, index);
    const bool is_unjudged = has_lost_relations(model, watch, index);
    /* With no alarm and no acceptance there is nothing to keep. Nor is there with a symptom, which
     * was never reported and must not now pass for a fault of its own. */
    if ((watch->finding.reason == STEFDI_ALARM_NONE && is_sound(watch) && !has_acceptance(watch)) ||
        (is_unjudged && link_of(watch) != LINKED + index &&
         is_measured((uint32_t)watch->finding.reason))) {
        const uint16_t unread = is_disabled(watch) ? DISABLED : 0;
        stefdi_watch_reset(watch, record);
        watch->unread = unread;
        return;
    }
    /* Other tests may show the fault, in some part of the cycle. */
    if (is_unjudged) {
        set_broken_relations(watch, 0);
        if (is_measured(alarm_reason(&watch->learnt)) && watch->settled_reason == 0) {
            set_aside(watch);
        }
        watch->longest_lapse |= AWAITS_CYCLE;
    }
    /* If the new model makes it a cell, its alarm goes on as a cell's does, and never settles. */
    if (watch->settled_reason != 0 && is_cell_role(record[WATCH_ROLE])) {
        watch->learnt.count = PERSISTENCE;
        watch->learnt.reason = watch->settled_reason;
        watch->learnt.is_raised = 1;
        watch->settled_reason = STEFDI_ALARM_NONE;
    }
    /* Only stefdi_watch_drop_counts leaves no reading within the bounds. */
    const bool has_other_counts = watch->tests[STEFDI_TEST_LEVEL].bounds[LOW_SIDE] == INT16_MAX;
    take_record(watch, record);
    if (has_other_counts ||
        (watch->worst_slow_test >= HAS_RELATION_STATE && record[WATCH_ROLE] != ROLE_RELATED)) {
        start_means(watch, record);
        outlast_new_means(watch, record);
    }
    end_allowed_runs(watch, record);
    /* A module that was disabled has missed a part of the cycle, and nothing says how much. */
    if (awaits_cycle(watch)) {
        watch->elapsed = UINT16_MAX;
    }
}

void stefdi_watches_restart(const stefdi_model *model, stefdi_watchpoint *watches, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        restart(model, watches + i, i);
    }
}

void stefdi_watch_drop_acceptance(stefdi_watchpoint *watch)
{
    watch->longest_lapse &= (uint8_t)~HAS_ACCEPTED_BOUNDS;
    watch->worst_slow_test &= (uint8_t)~HAS_ALLOWANCES;
    forget_straying(watch);
}

void stefdi_watch_drop_all(stefdi_watchpoint *watch)
{
    stefdi_watch_drop_acceptance(watch);
    watch->finding.reason = STEFDI_ALARM_NONE;
    watch->learnt.is_raised = 0;
    watch->settled_reason = STEFDI_ALARM_NONE;
    watch->unread = 0;
}

void stefdi_watch_drop_counts(stefdi_watchpoint *watch)
{
    for (uint32_t test = 0; test < STEFDI_TESTS; test++) {
        watch->tests[test].bounds[LOW_SIDE] = INT16_MAX;
        watch->tests[test].bounds[HIGH_SIDE] = INT16_MIN;
    }
    watch->last = STEFDI_MISSING;
    watch->elapsed = UINT16_MAX;
}

void stefdi_watch_migrate(stefdi_watchpoint *watch)
{
    if (watch->settled_reason == WAS_WIDENED ||
        (watch->settled_reason == 0 && watch->finding.is_accepted == 1)) {
        watch->settled_reason = STEFDI_ALARM_NONE;
        watch->finding.is_accepted = 0;
        begin_pass(watch, PASS_RECOVER);
    }
}

#include "isolation.h"

#include "../health/persistence.h"
#include "../numeric/median.h"
#include "clusters.h"

/* A side with fewer than one in this many of the votes never overrules the rest. In a large pack,
 * a cell that is read a moment late would otherwise do so at each great change of load. */
#define LEAST_SIDE 16
/* Cells are read one after another, so a change of load can part them into two sides for a row.
 * Several that part together are judged only after this many rows. */
#define SKEW_ROWS 1
/* This many eighths of the votes count as half, since a pack's imbalance hides a few of a side. */
#define TIE_EIGHTHS 3

/* Whether its alarm is, or was before its readings were lost, about its place among the others. */
static bool has_alarm_for_place(const stefdi_watchpoint *watch)
{
    const uint32_t reason = alarm_reason(&watch->learnt);
    return watch->settled_reason != 0 ||
           (is_measured(reason) ? is_about_siblings(reason) : watch->alarm_time != 0);
}

STEFDI_INLINE bool is_known_apart(const stefdi_watchpoint *watch)
{
    return accepted_bounds(watch) != 0 || has_alarm_for_place(watch);
}

/* With every sibling in alarm, none could ever end its alarm unless some did vote. Those that are
 * known to be apart are the last resort. Faulty ones never take the place of a disabled one, which
 * may be sound, but accepted ones do. */
static int32_t reference_of_doubted(const group_row *group)
{
    bool are_all_apart = true;
    bool are_all_accepted = HAS_OPERATOR;
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        const stefdi_watchpoint *const watch = group->watches + *at;
        if (!is_disabled(watch)) {
            if (is_sound(watch)) {
                return STEFDI_MISSING; /* a sound one has only missed this row */
            }
            if (accepted_bounds(watch) == 0 || has_alarm_for_place(watch)) {
                are_all_accepted = false;
            }
        }
        are_all_apart = are_all_apart && is_known_apart(watch);
    }
    uint32_t votes = 0;
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        const stefdi_watchpoint *const watch = group->watches + *at;
        const int32_t count = reading_of(group, *at);
        if (count >= 0 && (are_all_apart || are_all_accepted || !is_known_apart(watch))) {
            group->votes[votes++] = clamp(count - watch->expected, 0, STEFDI_MAX_COUNT);
        }
    }
    return votes == 0 ? STEFDI_MISSING : stefdi_median(group->votes, votes);
}

int32_t stefdi_reference_of_few(const group_row *group, uint32_t sound)
{
    if (sound == 0) {
        return reference_of_doubted(group);
    }
    int32_t sum = 0;
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        const int32_t count = reading_of(group, *at);
        if (count >= 0 && may_vote(group->watches + *at)) {
            sum += count - group->watches[*at].expected;
        }
    }
    return clamp(sum >> (sound - 1), 0, STEFDI_MAX_COUNT);
}

/* Some of a pack's voters. A cell's place is its reading, less its usual distance from the median.
 */
typedef struct {
    int32_t cells;
    int32_t places; /* their sum */
    int32_t before; /* their sum when they were last judged */
    int32_t moving; /* how many are not frozen */
} side;

typedef struct {
    side all;
    side beyond[2];  /* those past their bounds in this row, on the low side and the high */
    int32_t leaning; /* those that are high now, or half way to a high bound on average */
    /* The high bound on the long mean of the last cell that passed any high bound; 0 if none did.
     */
    int32_t passed_bound;
} tally;

/* Field by field, or the compiler would call memset. */
STEFDI_INLINE void clear_side(side *none)
{
    none->cells = 0;
    none->places = 0;
    none->before = 0;
    none->moving = 0;
}

STEFDI_INLINE void join(side *to, const stefdi_watchpoint *cell, int32_t count)
{
    to->cells++;
    to->places += count - cell->expected;
    to->before += cell->last - cell->expected;
    to->moving += count != cell->last || cell->stuck == 0;
}

STEFDI_INLINE void count_cell(tally *found, const stefdi_watchpoint *cell, int32_t count,
                              const watch_row *row)
{
    const int32_t away = count - cell->expected - row->reference;
    const int16_t *const bounds = cell->tests[STEFDI_TEST_LEVEL].bounds;
    const int32_t slow_bound = cell->tests[STEFDI_TEST_LONG_MEAN].bounds[HIGH_SIDE];
    join(&found->all, cell, count);
    if (away < bounds[LOW_SIDE] - row->reach) {
        join(found->beyond + LOW_SIDE, cell, count);
    } else if (away > bounds[HIGH_SIDE] + row->reach) {
        join(found->beyond + HIGH_SIDE, cell, count);
        found->leaning++;
        found->passed_bound = slow_bound;
    } else {
        const int32_t brief = mean_of(cell, SHORT_MEAN);
        const int32_t slow = mean_of(cell, APART_MEAN) - cell->expected;
        const int32_t brief_bound = cell->tests[STEFDI_TEST_SHORT_MEAN].bounds[HIGH_SIDE];
        if (2 * brief > brief_bound || 2 * slow > slow_bound || away > slow_bound) {
            found->leaning++;
            if (brief > brief_bound || slow > slow_bound) {
                found->passed_bound = slow_bound;
            }
        }
    }
}

typedef enum {
    UNDECIDED,
    REST_ARE_SOUND,
    RIVALS_ARE_SOUND
} decision;

STEFDI_INLINE decision whichever_holds(bool of_rest, bool of_rivals)
{
    return of_rest == of_rivals ? UNDECIDED : of_rest ? REST_ARE_SOUND : RIVALS_ARE_SOUND;
}

/* The rivals are the cells that stand apart from the reference. The side that stayed where the pack
 * was is sound. Failing that, so is the side that is in the pack's range, if only one is. */
STEFDI_INLINE decision decide(int32_t rest, int32_t rivals, bool is_tie,
                              const stefdi_watchpoint *pack, const uint8_t *record, bool has_last)
{
    if (has_last && !is_tie) {
        /* A majority is overruled only by a step that the pack has never made in health. */
        return whichever_holds(is_within(pack, STEFDI_TEST_STEP, rest - pack->last),
                               is_within(pack, STEFDI_TEST_STEP, rivals - pack->last));
    }
    /* A step back into the pack's range is no fault, so staying outside it proves nothing. */
    if (has_last && is_in_trained_range(record, pack->last)) {
        const uint32_t rest_moved = magnitude(rest - pack->last);
        const uint32_t rivals_moved = magnitude(rivals - pack->last);
        const decision stayed =
            whichever_holds(2 * rest_moved < rivals_moved, 2 * rivals_moved < rest_moved);
        if (stayed != UNDECIDED) {
            return stayed;
        }
    }
    /* Cells that are cut off stay in the range while the rest leave it. So a majority is overruled
     * only from further away than the pack has ever moved. */
    if (!is_tie && (int32_t)magnitude(rest - rivals) <= trained_range(record)) {
        return UNDECIDED;
    }
    return whichever_holds(is_in_trained_range(record, rest), is_in_trained_range(record, rivals));
}

/* While the pack was split, the means of its sound side followed a wrong reference. */
static void clear_means(const group_row *group)
{
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        stefdi_watchpoint *const cell = group->watches + *at;
        if (may_vote(cell)) {
            set_mean(cell, SHORT_MEAN, 0);
            cell->expected = (int16_t)read_i16(watch_record(group->body, *at) + WATCH_APART);
            set_mean(cell, APART_MEAN, cell->expected);
        }
    }
}

/* Whether the cells that are high are about half of the votes. The lower median sides with the
 * lower half, so a tie always shows in that way. */
STEFDI_INLINE bool is_tied(const group_row *group, uint32_t votes, const tally *found,
                           int32_t median)
{
    const int32_t least = (int32_t)(TIE_EIGHTHS * votes + 7) / 8;
    if (found->leaning >= least || found->passed_bound == 0) {
        return found->leaning >= least;
    }
    /* The fit of the pack's pattern mistakes a part of a gap for imbalance. The readings do not. */
    vote_clusters clusters;
    stefdi_find_clusters(group->votes, votes, median, &clusters);
    return clusters.gap > found->passed_bound && clusters.apart == clusters.above &&
           clusters.above >= least;
}

void stefdi_isolate_side(const group_row *group, uint32_t votes, const stefdi_watchpoint *pack,
                         const uint8_t *record, watch_row *row)
{
    tally found;
    clear_side(&found.all);
    clear_side(found.beyond + LOW_SIDE);
    clear_side(found.beyond + HIGH_SIDE);
    found.leaning = 0;
    found.passed_bound = 0;
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        const int32_t count = reading_of(group, *at);
        if (count >= 0 && may_vote(group->watches + *at)) {
            count_cell(&found, group->watches + *at, count, row);
        }
    }
    const side *const rivals =
        found.beyond + (found.beyond[HIGH_SIDE].cells >= found.beyond[LOW_SIDE].cells);
    const int32_t others = found.all.cells - rivals->cells;
    const bool was_split = is_about_siblings(alarm_reason(&pack->learnt));
    if (rivals->cells != 0 && others > 0 && LEAST_SIDE * rivals->cells >= (int32_t)votes) {
        const int32_t of_rest = (found.all.places - rivals->places) / others;
        const int32_t of_rivals = rivals->places / rivals->cells;
        /* Where two sides have parted slowly, the last row cannot say which of them stayed. */
        const int32_t gap_before =
            (found.all.before - rivals->before) / others - rivals->before / rivals->cells;
        const bool is_abrupt =
            !was_split && 2 * magnitude(gap_before) < magnitude(of_rest - of_rivals);
        /* A pack in alarm may have a gap that stands, and must still be judged in every row. */
        if ((is_abrupt || is_sound(pack)) && (rivals->cells > 1 || others == 1) &&
            pack->unread < SKEW_ROWS) {
            row->reference = STEFDI_MISSING;
            return;
        }
        const bool has_last = is_abrupt && follows_last_reading(pack, record, row->ticks);
        decision decided =
            decide(of_rest, of_rivals, rivals->cells >= others, pack, record, has_last);
        /* A frozen cell stays where it is whatever the pack does, so its staying proves nothing. */
        if ((decided == RIVALS_ARE_SOUND ? rivals->moving : found.all.moving - rivals->moving) ==
            0) {
            decided = UNDECIDED;
        }
        if (decided == RIVALS_ARE_SOUND || (decided == REST_ARE_SOUND && rivals->cells >= others)) {
            row->reference =
                clamp(decided == RIVALS_ARE_SOUND ? of_rivals : of_rest, 0, STEFDI_MAX_COUNT);
            if (was_split) {
                clear_means(group);
            }
            return;
        }
    }
    row->is_split =
        (found.passed_bound != 0 || was_split) && is_tied(group, votes, &found, row->reference);
    row->is_in_doubt = row->is_split || was_split;
}

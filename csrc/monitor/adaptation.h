/* How a watch's bounds move in flight. Only watchpoint.c includes it, so that a row costs one call.
 *
 * No bound moves outside the model's unless an alarm has stood for long, so none gives way to a
 * drift that has not been reported. */
#ifndef STEFDI_REVIEW_H
#define STEFDI_REVIEW_H

#include "watchpoint.h"

#define BURDEN_A_ROW 8   /* of alarm; a quiet row takes 1 away */
#define LASTING_ROWS 192 /* of alarm, after which a change is accepted */
#define REVIEW_ROWS 1024 /* with no alarm, after which the bounds are reviewed */

/* The bounds that a lasting change may be slow to reach, and must not then be reported by again:
 * those on staying put. Accepting one lifts them until the next review. */
#define SIDE_BIT(test, side) (1u << (2 * (test) + (side)))
#define LATE_SIDES                                                                                 \
    (SIDE_BIT(STEFDI_TEST_SWING, LOW_SIDE) | SIDE_BIT(STEFDI_TEST_ACTIVITY, LOW_SIDE) |            \
     SIDE_BIT(STEFDI_TEST_STUCK, HIGH_SIDE) | SIDE_BIT(STEFDI_TEST_DWELL, HIGH_SIDE))

enum {
    REVIEW_FOLLOWING, /* as the next; and in a lull deeper than the history's, bounds close in */
    REVIEW_RETURNING, /* a bound that is wider than is needed goes back toward the model's */
    REVIEW_RESTORING, /* the lull is over, so no bound stays inside the model's */
    REVIEW_ACCEPTING  /* as the last, and the bounds make room for a lasting change */
};

STEFDI_INLINE bool is_reviewing(const stefdi_watchpoint *watch)
{
    return watch->unreviewed - 1u < 2 * STEFDI_TESTS;
}

/* One side of one test a row, to spread the cost. */
STEFDI_INLINE void review_next(stefdi_watchpoint *watch, const uint8_t *record)
{
    const uint32_t index = watch->unreviewed - 1u;
    const uint32_t kind = watch->review;
    const uint8_t *const side = record + WATCH_TESTS + index * SIDE_BYTES;
    stefdi_test_state *const test = watch->tests + index / 2;
    /* The low side's numbers are inverted, so that further out is always more. */
    const int32_t flip = index % 2 == LOW_SIDE ? -1 : 0;
    const int32_t trained = read_i16(side + SIDE_BOUND) ^ flip;
    const int32_t peak = test->peaks[index % 2] ^ flip;
    const int32_t beyond = peak + (int32_t)read_u16(side + SIDE_MARGIN) - trained;
    int32_t bound = test->bounds[index % 2] ^ flip;
    if (kind == REVIEW_ACCEPTING && (LATE_SIDES >> index & 1u) != 0) {
        bound = INT16_MAX;
    } else if (beyond > 0 && kind != REVIEW_RESTORING) {
        /* A quarter more, since a change that has come this far is seldom quite done. A run has no
         * final length to allow for. */
        const int32_t needed = is_run(index / 2) ? INT16_MAX : trained + beyond + (beyond >> 2);
        if ((needed > bound) == (kind == REVIEW_ACCEPTING)) {
            bound = needed < INT16_MAX ? needed : INT16_MAX;
        }
        bound = bound > trained ? bound : trained;
    } else if (kind == REVIEW_FOLLOWING) {
        const int32_t lull = (read_i16(side + SIDE_LULL) ^ flip) - peak;
        const int32_t needed = lull > 0 ? trained - lull : trained;
        /* Half way, so that it takes several reviews to forget what the channel can do. */
        bound = bound < trained ? bound : trained;
        bound = needed > bound ? needed : (needed + bound) >> 1;
    } else if (kind == REVIEW_RETURNING || bound < trained) {
        bound = trained;
    }
    test->bounds[index % 2] = (int16_t)(bound ^ flip);
    test->peaks[index % 2] = (int16_t)(-INT16_MAX ^ flip);
    if (bound > trained) {
        watch->is_widened = 1;
    } else if (bound < trained) {
        watch->is_narrowed = 1;
    }
    watch->unreviewed = (uint8_t)index;
    if (index == 0) {
        watch->finding.is_accepted = watch->is_widened != 0;
    }
}

STEFDI_INLINE bool has_left_its_range(const stefdi_watchpoint *watch, const uint8_t *record)
{
    const uint8_t *const low = record + WATCH_TESTS + STEFDI_TEST_LEVEL * TEST_BYTES + SIDE_BOUND;
    const int16_t *const bounds = watch->tests[STEFDI_TEST_LEVEL].bounds;
    return bounds[LOW_SIDE] < read_i16(low) || bounds[HIGH_SIDE] > read_i16(low + SIDE_BYTES);
}

STEFDI_INLINE void begin_review(stefdi_watchpoint *watch, uint32_t kind)
{
    watch->review = (uint8_t)kind;
    watch->unreviewed = 2 * STEFDI_TESTS;
    watch->is_widened = 0;
    watch->is_narrowed = 0;
    watch->burden = 0;
    watch->age = 0;
}

/* A change that has been in alarm for long becomes the new normal. A brief one does not, so that it
 * alarms each time that it comes. `is_troubled` says that this row bears the alarm out. */
STEFDI_INLINE void review(stefdi_watchpoint *watch, const uint8_t *record, bool is_troubled)
{
    if (is_reviewing(watch)) {
        review_next(watch, record);
        return;
    }
    watch->age++;
    if (watch->learnt.is_raised != 0) {
        watch->burden = (uint16_t)(watch->burden + BURDEN_A_ROW);
        if (watch->is_narrowed != 0) {
            begin_review(watch, REVIEW_RESTORING);
        } else if (watch->burden >= LASTING_ROWS * BURDEN_A_ROW && is_troubled) {
            begin_review(watch, REVIEW_ACCEPTING);
        }
    } else if (watch->burden != 0) {
        watch->burden--;
    } else if (watch->age >= REVIEW_ROWS) {
        /* Coming back to the healthy range must never be an alarm. */
        begin_review(watch,
                     has_left_its_range(watch, record) ? REVIEW_RETURNING : REVIEW_FOLLOWING);
    }
}

#endif

/* How a watch's bounds move in flight. Only watchpoint.c includes it, so that a row costs one call.
 *
 * No bound moves outside the model's unless an alarm has stood for long, so none gives way to a
 * drift that has not been reported. */
#ifndef STEFDI_ADAPTATION_H
#define STEFDI_ADAPTATION_H

#include "watch_state.h"

#define ALARM_TIME_STEP 8 /* a row in alarm adds this to `alarm_time`; a quiet row takes 1 away */
#define LASTING_ROWS 192  /* after this many rows in alarm, a change is accepted */
#define ADAPTATION_ROWS 1024 /* after this many quiet rows, the bounds are adapted */

/* These bounds are on staying still, and a lasting change may take long to reach them. Accepting a
 * change lifts them until the next adaptation, so that it is not reported twice. */
#define SIDE_BIT(test, side) (1u << (2 * (test) + (side)))
#define LATE_SIDES                                                                                 \
    (SIDE_BIT(STEFDI_TEST_SWING, LOW_SIDE) | SIDE_BIT(STEFDI_TEST_ACTIVITY, LOW_SIDE) |            \
     SIDE_BIT(STEFDI_TEST_STUCK, HIGH_SIDE) | SIDE_BIT(STEFDI_TEST_DWELL, HIGH_SIDE))

enum {
    /* Take back bounds that are wider than is needed. Then tighten them, if the signal is calmer
     * than it ever was in training. */
    ADAPT_TIGHTEN,
    /* Only take back bounds that are wider than is needed. */
    ADAPT_RETURN,
    /* The quiet period is over, so no bound stays tighter than the model's. */
    ADAPT_LOOSEN,
    /* Loosen tightened bounds, and widen those that a lasting change has passed. */
    ADAPT_ACCEPT
};

STEFDI_INLINE bool is_adapting(const stefdi_watchpoint *watch)
{
    return watch->bounds_to_adapt - 1u < 2 * STEFDI_TESTS;
}

/* Each row adapts one side of one test, to spread the cost. */
STEFDI_INLINE void adapt_next_bound(stefdi_watchpoint *watch, const uint8_t *record)
{
    const uint32_t index = watch->bounds_to_adapt - 1u;
    const uint32_t kind = watch->adaptation;
    const uint8_t *const side = record + WATCH_TESTS + index * SIDE_BYTES;
    stefdi_test_state *const test = watch->tests + index / 2;
    /* The low side's numbers are inverted, so that further out is always more. */
    const int32_t flip = index % 2 == LOW_SIDE ? -1 : 0;
    const int32_t trained = read_i16(side + SIDE_BOUND) ^ flip;
    const int32_t peak = test->peaks[index % 2] ^ flip;
    const int32_t beyond = peak + (int32_t)read_u16(side + SIDE_MARGIN) - trained;
    int32_t bound = test->bounds[index % 2] ^ flip;
    if (kind == ADAPT_ACCEPT && (LATE_SIDES >> index & 1u) != 0) {
        bound = INT16_MAX;
    } else if (beyond > 0 && kind != ADAPT_LOOSEN) {
        /* A quarter more, since a change that has come this far is seldom quite done. A run has no
         * final length to allow for. */
        const int32_t needed = is_run(index / 2) ? INT16_MAX : trained + beyond + (beyond >> 2);
        if ((needed > bound) == (kind == ADAPT_ACCEPT)) {
            bound = needed < INT16_MAX ? needed : INT16_MAX;
        }
        bound = bound > trained ? bound : trained;
    } else if (kind == ADAPT_TIGHTEN) {
        const int32_t calmer_by = (read_i16(side + SIDE_QUIETEST) ^ flip) - peak;
        const int32_t needed = calmer_by > 0 ? trained - calmer_by : trained;
        /* Half way, so that it takes several adaptations to forget what the channel can do. */
        bound = bound < trained ? bound : trained;
        bound = needed > bound ? needed : (needed + bound) >> 1;
    } else if (kind == ADAPT_RETURN || bound < trained) {
        bound = trained;
    }
    test->bounds[index % 2] = (int16_t)(bound ^ flip);
    test->peaks[index % 2] = (int16_t)(-INT16_MAX ^ flip);
    if (bound > trained) {
        watch->is_widened = 1;
    } else if (bound < trained) {
        watch->is_narrowed = 1;
    }
    watch->bounds_to_adapt = (uint8_t)index;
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

STEFDI_INLINE void begin_adaptation(stefdi_watchpoint *watch, uint32_t kind)
{
    watch->adaptation = (uint8_t)kind;
    watch->bounds_to_adapt = 2 * STEFDI_TESTS;
    watch->is_widened = 0;
    watch->is_narrowed = 0;
    watch->alarm_time = 0;
    watch->rows_since_adaptation = 0;
}

/* A change that has been in alarm for long becomes the new normal. A brief one does not, so that it
 * alarms each time that it comes. `is_troubled` says that this row bears the alarm out. */
STEFDI_INLINE void adapt_bounds(stefdi_watchpoint *watch, const uint8_t *record, bool is_troubled)
{
    if (is_adapting(watch)) {
        adapt_next_bound(watch, record);
        return;
    }
    watch->rows_since_adaptation++;
    if (watch->learnt.is_raised != 0) {
        watch->alarm_time = (uint16_t)(watch->alarm_time + ALARM_TIME_STEP);
        if (watch->is_narrowed != 0) {
            begin_adaptation(watch, ADAPT_LOOSEN);
        } else if (watch->alarm_time >= LASTING_ROWS * ALARM_TIME_STEP && is_troubled) {
            begin_adaptation(watch, ADAPT_ACCEPT);
        }
    } else if (watch->alarm_time != 0) {
        watch->alarm_time--;
    } else if (watch->rows_since_adaptation >= ADAPTATION_ROWS) {
        /* Coming back to the healthy range must never be an alarm. */
        begin_adaptation(watch, has_left_its_range(watch, record) ? ADAPT_RETURN : ADAPT_TIGHTEN);
    }
}

#endif

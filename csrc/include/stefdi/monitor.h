/* Alarms on channels, row by row, from a model of the method monitor.
 *
 * Keep one stefdi_watchpoint for each of the model's watches, reset them once, and pass each row to
 * stefdi_monitor_step. The flight task does all of this itself.
 *
 * A watch is one of the model's channels, by its index. After those comes a watch for each pack:
 * a group of siblings, such as cells, whose median answers for what they do together.
 *
 * The caller owns all memory. Results are the same bits on every processor. */
#ifndef STEFDI_MONITOR_H
#define STEFDI_MONITOR_H

#include <stddef.h>
#include <stdint.h>

#include "stefdi/alarm.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The reasons for an alarm are also a monitor's classes, from the least severe to the most. */
#define STEFDI_ALARM_NONE 0
#define STEFDI_ALARM_NO_READING 1
#define STEFDI_ALARM_STUCK 2
#define STEFDI_ALARM_QUIET 3
#define STEFDI_ALARM_NOISY 4
#define STEFDI_ALARM_JUMP 5
#define STEFDI_ALARM_DWELL 6 /* too long in one mode, or between two */
#define STEFDI_ALARM_HIGH 7
#define STEFDI_ALARM_LOW 8
#define STEFDI_ALARM_ABOVE_SIBLINGS 9
#define STEFDI_ALARM_BELOW_SIBLINGS 10
#define STEFDI_ALARM_OUT_OF_RANGE 11
#define STEFDI_ALARM_YELLOW_HIGH 12
#define STEFDI_ALARM_YELLOW_LOW 13
#define STEFDI_ALARM_RED_HIGH 14
#define STEFDI_ALARM_RED_LOW 15

/* What is measured of each row. Each test has a low and a high bound on its measure, which is in
 * counts unless it says otherwise. A mean over n rows is an exponential one.
 *
 * A pack's cell is measured against the other cells. Its level and its means are of its distance
 * from its place in the pack, and its long mean is over 256 rows. Its roughness is what it has
 * beyond theirs, and it is stuck only while they move. It has no other test. */

/* The mean distance from its usual place about its siblings' median, over 256 rows. */
#define STEFDI_TEST_SIBLINGS 0
/* The mean distance of the reading from its long mean, over 128 rows. */
#define STEFDI_TEST_SWING 1
/* The mean size of a step over 64 rows, in sixteenths of a count. */
#define STEFDI_TEST_ACTIVITY 2
/* The mean size of a spike over 64 rows, in sixteenths of a count. One spike counts for little, so
 * that rare bursts do not hide noise. */
#define STEFDI_TEST_ROUGHNESS 3
/* The mean reading over 128 rows. */
#define STEFDI_TEST_LONG_MEAN 4
/* The mean reading over 16 rows. */
#define STEFDI_TEST_SHORT_MEAN 5
/* The reading itself. */
#define STEFDI_TEST_LEVEL 6
/* How long the reading has kept one value, unless the channel rests there in health. Each row adds
 * a rate from the model, so that a run is too long past 16384. */
#define STEFDI_TEST_STUCK 7
/* How long the reading has stayed in one zone, on the scale of STEFDI_TEST_STUCK. A zone is one of
 * up to three usual levels, such as sun and eclipse, or the gap between two. A channel that has
 * only a resting value has the halves of its range as zones. */
#define STEFDI_TEST_DWELL 8
/* The change since the last reading. It is 0 after a gap. */
#define STEFDI_TEST_STEP 9
/* How far the reading before this one stood out from both of its neighbours. */
#define STEFDI_TEST_SPIKE 10
#define STEFDI_TESTS 11
/* In a stefdi_cause, this says that a relation between channels has broken. Its `value` is the
 * count that was expected, and its `bound` is 4 times the relation's channel plus its place among
 * that channel's. The `reading` is that channel's, which need not be the one in alarm. */
#define STEFDI_TEST_RELATION 12

#define STEFDI_CAUSE_NOVEL 254u /* a mode or a season that the history did not cover */
#define STEFDI_CAUSE_NONE 255u

#define STEFDI_SCORE_ONE 16    /* the score of a measure at its bound; 0 is within the history */
#define STEFDI_NOT_JUDGED (-1) /* the score of a row with no usable reading */
#define STEFDI_MAX_LIMIT_PERSISTENCE 127

/* The most watches that a model of this many channels can have. */
#define STEFDI_MONITOR_WATCHES(channels) ((channels) + (channels) / 3)
/* The size of a stefdi_watchpoint, in memory and when saved. */
#define STEFDI_WATCHPOINT_BYTES 188

/* Fixed limits, in counts. A low limit of 0 is off, and so is a high one of STEFDI_MAX_COUNT. */
typedef struct {
    int16_t red_low;
    int16_t yellow_low;
    int16_t yellow_high;
    int16_t red_high;
    int16_t persistence; /* rows beyond a limit that raise its alarm, and within that clear it */
} stefdi_limits;

/* What raised an alarm. It stays as it is while the alarm stands. */
typedef struct {
    int16_t test;    /* a STEFDI_TEST_..., or STEFDI_TESTS if the reason is not a learnt one */
    int16_t value;   /* the test's measure; the reading for a limit; the rows for no reading */
    int16_t bound;   /* the bound that the value passed */
    int16_t score;   /* STEFDI_SCORE_ONE, and as much again for each margin past the bound */
    int16_t reading; /* the row's count */
} stefdi_cause;

/* An alarm that has stood for long settles, so that a further change can be found. That change is a
 * new alarm: `is_accepted` goes back to 0 while it is shown, whether or not `reason` differs. */
typedef struct {
    int16_t reason;    /* the alarm that stands, or STEFDI_ALARM_NONE */
    int16_t row_score; /* the highest score of any test in the last row */
    int16_t low;       /* the range that the last row's count was expected in */
    int16_t high;
    int16_t is_accepted; /* that alarm has settled: it stands, and the bounds now allow for it */
    stefdi_cause cause;
} stefdi_finding;

/* Private: one test's bounds, and its measure's extremes since the bounds were last adapted. */
typedef struct {
    int16_t bounds[2];
    int16_t peaks[2];
} stefdi_test_state;

/* All that is remembered of one watch. It holds no pointer, and any bytes in it are safe.
 * Read `finding` and `limits`; the rest is private. */
typedef struct {
    stefdi_finding finding;
    stefdi_limits limits;
    stefdi_cause learnt_cause;
    stefdi_test_state tests[STEFDI_TESTS];
    int16_t last; /* the last usable reading */
    int16_t last_step;
    int16_t expected;            /* its expected distance from the siblings' median */
    uint16_t elapsed;            /* ticks since the last reading */
    uint16_t unread;             /* rows since the last reading */
    uint16_t out_of_range_count; /* rises with each reading that is out of range */
    uint16_t stuck;              /* rises while the reading stays at one value */
    uint16_t dwell;              /* rises while it stays in one zone */
    uint16_t alarm_time;         /* rises while a learnt alarm stands */
    uint16_t rows_in_state;      /* since that alarm rose or fell, or the bounds were adapted */
    int32_t means[6];            /* counts times 256 */
    stefdi_alarm learnt;
    stefdi_alarm yellow;
    stefdi_alarm red;
    uint8_t zone;
    uint8_t last_slow_test;  /* the slow test that was last given its turn */
    uint8_t worst_slow_test; /* the slow test that has lately scored highest */
    uint8_t adaptation;      /* what the last pass over the bounds was for */
    uint8_t bounds_to_adapt; /* how many that pass has yet to reach */
    uint8_t settled_reason;  /* the settled alarm that stands, or STEFDI_ALARM_NONE */
    /* The longest that its fault has been out of sight, in 32s of rows. The top two bits are flags.
     */
    uint8_t longest_lapse;
} stefdi_watchpoint;

/* How many watchpoints `model` needs; 0 if it is null, not open, or not a monitor. */
uint32_t stefdi_monitor_watches(const stefdi_model *model);

/* Forget everything, and take the model's limits. Call it before the first row, and whenever the
 * model changes.
 *
 * Returns STEFDI_BAD_ARGUMENT, and writes nothing, if `watches` is null, the model is not an open
 * monitor, or count < stefdi_monitor_watches(model). */
stefdi_status stefdi_monitor_reset(const stefdi_model *model, stefdi_watchpoint *watches,
                                   size_t count);

/* Judge the next row, and update each watch's `finding`.
 *
 * `row` holds model->channels counts, any of which may be STEFDI_MISSING, STEFDI_UNDER_RANGE or
 * STEFDI_OVER_RANGE. `ticks` is the sample periods since the row before: 1, or more after a gap,
 * which is no alarm in itself. `work` is scratch; afterwards it starts with the STEFDI_TESTS
 * measures of each watch that was judged.
 *
 * Any counts are safe. Time is linear in the watches. Returns STEFDI_BAD_ARGUMENT, and writes
 * nothing, as stefdi_monitor_reset does, or if `row` or `work` is null or
 * work_words < model->work_words. */
stefdi_status stefdi_monitor_step(const stefdi_model *model, stefdi_watchpoint *watches,
                                  size_t count, const int16_t *row, uint32_t ticks, int32_t *work,
                                  size_t work_words);

/* The likeliest cause of one watch's alarm: a watch, which is itself unless the alarm is a symptom
 * of another's fault, or STEFDI_CAUSE_NOVEL. Act on every alarm of a fixed limit, and on any other
 * that is its own cause. In a model with no relations, each is.
 *
 * Returns STEFDI_CAUSE_NONE if it has no alarm, for the few rows in which a new one waits to be
 * isolated, or if an argument is null or out of range. */
uint32_t stefdi_monitor_cause(const stefdi_model *model, const stefdi_watchpoint *watches,
                              uint32_t watch);

/* The most severe reason among the alarms that stand; STEFDI_ALARM_NONE if `watches` is null. */
uint32_t stefdi_monitor_most_severe(const stefdi_watchpoint *watches, size_t count);

/* Change one watch's fixed limits. An alarm that the new ones do not bear out clears as any does.
 *
 * Returns STEFDI_BAD_ARGUMENT, and changes nothing, if a pointer is null, a limit is negative, a
 * low limit is above a high one, a yellow limit that is on lies outside its red one, or the
 * persistence is not from 1 to STEFDI_MAX_LIMIT_PERSISTENCE. */
stefdi_status stefdi_monitor_set_limits(stefdi_watchpoint *watch, const stefdi_limits *limits);

/* To and from STEFDI_WATCHPOINT_BYTES bytes that are the same on every processor. Neither pointer
 * may be null. */
void stefdi_watchpoint_save(const stefdi_watchpoint *watch, uint8_t *bytes);
void stefdi_watchpoint_restore(stefdi_watchpoint *watch, const uint8_t *bytes);

#ifdef __cplusplus
}
#endif

#endif

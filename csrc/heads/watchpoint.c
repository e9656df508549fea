/* One watch, one row: score its measures against their bounds, and raise, clear or accept. */
#include "alarm.h"
#include "measures.h"

#define GAIN_SHIFT 12 /* an excess times its gain is 65536 for one margin */

/* A learnt alarm's count. A row at its bound adds 4, and one 2 margins further adds it all. */
#define PERSISTENCE 32
#define WEIGHT_SHIFT 6
/* A quiet row takes 1 from the count, so that a fault which comes and goes is one alarm. It takes
 * more from a cell's: a cell that is back among its siblings is known to be sound. */
#define CELL_RELEASE 4
/* Above this score, which is half way from the history to the bound, a raised alarm holds. */
#define HOLDING_SCORE (STEFDI_SCORE_ONE / 2)

#define BURDEN_A_ROW 8   /* of alarm; a quiet row takes 1 away */
#define LASTING_ROWS 192 /* of alarm, after which a change is accepted */
#define REVIEW_ROWS 1024 /* after which bounds that are wider than is needed narrow again */
#define WILD_A_ROW 4     /* a usable reading takes 1 away */

/* By test and side. A cell's levels are told against its siblings. */
static const uint8_t REASONS[STEFDI_TESTS][2] = {
    {STEFDI_ALARM_STUCK, STEFDI_ALARM_STUCK},
    {STEFDI_ALARM_LOW, STEFDI_ALARM_HIGH},
    {STEFDI_ALARM_LOW, STEFDI_ALARM_HIGH},
    {STEFDI_ALARM_LOW, STEFDI_ALARM_HIGH},
    {STEFDI_ALARM_JUMP, STEFDI_ALARM_JUMP},
    {STEFDI_ALARM_JUMP, STEFDI_ALARM_JUMP},
    {STEFDI_ALARM_QUIET, STEFDI_ALARM_NOISY},
    {STEFDI_ALARM_DWELL, STEFDI_ALARM_DWELL},
    {STEFDI_ALARM_BELOW_SIBLINGS, STEFDI_ALARM_ABOVE_SIBLINGS}};

STEFDI_INLINE bool is_run(uint32_t test)
{
    return test == STEFDI_TEST_STUCK || test == STEFDI_TEST_DWELL;
}

void stefdi_watch_reset(stefdi_watchpoint *watch, const uint8_t *record)
{
    /* Volatile, or the compiler would call memset. */
    volatile uint8_t *const bytes = (volatile uint8_t *)watch;
    for (uint32_t i = 0; i < sizeof *watch; i++) {
        bytes[i] = 0;
    }
    const uint8_t *at = record + WATCH_TESTS;
    for (uint32_t i = 0; i < STEFDI_TESTS; i++, at += TEST_BYTES) {
        watch->tests[i].bounds[LOW_SIDE] = (int16_t)read_i16(at + SIDE_BOUND);
        watch->tests[i].bounds[HIGH_SIDE] = (int16_t)read_i16(at + SIDE_BYTES + SIDE_BOUND);
        watch->tests[i].peaks[LOW_SIDE] = INT16_MAX;
        watch->tests[i].peaks[HIGH_SIDE] = -INT16_MAX;
    }
    read_limits(record, &watch->limits);
    watch->finding.row_score = STEFDI_NOT_JUDGED;
    watch->last = STEFDI_MISSING;
    watch->elapsed = UINT16_MAX;
    watch->expected = (int16_t)read_i16(record + WATCH_APART);
    set_mean(watch, SHORT_MEAN, read_i16(record + WATCH_MEAN));
    set_mean(watch, LONG_MEAN, read_i16(record + WATCH_MEAN));
    set_mean(watch, ACTIVITY_MEAN, read_i16(record + WATCH_ACTIVITY));
    set_mean(watch, APART_MEAN, record[WATCH_ROLE] == ROLE_CELL ? watch->expected : 0);
}

/* The greatest excess of a measure over its bound, times its gain, and in `worst` that test. An
 * excess is under 2^16 and a gain under 2^15. Each multiply overlaps the next test. */
STEFDI_INLINE int32_t worst_excess(stefdi_watchpoint *watch, const uint8_t *record,
                                   const int32_t *measures, uint32_t *worst)
{
    const int32_t *const end = measures + record[WATCH_ROLE];
    const int32_t *after_worst = measures + 1;
    const uint8_t *gains = record + WATCH_TESTS + SIDE_GAIN;
    stefdi_test_state *test = watch->tests;
    int32_t most = -(STEFDI_SCORE_ONE << GAIN_SHIFT);
    int64_t product = most;
    const int32_t *at = measures;
    do {
        const int32_t value = *at;
        if (value < test->peaks[LOW_SIDE]) {
            test->peaks[LOW_SIDE] = (int16_t)value;
        }
        if (value > test->peaks[HIGH_SIDE]) {
            test->peaks[HIGH_SIDE] = (int16_t)value;
        }
        const int32_t under = test->bounds[LOW_SIDE] - value;
        int32_t excess = value - test->bounds[HIGH_SIDE];
        const uint8_t *gain = gains + SIDE_BYTES;
        if (under > excess) {
            excess = under;
            gain = gains;
        }
        if ((int32_t)product > most) {
            most = (int32_t)product;
            after_worst = at;
        }
        product = (int64_t)excess * (int32_t)read_u16(gain);
        gains += TEST_BYTES;
        test++;
    } while (++at != end);
    if ((int32_t)product > most) {
        most = (int32_t)product;
        after_worst = at;
    }
    *worst = (uint32_t)(after_worst - measures) - 1;
    return most;
}

STEFDI_INLINE void set_cause(stefdi_cause *cause, uint32_t test, int32_t value, int32_t bound,
                             int32_t score, int32_t reading)
{
    cause->test = (int16_t)test;
    cause->value = (int16_t)value;
    cause->bound = (int16_t)bound;
    cause->score = (int16_t)score;
    cause->reading = (int16_t)reading;
}

/* Whether the row has just given the learnt alarm a reason that it had not. */
STEFDI_INLINE bool rise(stefdi_alarm *alarm, uint32_t reason, uint32_t weight)
{
    const uint32_t before = alarm_reason(alarm);
    alarm_rise(alarm, reason, weight, PERSISTENCE);
    return alarm_reason(alarm) != before;
}

/* Returns the row's score. */
STEFDI_INLINE int32_t judge(stefdi_watchpoint *watch, const uint8_t *record, int32_t count,
                            const int32_t *measures)
{
    uint32_t test;
    const int32_t excess = worst_excess(watch, record, measures, &test);
    const int32_t score = STEFDI_SCORE_ONE + (excess >> GAIN_SHIFT);
    const int32_t held_score = score < INT16_MAX ? score : INT16_MAX;
    const bool is_cell = record[WATCH_ROLE] == ROLE_CELL;
    stefdi_alarm *const alarm = &watch->learnt;
    const uint32_t standing = alarm_reason(alarm);
    const bool is_learnt = standing >= STEFDI_ALARM_STUCK && standing < STEFDI_ALARM_OUT_OF_RANGE;
    if (excess <= 0) {
        if (!is_learnt || score <= HOLDING_SCORE) {
            alarm_fall(alarm, is_cell ? CELL_RELEASE : 1);
        }
        return held_score;
    }
    /* A run that is too long has shown its persistence already. */
    const uint32_t weight =
        is_run(test) ? PERSISTENCE : (uint32_t)(held_score * held_score) >> WEIGHT_SHIFT;
    if (is_learnt) {
        /* One fault trips one test after another, and is still one alarm. */
        alarm_rise(alarm, standing, weight, PERSISTENCE);
        return held_score;
    }
    const int16_t *const bounds = watch->tests[test].bounds;
    const uint32_t side = measures[test] > bounds[HIGH_SIDE] ? HIGH_SIDE : LOW_SIDE;
    const uint32_t told_as = is_cell && !is_run(test) ? STEFDI_TEST_SIBLINGS : test;
    if (rise(alarm, REASONS[told_as][side], weight)) {
        set_cause(&watch->learnt_cause, test, measures[test], bounds[side], held_score, count);
    }
    return held_score;
}

/* One side of one test a row, to spread the cost. Accepting only widens a bound, and any other
 * review only narrows it, so none gives way to a drift that has not been reported. */
STEFDI_INLINE void review_next(stefdi_watchpoint *watch, const uint8_t *record, uint32_t index)
{
    const uint8_t *const side = record + WATCH_TESTS + index * SIDE_BYTES;
    int16_t *const bound = &watch->tests[index / 2].bounds[index % 2];
    int16_t *const peak = &watch->tests[index / 2].peaks[index % 2];
    /* The low side's numbers are inverted, so that further out is always more. */
    const int32_t flip = index % 2 == LOW_SIDE ? -1 : 0;
    const int32_t trained = read_i16(side + SIDE_BOUND) ^ flip;
    const int32_t beyond = (*peak ^ flip) + (int32_t)read_u16(side + SIDE_MARGIN) - trained;
    /* A quarter more, since a change that has come this far is seldom quite done. */
    int32_t needed = beyond > 0 ? trained + beyond + (beyond >> 2) : trained;
    /* A run has no final length to allow for. */
    if (needed > INT16_MAX || (is_run(index / 2) && (beyond > 0 || watch->is_accepting != 0))) {
        needed = INT16_MAX;
    }
    if ((needed < (*bound ^ flip)) == (watch->is_accepting != 0)) {
        needed = *bound ^ flip;
    }
    *bound = (int16_t)(needed ^ flip);
    *peak = (int16_t)(-INT16_MAX ^ flip);
    if (needed != trained) {
        watch->is_widened = 1;
    }
    if (index == 0) {
        watch->finding.is_accepted = watch->is_widened != 0;
    }
}

/* A change that has been in alarm for long becomes the new normal. A brief one does not, so that it
 * alarms each time that it comes. */
STEFDI_INLINE void review(stefdi_watchpoint *watch, const uint8_t *record, int32_t score)
{
    const uint32_t index = watch->unreviewed - 1u;
    if (index < 2 * STEFDI_TESTS) {
        watch->unreviewed = (uint8_t)index;
        review_next(watch, record, index);
        return;
    }
    uint32_t burden = watch->burden;
    if (watch->learnt.is_raised != 0) {
        burden += BURDEN_A_ROW;
    } else if (burden != 0) {
        burden--;
    }
    const uint32_t age = watch->age + 1u;
    const bool is_lasting = burden >= LASTING_ROWS * BURDEN_A_ROW && score > HOLDING_SCORE;
    if (is_lasting || (age >= REVIEW_ROWS && burden == 0)) {
        watch->unreviewed = 2 * STEFDI_TESTS;
        watch->is_widened = 0;
        watch->is_accepting = is_lasting;
        watch->burden = 0;
        watch->age = 0;
    } else {
        watch->burden = (uint16_t)burden;
        watch->age = (uint16_t)age;
    }
}

/* A row with no usable reading changes no measure, but enough of them are an alarm. */
STEFDI_INLINE void note_unread(stefdi_watchpoint *watch, const uint8_t *record, int32_t count)
{
    const uint32_t unread = watch->unread + (uint32_t)(watch->unread < INT16_MAX);
    const uint32_t stale_rows = read_u16(record + WATCH_STALE_ROWS);
    uint32_t reason = stale_rows != 0 && unread >= stale_rows ? STEFDI_ALARM_NO_READING : 0;
    watch->unread = (uint16_t)unread;
    if (count != STEFDI_MISSING) {
        const uint32_t most = record[WATCH_WILD_ROWS] * (uint32_t)WILD_A_ROW;
        const uint32_t wild = watch->wild + (uint32_t)WILD_A_ROW;
        watch->wild = (uint16_t)(wild < most ? wild : most);
        reason = wild >= most ? STEFDI_ALARM_OUT_OF_RANGE : 0;
    }
    if (reason != 0 && rise(&watch->learnt, reason, PERSISTENCE)) {
        set_cause(&watch->learnt_cause, STEFDI_TESTS, (int32_t)unread, (int32_t)stale_rows,
                  STEFDI_SCORE_ONE, count);
    }
}

STEFDI_INLINE void check_limits(stefdi_watchpoint *watch, int32_t level)
{
    const stefdi_limits *const limits = &watch->limits;
    uint32_t red = 0;
    uint32_t yellow = 0;
    if (level < limits->red_low) {
        red = STEFDI_ALARM_RED_LOW;
    } else if (level > limits->red_high) {
        red = STEFDI_ALARM_RED_HIGH;
    }
    if (level < limits->yellow_low) {
        yellow = STEFDI_ALARM_YELLOW_LOW;
    } else if (level > limits->yellow_high) {
        yellow = STEFDI_ALARM_YELLOW_HIGH;
    }
    alarm_count(&watch->red, red, (uint8_t)limits->persistence);
    alarm_count(&watch->yellow, yellow, (uint8_t)limits->persistence);
}

/* The most severe of the watch's three alarms becomes its finding. */
STEFDI_INLINE void conclude(stefdi_watchpoint *watch, int32_t count)
{
    const stefdi_limits *const limits = &watch->limits;
    const stefdi_cause *const learnt = &watch->learnt_cause;
    stefdi_finding *const finding = &watch->finding;
    int32_t reason;
    int32_t limit;
    if (watch->red.is_raised != 0) {
        reason = watch->red.reason;
        limit = reason == STEFDI_ALARM_RED_LOW ? limits->red_low : limits->red_high;
    } else if (watch->yellow.is_raised != 0) {
        reason = watch->yellow.reason;
        limit = reason == STEFDI_ALARM_YELLOW_LOW ? limits->yellow_low : limits->yellow_high;
    } else {
        reason = (int32_t)alarm_reason(&watch->learnt);
        if (reason != finding->reason) {
            finding->reason = (int16_t)(reason & STEFDI_ALARM_RED_LOW);
            set_cause(&finding->cause, (uint32_t)learnt->test, learnt->value, learnt->bound,
                      learnt->score, learnt->reading);
        }
        return;
    }
    if (reason != finding->reason) {
        finding->reason = (int16_t)(reason & STEFDI_ALARM_RED_LOW);
        set_cause(&finding->cause, STEFDI_TESTS, count, limit, STEFDI_SCORE_ONE, count);
    }
}

void stefdi_watch_step(stefdi_watchpoint *watch, const uint8_t *record, int32_t count,
                       const watch_row *row, int32_t *measures)
{
    const uint32_t role = record[WATCH_ROLE];
    const uint32_t elapsed = watch->elapsed + row->ticks;
    int32_t score = STEFDI_NOT_JUDGED;
    int32_t level = count;
    if (usable(record, count) < 0) {
        watch->elapsed = (uint16_t)(elapsed < UINT16_MAX ? elapsed : UINT16_MAX);
        note_unread(watch, record, count);
        level = count == STEFDI_OVER_RANGE ? STEFDI_MAX_COUNT : count < STEFDI_MISSING ? 0 : count;
    } else {
        if (role == ROLE_CELL) {
            measure_cell(watch, record, count, row, measures);
        } else {
            measure_alone(watch, record, count, elapsed, measures);
            if (role == ROLE_SIBLING) {
                measure_sibling(watch, count, row, measures);
            }
        }
        watch->last = (int16_t)count;
        watch->elapsed = 0;
        watch->unread = 0;
        if (watch->wild != 0) {
            watch->wild--;
        }
        score = judge(watch, record, count, measures);
        /* A cell that is apart from its pack is a standing fault, and never the new normal. */
        if (role != ROLE_CELL) {
            review(watch, record, score);
        }
    }
    watch->finding.row_score = (int16_t)score;
    if (level >= 0) {
        check_limits(watch, level);
    }
    conclude(watch, count);
}

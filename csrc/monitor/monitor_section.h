/* What the parts of the monitor share. docs/model-file.md gives its section's bytes. */
#ifndef STEFDI_WATCHPOINT_H
#define STEFDI_WATCHPOINT_H

#include "../model/stage.h"
#include "stefdi/monitor.h"

/* The section: a header, a record for each watch, and then the groups of siblings. */
enum {
    MONITOR_PACKS = 0,
    MONITOR_GROUPS = 1, /* the packs are the first of them */
    MONITOR_BYTES = 2
};

enum {
    ROLE_ALONE,  /* a pack as a whole is judged so too */
    ROLE_CELL,   /* of a pack: it answers only for its place among the others */
    ROLE_SIBLING /* judged as if alone, and by its siblings as well */
};

#define SLOW_TESTS STEFDI_TEST_SHORT_MEAN /* those before it are of means over 64 rows or more */

#define ZONES 5 /* of a watch's range: up to three modes, and the gaps between them */

enum {
    WATCH_ROLE = 0,
    WATCH_SPACING = 1, /* log2 of the ticks between its usual readings */
    WATCH_PATTERN = 2, /* a cell's share in its pack's usual imbalance */
    WATCH_VALID_LOW = 3,
    WATCH_VALID_HIGH = 5,
    WATCH_STALE_ROWS = 7, /* 0 for never */
    WATCH_WILD_ROWS = 9,
    WATCH_MEMORY = 10, /* ticks: a longer gap restarts the means */
    WATCH_MEAN = 12,   /* it and the next three are where the means start */
    WATCH_ACTIVITY = 14,
    WATCH_ROUGHNESS = 16,
    WATCH_SWING = 18,
    WATCH_SPIKE_REACH = 20, /* the most that one spike counts in the roughness */
    WATCH_APART = 22,       /* its usual distance from its siblings' median */
    WATCH_REST = 24,        /* a count at which it is never stuck */
    WATCH_CUTS = 26,        /* where each zone but the first starts */
    WATCH_RATES = WATCH_CUTS + 2 * (ZONES - 1), /* in each zone: of being stuck, and of dwelling */
    WATCH_LIMITS = WATCH_RATES + 4 * ZONES,
    WATCH_TESTS = WATCH_LIMITS + 10,

    SIDE_BOUND = 0, /* a test has a low side and then a high one */
    SIDE_MARGIN = 2,
    SIDE_GAIN = 4, /* 65536 over the margin */
    SIDE_LULL = 6, /* the least that the measure reached in any stretch of the history */
    SIDE_BYTES = 8,
    TEST_BYTES = 2 * SIDE_BYTES,
    WATCH_BYTES = WATCH_TESTS + STEFDI_TESTS * TEST_BYTES
};

enum {
    GROUP_SIZE = 0,
    GROUP_REACH = 1, /* a pack's widest spread in health; for others, the most that a row counts */
    GROUP_NORM = 3,  /* the sum of its patterns' squares, over PATTERN_ONE; 0 if they are unused */
    GROUP_STIR = 5,  /* a step of more is a cell's move, and not its ADC's flicker */
    GROUP_SHARE = 7, /* in 64ths of a pack's distance from its mean: its cells' further slack */
    GROUP_BYTES = 8  /* its channels follow, a byte each */
};

enum {
    SHORT_MEAN,
    LONG_MEAN,
    ACTIVITY_MEAN,
    ROUGHNESS_MEAN,
    SWING_MEAN,
    APART_MEAN
};

enum {
    LOW_SIDE,
    HIGH_SIDE
};

#define MEAN_SHIFT 8
#define MIN_SIBLINGS 3

STEFDI_INLINE bool is_monitor(const stefdi_model *model)
{
    return BUILT(SECTION_MONITOR) && model->stages[0] == SECTION_MONITOR;
}

STEFDI_INLINE const uint8_t *watch_record(const uint8_t *body, uint32_t watch)
{
    return body + MONITOR_BYTES + watch * WATCH_BYTES;
}

/* The count if it can be judged, and otherwise a negative number. */
STEFDI_INLINE int32_t usable(const uint8_t *record, int32_t count)
{
    const bool is_valid = count >= (int32_t)read_u16(record + WATCH_VALID_LOW) &&
                          count <= (int32_t)read_u16(record + WATCH_VALID_HIGH);
    return is_valid ? count : STEFDI_MISSING;
}

STEFDI_INLINE bool is_run(uint32_t test)
{
    return test == STEFDI_TEST_STUCK || test == STEFDI_TEST_DWELL;
}

/* In counts. It fits 16 bits, whatever the state holds. */
STEFDI_INLINE int32_t mean_of(const stefdi_watchpoint *watch, uint32_t which)
{
    return (int16_t)(watch->means[which] >> MEAN_SHIFT);
}

/* One row, as one watch sees it. */
typedef struct {
    uint32_t ticks;    /* from 1 to UINT16_MAX */
    int32_t reference; /* the siblings' median; negative if there is none */
    int32_t reach;     /* a cell's slack; the most that another sibling's distance counts */
    int32_t step;      /* of a pack's median */
    int32_t roughness; /* that a cell may have, since its siblings have some too */
    bool is_stirred;   /* at least two of the cells have moved since the row before */
    bool follows;      /* the cell's expected distance follows its pack's imbalance */
} watch_row;

void stefdi_watch_reset(stefdi_watchpoint *watch, const uint8_t *record);

/* `measures` gets STEFDI_TESTS words. */
void stefdi_watch_step(stefdi_watchpoint *watch, const uint8_t *record, int32_t count,
                       const watch_row *row, int32_t *measures);

/* Step every watch of an open monitor. */
void stefdi_watch_all(const stefdi_model *model, stefdi_watchpoint *watches, const int16_t *counts,
                      uint32_t ticks, int32_t *work);

STEFDI_INLINE void read_limits(const uint8_t *record, stefdi_limits *limits)
{
    const uint8_t *const at = record + WATCH_LIMITS;
    limits->red_low = (int16_t)read_i16(at);
    limits->yellow_low = (int16_t)read_i16(at + 2);
    limits->yellow_high = (int16_t)read_i16(at + 4);
    limits->red_high = (int16_t)read_i16(at + 6);
    limits->persistence = (int16_t)read_i16(at + 8);
}

/* As stefdi_monitor_set_limits asks. */
bool stefdi_limits_are_sound(const stefdi_limits *limits);

#endif

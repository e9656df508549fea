/* A monitor's section of a model file. docs/model-file.md gives its bytes. */
#ifndef STEFDI_MONITOR_SECTION_H
#define STEFDI_MONITOR_SECTION_H

#include "../stage/kind.h"
#include "stefdi/monitor.h"

/* The section: a header, a record for each watch, and then the groups of siblings. */
enum {
    MONITOR_PACKS = 0,
    MONITOR_GROUPS = 1, /* the packs are the first of them */
    MONITOR_BYTES = 2
};

enum {
    ROLE_ALONE,   /* judged by its own history; a pack's median has this role too */
    ROLE_CELL,    /* one of a pack, judged only by its place among the others */
    ROLE_SIBLING, /* judged as if alone, and by its siblings as well */
    ROLE_RELATED  /* a flag, a mode or a channel of a relation: its motion is not judged */
};

/* The first tests are slow: they measure means over 64 rows or more. */
#define SLOW_TESTS STEFDI_TEST_SHORT_MEAN

/* A watch's range has up to three usual levels, such as sun and eclipse, and gaps between them. */
#define ZONES 5

/* A watch's record. */
enum {
    WATCH_ROLE = 0,
    WATCH_SPACING = 1, /* log2 of the ticks between its usual readings */
    WATCH_PATTERN = 2, /* a cell's share in its pack's usual imbalance */
    WATCH_CYCLE = 2,   /* for any other watch, its cycle in CYCLE_ROWS; 0 if it is not known */
    WATCH_VALID_LOW = 3,
    WATCH_VALID_HIGH = 5,
    WATCH_STALE_ROWS = 7,        /* how many rows with no reading are an alarm; 0 for never */
    WATCH_OUT_OF_RANGE_ROWS = 9, /* how many readings out of range are an alarm */
    WATCH_MEMORY = 10,           /* ticks: a longer gap restarts the means */
    WATCH_MEAN = 12,             /* it and the next three are where the means start */
    WATCH_ACTIVITY = 14,
    WATCH_ROUGHNESS = 16,
    WATCH_SWING = 18,
    WATCH_SPIKE_REACH = 20, /* the most that one spike counts in the roughness */
    WATCH_APART = 22,       /* its usual distance from its siblings' median */
    WATCH_REST = 24,        /* a count at which it is never stuck */
    WATCH_CUTS = 26,        /* where each zone but the first starts */
    WATCH_RATES =
        WATCH_CUTS + 2 * (ZONES - 1), /* for each zone, a row's step of `stuck` and `dwell` */
    WATCH_LIMITS = WATCH_RATES + 4 * ZONES,
    WATCH_TESTS = WATCH_LIMITS + 10,

    SIDE_BOUND = 0, /* a test has a low side and then a high one */
    SIDE_MARGIN = 2,
    SIDE_GAIN = 4,     /* 65536 over the margin */
    SIDE_QUIETEST = 6, /* the least that the measure reached in any stretch of the history */
    SIDE_BYTES = 8,
    TEST_BYTES = 2 * SIDE_BYTES,
    WATCH_BYTES = WATCH_TESTS + STEFDI_TESTS * TEST_BYTES
};

/* A group's header. Its channels follow, a byte each. */
enum {
    GROUP_SIZE = 0,
    GROUP_REACH = 1, /* a pack's widest spread in health; for others, the most that a row counts */
    GROUP_NORM = 3,  /* the sum of its patterns' squares, over 64; 0 if they are unused */
    GROUP_FLICKER = 5, /* the largest step that may be only a cell's ADC flickering */
    /* The further slack that cells get, in 64ths of their pack's distance from its usual level. */
    GROUP_SHARE = 7,
    GROUP_BYTES = 8
};

enum {
    LOW_SIDE,
    HIGH_SIDE
};

#define MIN_SIBLINGS 3

/* Define it as 0 to save the flash of the code for siblings. A model that has any is then refused.
 */
#ifndef STEFDI_MONITOR_SIBLINGS
#define STEFDI_MONITOR_SIBLINGS 1
#endif

/* Define it as 0 to save the flash of an operator's commands and of the reports of watchpoints. */
#ifndef STEFDI_MONITOR_OPERATOR
#define STEFDI_MONITOR_OPERATOR 1
#endif
#define HAS_OPERATOR (((uint32_t)STEFDI_MONITOR_OPERATOR * BUILT(SECTION_MONITOR)) != 0u)

STEFDI_INLINE bool is_cell_role(uint32_t role)
{
    return STEFDI_MONITOR_SIBLINGS && role == ROLE_CELL;
}

STEFDI_INLINE const uint8_t *watch_record(const uint8_t *body, uint32_t watch)
{
    return body + MONITOR_BYTES + watch * WATCH_BYTES;
}

/* A monitor's section is the model's first, so its records are found from the model alone. */
STEFDI_INLINE const uint8_t *record_of(const stefdi_model *model, uint32_t watch)
{
    return watch_record(model->stages + SECTION_HEADER_BYTES, watch);
}

#define ALARM_REASONS 16u /* STEFDI_ALARM_NONE and every reason for an alarm */

/* Any bytes in a watchpoint must be safe, so a reason that is read from one is brought in range. */
STEFDI_INLINE uint32_t known_reason(int32_t reason)
{
    return (uint32_t)reason % ALARM_REASONS;
}

/* The count if it can be judged, and otherwise a negative number. */
STEFDI_INLINE int32_t usable(const uint8_t *record, int32_t count)
{
    const bool is_valid = count >= (int32_t)read_u16(record + WATCH_VALID_LOW) &&
                          count <= (int32_t)read_u16(record + WATCH_VALID_HIGH);
    return is_valid ? count : STEFDI_MISSING;
}

STEFDI_INLINE bool is_level(uint32_t test)
{
    return test >= STEFDI_TEST_LONG_MEAN && test <= STEFDI_TEST_LEVEL;
}

STEFDI_INLINE bool is_run(uint32_t test)
{
    return test == STEFDI_TEST_STUCK || test == STEFDI_TEST_DWELL;
}

#endif

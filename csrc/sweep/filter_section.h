/* The matched-filter stage, for a sweep that runs straight, turns a knee and ends.
 *
 * It has two halves. `measure` correlates a window with a bank of shapes. `judge` weighs the modes,
 * each a class's shape at a level, and needs the scale that the levels should have. A lone module
 * takes that from its light sensor; siblings are all measured first, and take it from each other.
 */
#ifndef STEFDI_MATCHED_FILTER_H
#define STEFDI_MATCHED_FILTER_H

#include "../model/verdict.h"

#define SWEEP_BINS 24u
#define SWEEP_BLOCK 8 /* samples summed together, and one noise reading taken */

/* The section. Levels, noise and sway are in the units of a correlation. */
enum {
    FILTER_LIGHT = 0, /* which condition is the light */
    FILTER_SKIP = 1,  /* samples at the start that are in no time bin */
    FILTER_TAPS = 2,
    FILTER_BIN_SHIFT = 3,
    FILTER_SHAPES = 4,
    FILTER_MODES = 5,
    FILTER_WIDTH = 6,       /* of a time bin with no stretch, in 256ths of a block */
    FILTER_WHITE_SCALE = 8, /* from the sum of the blocks' noise readings to sigma, times 2^16 */
    FILTER_MAX_LOST = 10,
    FILTER_DARK_FEATURE = 12,   /* the light's feature at the edge of the dark */
    FILTER_REACH = 14,          /* where the healthy shape ends, in eighths of a bin */
    FILTER_SWAY = 15,           /* how far light that changes in a window can move a level, in 8s */
    FILTER_SWAY_FALL = 16,      /* for each unit of scale, since full light is square on */
    FILTER_LEVEL_FLOOR = 17,    /* the least sigma of a level, in 1024ths of the signal */
    FILTER_SHAPE_FLOOR = 18,    /* and of a shape */
    FILTER_TOLERANCE = 19,      /* how far a level may be from its mode's, in 256ths */
    FILTER_WEIGHT = 20,         /* a window's weight is this times its information, over 4096 */
    FILTER_RATE = 21,           /* the most that a settled trend moves in a window, in its units */
    FILTER_LIGHT_SLACK = 22,    /* how far siblings may be from their light sensor, in 256ths */
    FILTER_GAIN_BOUNDS = 23,    /* how far a gain may fall, and rise, in 256s of a trend's units */
    FILTER_SIBLING_BOUNDS = 25, /* likewise, from the group's */
    FILTER_STRETCH_BOUND = 27,  /* either way */
    FILTER_BYTES = 28,

    RESPONSE_CENTRE = 0, /* of each condition: its feature where the scale and the stretch are 1 */
    RESPONSE_GAIN = 2,
    RESPONSE_STRETCH = 4,
    RESPONSE_TYPICAL = 6,   /* the count that siblings assume with no sensor */
    RESPONSE_AGREEMENT = 8, /* how far a sibling's own sensor may be from the others' */
    RESPONSE_BYTES = 10,

    /* Taps are hinges, shape after shape: the probe of timing, the healthy shape, then the others.
     */
    TAP_WEIGHT = 0,
    TAP_KNOT = 2,       /* a bin edge */
    TAP_ENDS_SHAPE = 3, /* 1 if the taps before it make a shape. The last tap only does that */
    TAP_BYTES = 4,

    SHAPE_KNEE = 0,      /* the last bin edge before its knee, from 2 up */
    SHAPE_PAST_KNEE = 1, /* the edge after which the knee bends no bin */
    SHAPE_SPAN = 2,      /* a third of the straight run before the knee, in bins; may be 0 */
    SHAPE_MISFIT = 3,    /* the residual that errors of timing can leave, in 256ths */
    SHAPE_BYTES = 4,

    MODE_LEVEL = 0,  /* the first mode is the healthy class's only one */
    MODE_OFFSET = 2, /* in fours */
    MODE_SHAPE = 3,
    MODE_CLASS = 4,
    MODE_PRIOR = 5, /* what its class pays for having several modes, in sixteenths of a bit */
    MODE_BYTES = 6
};

/* The features that `measure` writes. */
enum {
    MEASURED_SCALE,     /* that the conditions predict, times 4096 */
    MEASURED_NOISE,     /* sigma of a correlation */
    MEASURED_SPREAD,    /* sigma of a level: the noise, or its floor */
    MEASURED_SWAY,      /* at this scale */
    MEASURED_MISFIT,    /* a score if the window has none of the shapes, otherwise 0 */
    MEASURED_STRONGEST, /* the largest correlation, or 0 */
    MEASURED_TIMING,    /* the error of the stretch, times the healthy shape's correlation */
    MEASURED_SHAPES     /* the correlations */
};

#define MIN_SPREAD 14 /* so that a unit of cost is under one of score */
#define SCAN_BRIDGED 0x40000000u
#define MAX_NOISE 4095
#define HELD_BLOCKS 7u /* the most that a sweep is carried on past the window's end */

STEFDI_INLINE uint32_t high_product(uint32_t first, uint32_t second)
{
    return (uint32_t)(((uint64_t)first * second) >> 32);
}

/* At most 2^18 + 2^9 either way, for a scale from 0 to FEATURE_LIMIT. */
STEFDI_INLINE int32_t mode_level(const uint8_t *mode, int32_t scale)
{
    return ((read_i16(mode + MODE_LEVEL) * scale) >> 12) + 4 * read_i8(mode + MODE_OFFSET);
}

/* The healthy level, as a divisor. */
STEFDI_INLINE int32_t healthy_level(const stefdi_model *model, int32_t scale)
{
    return clamp(mode_level(model->modes, scale), 1, FEATURE_LIMIT);
}

/* Write `blocks` + 1 running sums of the counts: before each block and after the last. Each is
 * under 2^28. Lost samples are bridged and one spike is taken out. Returns the sum of the blocks'
 * noise readings, plus SCAN_BRIDGED if any was lost; or -1 if the window cannot be bridged. */
int32_t stefdi_sweep_scan(const int16_t *samples, const uint8_t *body, uint32_t blocks,
                          int32_t *sums);

/* Write the features at window->next_feature, or make the window invalid. `gain` and `stretch` are
 * what has been followed, in a stefdi_trend's units and under 2^17 either way. */
void stefdi_sweep_measure(stage_window *window, int32_t gain, int32_t stretch);

/* Write the result of a measured window, for a `scale` from 0 to FEATURE_LIMIT. Returns the healthy
 * level at that scale. */
int32_t stefdi_modes_judge(stage_window *window, const int32_t *measured, int32_t scale);

#endif

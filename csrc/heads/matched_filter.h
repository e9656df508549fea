/* The matched-filter stage, for a sweep that runs straight, turns a knee and ends.
 *
 * It has two halves. `measure` correlates a window with a bank of shapes. `judge` weighs the modes,
 * each a class's shape at a level, and needs the scale that the levels should have. A lone module
 * takes that from its light sensor; siblings are all measured first, and take it from each other.
 */
#ifndef STEFDI_MATCHED_FILTER_H
#define STEFDI_MATCHED_FILTER_H

#include "../model/verdict.h"

#define KNOTS 5 /* the bin edges in a row at which a shape may bend */

/* The section. Levels, noise and sway are in the units of a correlation. */
enum {
    FILTER_LIGHT = 0, /* which condition is the light */
    FILTER_SKIP = 1,  /* samples at the start that are in no time bin */
    FILTER_BINS = 2,
    FILTER_BIN_SHIFT = 3,
    FILTER_SHAPES = 4,
    FILTER_MODES = 5,
    FILTER_WIDTH = 6,        /* of a time bin with no stretch, in 256ths of a block */
    FILTER_REACH = 8,        /* where the healthy shape ends, in 256ths of a bin */
    FILTER_WHITE_SCALE = 10, /* from the sum of the blocks' noise readings to sigma, times 2^16 */
    FILTER_MAX_LOST = 12,
    FILTER_DARK_FEATURE = 14, /* the light's feature at the edge of the dark */
    FILTER_SWAY = 16,         /* how far light that changes within a window can move a level */
    FILTER_SWAY_FALL = 18,    /* for each unit of scale, since full light is square on */
    FILTER_LEVEL_FLOOR = 20,  /* the least sigma of a level, in 1024ths of the signal */
    FILTER_SHAPE_FLOOR = 21,  /* and of a shape */
    FILTER_TOLERANCE = 22,    /* how far a level may be from its mode's, in 256ths */
    FILTER_WEIGHT = 23,       /* a window's weight is this times its SNR squared, over 4096 */
    FILTER_RATE = 24,         /* the most that a settled trend moves in a window, in its units */
    FILTER_LIGHT_SLACK = 25,  /* how far siblings may be from their light sensor, in 256ths */
    FILTER_LOWEST_GAIN = 26,  /* the bounds of a trend, in its units */
    FILTER_HIGHEST_GAIN = 28,
    FILTER_SIBLING_GAIN = 30, /* either way, from the group's */
    FILTER_STRETCH_BOUND = 32,
    FILTER_BYTES = 34,

    RESPONSE_CENTRE = 0, /* of each condition: its feature where the scale and the stretch are 1 */
    RESPONSE_GAIN = 2,
    RESPONSE_STRETCH = 4,
    RESPONSE_TYPICAL = 6,   /* the count that siblings assume with no sensor */
    RESPONSE_AGREEMENT = 8, /* how far a sibling's own sensor may be from the others' */
    RESPONSE_BYTES = 10,

    SHAPE_FIRST_KNOT = 0, /* the first shape is the probe of timing; the healthy one follows */
    SHAPE_MISFIT = 1,     /* the residual that errors of timing can leave, in 256ths */
    SHAPE_WEIGHTS = 2,
    SHAPE_BYTES = SHAPE_WEIGHTS + 2 * KNOTS,

    MODE_CLASS = 0, /* the first mode is the healthy class's only one */
    MODE_SHAPE = 1,
    MODE_PRIOR = 2, /* what its class pays for having several modes, in sixteenths of a bit */
    MODE_LEVEL = 3,
    MODE_OFFSET = 5,
    MODE_BYTES = 7
};

/* The features that `measure` writes. */
enum {
    MEASURED_SCALE,     /* that the conditions predict, times SCALE_ONE */
    MEASURED_NOISE,     /* sigma of a correlation */
    MEASURED_SPREAD,    /* sigma of a level: the noise, or its floor */
    MEASURED_SWAY,      /* at this scale */
    MEASURED_MISFIT,    /* a score if the window has none of the shapes, otherwise 0 */
    MEASURED_STRONGEST, /* the largest correlation's size */
    MEASURED_TIMING,    /* the error of the stretch, times the healthy shape's correlation */
    MEASURED_SHAPES     /* the correlations */
};

#define SCALE_ONE 4096
#define MIN_SPREAD 4
#define MAX_NOISE 4095
#define MAX_BINS 32
#define SWEEP_BLOCK 8 /* samples summed together, and one noise reading taken */

/* The section of a model that has one. It follows the conditions' section, which is first. */
STEFDI_INLINE const uint8_t *filter_of(const stefdi_model *model)
{
    return model->stages + 2 * SECTION_HEADER_BYTES + section_size(model->stages);
}

/* At most 2^18 + 2^15 either way, for a scale from 0 to FEATURE_LIMIT. */
STEFDI_INLINE int32_t mode_level(const uint8_t *mode, int32_t scale)
{
    return ((read_i16(mode + MODE_LEVEL) * scale) >> 12) + read_i16(mode + MODE_OFFSET);
}

/* The healthy level, as a divisor. */
STEFDI_INLINE int32_t healthy_level(const stefdi_model *model, int32_t scale)
{
    return clamp(mode_level(model->modes, scale), 1, FEATURE_LIMIT);
}

/* Write the features at window->next_feature, or make the window invalid. `gain` and `stretch` are
 * what has been followed, in a stefdi_trend's units and under 2^17 either way. */
void stefdi_sweep_measure(stage_window *window, const uint8_t *body, int32_t gain, int32_t stretch);

/* Write the result of a measured window, for a `scale` from 0 to FEATURE_LIMIT. */
void stefdi_modes_judge(stage_window *window, const uint8_t *body, const int32_t *measured,
                        int32_t scale);

#endif

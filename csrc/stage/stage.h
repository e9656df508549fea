/* What every stage of a model shares. docs/model-file.md gives each section's bytes.
 *
 * A stage is two functions. `check` proves once that the section is safe to run and says what
 * memory it needs. `run` then trusts it. At least 4 bytes of the file follow any section, so
 * `check` may read that far past the end before it has compared sizes. */
#ifndef STEFDI_STAGE_H
#define STEFDI_STAGE_H

#include <stdbool.h>

#include "../numeric/bytes.h"
#include "stefdi/group.h"

/* For code that seldom runs, such as the opening of a model. The compiler makes it small, and not
 * fast. */
#ifdef __GNUC__
#define COMPACT __attribute__((cold))
#else
#define COMPACT
#endif

#define FILE_HEADER_BYTES 10
#define SECTION_HEADER_BYTES 4
#define CRC_BYTES 4
#define INPUT_BYTES 7

enum {
    SECTION_INPUTS = 1,
    SECTION_CLASSES = 2,
    SECTION_CONDITIONS = 3,
    SECTION_STE_PRONY = 4,
    SECTION_PROFILE = 5,
    SECTION_NETWORK = 6,
    SECTION_CALIBRATION = 7,
    SECTION_NOVELTY = 8,
    SECTION_SHAPELETS = 9,
    SECTION_CONTRASTS = 10,
    SECTION_PROBABILITIES = 11,
    SECTION_FOREST = 12,
    SECTION_POINTS = 13,
    SECTION_EMBEDDING = 14,
    SECTION_PROTOTYPES = 15,
    SECTION_FORECASTER = 16,
    SECTION_MONITOR = 17,
    SECTION_PACK_MEANS = 18,
    SECTION_RELATIONS = 19,
    SECTION_SCREEN = 20,
    SECTION_MATCHED_FILTER = 21,
    SECTION_SWEEP_PRONY = 22,
    SECTION_SHORT_FILTER = 23,
    SECTION_FILTERS = 26,
    SECTION_LINEAR = 27,
    SECTION_FIRST_OPTIONAL = 128, /* from here up, a reader may skip what it does not know */
    SECTION_KNOWN_ANSWERS = 129,
    SECTION_CLASS_TAGS = 130
};

/* The classes' section. Each class, and `unknown`, has a CUSUM of how many bits of evidence it is
 * behind the leader. The thresholds that end in _BITS are on those CUSUMs. */
enum {
    CLASS_COUNT = 0,
    HEALTHY_CLASS = 1,
    /* No CUSUM falls further behind than this, so long health does not slow the next alarm. */
    MEMORY_BITS = 2,
    /* A fault, or `unknown`, must lead the healthy class by this to be confirmed. */
    DETECT_BITS = 3,
    /* The leader must lead every other class by this to be confirmed. */
    ISOLATE_BITS = 4,
    /* One window counts for at most this against a class, however sure it is. */
    WINDOW_BITS = 5,
    /* An `unknown` window counts for this against every class. */
    UNKNOWN_BITS = 6,
    /* Any other window that is judged counts for this against `unknown`. */
    KNOWN_BITS = 7,
    /* How long to wait to tell two similar faults apart, before the likelier is confirmed. It is a
     * sum of windows' weights, to which a clear window adds STEFDI_FULL_WEIGHT. */
    PATIENCE = 8,
    CLASSES_BYTES = 9
};

#define SCORE_ONE 256 /* scores are log2 of odds, times this */

/* Bit n says that the build holds the stage of section type n. The linker drops the others. */
#ifndef STEFDI_STAGES
#define STEFDI_STAGES 0xFFFFFFFFu
#endif
#define BUILT(type) (((STEFDI_STAGES) >> (type)) & 1u)

STEFDI_INLINE uint32_t section_size(const uint8_t *section)
{
    return read_u16(section + 1) * 256 + section[3];
}

/* What the sections checked so far provide and need. */
typedef struct {
    stefdi_model *model; /* its `features` grows with each feature stage */
    uint32_t scratch;    /* the most words that a stage needs beyond the features */
    uint32_t outputs;    /* how many this stage leaves in the scratch, if it is a head */
    uint32_t offered;    /* how many the stage before it left */
    bool is_decided;     /* the outputs have become a diagnosis */
} stage_plan;

STEFDI_INLINE void plan_scratch(stage_plan *plan, uint32_t words)
{
    if (words > plan->scratch) {
        plan->scratch = words;
    }
}

/* One window on its way through the stages. Every feature fits 16 bits. */
typedef struct {
    const stefdi_model *model;
    const int16_t *samples;
    const int16_t *conditions;
    int32_t *features;
    int32_t *next_feature;
    int32_t *scratch;
    stefdi_result *result;
    uint32_t verdict;          /* VERDICT_ bits: the reasons to name no class */
    uint32_t bounded;          /* channels that have met their novelty bounds so far */
    const int32_t *dark_level; /* the feature that shows power in the dark, if a profile has one */
    stefdi_tracker *tracker;   /* the module's, or null if the window is judged with no history */
} stage_window;

/* Bits of a window's verdict. A negative count, ORed in, sets them all. */
#define VERDICT_UNKNOWN 1u
#define VERDICT_DARK 2u
#define VERDICT_INVALID 4u

STEFDI_INLINE void note_counts(stage_window *window, int32_t ored_counts)
{
    window->verdict |= 0u - ((uint32_t)ored_counts >> 31);
}

COMPACT bool stefdi_conditions_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_conditions_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_screen_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_screen_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_matched_filter_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_matched_filter_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_short_filter_check(stage_plan *plan, const uint8_t *body, uint32_t size);
#define stefdi_short_filter_run stefdi_matched_filter_run

COMPACT bool stefdi_ste_prony_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_ste_prony_run(stage_window *window, const uint8_t *body);

#define MAX_PROFILE_SEGMENTS 7
#define SHORT_PRONY_SPARE_BITS 3u
/* Write the four features of the squares of 3 or more `means`, where `largest` has every bit of
 * their largest `magnitude`. Small sums are scaled up by `spare_bits`, at most
 * SHORT_PRONY_SPARE_BITS, which makes p1 and p2 finer. The profile stage was released with none,
 * and its results must not change. */
void stefdi_short_prony(const int32_t *means, uint32_t count, uint32_t largest, int32_t *features,
                        uint32_t spare_bits);
COMPACT bool stefdi_profile_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_profile_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_sweep_prony_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_sweep_prony_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_network_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_network_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_calibration_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_calibration_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_novelty_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_novelty_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_shapelets_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_shapelets_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_points_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_points_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_filters_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_filters_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_linear_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_linear_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_contrasts_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_contrasts_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_probabilities_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_probabilities_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_forest_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_forest_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_embedding_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_embedding_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_prototypes_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_prototypes_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_forecaster_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_forecaster_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_pack_means_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_pack_means_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_monitor_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_monitor_run(stage_window *window, const uint8_t *body);

COMPACT bool stefdi_relations_check(stage_plan *plan, const uint8_t *body, uint32_t size);
void stefdi_relations_run(stage_window *window, const uint8_t *body);

/* The list of stages, for the two places that dispatch on a section's type. A list of direct calls,
 * unlike a table of pointers, keeps the call graph whole, and with it the stack bound. */
#define FOR_EACH_STAGE(DO)                                                                         \
    DO(SECTION_CONDITIONS, conditions)                                                             \
    DO(SECTION_SCREEN, screen)                                                                     \
    DO(SECTION_MATCHED_FILTER, matched_filter)                                                     \
    DO(SECTION_SHORT_FILTER, short_filter)                                                         \
    DO(SECTION_STE_PRONY, ste_prony)                                                               \
    DO(SECTION_PROFILE, profile)                                                                   \
    DO(SECTION_SWEEP_PRONY, sweep_prony)                                                           \
    DO(SECTION_NETWORK, network)                                                                   \
    DO(SECTION_CALIBRATION, calibration)                                                           \
    DO(SECTION_NOVELTY, novelty)                                                                   \
    DO(SECTION_SHAPELETS, shapelets)                                                               \
    DO(SECTION_CONTRASTS, contrasts)                                                               \
    DO(SECTION_PROBABILITIES, probabilities)                                                       \
    DO(SECTION_FOREST, forest)                                                                     \
    DO(SECTION_POINTS, points)                                                                     \
    DO(SECTION_FILTERS, filters)                                                                   \
    DO(SECTION_LINEAR, linear)                                                                     \
    DO(SECTION_EMBEDDING, embedding)                                                               \
    DO(SECTION_PROTOTYPES, prototypes)                                                             \
    DO(SECTION_PACK_MEANS, pack_means)                                                             \
    DO(SECTION_RELATIONS, relations)                                                               \
    DO(SECTION_MONITOR, monitor)                                                                   \
    DO(SECTION_FORECASTER, forecaster)

#endif

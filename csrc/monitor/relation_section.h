/* The section of a monitor's relations. docs/model-file.md gives its bytes. */
#ifndef STEFDI_RELATION_SECTION_H
#define STEFDI_RELATION_SECTION_H

#include "monitor_section.h"

/* The section has an entry for each channel, and then the relations of each in turn. */
enum {
    ENTRY_START = 0, /* where in the section the channel's first relation is */
    ENTRY_RELATIONS = 2,
    ENTRY_TAG = 3,  /* not 0; it changes if the relations' conditions do */
    ENTRY_PART = 4, /* shared by the channels of one part, such as a face or the battery */
    ENTRY_FLAGS = 5,
    ENTRY_NOISE = 6,       /* the bound on the mean size of its residuals */
    ENTRY_NOVEL_LOW = 8,   /* from here ... */
    ENTRY_NOVEL_HIGH = 10, /* ... to here, an alarm may be the doing of an unseen season; 0 if its
                              part has no relations */
    ENTRY_BYTES = 12
};

#define IS_CONTEXT 1u /* it is a flag or a mode */
#define IS_CURRENT 2u
#define IS_SUPPLY 4u /* it is a voltage that stays up, such as a battery's */
/* It has no relations to others, but one in their place that foretells its next reading. */
#define FOLLOWS_OWN_PAST 8u
#define IS_MODE 16u  /* it is context that can change how the craft behaves */
#define IS_GAUGE 32u /* it is a battery's state of charge */

/* A relation's header. Its conditions follow, and then its terms. */
enum {
    RELATION_CONDITIONS = 0,
    RELATION_TERMS = 1,
    RELATION_FLAGS = 2,
    RELATION_CONSTANT = 3,    /* in sixteenths of a count */
    RELATION_TOLERANCE = 7,   /* of the residual's short mean, in sixteenths of a count; not 0 */
    RELATION_LONG_BOUND = 9,  /* of its long mean, where RESIDUAL_ONE is that tolerance; not 0 */
    RELATION_PROOF_ROWS = 11, /* the most rows for which it must hold again to end its alarm */
    RELATION_BYTES = 13,

    CONDITION_CHANNEL = 0,
    CONDITION_LOW = 1,
    CONDITION_HIGH = 3,
    CONDITION_BYTES = 5,

    TERM_CHANNEL = 0,
    TERM_OTHER = 1, /* the second channel of a product, or one of the three numbers below */
    TERM_COEFFICIENT = 2,
    TERM_BYTES = 6
};

/* It is a law, so it is judged in a mode that the history never had. */
#define HOLDS_IN_ANY_MODE 1u
#define IS_COMMANDED 2u /* only its own channel can be to blame when it breaks */
#define TAKES_MEANS 4u  /* one of its terms is a short mean */
/* It is a source's, so a row in which it expects under DARK_TOLERANCES is no proof of health. */
#define HIDES_IN_DARK 8u
#define DARK_TOLERANCES 2u

#define NO_OTHER 255u
#define SHORT_MEAN_OF_IT 254u
#define STEP_OF_IT 253u  /* only in a relation to a channel's own past */
#define MAX_RELATIONS 4u /* of one channel */
#define MAX_CONDITIONS 6u
#define MAX_TERMS 24u

STEFDI_INLINE bool has_relations(const stefdi_model *model)
{
    return BUILT(SECTION_RELATIONS) &&
           model->stages + SECTION_HEADER_BYTES + section_size(model->stages) != model->end;
}

STEFDI_INLINE const uint8_t *relations_body(const stefdi_model *model)
{
    return model->stages + 2 * SECTION_HEADER_BYTES + section_size(model->stages);
}

STEFDI_INLINE const uint8_t *channel_entry(const uint8_t *body, uint32_t channel)
{
    return body + channel * ENTRY_BYTES;
}

/* How many relations of either kind are stored for a channel. */
STEFDI_INLINE uint32_t stored_relations(const uint8_t *entry)
{
    return entry[ENTRY_RELATIONS] + ((entry[ENTRY_FLAGS] & FOLLOWS_OWN_PAST) != 0 ? 1u : 0u);
}

STEFDI_INLINE const uint8_t *first_term(const uint8_t *relation)
{
    return relation + RELATION_BYTES + relation[RELATION_CONDITIONS] * CONDITION_BYTES;
}

STEFDI_INLINE const uint8_t *next_relation(const uint8_t *relation)
{
    return first_term(relation) + relation[RELATION_TERMS] * TERM_BYTES;
}

#define FRACTION_SHIFT 4 /* an expected value is in sixteenths of a count */
#define WARM_UP_ROWS 64  /* after a gap, a channel's short mean needs this many rows to catch up */
#define LINEAR_ONE 16384 /* stands in for the second factor of a term that is no product */
#define SUM_SHIFT 24
#define MAX_EXPECTED (1 << 20)

STEFDI_INLINE int32_t centred(int32_t count)
{
    return (count & STEFDI_MAX_COUNT) - STEFDI_MID_COUNT;
}

/* A term is under 2^59. Their sum wraps, so no coefficients are unsafe. */
STEFDI_INLINE uint64_t term_of(const uint8_t *term, int32_t value)
{
    return (uint64_t)((int64_t)value * (int32_t)read_u32(term + TERM_COEFFICIENT));
}

/* From the sum of a relation's terms to what it expects, in sixteenths of a count. */
STEFDI_INLINE int32_t expected_of(const uint8_t *relation, uint64_t sum)
{
    const uint32_t expected = (uint32_t)(sum >> SUM_SHIFT) + read_u32(relation + RELATION_CONSTANT);
    return clamp((int32_t)expected, -MAX_EXPECTED, MAX_EXPECTED);
}

#endif

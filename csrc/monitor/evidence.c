/* One CUSUM of log-likelihood ratios for each state, clamped. The clamp bounds how far behind a
 * state can fall, so a fault after hours of health is found as fast as one after a minute.
 *
 * A state is a class, or a mode where the model has those: a run keeps its mode, so a class of
 * several should not pay in every window for choosing one. */
#include "stefdi/evidence.h"

#include "../heads/matched_filter.h"

#define MAX_AGE 255
#define MIN_WAITING_WEIGHT 9 /* with less, the deadline is over 16 windows off */
#define MIN_NAMING_WEIGHT 2  /* a weight of 1 also stands for windows that tell next to nothing */

void stefdi_evidence_reset(stefdi_evidence *evidence)
{
    if (evidence == NULL) {
        return;
    }
    for (uint32_t i = 0; i <= STEFDI_MAX_CLASSES; i++) {
        evidence->cusum[i] = 0;
        evidence->age[i] = 0;
    }
    evidence->confirmed = STEFDI_NONE;
}

STEFDI_INLINE bool has_modes(const stefdi_model *model)
{
    return BUILT(SECTION_MATCHED_FILTER) && model->modes != NULL;
}

STEFDI_INLINE uint32_t class_of(const stefdi_model *model, uint32_t state)
{
    if (state == model->states) {
        return STEFDI_UNKNOWN;
    }
    return has_modes(model) ? model->modes[state * MODE_BYTES + MODE_CLASS] : state;
}

/* Add the window to every state's CUSUM, and return the state whose CUSUM is least. Thresholds are
 * under 2^7 bits, so a CUSUM and a window's share are each under 2^15. */
STEFDI_INLINE uint32_t accumulate(uint16_t *cusum, const stefdi_model *model,
                                  const stefdi_result *result)
{
    const uint8_t *const rule = model->classing;
    const bool is_unknown = result->diagnosis == STEFDI_UNKNOWN;
    /* No one window may count for more than `most`, however sure it is. */
    const int32_t most = rule[is_unknown ? UNKNOWN_BITS : WINDOW_BITS] * SCORE_ONE;
    const int16_t *score = has_modes(model) ? result->mode_scores : result->scores;
    uint16_t *const unknown = cusum + model->states;
    const uint16_t *leader = unknown;
    uint32_t least = *unknown + (is_unknown ? 0u : rule[KNOWN_BITS] * (uint32_t)SCORE_ONE);
    *unknown = (uint16_t)least;
    uint16_t *at = cusum;
    do {
        const int32_t against = is_unknown ? most : -*score;
        const uint32_t sum = *at + (uint32_t)(against > most ? most : against);
        *at = (uint16_t)sum;
        if (sum < least) {
            least = sum;
            leader = at;
        }
        score++;
    } while (++at != unknown);
    return (uint32_t)(leader - cusum);
}

/* Measure every CUSUM from the leader's, clamp it, and age the states that are under the clamp. */
STEFDI_INLINE void clamp_and_age(stefdi_evidence *evidence, const stefdi_model *model,
                                 uint32_t least, uint32_t weight)
{
    const uint32_t limit = model->classing[MEMORY_BITS] * (uint32_t)SCORE_ONE;
    const uint16_t *const end = evidence->cusum + model->states + 1;
    uint16_t *cusum = evidence->cusum;
    uint8_t *age = evidence->age;
    do {
        uint32_t behind = *cusum - least;
        uint32_t older = 0;
        if (behind >= limit) {
            behind = limit;
        } else {
            older = *age + weight;
            older = older < MAX_AGE ? older : MAX_AGE;
        }
        *cusum++ = (uint16_t)behind;
        *age++ = (uint8_t)older;
    } while (cusum != end);
}

/* Whether every state of another class is at least `isolation` behind. */
STEFDI_INLINE bool is_isolated(const uint16_t *cusum, const stefdi_model *model, uint32_t leading,
                               uint32_t isolation)
{
    for (uint32_t i = 0; i <= model->states; i++) {
        if (cusum[i] < isolation && class_of(model, i) != leading) {
            return false;
        }
    }
    return true;
}

/* A fault is certain, but some are too alike to part in time. Once one has been watched for long
 * enough, naming the likeliest is better than calling the module healthy. Where the windows are too
 * faint for that to come soon, or to be right, the fault is confirmed without a class. */
STEFDI_INLINE uint32_t unisolated(const stefdi_evidence *evidence, const stefdi_model *model,
                                  uint32_t leader, uint32_t weight)
{
    const uint32_t confirmed = evidence->confirmed;
    const bool is_overdue = evidence->age[leader] >= model->classing[PATIENCE];
    if (!has_modes(model)) {
        const bool is_silent = confirmed == STEFDI_NONE || confirmed == model->healthy;
        return is_overdue && is_silent ? leader : confirmed;
    }
    if (confirmed < STEFDI_UNKNOWN && confirmed != model->healthy) {
        return confirmed;
    }
    if (is_overdue) {
        return weight >= MIN_NAMING_WEIGHT ? class_of(model, leader) : STEFDI_UNKNOWN;
    }
    return confirmed == model->healthy && weight < MIN_WAITING_WEIGHT ? STEFDI_UNKNOWN : confirmed;
}

stefdi_status stefdi_evidence_update(stefdi_evidence *evidence, const stefdi_model *model,
                                     const stefdi_result *result)
{
    if (evidence == NULL || model == NULL || model->bytes == NULL || result == NULL ||
        !is_classifier(model)) {
        return STEFDI_BAD_ARGUMENT;
    }
    if (result->diagnosis > STEFDI_UNKNOWN) {
        return STEFDI_OK;
    }
    const uint8_t *const rule = model->classing;
    const uint16_t *const cusum = evidence->cusum;
    const uint32_t leader = accumulate(evidence->cusum, model, result);
    clamp_and_age(evidence, model, cusum[leader], result->weight);

    const uint32_t leading = class_of(model, leader);
    const uint32_t healthy = has_modes(model) ? 0 : model->healthy;
    const bool is_alarm = leader != healthy;
    if (leading == evidence->confirmed ||
        (is_alarm && healthy != STEFDI_NONE && cusum[healthy] < rule[DETECT_BITS] * SCORE_ONE)) {
        return STEFDI_OK;
    }
    const uint32_t isolation = rule[ISOLATE_BITS] * (uint32_t)SCORE_ONE;
    if (is_isolated(cusum, model, leading, isolation)) {
        evidence->confirmed = (uint8_t)leading;
    } else if (is_alarm && leading != STEFDI_UNKNOWN && cusum[model->states] >= isolation) {
        evidence->confirmed = (uint8_t)unisolated(evidence, model, leader, result->weight);
    }
    return STEFDI_OK;
}

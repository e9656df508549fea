/* One CUSUM of log-likelihood ratios for each class, clamped. The clamp bounds how far behind a
 * class can fall, so a fault after hours of health is found as fast as one after a minute. */
#include "stefdi/evidence.h"

#include "../stage/kind.h"
#include "../sweep/mode_evidence.h"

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

/* Add the window to every state's CUSUM, and return the state whose CUSUM is least. Thresholds are
 * under 2^7 bits, so a CUSUM and a window's share are each under 2^15. */
STEFDI_INLINE uint32_t accumulate(uint16_t *cusum, const stefdi_model *model,
                                  const stefdi_result *result)
{
    const uint8_t *const rule = model->classing;
    const bool is_unknown = result->diagnosis == STEFDI_UNKNOWN;
    /* No one window may count for more than `most`, however sure it is. */
    const int32_t most = rule[is_unknown ? UNKNOWN_BITS : WINDOW_BITS] * SCORE_ONE;
    uint32_t leader = model->classes;
    uint32_t least = cusum[leader] + (is_unknown ? 0u : rule[KNOWN_BITS] * (uint32_t)SCORE_ONE);
    cusum[leader] = (uint16_t)least;
    uint32_t i = 0;
    do {
        const int32_t against = -result->scores[i];
        const uint32_t sum = cusum[i] + (uint32_t)(is_unknown || against > most ? most : against);
        cusum[i] = (uint16_t)sum;
        if (sum < least) {
            least = sum;
            leader = i;
        }
    } while (++i != model->classes);
    return leader;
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
    if (has_modes(model)) {
        stefdi_mode_evidence_update(evidence, model, result, 0);
        return STEFDI_OK;
    }
    const uint8_t *const rule = model->classing;
    const uint32_t unknown = model->classes;
    const uint32_t healthy = model->healthy;
    const uint32_t weight = result->weight;
    uint16_t *const cusum = evidence->cusum;
    const uint32_t leader = accumulate(cusum, model, result);

    const uint32_t least = cusum[leader];
    const uint32_t limit = rule[MEMORY_BITS] * (uint32_t)SCORE_ONE;
    const uint32_t isolation = rule[ISOLATE_BITS] * (uint32_t)SCORE_ONE;
    uint32_t contenders = 0; /* the leader is one */
    uint32_t i = 0;
    do {
        uint32_t behind = cusum[i] - least;
        uint32_t age = 0;
        if (behind >= limit) {
            behind = limit;
        } else {
            age = evidence->age[i] + weight;
            age = age < MAX_AGE ? age : MAX_AGE;
        }
        contenders += behind < isolation;
        cusum[i] = (uint16_t)behind;
        evidence->age[i] = (uint8_t)age;
    } while (i++ != unknown);

    const bool is_alarm = leader != healthy;
    if (is_alarm && healthy != STEFDI_NONE && cusum[healthy] < rule[DETECT_BITS] * SCORE_ONE) {
        return STEFDI_OK;
    }
    /* Some faults are too alike to part in time. Once a fault is certain and has been watched for
     * long enough, naming the likeliest is better than calling the module healthy. */
    const bool is_overdue = is_alarm && leader != unknown && cusum[unknown] >= isolation &&
                            evidence->age[leader] >= rule[PATIENCE] &&
                            (evidence->confirmed == STEFDI_NONE || evidence->confirmed == healthy);
    if (contenders == 1 || is_overdue) {
        evidence->confirmed = (uint8_t)(leader == unknown ? STEFDI_UNKNOWN : leader);
    }
    return STEFDI_OK;
}

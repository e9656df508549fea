#include <math.h>
#include <string.h>

#include "stefdi/features.h"
#include "stefdi/forecast.h"

#include "batch.h"

/* The loader picks the widest version that the processor has. Both give the same bits. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

/* Written without branches or calls, so that the compiler vectorises it. */
WIDE static void to_counts(const double *values, size_t length, double gain, double offset,
                           int16_t *counts)
{
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: adding it rounds to an integer */
    for (size_t i = 0; i < length; i++) {
        double count = (values[i] * gain - (offset - STEFDI_MID_COUNT) + rounder) - rounder;
        count = count < 0 ? STEFDI_UNDER_RANGE : count;
        count = count > STEFDI_MAX_COUNT ? STEFDI_OVER_RANGE : count;
        count = isnan(count) ? STEFDI_MISSING : count;
        counts[i] = (int16_t)(int32_t)count;
    }
}

void batch_to_counts(const double *values, size_t cases, size_t inputs, size_t length,
                     const double *gain, const double *offset, int16_t *counts)
{
    for (size_t row = 0; row < cases * inputs; row++) {
        to_counts(values + row * length, length, gain[row % inputs], offset[row % inputs],
                  counts + row * length);
    }
}

void batch_diagnose(const stefdi_model *model, size_t cases, const int16_t *samples,
                    const int16_t *conditions, const int64_t *stream, stefdi_evidence *evidence,
                    int32_t *work, uint16_t *verdicts, int16_t *scores, int32_t *features)
{
    for (size_t i = 0; i < cases; i++, verdicts += 4) {
        stefdi_result result;
        stefdi_diagnose(model, samples + i * model->channels * model->window,
                        conditions + i * model->conditions, work, model->work_words, &result);
        verdicts[0] = result.diagnosis;
        verdicts[1] = result.confidence;
        verdicts[2] = result.weight;
        verdicts[3] = STEFDI_NONE;
        if (stream != NULL) {
            if (stefdi_evidence_update(evidence + stream[i], model, &result) != STEFDI_OK) {
                stefdi_warning_update(evidence + stream[i], model, work);
            }
            verdicts[3] = evidence[stream[i]].confirmed;
        }
        if (scores != NULL) {
            memcpy(scores + i * model->classes, result.scores, model->classes * sizeof *scores);
        }
        if (features != NULL) {
            memcpy(features + i * model->features, work, model->features * sizeof *features);
        }
    }
}

uint32_t batch_diagnose_one(const stefdi_model *model, const double *values,
                            const double *conditions, const double *gain, const double *offset,
                            int16_t *counts, int32_t *work)
{
    int16_t *condition_counts = counts + model->channels * model->window;
    stefdi_result result;
    batch_to_counts(values, 1, model->channels, model->window, gain, offset, counts);
    batch_to_counts(conditions, 1, model->conditions, 1, gain + model->channels,
                    offset + model->channels, condition_counts);
    stefdi_diagnose(model, counts, condition_counts, work, model->work_words, &result);
    return result.diagnosis + 256u * result.confidence;
}

stefdi_status batch_features(const int16_t *samples, size_t cases, size_t count,
                             const int32_t *offsets, size_t segments, double *features)
{
    uint32_t energy[2 * STEFDI_MAX_SEGMENTS];
    for (size_t i = 0; i < cases; i++, features += 5) {
        int32_t exponent;
        stefdi_ste_prony four;
        stefdi_status status = stefdi_segment_energy(samples + i * count, count, offsets[i],
                                                     segments, energy, &exponent);
        if (status != STEFDI_OK) {
            return status;
        }
        status = stefdi_prony_features(energy, segments, exponent, &four);
        features[0] = ldexp(four.p1, -16);
        features[1] = ldexp(four.p2, -16);
        features[2] = ldexp(four.variance.mantissa, four.variance.exponent);
        features[3] = ldexp(four.total_energy.mantissa, four.total_energy.exponent);
        features[4] = status == STEFDI_SINGULAR;
    }
    return STEFDI_OK;
}

void batch_reset(stefdi_evidence *evidence, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        stefdi_evidence_reset(evidence + i);
    }
}

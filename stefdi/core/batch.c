#include <math.h>
#include <string.h>

#include "stefdi/features.h"
#include "stefdi/forecast.h"
#include "stefdi/group.h"

#include "batch.h"
#include "csrc/evidence/conclusion.h"
#include "csrc/stage/kind.h"

/* The loader picks the widest version that the processor has. Both give the same bits. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

/* Adding 1.5 * 2^52 rounds a double to an integer, which is left in its low bits. */
#define ROUNDER 6755399441055744.0
#define ROUNDER_BITS 0x4338000000000000u

/* Written without branches or calls, so that the compiler vectorises it. */
WIDE static void to_counts(const double *values, size_t length, double gain, double offset,
                           int16_t *counts)
{
    uint64_t ored = 0;
    for (size_t i = 0; i < length; i++) {
        const double rounded = values[i] * gain - (offset - STEFDI_MID_COUNT) + ROUNDER;
        uint64_t bits;
        memcpy(&bits, &rounded, sizeof bits);
        ored |= bits ^ ROUNDER_BITS;
        counts[i] = (int16_t)(uint16_t)bits;
    }
    /* Only where some value has no count is each one looked at. */
    for (size_t i = ored <= STEFDI_MAX_COUNT ? length : 0; i < length; i++) {
        double count = (values[i] * gain - (offset - STEFDI_MID_COUNT) + ROUNDER) - ROUNDER;
        count = count < 0 ? STEFDI_UNDER_RANGE : count;
        count = count > STEFDI_MAX_COUNT ? STEFDI_OVER_RANGE : count;
        count = fabs(values[i]) < INFINITY ? count : STEFDI_MISSING; /* NaN fails the test */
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

/* How many windows from `first` on are one period of one group. */
static size_t siblings_at(const batch_windows *batch, size_t first)
{
    const int64_t *const own = batch->periods;
    size_t end = first + 1;
    while (own != NULL && end < batch->cases && end - first < STEFDI_MAX_SIBLINGS &&
           own[2 * end] == own[2 * first] && own[2 * end + 1] == own[2 * first + 1]) {
        end++;
    }
    return end - first;
}

/* Converting a period at a time keeps its counts in the cache. */
static const int16_t *samples_at(const stefdi_model *model, const batch_windows *batch,
                                 size_t first, size_t count)
{
    const size_t start = first * model->channels * model->window;
    if (batch->samples != NULL) {
        return batch->samples + start;
    }
    batch_to_counts(batch->values + start, count, model->channels, model->window, batch->gain,
                    batch->offset, batch->counts);
    return batch->counts;
}

/* For a forecaster, a monitor's self-test, or a window with no history. */
static void diagnose_plainly(const stefdi_model *model, stefdi_member *member, int32_t *work,
                             stefdi_result *result)
{
    stefdi_diagnose(model, member->samples, member->conditions, work, model->work_words, result);
    const stefdi_verdict verdict = {result->diagnosis,   STEFDI_NONE,        result->reason,
                                    result->channel,     result->confidence, result->score,
                                    STEFDI_NOMINAL_GAIN, result->weight,     0};
    member->verdict = verdict;
    if (member->evidence != NULL) {
        stefdi_warning_update(member->evidence, model, work);
        member->verdict.confirmed = member->evidence->confirmed;
    }
}

static void keep(const stefdi_model *model, const batch_windows *batch, size_t row, size_t place,
                 const stefdi_verdict *verdict, const int32_t *work)
{
    const uint16_t verdicts[] = {verdict->diagnosis, verdict->confidence, verdict->weight,
                                 verdict->confirmed};
    const uint16_t details[] = {verdict->reason, verdict->channel, verdict->score, verdict->gain};
    memcpy(batch->verdicts + 4 * row, verdicts, sizeof verdicts);
    memcpy(batch->details + 4 * row, details, sizeof details);
    if (batch->features != NULL) {
        int32_t *const features = batch->features + row * model->features;
        memcpy(features, work + place * (model->features - model->conditions),
               model->features * sizeof *work);
        memcpy(features, work, (place == 0 ? 0 : model->conditions) * sizeof *work);
    }
}

void batch_diagnose(const stefdi_model *model, const batch_windows *batch, int32_t *work)
{
    const size_t work_words = stefdi_group_work_words(model, STEFDI_MAX_SIBLINGS);
    const int is_followed = batch->module != NULL && is_classifier(model);
    stefdi_member members[STEFDI_MAX_SIBLINGS];
    stefdi_result result;
    for (size_t first = 0, count; first < batch->cases; first += count) {
        count = is_followed && model->modes != NULL ? siblings_at(batch, first) : 1;
        const int16_t *const samples = samples_at(model, batch, first, count);
        for (size_t i = 0; i < count; i++) {
            const int64_t *const module = batch->module;
            members[i].samples = samples + i * model->channels * model->window;
            members[i].conditions = batch->conditions + (first + i) * model->conditions;
            members[i].evidence = module == NULL ? NULL : batch->evidence + module[first + i];
            members[i].tracker = module == NULL ? NULL : batch->trackers + module[first + i];
        }
        if (batch->results != NULL) {
            if (batch->features != NULL) {
                stefdi_diagnose(model, samples, members->conditions, work, work_words, &result);
            }
            result = batch->results[first];
            stefdi_module_conclude(model, &batch->timeouts, members, &result, NULL);
        } else if (is_followed) {
            stefdi_group *const group =
                batch->periods == NULL ? NULL : batch->groups + batch->periods[2 * first];
            stefdi_group_step(model, &batch->timeouts, group, members, count, work, work_words,
                              &result);
        } else {
            diagnose_plainly(model, members, work, &result);
        }
        for (size_t i = 0; i < count; i++) {
            keep(model, batch, first + i, i, &members[i].verdict, work);
        }
        if (count == 1) {
            memcpy(batch->scores + first * model->classes, result.scores,
                   model->classes * sizeof *result.scores);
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

/* libFuzzer on the model loader. The size and the CRC are repaired, so that it gets past them, and
 * any model that opens is then run, in exactly the memory that it asks for. */
#include "../../csrc/monitor/answers.h"
#include "../../csrc/numeric/bytes.h"
#include "../../csrc/numeric/crc32.h"
#include "rig.h"

#define MAX_SAMPLES 6000

static void run_windows(const stefdi_model *model, const uint8_t *noise, size_t noise_size)
{
    const size_t count = model->channels * model->window;
    int16_t *samples = malloc(count * sizeof *samples);
    int16_t *conditions = malloc(model->conditions * sizeof *conditions);
    int32_t *work = malloc(model->work_words * sizeof *work);
    stefdi_evidence evidence;
    stefdi_evidence_reset(&evidence);
    for (int kind = 0; kind < 5; kind++) {
        for (size_t i = 0; i < count + model->conditions; i++) {
            const int16_t any = (int16_t)read_i16(noise + 2 * i % (noise_size - 1));
            const int16_t counts[] = {any, any & STEFDI_MAX_COUNT, INT16_MIN, STEFDI_MAX_COUNT,
                                      i % 2 ? 0 : STEFDI_MAX_COUNT};
            *(i < count ? &samples[i] : &conditions[i - count]) = counts[kind];
        }
        stefdi_result result;
        EXPECT(stefdi_diagnose(model, samples, conditions, work, model->work_words, &result) ==
               STEFDI_OK);
        EXPECT(result.diagnosis < model->classes || result.diagnosis >= STEFDI_UNKNOWN);
        EXPECT(result.confidence <= STEFDI_CERTAIN && result.weight <= STEFDI_FULL_WEIGHT);
        const uint32_t watches = stefdi_forecast_watches(model);
        EXPECT((watches == 0 ? stefdi_evidence_update(&evidence, model, &result)
                             : stefdi_warning_update(&evidence, model, work)) == STEFDI_OK);
        for (uint32_t watch = 0; watch <= watches; watch++) {
            EXPECT(stefdi_warning_at(model, work, watch).limit <= STEFDI_BELOW_PACK);
            (void)stefdi_forecast_at(model, work, watch, stefdi_forecast_horizon(model));
        }
        EXPECT(evidence.confirmed < model->classes || evidence.confirmed >= STEFDI_UNKNOWN);
    }
    if (stefdi_answer_count(model) != 0) {
        (void)stefdi_answer_expected(model, stefdi_answer_count(model) - 1);
        (void)stefdi_answer_compute(model, stefdi_answer_count(model) - 1, samples, work);
    }
    free(samples);
    free(conditions);
    free(work);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    stefdi_model model;
    (void)stefdi_model_open(&model, data, size);
    if (size < 14) {
        return 0;
    }
    uint8_t *bytes = malloc(size);
    memcpy(bytes, data, size);
    write_u32(bytes + 6, (uint32_t)size);
    write_u32(bytes + size - 4, stefdi_crc32(0, bytes, size - 4));
    if (stefdi_model_open(&model, bytes, size) == STEFDI_OK &&
        model.channels * model.window <= MAX_SAMPLES) {
        run_windows(&model, bytes, size);
    }
    free(bytes);
    return 0;
}

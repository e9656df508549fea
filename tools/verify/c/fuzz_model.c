/* libFuzzer on the model loader. The size and the CRC are repaired, so that it gets past them, and
 * any model that opens is then run, in exactly the memory that it asks for. */
#include "../../csrc/model/answers.h"
#include "../../csrc/numeric/bytes.h"
#include "../../csrc/numeric/crc32.h"
#include "rig.h"

#define MAX_SAMPLES 6000
#define KINDS 7
#define SIBLINGS 3

/* The file's own bytes stand in for noise. */
static int16_t count_of(const stefdi_model *model, int kind, size_t i)
{
    const int16_t any = (int16_t)read_i16(model->bytes + 2 * i % (model->size - 1));
    const int16_t counts[KINDS] = {any,
                                   any & STEFDI_MAX_COUNT,
                                   (int16_t)(STEFDI_MID_COUNT + 1000 + any / 64),
                                   INT16_MIN,
                                   i % 2 ? 0 : STEFDI_MAX_COUNT,
                                   i % 16 == 5 ? STEFDI_MISSING : 18000,
                                   STEFDI_MAX_COUNT};
    return counts[kind];
}

static int16_t *counts_of(const stefdi_model *model, int kind, size_t count)
{
    int16_t *const counts = malloc(count * sizeof *counts);
    for (size_t i = 0; i < count; i++) {
        counts[i] = count_of(model, kind, i);
    }
    return counts;
}

static bool is_state(const stefdi_model *model, uint32_t state)
{
    return state < model->classes || state >= STEFDI_UNKNOWN;
}

static void run_siblings(const stefdi_model *model, const int16_t *samples,
                         const int16_t *conditions, size_t count)
{
    static stefdi_evidence evidence[SIBLINGS];
    stefdi_tracker trackers[SIBLINGS] = {0};
    stefdi_member members[SIBLINGS];
    stefdi_group group = {0};
    stefdi_result result;
    const size_t words = stefdi_group_work_words(model, count);
    int32_t *const work = malloc(words * sizeof *work);
    for (size_t i = 0; i < count; i++) {
        stefdi_evidence_reset(&evidence[i]);
        members[i] = (stefdi_member){samples, conditions, &evidence[i], &trackers[i], {0}};
    }
    EXPECT(stefdi_group_step(model, NULL, &group, members, count, work, words, &result) ==
           STEFDI_OK);
    for (size_t i = 0; i < count; i++) {
        /* They had the same window and the same past. */
        EXPECT(members[i].verdict.diagnosis == members[0].verdict.diagnosis);
        EXPECT(is_state(model, members[i].verdict.diagnosis));
        EXPECT(is_state(model, members[i].verdict.confirmed));
    }
    free(work);
}

static void run_rows(const stefdi_model *model, int32_t *work)
{
    const size_t count = stefdi_monitor_watches(model);
    stefdi_watchpoint *const watches = malloc(count * sizeof *watches);
    EXPECT(stefdi_monitor_reset(model, watches, count) == STEFDI_OK);
    for (int row = 0; row < 4 * KINDS; row++) {
        int16_t *const counts = counts_of(model, row / 4, model->channels);
        const uint32_t ticks = row % 9 == 8 ? UINT32_MAX : 1;
        EXPECT(stefdi_monitor_step(model, watches, count, counts, ticks, work, model->work_words) ==
               STEFDI_OK);
        EXPECT(stefdi_monitor_most_severe(watches, count) < model->classes);
        free(counts);
    }
    free(watches);
}

static void run_window(const stefdi_model *model, int kind, stefdi_evidence *evidence,
                       int32_t *work)
{
    int16_t *const samples = counts_of(model, kind, model->channels * model->window);
    int16_t *const conditions = counts_of(model, kind, model->conditions);
    stefdi_result result;
    EXPECT(stefdi_diagnose(model, samples, conditions, work, model->work_words, &result) ==
           STEFDI_OK);
    EXPECT(is_state(model, result.diagnosis));
    EXPECT(result.weight <= STEFDI_FULL_WEIGHT && result.confidence <= STEFDI_CERTAIN);
    const uint32_t watches = stefdi_forecast_watches(model);
    if (watches != 0) {
        EXPECT(stefdi_warning_update(evidence, model, work) == STEFDI_OK);
    } else if (stefdi_monitor_watches(model) == 0) {
        EXPECT(stefdi_evidence_update(evidence, model, &result) == STEFDI_OK);
        if (model->modes != NULL) {
            run_siblings(model, samples, conditions, kind % 2 ? 1 : SIBLINGS);
        }
    }
    for (uint32_t watch = 0; watch <= watches; watch++) {
        EXPECT(stefdi_warning_at(model, work, watch).limit <= STEFDI_BELOW_PACK);
        (void)stefdi_forecast_at(model, work, watch, stefdi_forecast_horizon(model));
    }
    EXPECT(is_state(model, evidence->confirmed));
    if (kind == 0 && stefdi_answer_count(model) != 0) {
        (void)stefdi_answer_expected(model, stefdi_answer_count(model) - 1);
        (void)stefdi_answer_compute(model, stefdi_answer_count(model) - 1, samples, work);
    }
    free(samples);
    free(conditions);
}

static void run_model(const stefdi_model *model)
{
    int32_t *const work = malloc(model->work_words * sizeof *work);
    stefdi_evidence evidence;
    stefdi_evidence_reset(&evidence);
    for (int kind = 0; kind < KINDS; kind++) {
        run_window(model, kind, &evidence, work);
    }
    if (stefdi_monitor_watches(model) != 0) {
        run_rows(model, work);
    }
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
    const stefdi_status status = stefdi_model_open(&model, bytes, size);
    EXPECT((status == STEFDI_OK) == (model.bytes != NULL) && status != STEFDI_BAD_CRC);
    if (status == STEFDI_OK && model.channels * model.window <= MAX_SAMPLES) {
        run_model(&model);
    }
    free(bytes);
    return 0;
}

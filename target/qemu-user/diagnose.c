/* Runs the core on windows from standard input; stefdi/flight/emulated.py is the other end.
 *
 * In:  the model's size and the model; then for each window a flag, the run's evidence if the flag
 *      is set, the samples and the conditions.
 * Out: for each window its verdicts, scores, features and evidence. All in this processor's order.
 */
#include "linux.h"
#include "stefdi/features.h"
#include "stefdi/forecast.h"

#define WORK_WORDS 65536

/* `stefdi timing` reads the sizes of these three from the image. */
stefdi_model model;
stefdi_result result;
stefdi_evidence evidence;

static uint8_t file[STEFDI_MAX_MODEL_BYTES + 1];
static int16_t counts[STEFDI_MAX_CHANNELS * STEFDI_MAX_WINDOW + STEFDI_MAX_CONDITIONS];
static int32_t work[WORK_WORDS];

int main(void)
{
    /* An odd address, so that every run shows that alignment does not matter. */
    uint8_t *const bytes = file + 1;
    uint32_t size;
    if (!read_all(&size, sizeof size) || size > STEFDI_MAX_MODEL_BYTES || !read_all(bytes, size)) {
        return STEFDI_WRONG_SIZE;
    }
    stefdi_status status = stefdi_model_open(&model, bytes, size);
    uint8_t is_new_run;
    while (status == STEFDI_OK && read_all(&is_new_run, 1)) {
        const size_t samples = model.channels * model.window;
        if ((is_new_run && !read_all(&evidence, sizeof evidence)) ||
            !read_all(counts, (samples + model.conditions) * sizeof *counts)) {
            return STEFDI_WRONG_SIZE;
        }
        status = stefdi_diagnose(&model, counts, counts + samples, work, WORK_WORDS, &result);
        if (stefdi_evidence_update(&evidence, &model, &result) != STEFDI_OK) {
            stefdi_warning_update(&evidence, &model, work);
        }
        const uint16_t verdicts[4] = {result.diagnosis, result.confidence, result.weight,
                                      evidence.confirmed};
        if (!write_all(verdicts, sizeof verdicts) ||
            !write_all(result.scores, model.classes * sizeof *result.scores) ||
            !write_all(work, model.features * sizeof *work) ||
            !write_all(&evidence, sizeof evidence)) {
            return STEFDI_WRONG_SIZE;
        }
    }
    return (int)status;
}

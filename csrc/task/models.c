/* The three slots: the running model, a good copy of it, and a spare that holds an upload or the
 * model to roll back to. */
#include "../heads/forecaster.h"
#include "../monitor/answers.h"
#include "../numeric/crc32.h"
#include "parts.h"

#define SCRUB_BYTES 128 /* a period */
#define MAX_ANSWERS 8   /* that are run, so that no file can hold up the task */

enum {
    RUNNING,
    GOOD_COPY,
    SPARE
};

STEFDI_INLINE uint32_t words_for(uint32_t bytes)
{
    return (bytes + 3) / 4;
}

static uint32_t *slot(const stefdi_task *task, uint32_t which)
{
    return task->slots + which * words_for(task->slot_bytes);
}

uint8_t *stefdi_spare_slot(const stefdi_task *task)
{
    return (uint8_t *)slot(task, SPARE);
}

/* The same signals and counts as the boot model. It may do without the last conditions. */
static bool fits_task(const stefdi_task *task, const stefdi_model *model)
{
    if (model->window != task->window || model->channels != task->channels ||
        model->conditions > task->conditions || model->work_words > task->work_words ||
        model->size > task->slot_bytes) {
        return false;
    }
    for (uint32_t i = 0; i < (model->channels + model->conditions) * INPUT_BYTES; i++) {
        if (model->inputs[i] != task->boot_model[INPUTS_AT + i]) {
            return false;
        }
    }
    /* Only now is it known that the task's sizes lead to a byte of the boot model. */
    return !BUILT(SECTION_FORECASTER) ||
           (is_forecaster(model) == (model->conditions == task->conditions && is_sliding(task)));
}

stefdi_status stefdi_model_vet(const stefdi_task *task, const uint8_t *bytes, uint32_t size)
{
    stefdi_model model;
    const stefdi_status status = stefdi_model_open(&model, bytes, size);
    if (status != STEFDI_OK) {
        return status;
    }
    if (!fits_task(task, &model)) {
        return STEFDI_INCOMPATIBLE;
    }
    const uint32_t answers = stefdi_answer_count(&model);
    for (uint32_t i = 0; i < answers && i < MAX_ANSWERS; i++) {
        if (stefdi_answer_compute(&model, i, count_buffer(task, TEST_BUFFER), task->work) !=
            stefdi_answer_expected(&model, i)) {
            return STEFDI_WRONG_ANSWER;
        }
    }
    return answers == 0 ? STEFDI_WRONG_ANSWER : STEFDI_OK;
}

static void copy_slot(const stefdi_task *task, uint32_t target, uint32_t source, uint32_t bytes)
{
    stefdi_word_copy(slot(task, target), slot(task, source), words_for(bytes));
}

stefdi_status stefdi_model_switch(const stefdi_task *task, const uint8_t *bytes, uint32_t size)
{
    stefdi_memory *const live = &task->state->live;
    const stefdi_status status = stefdi_model_vet(task, bytes, size);
    if (status != STEFDI_OK) {
        return status;
    }
    /* `bytes` may be the spare, so the old model moves there from its good copy, afterwards. */
    uint8_t *const running = (uint8_t *)slot(task, RUNNING);
    for (uint32_t i = 0; i < 4 * words_for(size); i++) {
        running[i] = i < size ? bytes[i] : 0;
    }
    live->spare_use = SPARE_EMPTY;
    live->spare_received = 0;
    if (live->model.bytes != NULL) {
        live->spare_use = SPARE_PREVIOUS;
        live->spare_size = live->model.size;
        copy_slot(task, SPARE, GOOD_COPY, live->model.size);
    }
    copy_slot(task, GOOD_COPY, RUNNING, size);
    live->model_sum = stefdi_word_sum(slot(task, RUNNING), words_for(size));
    live->scrubbed = 0;
    live->scrub_crc = 0;
    for (uint32_t i = 0; i < STEFDI_MAX_MODULES; i++) {
        stefdi_module_forget(&live->modules[i]);
    }
    const stefdi_status opened = stefdi_model_open(&live->model, running, size);
    live->is_uploaded =
        live->model.crc != read_u32(task->boot_model + task->boot_model_size - CRC_BYTES);
    return opened;
}

static bool has_crc(const stefdi_task *task, uint32_t which)
{
    const stefdi_model *const model = &task->state->live.model;
    const uint8_t *const bytes = (const uint8_t *)slot(task, which);
    const uint32_t covered = model->size - CRC_BYTES;
    return stefdi_crc32(0, bytes, covered) == model->crc && read_u32(bytes + covered) == model->crc;
}

static bool has_sum(const stefdi_task *task, uint32_t which)
{
    const stefdi_memory *const live = &task->state->live;
    return stefdi_word_sum(slot(task, which), words_for(live->model.size)) == live->model_sum;
}

static void repair_running(const stefdi_task *task)
{
    stefdi_memory *const live = &task->state->live;
    live->scrubbed = 0;
    live->scrub_crc = 0;
    if (has_sum(task, GOOD_COPY) && has_crc(task, GOOD_COPY)) {
        copy_slot(task, RUNNING, GOOD_COPY, live->model.size);
        stefdi_note_repair(live, REPAIRED_MODEL);
        return;
    }
    live->model.bytes = NULL;
    const bool has_model =
        stefdi_model_switch(task, task->boot_model, task->boot_model_size) == STEFDI_OK;
    stefdi_note_repair(live, has_model ? FELL_BACK : LOST_MODEL);
}

void stefdi_model_guard(const stefdi_task *task)
{
    stefdi_memory *const live = &task->state->live;
    if (live->model.bytes == NULL) {
        return;
    }
    if (!has_sum(task, RUNNING)) {
        repair_running(task);
    } else if (!has_sum(task, GOOD_COPY)) {
        copy_slot(task, GOOD_COPY, RUNNING, live->model.size);
        stefdi_note_repair(live, REPAIRED_MODEL_COPY);
    }
}

/* Two upsets can cancel in a sum. The CRC finds those, a little at a time. */
void stefdi_model_scrub(const stefdi_task *task)
{
    stefdi_memory *const live = &task->state->live;
    if (live->model.bytes == NULL) {
        return;
    }
    const uint32_t left = live->model.size - CRC_BYTES - live->scrubbed;
    const uint32_t bytes = left < SCRUB_BYTES ? left : SCRUB_BYTES;
    live->scrub_crc = stefdi_crc32(live->scrub_crc, live->model.bytes + live->scrubbed, bytes);
    live->scrubbed += bytes;
    if (bytes == left) {
        const bool is_good = live->scrub_crc == live->model.crc;
        live->scrubbed = 0;
        live->scrub_crc = 0;
        if (!is_good) {
            /* The damaged model has been in use, so what it said is void. */
            repair_running(task);
            for (uint32_t i = 0; i < STEFDI_MAX_MODULES; i++) {
                stefdi_module_forget(&live->modules[i]);
            }
        }
    }
}

stefdi_status stefdi_self_test(const stefdi_task *task)
{
    const stefdi_model *const model = &task->state->live.model;
    if (model->bytes != NULL && !has_crc(task, RUNNING)) {
        repair_running(task);
    }
    return model->bytes == NULL ? STEFDI_NOT_A_MODEL
                                : stefdi_model_vet(task, model->bytes, model->size);
}

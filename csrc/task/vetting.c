#include "vetting.h"

#include "../model/answers.h"

#define MAX_ANSWERS 8u /* no more known answers are run, so that no file can hold up the task */
#define CLASS_TAG_BYTES 4u

static bool are_same(const uint8_t *a, const uint8_t *b, uint32_t size)
{
    uint32_t differences = 0u;
    for (uint32_t i = 0u; i < size; i++) {
        differences |= (uint32_t)a[i] ^ b[i];
    }
    return differences == 0u;
}

bool stefdi_fits_siblings(const stefdi_task *task, const stefdi_model *model)
{
    return judges_windows(task) &&
           (stefdi_group_work_words(model, task->modules) <= task->work_words);
}

static bool has_room(const stefdi_task *task, const stefdi_model *model)
{
    uint32_t groups = 0u;
    for (uint32_t i = 0u; i < task->modules; i++) {
        groups |= live_of(task)->settings.groups[i];
    }
    if (has_watchpoints(task)) {
        return (model->window <= task->window) && (stefdi_monitor_watches(model) <= task->watches);
    }
    /* The boot model must always be there to fall back on, even if it then judges siblings alone.
     */
    return (model->window == task->window) &&
           ((groups == 0u) || (model->bytes == task->boot_model) ||
            stefdi_fits_siblings(task, model));
}

/* The boot model's kind, signals and counts. It may do without the last conditions. */
static bool fits_task(const stefdi_task *task, const stefdi_model *model)
{
    const bool has_slot = (model->size <= task->slot_bytes) || (model->bytes == task->boot_model);
    return (model->channels == task->channels) && (model->conditions <= task->conditions) &&
           (kind_of_stage(model->stages[0]) == kind_of(task)) &&
           are_same(model->inputs, &task->boot_model[INPUTS_AT],
                    (model->channels + model->conditions) * (uint32_t)INPUT_BYTES) &&
           (model->work_words <= task->work_words) && has_slot && has_room(task, model);
}

static stefdi_status open_to_fit(const stefdi_task *task, stefdi_model *model, const uint8_t *bytes,
                                 uint32_t size)
{
    const stefdi_status status = stefdi_model_open(model, bytes, size);
    return ((status == STEFDI_OK) && !fits_task(task, model)) ? STEFDI_INCOMPATIBLE : status;
}

stefdi_status stefdi_model_vet(const stefdi_task *task, const uint8_t *bytes, uint32_t size)
{
    stefdi_model model;
    const stefdi_status status = open_to_fit(task, &model, bytes, size);
    if (status != STEFDI_OK) {
        return status;
    }
    live_of(task)->kept_module = NO_MODULE;
    const uint32_t answers = stefdi_answer_count(&model);
    bool is_right = answers != 0u;
    for (uint32_t i = 0u; (i < answers) && (i < MAX_ANSWERS); i++) {
        const uint32_t digest = stefdi_answer_compute(&model, i, spare_buffer(task), task->work);
        is_right = is_right && (digest == stefdi_answer_expected(&model, i));
    }
    return is_right ? STEFDI_OK : STEFDI_WRONG_ANSWER;
}

/* A file's tags, if it has one for each of its `classes`. The boot model may since have been
 * damaged, so no size is trusted. */
static const uint8_t *class_tags(const uint8_t *file, uint32_t size, uint32_t classes)
{
    const uint32_t end = size - (uint32_t)CRC_BYTES;
    uint32_t at = FILE_HEADER_BYTES;
    while (at < end) {
        const uint32_t body = at + (uint32_t)SECTION_HEADER_BYTES;
        const uint32_t next = body + section_size(&file[at]);
        if (file[at] == (uint8_t)SECTION_CLASS_TAGS) {
            return ((next <= end) && ((next - body) == (classes * CLASS_TAG_BYTES))) ? &file[body]
                                                                                     : NULL;
        }
        at = next;
    }
    return NULL;
}

static const uint8_t *boot_classing(const stefdi_task *task)
{
    return &task->boot_model[INPUTS_AT + input_bytes(task) + (uint32_t)SECTION_HEADER_BYTES];
}

const uint8_t *stefdi_boot_tags(const stefdi_task *task)
{
    return class_tags(task->boot_model, task->boot_model_size, boot_classing(task)[CLASS_COUNT]);
}

/* New classes may follow the boot model's. Without tags, only their number can be compared. */
static bool keeps_classes(const stefdi_task *task, const stefdi_model *model)
{
    const uint8_t *const classing = boot_classing(task);
    const uint32_t classes = classing[CLASS_COUNT];
    const uint8_t *const old_tags = stefdi_boot_tags(task);
    const uint8_t *const new_tags = class_tags(model->bytes, model->size, model->classes);
    if (model->healthy != classing[HEALTHY_CLASS]) {
        return false;
    }
    if ((old_tags == NULL) || (new_tags == NULL)) {
        return model->classes == classes;
    }
    return (model->classes >= classes) && are_same(old_tags, new_tags, classes * CLASS_TAG_BYTES);
}

stefdi_status stefdi_vet_classes(const stefdi_task *task, const uint8_t *bytes, uint32_t size)
{
    stefdi_model model;
    const stefdi_status status = open_to_fit(task, &model, bytes, size);
    return ((status == STEFDI_OK) && !keeps_classes(task, &model)) ? STEFDI_OTHER_CLASSES : status;
}

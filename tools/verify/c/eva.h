/* What the Frama-C harnesses share. */
#ifndef EVA_H
#define EVA_H

#include <stdlib.h>

#include "__fc_builtin.h"
#include "stage/stage.h"

#define FORGET(object) Frama_C_make_unknown((char *)&(object), sizeof(object))
#define ANY(low, high) Frama_C_unsigned_int_interval(low, high)

/* Any bytes, with nothing readable on either side. */
static inline uint8_t *any_bytes(size_t size)
{
    uint8_t *const bytes = malloc(size);
    Frama_C_make_unknown((char *)bytes, size);
    return bytes;
}

/* All that a stage's check may assume of the model so far, and must leave true. */
/*@ predicate is_shaped(stefdi_model *model) =
        STEFDI_MIN_WINDOW <= model->window <= STEFDI_MAX_WINDOW &&
        1 <= model->channels <= STEFDI_MAX_CHANNELS && model->conditions <= STEFDI_MAX_CONDITIONS &&
        1 <= model->classes <= STEFDI_MAX_CLASSES; */

/* Give any values to all that a stage's check may write. */
static inline void forget_plan(stage_plan *plan, const uint8_t *body)
{
    stefdi_model *const model = plan->model;
    FORGET(plan->scratch);
    FORGET(plan->outputs);
    FORGET(plan->offered);
    plan->is_decided = ANY(0, 1);
    FORGET(model->features);
    FORGET(model->states);
    FORGET(model->copy_words);
    model->modes = ANY(0, 1) ? body : NULL;
    model->filter = model->modes;
}

/* The body of any section, after `earlier` bytes and before the CRC, in any plan. */
static inline uint8_t *any_section(stage_plan *plan, uint32_t earlier, uint32_t size)
{
    const uint32_t before = earlier + SECTION_HEADER_BYTES;
    uint8_t *const body = any_bytes(before + size + CRC_BYTES) + before;
    stefdi_model *const model = plan->model;
    model->window = ANY(STEFDI_MIN_WINDOW, STEFDI_MAX_WINDOW);
    model->channels = ANY(1, STEFDI_MAX_CHANNELS);
    model->conditions = ANY(0, STEFDI_MAX_CONDITIONS);
    model->classes = ANY(1, STEFDI_MAX_CLASSES);
    FORGET(model->healthy);
    forget_plan(plan, body);
    return body;
}

#endif

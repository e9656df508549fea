/* stefdi_model_open on any file of up to MAX_BYTES, a layer at a time. Each entry point starts from
 * one contract and replaces the layer below by the next; eva_stages.c starts from the last. */
#include "eva.h"

/*@ requires \valid(model) && \valid_read(at) && at <= end && \valid_read(end + CRC_BYTES - 1);
    assigns \result, *model \from \nothing; */
static stefdi_status check_sections(stefdi_model *model, const uint8_t *at, const uint8_t *end);

/*@ predicate is_section(stefdi_model *model, uint8_t *body, integer size) =
        is_shaped(model) && \valid_read(model->stages) &&
        \base_addr(model->stages) == \base_addr(body) &&
        \valid_read(body - SECTION_HEADER_BYTES) && \valid_read(body + size + CRC_BYTES - 1); */

/*@ requires is_section(plan->model, body, size);
    assigns \result, plan->scratch, plan->outputs, plan->offered, plan->is_decided,
        plan->model->features, plan->model->states, plan->model->copy_words,
        plan->model->modes, plan->model->filter \from \nothing;
    ensures plan->is_decided == 0 || plan->is_decided == 1; */
static stefdi_status check_stage(stage_plan *plan, uint32_t type, const uint8_t *body,
                                 uint32_t size);

#include "model/open.c"

#define CONTRACT(section, name)                                                                    \
    bool stefdi_##name##_check(stage_plan *plan, const uint8_t *body, uint32_t size)               \
    {                                                                                              \
        return any_check(plan, body, size);                                                        \
    }

static bool any_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    //@ assert is_section(plan->model, body, size);
    forget_plan(plan, body);
    return ANY(0, 1);
}
FOR_EACH_STAGE(CONTRACT)

void open_any(void)
{
    //@ loop unroll MAX_BYTES + 1;
    for (size_t size = 0; size <= MAX_BYTES; size++) {
        stefdi_model model;
        uint8_t *const file = any_bytes(size);
        if (stefdi_model_open(&model, file, size) == STEFDI_OK) {
            Frama_C_show_each_open_any();
        }
        free(file);
    }
}

void walk_any(void)
{
    stefdi_model model;
    const uint8_t *const bytes = any_bytes(MAX_BYTES + CRC_BYTES);
    if (check_sections(&model, bytes + ANY(0, MAX_BYTES), bytes + MAX_BYTES) == STEFDI_OK) {
        Frama_C_show_each_walk_any();
    }
}

static void dispatch(uint32_t size)
{
    stefdi_model model;
    stage_plan plan = {&model};
    uint8_t *const body = any_section(&plan, MAX_BYTES, size);
    model.stages = body - SECTION_HEADER_BYTES - ANY(0, MAX_BYTES);
    if (check_stage(&plan, ANY(0, UINT8_MAX), body, size) == STEFDI_OK) {
        Frama_C_show_each_dispatch_any();
    }
    free(body - SECTION_HEADER_BYTES - MAX_BYTES);
}

void dispatch_any(void)
{
    //@ loop unroll MAX_BYTES + 1;
    for (uint32_t size = 0; size <= MAX_BYTES; size++) {
        dispatch(size);
    }
}

/* stefdi_model_open on any file of up to MAX_BYTES. Each stage's check is replaced by its contract,
 * under which eva_stages.c proves the real one. */
#include "eva.h"

static bool any_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    const uint8_t *const first = plan->model->stages;
    //@ assert is_shaped(plan->model);
    //@ assert \valid_read(first) && \base_addr(first) == \base_addr(body);
    //@ assert \valid_read(body + size + CRC_BYTES - 1);
    forget_plan(plan, body);
    return ANY(0, 1);
}

#define CONTRACT(section, name)                                                                    \
    bool stefdi_##name##_check(stage_plan *plan, const uint8_t *body, uint32_t size)               \
    {                                                                                              \
        return any_check(plan, body, size);                                                        \
    }
FOR_EACH_STAGE(CONTRACT)

static void open_any(size_t size)
{
    stefdi_model model;
    uint8_t *const file = any_bytes(size);
    if (stefdi_model_open(&model, file, size) == STEFDI_OK && size == MAX_BYTES) {
        Frama_C_show_each_opened();
    }
    free(file);
}

int main(void)
{
    //@ loop unroll MAX_BYTES + 1;
    for (size_t size = MIN_BYTES; size <= MAX_BYTES; size++) {
        open_any(size);
    }
    return 0;
}

/* A network's outputs as features: the window's place in an embedding. */
#include "../stage/stage.h"

enum {
    DIMENSIONS = 0,
    SHIFT = 1,
    BODY_BYTES = 2
};

bool stefdi_embedding_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    plan->model->features += body[DIMENSIONS];
    return size == BODY_BYTES && body[DIMENSIONS] <= plan->offered && body[SHIFT] < 32;
}

void stefdi_embedding_run(stage_window *window, const uint8_t *body)
{
    for (uint32_t i = 0; i < body[DIMENSIONS]; i++) {
        *window->next_feature++ = stefdi_saturate(window->scratch[i] >> body[SHIFT]);
    }
}

/* The check of a monitor's relations, on any section of up to MAX_BYTES. */
#include "eva.h"
#include "monitor/relation_section.h"

/* Before it is the shortest section that the monitor's own check accepts of `fewest` channels. */
static bool check_any(uint32_t size, uint32_t fewest, uint32_t most)
{
    const uint32_t monitor_bytes = MONITOR_BYTES + fewest * WATCH_BYTES;
    const uint32_t earlier = SECTION_HEADER_BYTES + monitor_bytes;
    stefdi_model model;
    stage_plan plan = {&model};
    uint8_t *const body = any_section(&plan, earlier, size);
    uint8_t *const first_stage = body - SECTION_HEADER_BYTES - earlier;
    first_stage[1] = 0;
    first_stage[2] = (uint8_t)(monitor_bytes >> 8);
    first_stage[3] = (uint8_t)monitor_bytes;
    model.stages = first_stage;
    model.channels = ANY(fewest, most);
    const bool is_sound = stefdi_relations_check(&plan, body, size);
    //@ assert is_shaped(&model) && plan.model == &model;
    free(first_stage);
    return is_sound;
}

int main(void)
{
    bool is_accepted = false;
    //@ loop unroll MAX_BYTES + 1;
    for (uint32_t size = 0; size <= MAX_BYTES; size++) {
        uint32_t channels = 1;
        //@ loop unroll MAX_BYTES;
        for (; channels * ENTRY_BYTES <= size; channels++) {
            is_accepted |= check_any(size, channels, channels);
        }
        (void)check_any(size, channels, STEFDI_MAX_CHANNELS);
    }
    if (is_accepted) {
        Frama_C_show_each_accepted();
    }
    return 0;
}

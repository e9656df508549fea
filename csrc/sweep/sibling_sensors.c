#include "sibling_sensors.h"

#include "../features/conditions.h"

/* A count that rises in each window that fails, and falls in each that does not. */
static uint8_t persisted(uint32_t windows, bool is_failing)
{
    return (uint8_t)clamp((int32_t)windows + (is_failing ? 1 : -1), 0, 2 * SENSOR_PERSISTENCE - 1);
}

/* Take each condition's median over the members, or a typical value where that is of no use. */
static void take_medians(siblings *all)
{
    const uint8_t *entry = all->model->stages + SECTION_HEADER_BYTES;
    for (uint32_t i = 0; i < all->model->conditions; i++, entry += CONDITION_BYTES) {
        uint32_t readings = 0;
        for (const stefdi_member *at = all->members; at != all->members + all->count; at++) {
            if (at->samples != NULL && at->conditions[i] != STEFDI_MISSING) {
                all->group->sensors = (uint8_t)(all->group->sensors | 1u << i);
                if (at->conditions[i] >= 0) {
                    insert_sorted(all->sorted, readings++, at->conditions[i]);
                }
            }
        }
        const bool is_light = i == all->body[FILTER_LIGHT];
        int32_t count = read_i16(response_of(all, i) + RESPONSE_TYPICAL) & STEFDI_MAX_COUNT;
        if (is_light) {
            all->dark_below =
                clamp(read_i16(entry + CONDITION_DARK_BELOW), 1, STEFDI_MID_COUNT - 1);
        }
        if (readings != 0) {
            const int32_t median = all->sorted[readings / 2] - STEFDI_MID_COUNT;
            if ((is_light && median < all->dark_below) || !is_outside_training(entry, median)) {
                all->usable |= 1u << i;
                count = median + STEFDI_MID_COUNT;
            }
        }
        all->conditions[i] = (int16_t)count;
    }
}

/* The first condition on which a member's own sensor contradicts the others', or STEFDI_NONE. */
static uint32_t contradicted_input(const siblings *all, const stefdi_member *member)
{
    for (uint32_t i = 0; all->count > 2 && i < all->model->conditions; i++) {
        const int32_t own = member->conditions[i];
        const int32_t median =
            i == all->body[FILTER_LIGHT] ? all->sensed + STEFDI_MID_COUNT : all->conditions[i];
        if (((all->usable >> i) & 1u) != 0 && own != STEFDI_MISSING &&
            (own < 0 ||
             magnitude(own - median) > read_u16(response_of(all, i) + RESPONSE_AGREEMENT))) {
            return all->model->channels + i;
        }
    }
    return STEFDI_NONE;
}

/* The light moves the knee a little, so measuring needs a guess of it: the sensor's while that is
 * trusted and lit, and otherwise what the siblings last implied. */
static void assume_light(siblings *all)
{
    int16_t *const light = all->conditions + all->body[FILTER_LIGHT];
    all->sensed = *light - STEFDI_MID_COUNT;
    const bool is_trusted = has_light(all) && all->group->reason == STEFDI_REASON_NONE &&
                            all->sensed >= all->dark_below;
    int32_t assumed = is_trusted ? all->sensed : all->group->light;
    if (assumed == 0) {
        assumed = read_i16(response_of(all, all->body[FILTER_LIGHT]) + RESPONSE_TYPICAL) -
                  STEFDI_MID_COUNT;
    }
    all->assumed = clamp(assumed, all->dark_below, STEFDI_MID_COUNT - 1);
    *light = (int16_t)(all->assumed + STEFDI_MID_COUNT);
}

void stefdi_sensors_read(siblings *all)
{
    take_medians(all);
    assume_light(all);
}

void stefdi_sensors_check_outage(const siblings *all)
{
    stefdi_group *const group = all->group;
    const uint32_t failing = group->sensors & ~all->usable & ((1u << all->model->conditions) - 1);
    group->outage = persisted(group->outage, failing != 0);
    if (failing != 0) {
        group->channel = (uint8_t)(all->model->channels + stefdi_bit_length(failing) - 1);
    }
}

uint32_t stefdi_sensors_check_member(const siblings *all, const stefdi_member *member)
{
    const uint32_t input = contradicted_input(all, member);
    member->tracker->disagreement = persisted(member->tracker->disagreement, input != STEFDI_NONE);
    return input;
}

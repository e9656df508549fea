#include "sibling_witness.h"

#include "../features/conditions.h"

/* A mode whose level is under 1 / this of the healthy level tells too little of the light. */
#define FAINTEST_MODE 8

/* Whether a shape fits a window about as well as any does. The healthy shape is the first. */
STEFDI_INLINE bool has_shape(const siblings *all, const int32_t *measured, uint32_t shape)
{
    const int32_t strongest = measured[MEASURED_STRONGEST];
    return strongest - measured[MEASURED_SHAPES + shape] <= tolerance_of(all, strongest);
}

/* A short ends the sweep early. If a voter's ends early too, the cause may be the timing. With no
 * temperature sensor, that is so even if it ends only a little early. */
static bool is_shorted(const siblings *all, int32_t *work, uint32_t index)
{
    bool is_short = !has_shape(all, measured_of(all, work, index), 0);
    for (uint32_t i = 0; is_short && i < all->count; i++) {
        const int32_t *const measured = measured_of(all, work, i);
        is_short = !is_voter(all, i) || (has_heat_sensor(all) ? has_shape(all, measured, 0)
                                                              : measured[MEASURED_SHAPES] ==
                                                                    measured[MEASURED_STRONGEST]);
    }
    return is_short;
}

static bool is_too_bright(const siblings *all, int32_t ratio)
{
    const uint8_t *const entry =
        all->model->stages + SECTION_HEADER_BYTES + all->body[FILTER_LIGHT] * CONDITION_BYTES;
    return as_light(all, ratio) >
           read_i16(entry + CONDITION_LOWEST) + (int32_t)read_u16(entry + CONDITION_SPAN);
}

/* A short is known by its shape, and any other fault by the evidence. Null if the module had almost
 * no power, fitted no class, or no longer has its fault's shape. */
static const uint8_t *likeliest_fault(const siblings *all, uint32_t index, const int32_t *measured,
                                      bool is_short)
{
    const stefdi_model *const model = all->model;
    for (uint32_t i = 1; i < model->states; i++) {
        const uint8_t *const mode = model->modes + i * MODE_BYTES;
        const bool is_likeliest =
            is_short ? measured[MEASURED_SHAPES + mode[MODE_SHAPE]] == measured[MEASURED_STRONGEST]
                     : all->members[index].evidence->cusum[i] == 0 &&
                           has_shape(all, measured, mode[MODE_SHAPE]);
        if (is_likeliest &&
            FAINTEST_MODE * read_i16(mode + MODE_LEVEL) > read_i16(model->modes + MODE_LEVEL)) {
            return mode;
        }
    }
    return NULL;
}

testimony stefdi_testimony_of(const siblings *all, int32_t *work, uint32_t index)
{
    const int32_t *const measured = measured_of(all, work, index);
    const uint16_t *const behind = all->members[index].evidence->cusum;
    const bool is_short = is_shorted(all, work, index);
    testimony shown = {all->ratios[index], NOT_MEASURED, false};
    /* With no temperature sensor, heat can make its sweep look like that of another fault. */
    const bool may_be_mistimed = !has_heat_sensor(all) && !has_shape(all, measured, 0);
    if (!is_short && (may_be_mistimed || (behind[1] == 0 && behind[all->model->states] == 0))) {
        return shown;
    }
    shown.implied = shown.least;
    const uint8_t *const mode = likeliest_fault(all, index, measured, is_short);
    if (mode == NULL) {
        return shown;
    }
    const int32_t correlation = measured[MEASURED_SHAPES + mode[MODE_SHAPE]];
    const int32_t implied = ratio_by_mode(mode, measured, correlation);
    shown.has_changed = is_too_bright(all, implied);
    if (!shown.has_changed) {
        shown.implied = implied;
        if (is_short) {
            const int32_t noise = DISTINCT_SIGMAS * measured[MEASURED_NOISE];
            shown.least = ratio_by_mode(mode, measured, saturate(correlation - noise));
        }
    }
    return shown;
}

#include "sibling_consensus.h"

#include "sweep_measure.h"

/* 6 %, in ERROR_ONE. Past this the probe of timing tells only the direction of the error. */
#define MAX_SETTLING_STEP 980

uint32_t stefdi_siblings_measure(siblings *all, stage_window *window)
{
    const stefdi_trend *const common = &all->group->trend;
    uint32_t measured_count = 0;
    stefdi_conditions_run(window, all->model->stages + SECTION_HEADER_BYTES);
    for (uint32_t i = 0; i < all->count; i++) {
        const stefdi_member *const member = all->members + i;
        const stefdi_trend *const own = &member->tracker->trend;
        int32_t *const measured = measured_of(all, window->features, i);
        all->ratios[i] = NOT_MEASURED;
        window->samples = member->samples;
        window->next_feature = measured;
        window->tracker = member->tracker;
        window->verdict = member->samples == NULL ? VERDICT_INVALID : 0;
        if (window->verdict == 0) {
            stefdi_sweep_measure(window, common->gain + own->gain, common->stretch + own->stretch);
        }
        if (window->verdict != 0) {
            for (uint32_t at = all->model->conditions; at != all->model->features; at++) {
                *window->next_feature++ = 0;
            }
        } else {
            all->ratios[i] = ratio_by_mode(all->model->modes, measured, measured[MEASURED_SHAPES]);
            measured_count++;
        }
    }
    return measured_count;
}

void stefdi_siblings_agree(const siblings *all, int32_t *work, int32_t anchor, consensus *agreed)
{
    const int32_t near = tolerance_of(all, anchor);
    int32_t voters = 0;
    int32_t ratios = 0;
    int32_t sigmas = 0;
    int32_t timings = 0;
    int32_t correlations = 0;
    int32_t gains = 0;
    int32_t stretches = 0;
    agreed->light_change = 0;
    for (uint32_t i = 0; i < all->count; i++) {
        if (!is_voter(all, i)) {
            continue;
        }
        const int32_t *const measured = measured_of(all, work, i);
        const int32_t sigma = sigma_of(all, measured);
        if ((int32_t)magnitude(all->ratios[i] - anchor) <= near + 4 * sigma) {
            if (voters++ == 0) {
                const int32_t level = healthy_level(all->model, measured[MEASURED_SCALE]);
                agreed->light_change =
                    clamp(measured[MEASURED_LIGHT_CHANGE] * RATIO_ONE / level, 0, RATIO_ONE);
            }
            ratios += all->ratios[i];
            sigmas += sigma;
            timings += measured[MEASURED_TIMING];
            correlations += measured[MEASURED_SHAPES];
            gains += all->members[i].tracker->trend.gain;
            stretches += all->members[i].tracker->trend.stretch;
        }
    }
    /* A voter stands at the anchor, so this adds nothing; but it shows that there is a divisor. */
    voters += voters == 0;
    const int32_t over_root =
        (int32_t)stefdi_exp2(12 * LOG_ONE - stefdi_log2((uint32_t)voters) / 2);
    agreed->voters = (uint32_t)voters;
    agreed->ratio = clamp(ratios / voters, 0, MAX_RATIO);
    agreed->sigma = ((sigmas / voters * over_root) >> 12) + 1;
    agreed->timing =
        clamp(timings / voters * ERROR_ONE / clamp(correlations / voters, 1, INT16_MAX),
              -MAX_SETTLING_STEP, MAX_SETTLING_STEP);
    /* The members' own trends are drawn toward a mean of 0, or they would wander off together. */
    agreed->centre.gain = gains / voters / 6;
    agreed->centre.stretch = agreed->timing + stretches / voters / 4;
}

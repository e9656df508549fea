/* From a sweep's correlations to the likelihood of each mode, and a class.
 *
 * Under Gaussian noise, -2 sigma^2 ln(likelihood) of a mode is (correlation - level)^2 less
 * correlation^2. The first term weighs the level and the second the shape. Each has a floor under
 * its sigma, for the sensors' tolerances, so a quiet window is no surer than they are. */
#include "matched_filter.h"

#define MAX_LAG 32767
#define NEGLIGIBLE (12 * SCORE_ONE) /* a mode this far behind adds under 2^-12 to the sum */
#define SCORE_ROOT 222660           /* 2^14 * sqrt(SCORE_ONE * log2(e) / 2) */

static bool check_tables(const stefdi_model *model, const uint8_t *body, const uint8_t *shapes,
                         const uint8_t *modes)
{
    for (; shapes != modes; shapes += SHAPE_BYTES) {
        if (shapes[SHAPE_FIRST_KNOT] + KNOTS - 1 > body[FILTER_BINS]) {
            return false;
        }
    }
    for (uint32_t i = 0; i < body[FILTER_MODES]; i++, modes += MODE_BYTES) {
        if (modes[MODE_CLASS] >= model->classes || modes[MODE_SHAPE] >= body[FILTER_SHAPES] ||
            (modes[MODE_CLASS] == model->healthy) != (i == 0)) {
            return false;
        }
    }
    return true;
}

bool stefdi_matched_filter_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    stefdi_model *model = plan->model;
    if (size < FILTER_BYTES || model->stages[0] != SECTION_CONDITIONS || body != filter_of(model)) {
        return false;
    }
    const uint32_t bins = body[FILTER_BINS];
    const uint32_t modes = body[FILTER_MODES];
    const uint32_t skip = body[FILTER_SKIP];
    const uint32_t shapes_at = FILTER_BYTES + model->conditions * RESPONSE_BYTES;
    const uint32_t modes_at = shapes_at + (1u + body[FILTER_SHAPES]) * SHAPE_BYTES;
    if (size != modes_at + modes * MODE_BYTES || modes == 0 || modes > STEFDI_MAX_MODES ||
        bins < KNOTS + 5 || bins > MAX_BINS || model->channels != 1 ||
        model->window < skip + 2 * SWEEP_BLOCK || (model->window - skip) % SWEEP_BLOCK != 0 ||
        body[FILTER_LIGHT] >= model->conditions || body[FILTER_BIN_SHIFT] > 31 ||
        read_u16(body + FILTER_SWAY) > MAX_NOISE) {
        return false;
    }
    model->modes = body + modes_at;
    model->states = modes;
    model->features += (uint32_t)MEASURED_SHAPES + body[FILTER_SHAPES];
    plan_scratch(plan, 2 * (bins + 1) + (model->window - skip) / SWEEP_BLOCK + 1);
    plan_scratch(plan, modes + model->classes);
    plan->is_decided = true;
    return check_tables(model, body, body + shapes_at, model->modes);
}

/* Write each mode's cost, in the level's units squared, and return the least. A cost wraps only for
 * a level far off, and such a mode then fails the test of its level. */
STEFDI_INLINE uint32_t weigh_modes(const stefdi_model *model, const uint8_t *body,
                                   const int32_t *measured, int32_t scale, uint32_t *cost)
{
    const int32_t strongest = measured[MEASURED_STRONGEST];
    const int32_t spread = measured[MEASURED_SPREAD];
    const int32_t shape_floor = (strongest * body[FILTER_SHAPE_FLOOR]) >> 10;
    /* The level's sigma over the shape's, times 2^15. */
    const int32_t ratio = (spread << 15) / (spread > shape_floor ? spread : shape_floor);
    const uint32_t share = (uint32_t)(ratio * ratio) * 2; /* its square, times 2^31 */
    const uint32_t best_fit = (uint32_t)((strongest + 1) * (strongest + 1));
    const uint32_t *const end = cost + model->states;
    const uint8_t *mode = model->modes;
    uint32_t least = UINT32_MAX;
    do {
        const int32_t correlation = measured[MEASURED_SHAPES + mode[MODE_SHAPE]];
        const uint32_t unfitted = best_fit - (uint32_t)(correlation * correlation);
        const uint32_t off = (uint32_t)(correlation - mode_level(mode, scale));
        const uint32_t own = off * off + (uint32_t)(((uint64_t)(2 * unfitted) * share) >> 32);
        least = own < least ? own : least;
        *cost++ = own;
        mode += MODE_BYTES;
    } while (cost != end);
    return least;
}

/* Write the scores, the class and its probability, and return the likeliest mode. */
STEFDI_INLINE const uint8_t *rank_modes(const stefdi_model *model, uint32_t *cost, uint32_t least,
                                        uint32_t root, stefdi_result *result)
{
    const uint32_t sharpness = root * root; /* the score for one unit of cost, times 2^28 */
    uint32_t *const odds = cost + model->states;
    for (uint32_t i = 0; i < model->classes; i++) {
        odds[i] = 0;
        result->scores[i] = -MAX_LAG;
    }
    const uint8_t *mode = model->modes;
    const uint8_t *likeliest = mode;
    int16_t *mode_score = result->mode_scores;
    int32_t best = -MAX_LAG;
    uint32_t total = 1;
    do {
        const uint64_t product = (uint64_t)(*cost++ - least) * sharpness;
        const uint32_t high = (uint32_t)(product >> 32);
        const int32_t lag = high < 2048 ? (int32_t)(high << 4 | (uint32_t)product >> 28) : MAX_LAG;
        const int32_t score = -lag - 16 * mode[MODE_PRIOR];
        const uint32_t class_index = mode[MODE_CLASS];
        *mode_score++ = (int16_t)-lag;
        if (score > result->scores[class_index]) {
            result->scores[class_index] = (int16_t)score;
            if (score > best) {
                best = score;
                likeliest = mode;
            }
        }
        if (score > -NEGLIGIBLE) {
            /* Times 2^14, at the nearest sixteenth of a bit. */
            const uint32_t sixteenths = (uint32_t)(8 - score) / 16;
            const uint32_t own =
                (uint32_t)stefdi_exp2_table[16 - sixteenths % 16] >> (sixteenths / 16 + 1);
            odds[class_index] += own;
            total += own;
        }
        mode += MODE_BYTES;
    } while (cost != odds);
    for (uint32_t i = 0; best != 0 && i < model->classes; i++) {
        result->scores[i] = (int16_t)(result->scores[i] - best);
    }
    result->diagnosis = likeliest[MODE_CLASS];
    /* A class's priors add up to about 1, so its odds are under 2^17. */
    result->confidence = (uint16_t)((odds[result->diagnosis] + 1) * STEFDI_CERTAIN / total);
    return likeliest;
}

void stefdi_modes_judge(stage_window *window, const uint8_t *body, const int32_t *measured,
                        int32_t scale)
{
    const stefdi_model *const model = window->model;
    const uint32_t healthy = (uint32_t)healthy_level(model, scale);
    const uint32_t noise = (uint32_t)measured[MEASURED_NOISE];
    if (SELDOM((window->verdict & VERDICT_DARK) != 0)) {
        /* The scale is that of the edge of the dark. Eclipses are long, hence 6 sigma. */
        const uint32_t strongest = (uint32_t)measured[MEASURED_STRONGEST];
        const uint32_t ceiling = 2 * healthy + 6 * noise;
        if (strongest > ceiling) {
            flag_unknown(window, STEFDI_REASON_POWER_IN_DARK, 0, stefdi_score(strongest, ceiling));
        }
        return;
    }
    const uint32_t spread = (uint32_t)measured[MEASURED_SPREAD];
    uint32_t *const cost = (uint32_t *)window->scratch;
    const uint32_t least = weigh_modes(model, body, measured, scale, cost);
    const uint8_t *const mode = rank_modes(model, cost, least, SCORE_ROOT / spread, window->result);

    const uint32_t signal_to_noise = healthy / spread;
    const uint32_t weight = (signal_to_noise * signal_to_noise >> 4) * body[FILTER_WEIGHT] >> 8;
    window->result->weight = (uint8_t)clamp((int32_t)weight, 1, STEFDI_FULL_WEIGHT);

    const int32_t level = mode_level(mode, scale);
    const uint32_t off = magnitude(measured[MEASURED_SHAPES + mode[MODE_SHAPE]] - level);
    const uint32_t allowed = ((magnitude(level) * body[FILTER_TOLERANCE]) >> 8) +
                             (uint32_t)measured[MEASURED_SWAY] + 4 * noise;
    if (SELDOM(off > allowed)) {
        flag_unknown(window, STEFDI_REASON_LEVEL, 0, stefdi_score(off, allowed));
    }
    if (SELDOM(measured[MEASURED_MISFIT] != 0)) {
        flag_unknown(window, STEFDI_REASON_NOVELTY, 0, (uint32_t)measured[MEASURED_MISFIT]);
    }
}

void stefdi_matched_filter_run(stage_window *window, const uint8_t *body)
{
    const stefdi_tracker *const tracker = window->tracker;
    const int32_t *const measured = window->next_feature;
    stefdi_sweep_measure(window, body, tracker == NULL ? 0 : tracker->trend.gain,
                         tracker == NULL ? 0 : tracker->trend.stretch);
    if (window->verdict < VERDICT_INVALID) {
        stefdi_modes_judge(window, body, measured, measured[MEASURED_SCALE]);
    }
}

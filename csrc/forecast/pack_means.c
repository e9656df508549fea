/* The stage after a pack's forecaster. It compares each cell's mean over the window with where its
 * pack puts it. That finds a steady offset which is far smaller than a healthy cell's brief swings.
 */
#include "../numeric/median.h"
#include "../numeric/pack_pattern.h"
#include "forecast_section.h"

#define MIN_CELLS 3
#define NO_MOVE 65536

bool stefdi_pack_means_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    const stefdi_model *const model = plan->model;
    if (model->features == 0 || !is_forecaster(model)) {
        return false;
    }
    const uint8_t *const forecaster = model->stages + SECTION_HEADER_BYTES;
    plan_scratch(plan, 2u * forecaster[TARGETS] + model->window);
    return size == MEANS_BYTES + (uint32_t)forecaster[TARGETS] * CELL_BYTES &&
           forecaster[IS_PACK] != 0 && body[STRIDE] != 0;
}

/* How far the pack stood from now at sample `at`, by the first three cells that have both and cross
 * no limit; or NO_MOVE. One of them may still have failed since, so it is the middle move, or the
 * lesser of two. */
static int32_t move_at(const stage_window *from, const uint8_t *forecaster, int32_t at)
{
    const int32_t window = (int32_t)from->model->window;
    const int16_t *samples = from->samples;
    int32_t first = NO_MOVE;
    int32_t second = NO_MOVE;
    for (uint32_t i = 0; i < forecaster[TARGETS]; i++, samples += window) {
        if (samples[at] >= 0 && from->features[i * watch_words(forecaster) + CROSSING] == 0) {
            const int32_t move = samples[at] - samples[window - 1];
            if (second != NO_MOVE) {
                return first < second ? clamp(move, first, second) : clamp(move, second, first);
            }
            second = first;
            first = move;
        }
    }
    return magnitude(second) < magnitude(first) ? second : first;
}

/* The mean of every `stride`-th sample back from the last; negative if the last is missing. Load
 * moves all cells, so a sample that the cell alone lacks is filled in from `moves`, and its mean
 * stays comparable.
 */
static int32_t sparse_mean(const int16_t *samples, const int32_t *moves, int32_t window,
                           int32_t stride)
{
    const int32_t last = samples[window - 1];
    int32_t total = 0;
    int32_t count = 0;
    for (int32_t at = window - 1; at >= 0; at -= stride) {
        if (samples[at] >= 0) {
            total += samples[at];
            count++;
        } else if (moves[at] != NO_MOVE) {
            total += clamp(last + moves[at], 0, STEFDI_MAX_COUNT);
            count++;
        }
    }
    return last < 0 || count == 0 ? STEFDI_MISSING : total / count;
}

void stefdi_pack_means_run(stage_window *window, const uint8_t *body)
{
    const uint8_t *const forecaster = window->model->stages + SECTION_HEADER_BYTES;
    const uint32_t cells = forecaster[TARGETS];
    const uint32_t length = window->model->window;
    int32_t *const means = window->scratch; /* stefdi_judge_by_places reads them there */
    int32_t *const votes = means + cells;
    int32_t *const moves = votes + cells;
    for (int32_t at = (int32_t)length - 1; at >= 0; at -= body[STRIDE]) {
        moves[at] = move_at(window, forecaster, at);
    }
    uint32_t known = 0;
    for (uint32_t i = 0; i < cells; i++) {
        means[i] = sparse_mean(window->samples + i * length, moves, (int32_t)length, body[STRIDE]);
        votes[known] = means[i];
        known += means[i] >= 0;
    }
    const int32_t norm = (int32_t)read_u16(body + NORM);
    /* The pattern is centred on all of the cells, so it cannot be fitted to many fewer. */
    if (known < MIN_CELLS || (norm != 0 && known < cells - cells / 8)) {
        return;
    }
    const int32_t middle = stefdi_median(votes, known);
    pattern_fit fit = {0, 0};
    if (norm != 0) {
        const int32_t reach = (int32_t)read_u16(body + REACH);
        for (uint32_t i = 0; i < cells; i++) {
            const uint8_t *const cell = cell_entry(body, i);
            const int32_t apart =
                means[i] < 0 ? read_i16(cell + APART) : clamp(means[i] - middle, -reach, reach);
            pattern_add(&fit, apart, read_i8(cell + PATTERN));
        }
        pattern_solve(&fit, (int32_t)cells, norm);
    }

    int32_t *watch = window->features;
    for (uint32_t i = 0; i < cells; i++, watch += watch_words(forecaster)) {
        const uint8_t *const cell = cell_entry(body, i);
        const int32_t place =
            norm != 0 ? pattern_place(&fit, read_i8(cell + PATTERN)) : read_i16(cell + APART);
        const int32_t away = means[i] - middle - place;
        if (means[i] >= 0 && magnitude(away) > read_u16(cell + BOUND)) {
            const int32_t found = crossing(away < 0 ? STEFDI_BELOW_PACK : STEFDI_ABOVE_PACK, 0);
            watch[CROSSING] = found > watch[CROSSING] ? found : watch[CROSSING];
            if (found / CROSSING_ONE > window->result->diagnosis) {
                name_limit(window, found);
            }
        }
    }
}

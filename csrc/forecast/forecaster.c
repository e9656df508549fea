/* A linear forecast of each target's change, for each step of the horizon, and its limits.
 *
 * Its features take more than 16 bits, so it must be a model's first stage, and only a
 * pack's means may follow it. */
#include "forecast_section.h"

#define MAX_SPAN 128
#define MAX_TERMS 255
#define MAX_PERSISTENCE 127
#define MAX_CHANGE (1 << 23) /* the whole range of the counts */

/* Returns where the target that starts at `at` ends, or 0 if it is unsound. */
static uint32_t check_target(const uint8_t *body, uint32_t at, uint32_t size)
{
    if (at + TARGET_BYTES > size) {
        return 0;
    }
    const uint8_t *const target = body + at;
    const uint32_t terms_end = at + TARGET_BYTES + target[TERMS];
    const uint32_t end = at + target_bytes(body, target);
    if (terms_end > size || end > size || target[TERMS] == 0 ||
        target[TERMS] != weighted(body, target)[TERMS] || target[SUM_SHIFT] >= 32) {
        return 0;
    }
    for (uint32_t term = at + TARGET_BYTES; term < terms_end; term++) {
        if (body[term] >= read_u16(body + FORECASTER_INPUTS)) {
            return 0;
        }
    }
    return end;
}

bool stefdi_forecaster_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    stefdi_model *model = plan->model;
    if (size < FORECASTER_BYTES || body != model->stages + SECTION_HEADER_BYTES) {
        return false;
    }
    const uint32_t inputs = read_u16(body + FORECASTER_INPUTS);
    uint32_t at = FORECASTER_BYTES;
    for (uint32_t left = inputs; left != 0; left--, at += DEVIATION_BYTES) {
        const uint8_t *const input = body + at;
        if (at + DEVIATION_BYTES > size || input[CHANNEL] >= model->channels ||
            input[SPAN] > MAX_SPAN || input[SPAN] > model->window || input[INPUT_SHIFT] >= 32 ||
            read_i16(input + LIMIT) < 0) {
            return false;
        }
    }
    for (uint32_t left = body[TARGETS]; left != 0; left--) {
        at = check_target(body, at, size);
        if (at == 0) {
            return false;
        }
    }
    model->features = (uint32_t)(body[TARGETS] + body[IS_PACK]) * watch_words(body);
    plan_scratch(plan, inputs + MAX_TERMS + 1);
    plan->is_decided = true;
    return at == size && body[HORIZON] < STEFDI_NOT_NOW && body[PERSISTENCE] != 0 &&
           body[PERSISTENCE] <= MAX_PERSISTENCE && body[TARGETS] != 0 &&
           body[TARGETS] <= model->channels && body[IS_PACK] <= 1 && model->conditions == 0 &&
           model->classes == STEFDI_BELOW_PACK + 1 && model->healthy == STEFDI_WITHIN_LIMITS;
}

/* How far the last sample is from the mean of the span's readings; 0 if it is missing. The
 * total is under 2^22, so it fits times 2^8. */
static int32_t deviation(const int16_t *last, const uint8_t *input)
{
    int32_t total = 0;
    int32_t count = 0;
    for (const int16_t *at = last + 1 - input[SPAN]; at <= last; at++) {
        if (*at >= 0) {
            total += *at;
            count++;
        }
    }
    if (*last < 0 || count == 0) {
        return 0;
    }
    const int32_t limit = read_i16(input + LIMIT);
    const int32_t away = (*last * count - total) * STEFDI_FORECAST_ONE / count;
    return clamp(away >> input[INPUT_SHIFT], -limit, limit);
}

/* A term is at most 2^22 once shifted, and there are under 2^8. Each multiply overlaps loading the
 * next term; the last reads one past the weights and the values, and drops them. */
static void forecast(const uint8_t *target, const int32_t *values, int32_t *now, uint32_t horizon)
{
    const int32_t *const end = values + target[TERMS];
    const uint8_t *at = target + TARGET_BYTES + target[TERMS];
    const uint32_t shift = target[SUM_SHIFT];
    int32_t weight = read_i16(at);
    for (uint32_t step = 1; step <= horizon; step++) {
        const int32_t *next = values;
        int32_t value = *next;
        int32_t sum = 0;
        int64_t product = 0;
        do {
            const int64_t started = (int64_t)value * weight;
            at += WEIGHT_BYTES;
            weight = read_i16(at);
            value = *++next;
            sum += (int32_t)product >> 8;
            product = started;
        } while (next != end);
        sum += (int32_t)product >> 8;
        now[step] = now[0] + clamp(sum >> shift, -MAX_CHANGE, MAX_CHANGE);
    }
}

/* The lower median of the cells that have a reading, bit by bit, so that its time is fixed. */
static int32_t median_count(const int16_t *last, uint32_t window, uint32_t cells, uint32_t known)
{
    uint32_t median = 0;
    for (uint32_t bit = STEFDI_MID_COUNT; bit != 0; bit >>= 1) {
        uint32_t under = 0;
        for (uint32_t at = 0; at != cells * window; at += window) {
            under += (uint32_t)last[at] < median + bit;
        }
        median += 2 * under < known ? bit : 0;
    }
    return (int32_t)median;
}

/* The mean change of the cells that have a reading. It leaves out the two extremes, so that one
 * failing cell does not move it. Each change is at most 2^23. */
static int32_t usual_change(const int32_t *cell, const int32_t *end, uint32_t words, uint32_t step,
                            int32_t known)
{
    int32_t sum = 0;
    int32_t least = MAX_CHANGE;
    int32_t most = -MAX_CHANGE;
    for (; cell != end; cell += words) {
        if (cell[NOW] != STEFDI_NO_FORECAST) {
            const int32_t change = cell[NOW + step] - cell[NOW];
            sum += change;
            least = change < least ? change : least;
            most = change > most ? change : most;
        }
    }
    return known > 2 ? (sum - least - most) / (known - 2) : sum / known;
}

/* The pack's forecast is its median now, plus its cells' usual change. */
static void forecast_pack(const stage_window *window, const uint8_t *body, int32_t *pack)
{
    const uint32_t words = watch_words(body);
    const uint32_t length = window->model->window;
    int32_t known = 0;
    for (const int32_t *cell = window->features; cell != pack; cell += words) {
        known += cell[NOW] != STEFDI_NO_FORECAST;
    }
    const int32_t median =
        median_count(window->samples + length - 1, length, body[TARGETS], (uint32_t)known);
    pack[WARNED] = STEFDI_WITHIN_LIMITS;
    pack[CROSSING] = 0;
    for (uint32_t step = 0; step <= body[HORIZON]; step++) {
        pack[NOW + step] = known == 0
                               ? STEFDI_NO_FORECAST
                               : median * STEFDI_FORECAST_ONE +
                                     usual_change(window->features, pack, words, step, known);
    }
}

/* The first crossing of the target's own limits or, given the `pack`'s forecast, of its limits
 * about that. */
STEFDI_INLINE int32_t first_crossing(const uint8_t *target, const int32_t *now, const int32_t *pack,
                                     uint32_t horizon)
{
    const int32_t low = read_i16(target + (pack == NULL ? LOW : BELOW)) * STEFDI_FORECAST_ONE;
    const int32_t high = read_i16(target + (pack == NULL ? HIGH : ABOVE)) * STEFDI_FORECAST_ONE;
    for (uint32_t step = 0; step <= horizon; step++) {
        const int32_t value = now[step] - (pack == NULL ? 0 : pack[step]);
        if (value < low) {
            return crossing(pack == NULL ? STEFDI_LOW : STEFDI_BELOW_PACK, step);
        }
        if (value > high) {
            return crossing(pack == NULL ? STEFDI_HIGH : STEFDI_ABOVE_PACK, step);
        }
    }
    return 0;
}

/* Whether the cells that have a reading have each lost as many samples from their window. If not,
 * their forecasts part although the cells do not. */
static bool have_equal_gaps(const int16_t *samples, uint32_t cells, uint32_t length)
{
    uint32_t usual = UINT32_MAX;
    for (uint32_t cell = 0; cell < cells; cell++, samples += length) {
        if (samples[length - 1] >= 0) {
            uint32_t lost = 0;
            for (uint32_t at = 0; at < length; at++) {
                lost += samples[at] < 0;
            }
            if (usual != UINT32_MAX && lost != usual) {
                return false;
            }
            usual = lost;
        }
    }
    return true;
}

/* Returns the most severe crossing. Load moves all cells together, so in a pack a level is the
 * pack's matter, and a cell answers only for its place among the others. */
static int32_t judge(const stage_window *window, const uint8_t *body, int32_t *pack)
{
    const uint8_t *target = first_target(body);
    const uint32_t horizon = body[HORIZON];
    int32_t most_severe = 0;
    uint32_t pack_horizon = horizon;
    bool are_gaps_checked = false;
    for (int32_t *watch = window->features; watch != pack;
         watch += watch_words(body), target += target_bytes(body, target)) {
        int32_t found = crossing(STEFDI_NO_READING, 0);
        if (watch[NOW] != STEFDI_NO_FORECAST) {
            found = first_crossing(target, watch + NOW, NULL, horizon);
            if (body[IS_PACK]) {
                pack[CROSSING] = found > pack[CROSSING] ? found : pack[CROSSING];
                most_severe = found > most_severe ? found : most_severe;
                found = first_crossing(target, watch + NOW, pack + NOW, pack_horizon);
                if (found != 0 && !is_crossed_now(found) && !are_gaps_checked) {
                    are_gaps_checked = true;
                    if (!have_equal_gaps(window->samples, body[TARGETS], window->model->window)) {
                        pack_horizon = 0;
                        found = 0;
                    }
                }
            }
        }
        watch[WARNED] = STEFDI_WITHIN_LIMITS;
        watch[CROSSING] = found;
        most_severe = found > most_severe ? found : most_severe;
    }
    return most_severe;
}

void stefdi_forecaster_run(stage_window *window, const uint8_t *body)
{
    const uint32_t length = window->model->window;
    const uint32_t horizon = body[HORIZON];
    const int16_t *const last = window->samples + length - 1;
    int32_t *const inputs = window->scratch;
    int32_t *values = inputs;
    const uint8_t *at = body + FORECASTER_BYTES;
    for (uint32_t left = read_u16(body + FORECASTER_INPUTS); left != 0; left--) {
        *values++ = deviation(last + at[CHANNEL] * length, at);
        at += DEVIATION_BYTES;
    }

    int32_t *watch = window->features;
    for (uint32_t target = 0; target < body[TARGETS]; target++, watch += watch_words(body)) {
        const int32_t count = last[target * length];
        for (uint32_t i = 0; i < at[TERMS]; i++) {
            values[i] = inputs[at[TARGET_BYTES + i]];
        }
        values[at[TERMS]] = 0;
        watch[NOW] = count * STEFDI_FORECAST_ONE;
        forecast(weighted(body, at), values, watch + NOW, horizon);
        for (uint32_t step = 0; count < 0 && step <= horizon; step++) {
            watch[NOW + step] = STEFDI_NO_FORECAST;
        }
        at += target_bytes(body, at);
    }
    if (body[IS_PACK]) {
        forecast_pack(window, body, watch);
    }

    name_limit(window, judge(window, body, watch));
}

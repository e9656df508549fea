/* Persistence for each watch of a forecaster.
 *
 * Each has a stefdi_alarm, as a monitor's watches have. Only stefdi_warning_update, whose caller
 * keeps a stefdi_evidence, packs them into that: a byte for the tally and four bits for the state.
 */
#include "warnings.h"

#include "../health/persistence.h"
#include "forecast_section.h"
#include "usual_places.h"

#define HELD 128u /* this bit of a tally says that the warning is raised; the rest is its count */
#define NEWS 8u   /* this bit says that the warning has changed, as released callers may expect */

static const uint8_t *body_of(const stefdi_model *model)
{
    const bool is_open = model != NULL && model->bytes != NULL;
    return is_open && is_forecaster(model) ? model->stages + SECTION_HEADER_BYTES : NULL;
}

uint32_t stefdi_forecast_watches(const stefdi_model *model)
{
    const uint8_t *const body = body_of(model);
    return body == NULL ? 0 : (uint32_t)body[TARGETS] + body[IS_PACK];
}

uint32_t stefdi_forecast_targets(const stefdi_model *model)
{
    return model->stages[SECTION_HEADER_BYTES + TARGETS];
}

uint32_t stefdi_forecast_horizon(const stefdi_model *model)
{
    const uint8_t *const body = body_of(model);
    return body == NULL ? 0 : body[HORIZON];
}

static const int32_t *words_of(const stefdi_model *model, const int32_t *work, uint32_t watch)
{
    const bool exists = work != NULL && watch < stefdi_forecast_watches(model);
    return exists ? work + watch * watch_words(body_of(model)) : NULL;
}

int32_t stefdi_forecast_at(const stefdi_model *model, const int32_t *work, uint32_t watch,
                           uint32_t steps)
{
    const int32_t *const words = words_of(model, work, watch);
    return words == NULL || steps > stefdi_forecast_horizon(model) ? STEFDI_NO_FORECAST
                                                                   : words[NOW + steps];
}

stefdi_warning stefdi_warning_at(const stefdi_model *model, const int32_t *work, uint32_t watch)
{
    const int32_t *const words = words_of(model, work, watch);
    stefdi_warning warning = {STEFDI_WITHIN_LIMITS, STEFDI_NOT_NOW};
    if (words != NULL && words[WARNED] != STEFDI_WITHIN_LIMITS) {
        warning.limit = (uint8_t)words[WARNED];
        warning.steps = (uint8_t)(STEFDI_NOT_NOW - words[CROSSING] % CROSSING_ONE);
    }
    return warning;
}

STEFDI_INLINE uint32_t tally_of(const stefdi_evidence *evidence, uint32_t watch)
{
    return (uint32_t)(evidence->cusum[watch / 2] >> (watch % 2 * 8)) & 255u;
}

STEFDI_INLINE uint32_t state_of(const stefdi_evidence *evidence, uint32_t watch)
{
    return (uint32_t)(evidence->age[watch / 2] >> (watch % 2 * 4)) & 15u;
}

STEFDI_INLINE void set_state(stefdi_evidence *evidence, uint32_t watch, uint32_t state)
{
    evidence->age[watch / 2] ^= (uint8_t)((state_of(evidence, watch) ^ state) << (watch % 2 * 4));
}

void stefdi_alarm_unpack(uint32_t tally, uint32_t state, stefdi_alarm *alarm)
{
    alarm->count = (uint8_t)(tally & (HELD - 1));
    alarm->reason = (uint8_t)(state & LIMIT_BITS);
    alarm->is_raised = (tally & HELD) != 0;
}

/* Whether the cells that are `parting` from the median, with those that are known to be `faulty` on
 * its other side, are half of the `known` ones. Both are counted by side. In a tie, the median is
 * in the lower half. */
STEFDI_INLINE bool are_half(const uint32_t *parting, const uint32_t *faulty, uint32_t known)
{
    return (parting[SIDE_BELOW] != 0 && 2 * (parting[SIDE_BELOW] + faulty[SIDE_ABOVE]) > known) ||
           (parting[SIDE_ABOVE] != 0 && 2 * (parting[SIDE_ABOVE] + faulty[SIDE_BELOW]) >= known);
}

/* Cells are judged against their median, which follows the faulty ones once they are half. Then the
 * sound ones seem to part, and those with a warning seem to be back. In such a step no cell's
 * warning begins or ends. If it is their readings that have parted, and not only their forecasts,
 * the pack's own watch warns. Each WARNED holds the warning that stands. */
static void doubt_median(const stefdi_model *model, int32_t *work)
{
    const uint8_t *const body = model->stages + SECTION_HEADER_BYTES;
    int32_t *const pack = work + body[TARGETS] * watch_words(body);
    const uint8_t *const means = body + section_size(model->stages);
    uint32_t half_way[SIDES] = {0, 0, 0};
    if (BUILT(SECTION_PACK_MEANS) && means != model->end) {
        stefdi_judge_by_places(body, means + SECTION_HEADER_BYTES, work, work + model->features,
                               half_way);
    }
    uint32_t known = 0;
    uint32_t faulty[SIDES] = {0, 0, 0};
    uint32_t parting[SIDES] = {0, 0, 0};
    uint32_t parted[SIDES] = {0, 0, 0};
    for (const int32_t *words = work; words != pack; words += watch_words(body)) {
        const uint32_t crossed = limit_crossed(words);
        if (words[NOW] != STEFDI_NO_FORECAST) {
            known++;
            faulty[side_of_pack((uint32_t)words[WARNED])]++;
            if (side_of_pack((uint32_t)words[WARNED]) == NEITHER) {
                parting[side_of_pack(crossed)]++;
                parted[side_of_pack(crossed)] += is_crossed_now(words[CROSSING]);
            }
        }
    }
    /* When a split closes, forecasts of the cells that moved overshoot for a while. */
    const bool is_closing =
        pack[WARNED] == STEFDI_BELOW_PACK &&
        parting[SIDE_BELOW] + parting[SIDE_ABOVE] != parted[SIDE_BELOW] + parted[SIDE_ABOVE];
    /* Cells that part slowly reach their limits one by one, and the first must not be blamed. */
    for (uint32_t side = SIDE_BELOW; side <= SIDE_ABOVE; side++) {
        parted[side] =
            parted[side] != 0 && half_way[side] > parted[side] ? half_way[side] : parted[side];
    }
    const bool is_split = is_closing || are_half(parted, faulty, known);
    if (known > 1 && !is_split && !are_half(parting, faulty, known)) {
        return;
    }
    for (int32_t *words = work; words != pack; words += watch_words(body)) {
        if (words[NOW] != STEFDI_NO_FORECAST) {
            const bool is_held = side_of_pack((uint32_t)words[WARNED]) != NEITHER;
            words[CROSSING] = is_held ? crossing(words[WARNED], STEFDI_NOT_NOW) : 0;
        }
    }
    /* A split must not hide that the whole pack is at one of its limits. */
    if (is_split && limit_crossed(pack) == STEFDI_WITHIN_LIMITS) {
        pack[CROSSING] = crossing(STEFDI_BELOW_PACK, 0);
    }
}

/* `words` are the watch's features. Returns the limit that it warns of. */
STEFDI_INLINE uint32_t count_step(stefdi_alarm *alarm, int32_t *words, uint32_t persistence)
{
    const uint32_t crossed = limit_crossed(words);
    /* A pack with no readings crosses no limit, but that is no sign of health. And a cell that was
     * apart must still be known as that when its readings come back. */
    const bool is_unread =
        words[NOW] == STEFDI_NO_FORECAST &&
        (crossed == STEFDI_WITHIN_LIMITS || side_of_pack(alarm_reason(alarm)) != NEITHER);
    if (!is_unread) {
        alarm_count(alarm, crossed, persistence);
    }
    const uint32_t held = alarm_reason(alarm) & LIMIT_BITS;
    words[WARNED] = (int32_t)held;
    if (crossed != held && held != STEFDI_WITHIN_LIMITS) {
        words[CROSSING] = 0; /* its steps are another limit's */
    }
    return held;
}

uint32_t stefdi_warnings_step(stefdi_alarm *alarms, const stefdi_model *model, int32_t *work)
{
    const uint8_t *const body = model->stages + SECTION_HEADER_BYTES;
    const uint32_t watches = stefdi_forecast_watches(model);
    if (body[IS_PACK]) {
        for (uint32_t watch = 0; watch < watches; watch++) {
            work[watch * watch_words(body) + WARNED] = (int32_t)alarm_reason(alarms + watch);
        }
        doubt_median(model, work);
    }
    uint32_t most_severe = STEFDI_WITHIN_LIMITS;
    for (uint32_t watch = 0; watch < watches; watch++, work += watch_words(body)) {
        const uint32_t held = count_step(alarms + watch, work, body[PERSISTENCE]);
        most_severe = held > most_severe ? held : most_severe;
    }
    return most_severe;
}

stefdi_status stefdi_warning_update(stefdi_evidence *evidence, const stefdi_model *model,
                                    int32_t *work)
{
    const uint8_t *const body = body_of(model);
    if (evidence == NULL || body == NULL || work == NULL) {
        return STEFDI_BAD_ARGUMENT;
    }
    const uint32_t watches = stefdi_forecast_watches(model);
    stefdi_alarm alarm;
    if (body[IS_PACK]) {
        for (uint32_t watch = 0; watch < watches; watch++) {
            stefdi_alarm_unpack(tally_of(evidence, watch), state_of(evidence, watch), &alarm);
            work[watch * watch_words(body) + WARNED] = (int32_t)alarm_reason(&alarm);
        }
        doubt_median(model, work);
    }
    uint32_t most_severe = STEFDI_WITHIN_LIMITS;
    for (uint32_t watch = 0; watch < watches; watch++, work += watch_words(body)) {
        const uint32_t tally = tally_of(evidence, watch);
        const uint32_t state = state_of(evidence, watch);
        stefdi_alarm_unpack(tally, state, &alarm);
        const uint32_t before = alarm_reason(&alarm);
        const uint32_t held = count_step(&alarm, work, body[PERSISTENCE]);
        const uint32_t packed = alarm.count | (alarm.is_raised != 0 ? HELD : 0);
        evidence->cusum[watch / 2] ^= (uint16_t)((tally ^ packed) << (watch % 2 * 8));
        set_state(evidence, watch, alarm.reason | (held != before ? NEWS : state & NEWS));
        most_severe = held > most_severe ? held : most_severe;
    }
    evidence->confirmed = (uint8_t)most_severe;
    return STEFDI_OK;
}

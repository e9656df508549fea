/* Persistence for each watch of a forecaster.
 *
 * It lives in a stefdi_evidence, so that the task guards and saves it like any other: a watch has a
 * byte of the lags for its tally, and four bits of the ages for its state. */
#include "../heads/forecaster.h"

#define HELD 128u  /* of a watch's tally, above its count: the warning has been raised */
#define COUNTED 7u /* of its state: the limit that the count is for */
#define NEWS 8u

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

bool stefdi_warning_is_news(const stefdi_evidence *evidence, uint32_t watch)
{
    return (state_of(evidence, watch) & NEWS) != 0;
}

uint32_t stefdi_warning_held(const stefdi_evidence *evidence, uint32_t watch)
{
    return (tally_of(evidence, watch) & HELD) != 0 ? state_of(evidence, watch) & COUNTED
                                                   : STEFDI_WITHIN_LIMITS;
}

void stefdi_warning_told(stefdi_evidence *evidence, uint32_t watch)
{
    set_state(evidence, watch, state_of(evidence, watch) & COUNTED);
}

static void count_step(stefdi_evidence *evidence, uint32_t watch, uint32_t crossed,
                       uint32_t persistence)
{
    const uint32_t before = tally_of(evidence, watch);
    const uint32_t state = state_of(evidence, watch);
    uint32_t count = before & ~HELD;
    const uint32_t counted = count == 0 ? crossed : state & COUNTED;
    if (crossed != STEFDI_WITHIN_LIMITS && crossed == counted) {
        count += count < persistence;
    } else {
        count -= count != 0;
    }
    const uint32_t held = count >= persistence ? HELD : count == 0 ? 0 : before & HELD;
    evidence->cusum[watch / 2] ^= (uint16_t)((before ^ (held | count)) << (watch % 2 * 8));
    set_state(evidence, watch, counted | (held != (before & HELD) ? NEWS : state & NEWS));
}

stefdi_status stefdi_warning_update(stefdi_evidence *evidence, const stefdi_model *model,
                                    int32_t *work)
{
    const uint8_t *const body = body_of(model);
    if (evidence == NULL || body == NULL || work == NULL) {
        return STEFDI_BAD_ARGUMENT;
    }
    const uint32_t watches = stefdi_forecast_watches(model);
    uint32_t most_severe = STEFDI_WITHIN_LIMITS;
    for (uint32_t watch = 0; watch < watches; watch++, work += watch_words(body)) {
        const uint32_t crossed = (uint32_t)work[CROSSING] / CROSSING_ONE & COUNTED;
        count_step(evidence, watch, crossed, body[PERSISTENCE]);
        const uint32_t held = stefdi_warning_held(evidence, watch);
        work[WARNED] = (int32_t)held;
        if (crossed != held && held != STEFDI_WITHIN_LIMITS) {
            work[CROSSING] = 0; /* its steps are another limit's */
        }
        most_severe = held > most_severe ? held : most_severe;
    }
    evidence->confirmed = (uint8_t)most_severe;
    return STEFDI_OK;
}

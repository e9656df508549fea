/* The section of a monitor's relations: its check, and the self-test that gives its known answers.
 */
#include "../stage/verdict.h"
#include "relation_state.h"

static bool check_relation(const uint8_t *relation, uint32_t channels, bool is_of_own_past)
{
    bool is_safe = read_u16(relation + RELATION_TOLERANCE) != 0 &&
                   read_u16(relation + RELATION_LONG_BOUND) != 0;
    const uint8_t *const terms = first_term(relation);
    for (const uint8_t *at = relation + RELATION_BYTES; at != terms; at += CONDITION_BYTES) {
        is_safe = is_safe && at[CONDITION_CHANNEL] < channels;
    }
    for (const uint8_t *at = terms; at != next_relation(relation); at += TERM_BYTES) {
        is_safe =
            is_safe && at[TERM_CHANNEL] < channels &&
            (at[TERM_OTHER] < channels || at[TERM_OTHER] >= SHORT_MEAN_OF_IT || is_of_own_past);
    }
    return is_safe;
}

bool stefdi_relations_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    const stefdi_model *const model = plan->model;
    uint32_t at = model->channels * ENTRY_BYTES;
    if (model->features == 0 || !is_monitor(model) || body != relations_body(model) || size < at) {
        return false;
    }
    for (uint32_t channel = 0; channel < model->channels; channel++) {
        const uint8_t *const entry = channel_entry(body, channel);
        const uint8_t *const record = record_of(model, channel);
        const bool has_own_past = (entry[ENTRY_FLAGS] & FOLLOWS_OWN_PAST) != 0;
        if (read_u16(entry + ENTRY_START) != at || entry[ENTRY_RELATIONS] > MAX_RELATIONS ||
            read_u16(entry + ENTRY_NOISE) == 0 ||
            (has_own_past && record[WATCH_ROLE] != ROLE_ALONE) ||
            (entry[ENTRY_RELATIONS] != 0 && record[WATCH_ROLE] != ROLE_RELATED)) {
            return false;
        }
        for (uint32_t left = stored_relations(entry); left != 0; left--) {
            const uint8_t *const relation = body + at;
            at += RELATION_BYTES + relation[RELATION_CONDITIONS] * (uint32_t)CONDITION_BYTES +
                  relation[RELATION_TERMS] * (uint32_t)TERM_BYTES;
            if (at > size || relation[RELATION_CONDITIONS] > MAX_CONDITIONS ||
                relation[RELATION_TERMS] > MAX_TERMS ||
                !check_relation(relation, model->channels, has_own_past)) {
                return false;
            }
        }
    }
    return at == size;
}

/* Each relation's sum is taken on the first samples, and added to its channel's first measure. The
 * result is invalid without a verdict, which would clear the measures. */
void stefdi_relations_run(stage_window *window, const uint8_t *body)
{
    const stefdi_model *const model = window->model;
    const uint8_t *relation = channel_entry(body, model->channels);
    stefdi_invalid_result(window->result, model, STEFDI_REASON_MISSING);
    for (uint32_t i = 0; i < model->features; i++) {
        window->features[i] = 0;
    }
    for (uint32_t channel = 0; channel < model->channels; channel++) {
        for (uint32_t left = stored_relations(channel_entry(body, channel)); left != 0; left--) {
            uint64_t sum = 0;
            const uint8_t *const end = next_relation(relation);
            for (const uint8_t *at = first_term(relation); at != end; at += TERM_BYTES) {
                const int32_t count = window->samples[at[TERM_CHANNEL] * model->window];
                sum += term_of(at, centred(count) * LINEAR_ONE);
            }
            int32_t *const measure = window->features + channel * STEFDI_TESTS;
            *measure = (int16_t)(*measure + expected_of(relation, sum));
            relation = end;
        }
    }
}

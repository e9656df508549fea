/* A monitor's section: its check, and the self-test that gives its known answers. */
#include "fixed_limits.h"
#include "relation_section.h"
#include "watch_start.h"
#include "watchpoint.h"

#define MAX_SPACING 15

static bool check_watch(const uint8_t *record)
{
    for (const uint8_t *at = record + WATCH_TESTS; at != record + WATCH_BYTES; at += SIDE_BYTES) {
        if (read_i16(at + SIDE_GAIN) < 0) {
            return false;
        }
    }
    stefdi_limits limits;
    read_limits(record, &limits);
    return record[WATCH_SPACING] <= MAX_SPACING && stefdi_limits_are_sound(&limits);
}

/* Each channel of a group has the group's role, and is in no group before it. */
static bool check_group(const stefdi_model *model, const uint8_t *body, uint32_t first,
                        uint32_t end, uint32_t role, uint32_t *grouped)
{
    for (uint32_t at = first; at < end; at++) {
        const uint32_t channel = body[at];
        if (channel >= model->channels || watch_record(body, channel)[WATCH_ROLE] != role ||
            (grouped[channel / 32] >> channel % 32 & 1u) != 0) {
            return false;
        }
        grouped[channel / 32] |= 1u << channel % 32;
    }
    return end - first >= MIN_SIBLINGS;
}

bool stefdi_monitor_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    stefdi_model *const model = plan->model;
    const uint32_t watches = model->channels + body[MONITOR_PACKS];
    uint32_t at = MONITOR_BYTES + watches * WATCH_BYTES;
    if (size < at || body != model->stages + SECTION_HEADER_BYTES ||
        (!STEFDI_MONITOR_SIBLINGS && body[MONITOR_GROUPS] != 0)) {
        return false;
    }
    uint32_t grouped[STEFDI_MAX_CHANNELS / 32]; /* at -Os, an initialiser would call memset */
    for (uint32_t i = 0; i < STEFDI_MAX_CHANNELS / 32; i++) {
        grouped[i] = 0;
    }
    for (uint32_t group = 0; group < body[MONITOR_GROUPS]; group++) {
        const uint32_t first = at + GROUP_BYTES;
        const uint32_t role = group < body[MONITOR_PACKS] ? ROLE_CELL : ROLE_SIBLING;
        at = first + body[at + GROUP_SIZE];
        if (at > size || !check_group(model, body, first, at, role, grouped)) {
            return false;
        }
    }
    for (uint32_t i = 0; i < watches; i++) {
        const uint8_t *const record = watch_record(body, i);
        const bool is_grouped = i < model->channels && (grouped[i / 32] >> i % 32 & 1u) != 0;
        if (!check_watch(record) || (!is_grouped && record[WATCH_ROLE] != ROLE_ALONE &&
                                     record[WATCH_ROLE] != ROLE_RELATED)) {
            return false;
        }
    }
    model->features = watches * STEFDI_TESTS;
    plan_scratch(plan, model->channels);
    plan->is_decided = true;
    return at == size && body[MONITOR_PACKS] <= body[MONITOR_GROUPS] && model->conditions == 0 &&
           model->classes == ALARM_REASONS && model->healthy == STEFDI_ALARM_NONE;
}

/* A monitor judges rows and not windows, so this runs only for the known answers. Each watch takes
 * a channel's samples from a fresh state, and its finding is added to its measures. */
void stefdi_monitor_run(stage_window *window, const uint8_t *body)
{
    const stefdi_model *const model = window->model;
    static const watch_row row = {1, STEFDI_MID_COUNT, 1, 0, 0, true, false, false, false, false};
    int32_t *measures = window->features;
    /* An invalid window would stop here, and relations give answers of their own. */
    if (has_relations(model)) {
        return;
    }
    for (uint32_t i = 0; i < model->channels + body[MONITOR_PACKS]; i++) {
        const int16_t *const samples =
            window->samples + (i < model->channels ? i : 0) * model->window;
        stefdi_watchpoint watch;
        stefdi_watch_reset(&watch, watch_record(body, i));
        for (uint32_t test = 0; test < STEFDI_TESTS; test++) {
            measures[test] = watch.tests[test].bounds[0] + watch.tests[test].bounds[1];
        }
        for (uint32_t at = 0; at < model->window; at++) {
            stefdi_watch_step(&watch, watch_record(body, i), samples[at], &row, measures);
        }
        measures[0] += watch.finding.reason + watch.finding.row_score + watch.finding.cause.score;
        measures += STEFDI_TESTS;
    }
    window->verdict |= VERDICT_INVALID;
}

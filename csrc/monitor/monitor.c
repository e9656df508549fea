/* The monitor's public functions. */
#include "fixed_limits.h"
#include "incidents.h"
#include "watch_groups.h"
#include "watch_start.h"

/* A watchpoint is 16-bit fields, then 32-bit ones, then bytes, with no padding. */
#define WORDS_START offsetof(stefdi_watchpoint, means)
#define BYTES_START offsetof(stefdi_watchpoint, learnt)
typedef char stefdi_needs_no_padding[sizeof(stefdi_watchpoint) == STEFDI_WATCHPOINT_BYTES ? 1 : -1];

STEFDI_INLINE uint32_t watches_of(const stefdi_model *model)
{
    if (model == NULL || model->bytes == NULL || !is_monitor(model)) {
        return 0;
    }
    return model->channels + model->stages[SECTION_HEADER_BYTES + MONITOR_PACKS];
}

uint32_t stefdi_monitor_watches(const stefdi_model *model)
{
    return watches_of(model);
}

stefdi_status stefdi_monitor_reset(const stefdi_model *model, stefdi_watchpoint *watches,
                                   size_t count)
{
    const uint32_t needed = watches_of(model);
    if (needed == 0 || count < needed || watches == NULL) {
        return STEFDI_BAD_ARGUMENT;
    }
    for (uint32_t i = 0; i < needed; i++) {
        stefdi_watch_reset(watches + i, record_of(model, i));
    }
    return STEFDI_OK;
}

stefdi_status stefdi_monitor_step(const stefdi_model *model, stefdi_watchpoint *watches,
                                  size_t count, const int16_t *row, uint32_t ticks, int32_t *work,
                                  size_t work_words)
{
    const uint32_t needed = watches_of(model);
    if (needed == 0 || count < needed || watches == NULL || row == NULL || work == NULL ||
        work_words < model->work_words) {
        return STEFDI_BAD_ARGUMENT;
    }
    const uint32_t held = ticks > UINT16_MAX ? UINT16_MAX : ticks + (ticks == 0);
    stefdi_watch_all(model, watches, row, held, work);
    if (has_relations(model)) {
        stefdi_incidents_step(model, watches, held);
    }
    return STEFDI_OK;
}

uint32_t stefdi_monitor_cause(const stefdi_model *model, const stefdi_watchpoint *watches,
                              uint32_t watch)
{
    if (watches == NULL || watch >= watches_of(model) ||
        watches[watch].finding.reason == STEFDI_ALARM_NONE) {
        return STEFDI_CAUSE_NONE;
    }
    return has_relations(model) && watch < model->channels
               ? stefdi_incident_cause(model, watches, watch)
               : watch;
}

uint32_t stefdi_monitor_most_severe(const stefdi_watchpoint *watches, size_t count)
{
    uint32_t most_severe = STEFDI_ALARM_NONE;
    for (size_t i = 0; watches != NULL && i < count; i++) {
        const uint32_t reason = known_reason(watches[i].finding.reason);
        most_severe = reason > most_severe ? reason : most_severe;
    }
    return most_severe;
}

stefdi_status stefdi_monitor_set_limits(stefdi_watchpoint *watch, const stefdi_limits *limits)
{
    if (watch == NULL || limits == NULL || !stefdi_limits_are_sound(limits)) {
        return STEFDI_BAD_ARGUMENT;
    }
    copy_limits(&watch->limits, limits);
    return STEFDI_OK;
}

/* Copy between a watchpoint and its saved form, which is the same fields big-endian. */
static void reorder(const uint8_t *from, uint8_t *to)
{
    const uint16_t one = 1;
    const bool is_little_endian = *(const uint8_t *)&one == 1;
    for (size_t i = 0; i < STEFDI_WATCHPOINT_BYTES; i++) {
        const size_t flip = i < WORDS_START ? 1u : i < BYTES_START ? 3u : 0u;
        to[i] = from[is_little_endian ? i ^ flip : i];
    }
}

void stefdi_watchpoint_save(const stefdi_watchpoint *watch, uint8_t *bytes)
{
    reorder((const uint8_t *)watch, bytes);
}

void stefdi_watchpoint_restore(stefdi_watchpoint *watch, const uint8_t *bytes)
{
    reorder(bytes, (uint8_t *)watch);
    stefdi_watch_migrate(watch);
}

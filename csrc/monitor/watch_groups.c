/* Siblings are given their median to be judged by. The other channels are judged alone. */
#include "watch_groups.h"

#include "../numeric/median.h"
#include "../numeric/pack_pattern.h"
#include "watchpoint.h"

#define SHARE_SHIFT 6
/* A heavier load than any in the history parts sound cells further. So when a pack's spread grows
 * past its widest in health, its cells get this many times the growth as slack. */
#define SLACK 3
/* A cell may be this many times as rough as its siblings, since a load shakes some more than
 * others. */
#define ROUGHNESS_SLACK 3

/* One group of siblings, on its way through a row. */
typedef struct {
    const uint8_t *body;
    const uint8_t *channels;
    const uint8_t *end; /* just past the last channel */
    stefdi_watchpoint *watches;
    const int16_t *counts;
    int32_t *votes; /* scratch, with a word for each channel */
} sibling_row;

/* Gather the usable readings of those that are not in alarm, so that siblings which fail one after
 * another never outvote the sound ones. If too few are left, those in alarm vote too. */
STEFDI_INLINE uint32_t gather_votes(const sibling_row *group, uint32_t flicker, bool *have_moved)
{
    uint32_t moved = 0;
    int32_t *const first = group->votes;
    int32_t *const end = first + (group->end - group->channels);
    int32_t *sound = first;
    int32_t *doubted = end;
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        const int32_t count = usable(watch_record(group->body, *at), group->counts[*at]);
        if (count >= 0) {
            const stefdi_watchpoint *const watch = group->watches + *at;
            *(watch->learnt.is_raised == 0 ? sound++ : --doubted) = count;
            moved += (uint32_t)(count - watch->last) + flicker > 2 * flicker;
        }
    }
    *have_moved = moved >= 2;
    if (sound - first < MIN_SIBLINGS) {
        while (doubted != end) {
            *sound++ = *doubted++;
        }
    }
    return (uint32_t)(sound - first);
}

/* Where one or two cells put their pack. Of two that differ, neither can be told from the other,
 * unless it was in alarm already. */
STEFDI_INLINE int32_t place_of_few(const sibling_row *group)
{
    int32_t places[2] = {0, 0}; /* the sums of those that are sound, and of the others */
    int32_t counts[2] = {0, 0};
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        const int32_t count = usable(watch_record(group->body, *at), group->counts[*at]);
        if (count >= 0) {
            const stefdi_watchpoint *const cell = group->watches + *at;
            places[cell->learnt.is_raised != 0] += count - cell->expected;
            counts[cell->learnt.is_raised != 0]++;
        }
    }
    const uint32_t which = counts[0] == 0;
    return clamp(places[which] >> (counts[which] >> 1), 0, STEFDI_MAX_COUNT);
}

/* How much further than usual a pack's cells may part in this row. The furthest vote has no say,
 * since it may be the fault. */
STEFDI_INLINE int32_t slack_of(const int32_t *votes, uint32_t count, int32_t median,
                               const uint8_t *header, const uint8_t *pack)
{
    uint32_t sum = 0;
    uint32_t most = 0;
    uint32_t next = 0;
    for (const int32_t *at = votes; at != votes + count; at++) {
        const uint32_t distance = magnitude(*at - median);
        sum += distance;
        if (distance > next) {
            next = distance < most ? distance : most;
            most = distance < most ? most : distance;
        }
    }
    const int32_t spread = (int32_t)((sum - most) / (count - 1) - read_u16(header + GROUP_REACH));
    const uint32_t swing = magnitude(median - read_i16(pack + WATCH_MEAN)) + next;
    return (spread > 0 ? SLACK * spread : 0) +
           (int32_t)(swing * header[GROUP_SHARE] >> SHARE_SHIFT);
}

/* The cells' mean roughness, without the roughest cell. */
STEFDI_INLINE int32_t usual_roughness(const sibling_row *group)
{
    int32_t sum = 0;
    int32_t most = 0;
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        const int32_t own = mean_of(group->watches + *at, ROUGHNESS_MEAN);
        sum += own;
        most = own > most ? own : most;
    }
    return (int32_t)((uint32_t)(sum - most) / (uint32_t)(group->end - group->channels - 1) &
                     INT16_MAX);
}

STEFDI_INLINE int32_t pattern_of(const sibling_row *group, uint32_t channel)
{
    return read_i8(watch_record(group->body, channel) + WATCH_PATTERN);
}

/* Fit the pack's pattern to its cells' slow means, and expect each cell there. A cell that is in
 * alarm or unread counts as where it was expected. */
static void expect_pattern(const sibling_row *group, int32_t norm)
{
    pattern_fit fit = {0, 0};
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        const stefdi_watchpoint *const cell = group->watches + *at;
        const bool is_known = cell->learnt.is_raised == 0 && cell->unread == 0;
        pattern_add(&fit, is_known ? mean_of(cell, APART_MEAN) : cell->expected,
                    pattern_of(group, *at));
    }
    pattern_solve(&fit, (int32_t)(group->end - group->channels), norm);
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        group->watches[*at].expected = (int16_t)pattern_place(&fit, pattern_of(group, *at));
    }
}

/* `pack` is the record of the group's own watch, or null if it has none. Returns the group's
 * median. */
STEFDI_INLINE int32_t step_group(const sibling_row *group, const uint8_t *header,
                                 const uint8_t *pack, int32_t last_median, uint32_t ticks,
                                 int32_t *work)
{
    const int32_t norm = (int32_t)read_u16(header + GROUP_NORM);
    watch_row row = {ticks, STEFDI_MISSING, (int32_t)read_u16(header + GROUP_REACH), 0, 0,
                     false, norm != 0};
    const uint32_t votes = gather_votes(group, read_u16(header + GROUP_FLICKER), &row.have_moved);
    if (votes >= MIN_SIBLINGS) {
        row.reference = stefdi_median(group->votes, votes);
        if (pack != NULL) {
            row.reach = slack_of(group->votes, votes, row.reference, header, pack);
        }
    } else if (votes != 0 && pack != NULL) {
        row.reference = place_of_few(group);
        row.reach = 0;
    }
    if (pack != NULL) {
        row.step = row.reference - last_median;
        row.roughness = ROUGHNESS_SLACK * usual_roughness(group);
    }
    if (row.follows_pattern) {
        expect_pattern(group, norm);
    }
    for (const uint8_t *at = group->channels; at != group->end; at++) {
        stefdi_watch_step(group->watches + *at, watch_record(group->body, *at), group->counts[*at],
                          &row, work + *at * STEFDI_TESTS);
    }
    return row.reference;
}

static void step_groups(const stefdi_model *model, stefdi_watchpoint *watches,
                        const int16_t *counts, const watch_row *alone, int32_t *work)
{
    const uint8_t *const body = model->stages + SECTION_HEADER_BYTES;
    const uint32_t all = model->channels + body[MONITOR_PACKS];
    const uint8_t *header = watch_record(body, all);
    for (uint32_t own = model->channels; own != model->channels + body[MONITOR_GROUPS]; own++) {
        const uint8_t *const channels = header + GROUP_BYTES;
        const sibling_row group = {body,    channels, channels + header[GROUP_SIZE],
                                   watches, counts,   work + model->features};
        const uint8_t *const pack = own < all ? watch_record(body, own) : NULL;
        const int32_t median = step_group(&group, header, pack,
                                          pack != NULL ? watches[own].last : 0, alone->ticks, work);
        if (pack != NULL) {
            stefdi_watch_step(watches + own, pack, median, alone, work + own * STEFDI_TESTS);
        }
        header = group.end;
    }
}

void stefdi_watch_all(const stefdi_model *model, stefdi_watchpoint *watches, const int16_t *counts,
                      uint32_t ticks, int32_t *work)
{
    const uint8_t *const body = model->stages + SECTION_HEADER_BYTES;
    const watch_row alone = {ticks, STEFDI_MISSING, 0, 0, 0, false, false};
    if (body[MONITOR_GROUPS] != 0) {
        step_groups(model, watches, counts, &alone, work);
    }
    const int16_t *const end = counts + model->channels;
    for (const uint8_t *record = watch_record(body, 0); counts != end; record += WATCH_BYTES) {
        if (record[WATCH_ROLE] == ROLE_ALONE) {
            stefdi_watch_step(watches, record, *counts, &alone, work);
        }
        watches++;
        counts++;
        work += STEFDI_TESTS;
    }
}

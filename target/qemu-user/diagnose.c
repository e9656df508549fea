/* Runs the core on windows from standard input; stefdi/flight/emulated.py is the other end.
 *
 * In:  the timeouts, the model's size and the model. Then for each period of a group: how many
 *      members it has, a flag, and the group's state if the flag is set. Then for each member: its
 *      slot, a flag, its evidence and tracker if the flag is set, its samples and its conditions.
 * Out: for each member its verdict, scores and features, its evidence and tracker, and the group's
 *      state. All is in this processor's byte order. */
#include <stdbool.h>

#include "linux.h"
#include "stefdi/features.h"
#include "stefdi/forecast.h"
#include "stefdi/group.h"
#include "stefdi/monitor.h"

/* Stages' scratch, and the bridged copy of the largest window. */
#define WORK_WORDS (65536 + STEFDI_MAX_CHANNELS * STEFDI_MAX_WINDOW / 2)

typedef struct {
    stefdi_evidence evidence;
    stefdi_tracker tracker;
} module_state;

/* `stefdi timing` reads the sizes of these three from the image. */
stefdi_model model;
stefdi_result result;
module_state module;

static module_state siblings[STEFDI_MAX_SIBLINGS - 1];
static stefdi_member members[STEFDI_MAX_SIBLINGS];
static stefdi_group group;
static uint8_t file[STEFDI_MAX_MODEL_BYTES + 1];
/* Only a model of one channel has siblings. */
static int16_t counts[STEFDI_MAX_CHANNELS * STEFDI_MAX_WINDOW + STEFDI_MAX_CONDITIONS];
static int32_t work[WORK_WORDS];

static bool read_member(uint32_t place)
{
    const size_t samples = model.channels * model.window;
    const size_t length = samples + model.conditions;
    uint8_t slot[2];
    if (!read_all(slot, sizeof slot) || slot[0] >= STEFDI_MAX_SIBLINGS ||
        (place + 1) * length > sizeof counts / sizeof *counts) {
        return false;
    }
    module_state *const state = slot[0] == 0 ? &module : &siblings[slot[0] - 1];
    int16_t *const own = counts + place * length;
    members[place].samples = own;
    members[place].conditions = own + samples;
    members[place].evidence = &state->evidence;
    members[place].tracker = &state->tracker;
    return (slot[1] == 0 || (read_all(&state->evidence, sizeof state->evidence) &&
                             read_all(&state->tracker, sizeof state->tracker))) &&
           read_all(own, length * sizeof *counts);
}

static stefdi_status forecast(stefdi_member *member)
{
    const stefdi_status status =
        stefdi_diagnose(&model, member->samples, member->conditions, work, WORK_WORDS, &result);
    stefdi_warning_update(member->evidence, &model, work);
    member->verdict.diagnosis = result.diagnosis;
    member->verdict.confirmed = member->evidence->confirmed;
    member->verdict.reason = result.reason;
    member->verdict.channel = result.channel;
    member->verdict.confidence = result.confidence;
    member->verdict.score = result.score;
    member->verdict.gain = STEFDI_NOMINAL_GAIN;
    member->verdict.weight = result.weight;
    return status;
}

static bool write_member(uint32_t place, uint32_t count)
{
    static const int16_t no_scores[STEFDI_MAX_CLASSES] = {0};
    const stefdi_member *const member = members + place;
    const stefdi_verdict *const verdict = &member->verdict;
    const uint16_t words[] = {verdict->diagnosis, verdict->confidence, verdict->weight,
                              verdict->confirmed, verdict->reason,     verdict->channel,
                              verdict->score,     verdict->gain};
    const uint32_t shared = count == 1 ? 0 : model.conditions;
    const uint32_t own = model.features - shared;
    return write_all(words, sizeof words) &&
           write_all(count == 1 ? result.scores : no_scores, model.classes * sizeof *no_scores) &&
           write_all(work, shared * sizeof *work) &&
           write_all(work + shared + place * own, own * sizeof *work) &&
           write_all(member->evidence, sizeof *member->evidence) &&
           write_all(member->tracker, sizeof *member->tracker) && write_all(&group, sizeof group);
}

int main(void)
{
    /* An odd address, so that every run shows that alignment does not matter. */
    uint8_t *const bytes = file + 1;
    stefdi_timeouts timeouts;
    uint32_t size;
    if (!read_all(&timeouts, sizeof timeouts) || !read_all(&size, sizeof size) ||
        size > STEFDI_MAX_MODEL_BYTES || !read_all(bytes, size)) {
        return STEFDI_WRONG_SIZE;
    }
    stefdi_status status = stefdi_model_open(&model, bytes, size);
    const bool takes_rows = stefdi_forecast_watches(&model) + stefdi_monitor_watches(&model) != 0;
    uint8_t period[2];
    while (status == STEFDI_OK && read_all(period, sizeof period)) {
        const uint32_t count = period[0];
        bool is_whole =
            count <= STEFDI_MAX_SIBLINGS && (!period[1] || read_all(&group, sizeof group));
        for (uint32_t i = 0; is_whole && i < count; i++) {
            is_whole = read_member(i);
        }
        if (is_whole) {
            status = takes_rows ? forecast(members)
                                : stefdi_group_step(&model, &timeouts, &group, members, count, work,
                                                    WORK_WORDS, &result);
        }
        for (uint32_t i = 0; is_whole && i < count; i++) {
            is_whole = write_member(i, count);
        }
        if (!is_whole) {
            return STEFDI_WRONG_SIZE;
        }
    }
    return (int)status;
}

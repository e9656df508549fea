/* A classifier in the task: each group of siblings, and each module that has none, in turn. */
#include "kinds.h"

void stefdi_classifier_forget(const stefdi_task *task, uint32_t module)
{
    stefdi_memory *const live = live_of(task);
    stefdi_classifier_state *const state = &live->as.classifier;
    stefdi_evidence_reset(&state->evidence[module]);
    stefdi_tracker_reset(&state->trackers[module]);
    /* What siblings have in common lasts as long as any of them remembers. */
    uint32_t remembered = 0u;
    for (uint32_t i = 0u; i < task->modules; i++) {
        if (live->modules[i].diagnosis != (uint8_t)STEFDI_NONE) {
            remembered |= (uint32_t)1u << live->settings.groups[i];
        }
    }
    for (uint32_t group = 1u; group <= (uint32_t)STEFDI_MAX_MODULES; group++) {
        if (((remembered >> group) & 1u) == 0u) {
            stefdi_group_reset(&state->groups[group - 1u]);
        }
    }
}

static void take_verdict(stefdi_module_state *module, const stefdi_member *member, uint32_t healthy)
{
    const stefdi_verdict *const verdict = &member->verdict;
    const bool is_blameless = verdict->reason >= STEFDI_REASON_SENSOR;
    const uint8_t own_state = is_blameless ? member->evidence->confirmed : verdict->confirmed;
    if ((own_state != module->own_state) && (own_state != healthy)) {
        module->is_alarming = 1u;
    }
    module->own_state = own_state;
    module->diagnosis = verdict->diagnosis;
    module->confirmed = verdict->confirmed;
    module->confidence = verdict->confidence;
    module->reason = verdict->reason;
    module->channel = verdict->channel;
    module->score = verdict->score;
    module->gain = verdict->gain;
}

/* Judge module `first` and its later siblings. Returns a bit for each of them. */
static uint32_t judge_group(const stefdi_task *task, const period_input *input, uint32_t first)
{
    stefdi_memory *const live = live_of(task);
    const stefdi_settings *const settings = &live->settings;
    stefdi_classifier_state *const state = &live->as.classifier;
    const uint32_t group = settings->groups[first];
    const uint32_t end = (group == 0u) ? (first + 1u) : task->modules;
    const int16_t *const conditions = condition_buffer(task);
    const uint32_t module_samples = task->channels * task->window;
    stefdi_member members[STEFDI_MAX_MODULES];
    uint8_t modules[STEFDI_MAX_MODULES];
    uint32_t count = 0u;
    uint32_t judged = 0u;
    for (uint32_t i = first; i < end; i++) {
        if ((settings->groups[i] == group) && (settings->is_enabled[i] != 0u)) {
            stefdi_member *const member = &members[count];
            member->samples = (input->samples != NULL) ? &input->samples[i * module_samples] : NULL;
            member->conditions = &conditions[i * task->conditions];
            member->evidence = &state->evidence[i];
            member->tracker = &state->trackers[i];
            modules[count] = (uint8_t)i;
            count++;
            judged |= (uint32_t)1u << i;
        }
    }
    const stefdi_timeouts timeouts = {setting(live, STEFDI_DARK_AFTER),
                                      setting(live, STEFDI_MISSING_AFTER)};
    stefdi_group *const common =
        (group == 0u) ? NULL : &state->groups[(group - 1u) % (uint32_t)STEFDI_MAX_MODULES];
    stefdi_result result;
    if (stefdi_group_step(&settings->model, &timeouts, common, members, count, task->work,
                          task->work_words, &result) == STEFDI_OK) {
        for (uint32_t i = 0u; i < count; i++) {
            take_verdict(&live->modules[modules[i]], &members[i], settings->model.healthy);
        }
    }
    return judged;
}

void stefdi_classifier_judge(const stefdi_task *task, const period_input *input)
{
    uint32_t judged = 0u;
    for (uint32_t i = 0u; i < task->modules; i++) {
        if ((((judged >> i) & 1u) == 0u) && (live_of(task)->settings.is_enabled[i] != 0u)) {
            judged |= judge_group(task, input, i);
        }
    }
}

static uint32_t entries_bytes(const stefdi_task *task)
{
    return (live_of(task)->settings.model.states + 1u) * EVIDENCE_ENTRY_BYTES;
}

/* The entries; then from version 2 the evidence's own state, the tracker and the group. */
uint32_t stefdi_classifier_bytes(const stefdi_task *task, uint32_t version)
{
    return entries_bytes(task) +
           ((version == 1u) ? 0u
                            : (1u + (uint32_t)STEFDI_TRACKER_BYTES + (uint32_t)STEFDI_GROUP_BYTES));
}

static stefdi_group *group_of(stefdi_memory *live, uint32_t module, stefdi_group *alone)
{
    const uint32_t group = live->settings.groups[module];
    stefdi_group_reset(alone);
    return (group == 0u) ? alone : &live->as.classifier.groups[group - 1u];
}

void stefdi_classifier_save(const stefdi_task *task, uint32_t module, uint8_t *bytes)
{
    stefdi_memory *const live = live_of(task);
    const stefdi_evidence *const evidence = &live->as.classifier.evidence[module];
    for (uint32_t i = 0u; i <= live->settings.model.states; i++) {
        write_u16(&bytes[i * EVIDENCE_ENTRY_BYTES], evidence->cusum[i]);
        bytes[(i * EVIDENCE_ENTRY_BYTES) + 2u] = evidence->age[i];
    }
    uint8_t *const rest = &bytes[entries_bytes(task)];
    stefdi_group alone;
    rest[0] = evidence->confirmed;
    stefdi_tracker_save(&live->as.classifier.trackers[module], &rest[1]);
    stefdi_group_save(group_of(live, module, &alone), &rest[1 + STEFDI_TRACKER_BYTES]);
}

void stefdi_classifier_restore(const stefdi_task *task, uint32_t module, const uint8_t *bytes,
                               uint32_t version)
{
    stefdi_memory *const live = live_of(task);
    stefdi_evidence *const evidence = &live->as.classifier.evidence[module];
    for (uint32_t i = 0u; i <= live->settings.model.states; i++) {
        evidence->cusum[i] = (uint16_t)read_u16(&bytes[i * EVIDENCE_ENTRY_BYTES]);
        evidence->age[i] = bytes[(i * EVIDENCE_ENTRY_BYTES) + 2u];
    }
    evidence->confirmed = live->modules[module].confirmed;
    if (version != 1u) {
        const uint8_t *const rest = &bytes[entries_bytes(task)];
        stefdi_group alone;
        evidence->confirmed = rest[0];
        stefdi_tracker_restore(&live->as.classifier.trackers[module], &rest[1]);
        stefdi_group_restore(group_of(live, module, &alone), &rest[1 + STEFDI_TRACKER_BYTES]);
    }
}

/* A classifier in the task: each group of siblings, and each module that has none, in turn. */
#include "../sweep/sibling_light.h"
#include "../sweep/standing.h"
#include "gains.h"
#include "kinds.h"
#include "vetting.h"

/* What follows the entries in a saved state, from version 2: the evidence's own confirmed state,
 * the tracker and the group. */
#define TAIL_BYTES (1u + (uint32_t)STEFDI_TRACKER_BYTES + (uint32_t)STEFDI_GROUP_BYTES)

STEFDI_INLINE bool is_fault(uint32_t confirmed, uint32_t healthy)
{
    return (confirmed != healthy) && (confirmed != (uint32_t)STEFDI_NONE);
}

/* Whether the module's fault is only one that its whole group shares, and still remembers. */
static bool is_groups_fault(const stefdi_module_state *module, const stefdi_evidence *evidence,
                            uint32_t known_faulty)
{
    const uint32_t of_group =
        STEFDI_STANDING(STEFDI_REASON_COMMON_MODE) | STEFDI_STANDING(STEFDI_REASON_SENSOR);
    return ((module->standing & of_group) != 0u) &&
           (module->health.fault == (uint8_t)STEFDI_UNKNOWN) &&
           (evidence->confirmed != (uint8_t)STEFDI_UNKNOWN) && (evidence->cusum[0] < known_faulty);
}

void stefdi_classifier_restart(const stefdi_task *task, uint32_t module, uint32_t cause)
{
    stefdi_memory *const live = live_of(task);
    const stefdi_model *const model = &live->settings.model;
    stefdi_module_state *const own = &live->modules[module];
    stefdi_evidence *const evidence = &live->as.classifier.evidence[module];
    const bool follows_gains = has_model(live) && (model->modes != NULL);
    uint32_t against_health = 0u;
    if (follows_gains && has_fault(&own->health)) {
        /* With this much against its health, it is no reference for its siblings. */
        const uint32_t known_faulty = model->classing[DETECT_BITS] * (uint32_t)SCORE_ONE;
        const bool is_shared =
            (cause != RESTART_REGROUPED) && is_groups_fault(own, evidence, known_faulty);
        against_health = is_shared ? 0u : known_faulty;
    }
    stefdi_evidence_reset(evidence);
    evidence->cusum[0] = (uint16_t)against_health;
    if ((cause == RESTART_REPLACED) || ((cause == RESTART_MODEL_CHANGED) && !follows_gains)) {
        stefdi_gains_clear(task, module, cause == RESTART_MODEL_CHANGED);
        own->gain = STEFDI_NOMINAL_GAIN;
    }
}

/* `shares_loss` says that a loss of its whole group may be laid on this module. */
static health_sign sign_of(const stefdi_member *member, uint32_t healthy, bool shares_loss)
{
    const stefdi_verdict *const verdict = &member->verdict;
    if (verdict->confirmed == healthy) {
        return (verdict->diagnosis < (uint8_t)STEFDI_UNKNOWN) ? SHOWS_HEALTH : SHOWS_NOTHING_NEW;
    }
    /* A failed sensor, darkness and missing data are no fault of the module's. */
    const bool is_faulty = is_fault(member->evidence->confirmed, healthy) ||
                           (shares_loss && ((verdict->standing & STANDING_FAULTS) != 0u));
    return is_faulty ? SHOWS_FAULT : SHOWS_NO_EVIDENCE;
}

/* The evidence may lag behind this window. And to match siblings that seem to be losing power is no
 * sign of health. */
static bool can_end_fault(const stefdi_verdict *verdict, const stefdi_group *group,
                          uint32_t healthy)
{
    return (verdict->diagnosis == healthy) && ((group == NULL) || !is_loss_seen(group));
}

static void take_verdict(stefdi_module_state *module, const stefdi_member *member,
                         const stefdi_group *group, uint32_t healthy)
{
    const stefdi_verdict *const verdict = &member->verdict;
    /* A module that was unread or absent while its siblings lost power is not blamed for that. */
    const bool shares_loss = (module->health.state == HEALTH_FAULTY) ||
                             ((verdict->diagnosis != (uint8_t)STEFDI_INVALID) &&
                              ((group == NULL) || !is_loss_unseen(group)));
    health_sign sign = sign_of(member, healthy, shares_loss);
    uint32_t state = verdict->confirmed;
    if ((sign == SHOWS_HEALTH) && has_fault(&module->health) &&
        !can_end_fault(verdict, group, healthy)) {
        sign = SHOWS_NOTHING_NEW;
        state = module->confirmed;
    }
    stefdi_module_take(module, sign, state, healthy);
    module->diagnosis = verdict->diagnosis;
    module->confidence = verdict->confidence;
    module->standing = verdict->standing;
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
    /* Groups may have been set under an upload that needs less `work` than the boot model. */
    stefdi_group *const common = ((group != 0u) && stefdi_fits_siblings(task, &settings->model))
                                     ? group_of(live, first)
                                     : NULL;
    const uint32_t end = (common == NULL) ? (first + 1u) : task->modules;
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
    stefdi_result result;
    if (stefdi_group_step(&settings->model, &timeouts, common, members, count, task->work,
                          task->work_words, &result) == STEFDI_OK) {
        for (uint32_t i = 0u; i < count; i++) {
            take_verdict(&live->modules[modules[i]], &members[i], common, settings->model.healthy);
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

uint32_t stefdi_classifier_bytes(const stefdi_task *task, uint32_t version)
{
    return entries_bytes(task) + ((version == 1u) ? 0u : TAIL_BYTES);
}

void stefdi_classifier_save(const stefdi_task *task, uint32_t module, uint8_t *bytes)
{
    stefdi_memory *const live = live_of(task);
    const stefdi_evidence *const evidence = &live->as.classifier.evidence[module];
    for (uint32_t i = 0u; i <= live->settings.model.states; i++) {
        write_u16(&bytes[i * EVIDENCE_ENTRY_BYTES], evidence->cusum[i]);
        bytes[(i * EVIDENCE_ENTRY_BYTES) + 2u] = evidence->age[i];
    }
    uint8_t *const tail = &bytes[entries_bytes(task)];
    const stefdi_group *const group = group_of(live, module);
    stefdi_group none;
    stefdi_group_reset(&none);
    tail[0] = evidence->confirmed;
    stefdi_tracker_save(&live->as.classifier.trackers[module], &tail[1]);
    stefdi_group_save((group != NULL) ? group : &none, &tail[1 + STEFDI_TRACKER_BYTES]);
}

void stefdi_classifier_restore(const stefdi_task *task, uint32_t module,
                               const saved_evidence *saved)
{
    stefdi_memory *const live = live_of(task);
    stefdi_evidence *const evidence = &live->as.classifier.evidence[module];
    const uint32_t tail_bytes = (saved->version == 1u) ? 0u : TAIL_BYTES;
    if (saved->size < tail_bytes) {
        return;
    }
    const uint32_t entries = (saved->size - tail_bytes) / EVIDENCE_ENTRY_BYTES;
    for (uint32_t i = 0u; (i < entries) && (i <= (uint32_t)STEFDI_MAX_CLASSES); i++) {
        evidence->cusum[i] = (uint16_t)read_u16(&saved->bytes[i * EVIDENCE_ENTRY_BYTES]);
        evidence->age[i] = saved->bytes[(i * EVIDENCE_ENTRY_BYTES) + 2u];
    }
    evidence->confirmed = live->modules[module].confirmed;
    if (tail_bytes != 0u) {
        const uint8_t *const tail = &saved->bytes[saved->size - tail_bytes];
        stefdi_group *const group = group_of(live, module);
        evidence->confirmed = tail[0];
        stefdi_tracker_restore(&live->as.classifier.trackers[module], &tail[1]);
        if (group != NULL) {
            stefdi_group_restore(group, &tail[1 + STEFDI_TRACKER_BYTES]);
        }
    }
}

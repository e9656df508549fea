#include "decisions.h"
#include "entry.h"
#include "judging.h"
#include "models.h"
#include "parameters.h"
#include "saved.h"

/* This is far above the size of any module's limits or evidence, and keeps sums in range. */
#define MAX_PART_BYTES 0x100000u

#define STANDING_REASONS 5u /* from STEFDI_REASON_DRIFT up */

/* Where the parts of a saved state of any version lie. */
typedef struct {
    const uint8_t *bytes;
    uint32_t version;
    uint32_t header_bytes;
    uint32_t trims; /* this and the next two are offsets in a module's part */
    uint32_t limits;
    uint32_t evidence;
    uint32_t module_bytes;
} saved_state;

static const uint8_t *part_of(const saved_state *saved, uint32_t module)
{
    return &saved->bytes[saved->header_bytes + (module * saved->module_bytes)];
}

static stefdi_status check_frame(const stefdi_task *task, const uint8_t *bytes, size_t size)
{
    if (size < ((size_t)FIRST_HEADER_BYTES + (size_t)CRC_BYTES)) {
        return STEFDI_WRONG_SIZE;
    }
    const size_t covered = size - (size_t)CRC_BYTES;
    if (stefdi_crc32(0u, bytes, covered) != read_u32(&bytes[covered])) {
        return STEFDI_BAD_CRC;
    }
    if (read_u32(bytes) != SAVED_MAGIC) {
        return STEFDI_MALFORMED;
    }
    if ((read_u16(&bytes[AT_VERSION]) - 1u) >= SAVED_VERSION) {
        return STEFDI_NEWER_FORMAT;
    }
    const bool is_own =
        (bytes[AT_MODULES] == task->modules) && (bytes[AT_CHANNELS] == task->channels);
    return is_own ? STEFDI_OK : STEFDI_INCOMPATIBLE;
}

/* Returns whether the parts fill the `covered` bytes exactly. */
static bool lay_out(const stefdi_task *task, const uint8_t *bytes, size_t covered,
                    saved_state *saved)
{
    uint32_t limit_bytes = 0u;
    uint32_t evidence_bytes = (bytes[AT_CLASSES] + 1u) * EVIDENCE_ENTRY_BYTES;
    saved->bytes = bytes;
    saved->version = read_u16(&bytes[AT_VERSION]);
    saved->header_bytes = FIRST_HEADER_BYTES;
    saved->trims = FIRST_MODULE_BYTES;
    if (saved->version != 1u) {
        if (covered < (size_t)HEADER_BYTES) {
            return false;
        }
        saved->header_bytes = HEADER_BYTES;
        saved->trims = MODULE_BYTES;
        limit_bytes = read_u32(&bytes[AT_LIMIT_BYTES]);
        evidence_bytes = read_u32(&bytes[AT_EVIDENCE_BYTES]);
    }
    saved->limits = saved->trims + (task->channels * TRIM_BYTES);
    saved->evidence = saved->limits + limit_bytes;
    saved->module_bytes = saved->evidence + evidence_bytes;
    const uint32_t fixed = saved->header_bytes + (task->modules * saved->module_bytes);
    return ((limit_bytes | evidence_bytes) < MAX_PART_BYTES) && (covered >= fixed) &&
           ((covered - fixed) == read_u32(&bytes[AT_MODEL_SIZE]));
}

static uint32_t parameter_count(const saved_state *saved)
{
    if (saved->version == 1u) {
        return BYTE_PARAMETERS;
    }
    return (saved->version < 4u) ? (BYTE_PARAMETERS + WORD_PARAMETERS)
                                 : (uint32_t)STEFDI_TASK_PARAMETERS;
}

static uint32_t saved_parameter(const saved_state *saved, uint32_t index)
{
    if (index < BYTE_PARAMETERS) {
        return saved->bytes[(uint32_t)AT_BYTE_PARAMETERS + index];
    }
    if ((index + 1u) == (uint32_t)STEFDI_DISTINCT_EVENTS) {
        return saved->bytes[AT_DISTINCT_EVENTS];
    }
    const uint32_t at = (uint32_t)AT_WORD_PARAMETERS + (4u * (index - BYTE_PARAMETERS));
    const uint32_t word = read_u32(&saved->bytes[at]);
    return (at == (uint32_t)AT_DISTINCT_EVENTS) ? (word & 0xFFFFFFu) : word;
}

static bool is_state(uint32_t code, uint32_t classes)
{
    return (code < classes) || (code == (uint32_t)STEFDI_UNKNOWN) ||
           (code == (uint32_t)STEFDI_NONE);
}

static bool has_possible_values(const stefdi_task *task, const saved_state *saved)
{
    const uint32_t classes = saved->bytes[AT_CLASSES];
    bool is_possible = (classes <= (uint32_t)STEFDI_MAX_CLASSES) &&
                       (read_u32(&saved->bytes[AT_MILLISECONDS]) < DAY_MS);
    for (uint32_t i = 0u; i < parameter_count(saved); i++) {
        is_possible =
            is_possible && stefdi_parameter_allows(task, i + 1u, saved_parameter(saved, i));
    }
    for (uint32_t module = 0u; module < task->modules; module++) {
        const uint8_t *const part = part_of(saved, module);
        /* A task that had lost every model saved 0 classes, so its states cannot be checked. */
        is_possible = is_possible && (part[AT_ENABLED] <= 1u) &&
                      ((classes == 0u) || is_state(part[AT_CONFIRMED], classes));
        for (uint32_t i = 0u; i < task->channels; i++) {
            const uint32_t trim = (uint32_t)STEFDI_GAIN_TRIM + (module * task->channels) + i;
            const uint32_t gain = read_u16(&part[saved->trims + (i * TRIM_BYTES)]);
            is_possible = is_possible && stefdi_parameter_allows(task, trim, gain);
        }
    }
    return is_possible;
}

static void restore_settings(const stefdi_task *task, const saved_state *saved, uint32_t module)
{
    const uint8_t *const part = part_of(saved, module);
    stefdi_parameter_write(task, (uint32_t)STEFDI_ENABLED + module, part[AT_ENABLED]);
    for (uint32_t i = 0u; i < task->channels; i++) {
        stefdi_parameter_write(task, (uint32_t)STEFDI_GAIN_TRIM + (module * task->channels) + i,
                               read_u16(&part[saved->trims + (i * TRIM_BYTES)]));
    }
    if (saved->version != 1u) {
        const uint32_t group = (uint32_t)STEFDI_GROUP + module;
        if (stefdi_parameter_allows(task, group, part[AT_GROUP])) {
            stefdi_parameter_write(task, group, part[AT_GROUP]);
        }
    }
}

/* Limits are counts, so they hold only for the same scales. */
static void restore_limits(const stefdi_task *task, const saved_state *saved, uint32_t module)
{
    const uint32_t size = saved->evidence - saved->limits;
    if ((size == 0u) || (size != own_limits_bytes(task)) ||
        (read_u32(&saved->bytes[AT_INPUTS_CRC]) != inputs_crc(task))) {
        return;
    }
    for (uint32_t i = 0u; i < task->channels; i++) {
        const uint8_t *const entry =
            &part_of(saved, module)[saved->limits + (i * OWN_LIMITS_BYTES)];
        stefdi_limits limits;
        stefdi_limits_read(&limits, &entry[1]);
        if ((entry[0] != 0u) && stefdi_limits_allow(task, module, i, &limits)) {
            stefdi_limits_set(task, module, i, &limits);
        }
    }
}

/* Versions 1 and 2 kept a confirmed `state` in place of the health. */
static void migrate_health(stefdi_module_state *module, uint32_t state, uint32_t healthy)
{
    if (module->is_faulted != 0u) {
        (void)stefdi_health_take(&module->health, SHOWS_FAULT, STEFDI_UNKNOWN);
    }
    const health_sign sign = (state == healthy) ? SHOWS_HEALTH : SHOWS_FAULT;
    (void)stefdi_health_take(&module->health,
                             (state == (uint32_t)STEFDI_NONE) ? SHOWS_NO_EVIDENCE : sign, state);
}

static void restore_state(const stefdi_task *task, const saved_state *saved, uint32_t index)
{
    stefdi_module_state *const module = &live_of(task)->modules[index];
    const uint32_t healthy = live_of(task)->settings.model.healthy;
    const uint8_t *const part = part_of(saved, index);
    module->restart_cause = (part[AT_ENABLED] != 0u) ? RESTART_MODEL_CHANGED : RESTART_DISABLED;
    /* It was checked against the saved model's classes, which may be more than the running one's.
     */
    const bool is_known = is_state(part[AT_CONFIRMED], live_of(task)->settings.model.classes);
    module->confirmed = is_known ? part[AT_CONFIRMED] : (uint8_t)STEFDI_UNKNOWN;
    module->reported = part[AT_REPORTED];
    module->passed_to_hook = part[AT_PASSED_TO_HOOK];
    if (saved->version == 1u) {
        const bool is_fault =
            (module->passed_to_hook != (uint8_t)STEFDI_NONE) && (module->passed_to_hook != healthy);
        module->is_faulted = is_fault ? 1u : 0u;
        migrate_health(module, module->confirmed, healthy);
        return;
    }
    module->is_faulted = part[AT_IS_FAULTED] & 1u;
    module->reason = part[AT_REASON];
    module->invalid_run = part[AT_INVALID_RUN];
    module->reported_stale = part[AT_REPORTED_STALE] & 1u;
    module->diagnosis = part[AT_DIAGNOSIS];
    module->gain = (uint16_t)read_u16(&part[AT_GAIN]);
    uint32_t standing = part[AT_REPORTED_STANDING];
    if (saved->version == 2u) {
        const uint32_t bit = standing - (uint32_t)STEFDI_REASON_DRIFT;
        standing = (bit < STANDING_REASONS) ? (1u << bit) : 0u;
        migrate_health(module, part[AT_FAULT], healthy);
    } else {
        const uint32_t cause = (uint32_t)part[AT_IS_FAULTED] >> RESTART_SHIFT;
        module->restart_cause =
            (uint8_t)((cause != 0u) ? (cause | RESTART_IS_NEWS) : module->restart_cause);
        module->health.state =
            (uint8_t)((part[AT_IS_FAULTED] % (1u << RESTART_SHIFT)) >> STATE_SHIFT);
        module->health.fault = part[AT_FAULT];
        if ((part[AT_REPORTED_STALE] & FAULT_IS_PENDING) != 0u) {
            module->pending = module->health.fault;
        }
    }
    module->standing = (uint8_t)(standing % (2u * STANDING_NOVEL));
    module->reported_standing = module->standing;
    module->probation = (module->health.state == HEALTH_UNSEEN) ? PROBATION_ROWS : 0u;
}

/* Whether another model's saved evidence says anything to the running one. A gain depends on the
 * scales of the counts, but an alarm stands whatever they are. */
static bool can_carry_over(const stefdi_task *task, const saved_state *saved)
{
    if (saved->version == 1u) {
        return !judges_windows(task);
    }
    const bool was_monitor = saved->evidence != saved->limits;
    if (was_monitor || has_watchpoints(task)) {
        return was_monitor == has_watchpoints(task);
    }
    /* A saved state does not name its kind of model. Every forecaster has the same number of
     * classes, so a state with another number was a classifier's, and holds no warnings. */
    return judges_windows(task)
               ? (read_u32(&saved->bytes[AT_INPUTS_CRC]) == inputs_crc(task))
               : (saved->bytes[AT_CLASSES] == live_of(task)->settings.model.classes);
}

static void restore_modules(const stefdi_task *task, const saved_state *saved)
{
    stefdi_memory *const live = live_of(task);
    saved_evidence evidence = {NULL, saved->module_bytes - saved->evidence, saved->version};
    const bool is_same_model =
        has_model(live) && (live->settings.model.crc == read_u32(&saved->bytes[AT_MODEL_CRC])) &&
        (stefdi_evidence_bytes(task, saved->version) == evidence.size);
    const bool is_carried = is_same_model || can_carry_over(task, saved);
    for (uint32_t i = 0u; i < ((uint32_t)STEFDI_MAX_CHANNELS / 32u); i++) {
        live->settings.has_own_limits[i] = 0u;
    }
    for (uint32_t i = 0u; i < task->modules; i++) {
        restore_settings(task, saved, i);
    }
    stefdi_judging_clear(task);
    for (uint32_t i = 0u; i < task->modules; i++) {
        restore_state(task, saved, i);
        const bool was_reported =
            (saved->version < 4u)
                ? has_fault(&live->modules[i].health)
                : ((part_of(saved, i)[AT_REPORTED_STALE] & FAULT_IS_REPORTED) != 0u);
        live->modules[i].reported_fault = was_reported ? 1u : 0u;
        evidence.bytes = &part_of(saved, i)[saved->evidence];
        if (is_carried) {
            stefdi_evidence_restore(task, i, &evidence);
        } else {
            live->modules[i].standing = 0u;
        }
    }
    if (!is_same_model) {
        stefdi_monitoring_drop_acceptances(task, NULL);
        if (has_watchpoints(task) && (read_u32(&saved->bytes[AT_INPUTS_CRC]) != inputs_crc(task))) {
            stefdi_monitoring_drop_counts(task);
            stefdi_enable_all_watches(task);
        }
        stefdi_judging_start(task, true);
    }
    for (uint32_t i = 0u; i < task->modules; i++) {
        restore_limits(task, saved, i);
    }
}

/* Version 1 does not name its boot model, but that was a file of 0.1.0. */
static bool has_same_boot_model(const stefdi_task *task, const saved_state *saved)
{
    return (saved->version == 1u) ? (stefdi_boot_tags(task) == NULL)
                                  : (read_u32(&saved->bytes[AT_BOOT_CRC]) == boot_crc(task));
}

/* An upload was vetted against one boot model, and gives way to a new one, or to a task that it no
 * longer fits. */
static stefdi_status restore_model(const stefdi_task *task, const saved_state *saved)
{
    const uint32_t size = read_u32(&saved->bytes[AT_MODEL_SIZE]);
    if ((size == 0u) || (read_u32(&saved->bytes[AT_MODEL_CRC]) == boot_crc(task))) {
        return runs_upload(task)
                   ? stefdi_model_switch(task, task->boot_model, task->boot_model_size)
                   : STEFDI_OK;
    }
    if (has_same_boot_model(task, saved)) {
        const stefdi_status status = stefdi_model_switch(task, part_of(saved, task->modules), size);
        if (status != STEFDI_INCOMPATIBLE) {
            return status;
        }
    }
    return STEFDI_OK;
}

static void restore_time(stefdi_memory *live, const uint8_t *bytes)
{
    live->sequence_count = (uint16_t)read_u16(&bytes[AT_SEQUENCE_COUNT]);
    live->days = read_u16(&bytes[AT_DAYS]);
    live->milliseconds = read_u32(&bytes[AT_MILLISECONDS]);
}

stefdi_status stefdi_task_restore(const stefdi_task *task, const uint8_t *bytes, size_t size)
{
    if (bytes == NULL) {
        return STEFDI_BAD_ARGUMENT;
    }
    stefdi_memory *const live = stefdi_enter(task);
    saved_state saved;
    stefdi_status status = check_frame(task, bytes, size);
    if (status != STEFDI_OK) {
        return status;
    }
    if (!lay_out(task, bytes, size - (size_t)CRC_BYTES, &saved)) {
        return STEFDI_WRONG_SIZE;
    }
    status = has_possible_values(task, &saved) ? restore_model(task, &saved) : STEFDI_MALFORMED;
    if (status == STEFDI_OK) {
        for (uint32_t i = 0u; i < parameter_count(&saved); i++) {
            stefdi_parameter_write(task, i + 1u, saved_parameter(&saved, i));
        }
        restore_time(live, bytes); /* first, so that the modules' events have it */
        restore_modules(task, &saved);
        stefdi_announce(task, EVENT_INFORMATIVE, EVENT_RESTORED, live->settings.model.crc);
        const uint32_t crc = read_u32(&bytes[AT_MODEL_CRC]);
        if ((read_u32(&bytes[AT_MODEL_SIZE]) != 0u) && (crc != live->settings.model.crc)) {
            stefdi_announce(task, EVENT_LOW, EVENT_UPLOAD_DROPPED, crc);
        }
    }
    stefdi_memory_seal(task);
    return status;
}

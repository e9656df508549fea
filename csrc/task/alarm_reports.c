#include "alarm_reports.h"

#include "../monitor/relation_state.h"
#include "cursor.h"
#include "kinds.h"
#include "reports.h"

#define PAGE_WATCHES 88u /* the states that one packet holds */

typedef char stefdi_settles_in_one_way[(ALARM_IS_SETTLED == STEFDI_WATCH_SETTLED) ? 1 : -1];

STEFDI_INLINE uint32_t cause_of(const monitored_module *module, uint32_t watch)
{
    return stefdi_monitor_cause(module->model, module->watchpoints, watch);
}

static uint32_t state_of(const monitored_module *module, uint32_t watch)
{
    const stefdi_watchpoint *const own = &module->watchpoints[watch];
    const stefdi_notice *const notice = &module->notices[watch];
    uint32_t state = STEFDI_WATCH_UNKNOWN;
    if (is_disabled(own)) {
        state = has_fault(&notice->health) ? (uint32_t)STEFDI_WATCH_DISABLED_FAULTY
                                           : (uint32_t)STEFDI_WATCH_DISABLED;
    } else if (notice->alarm != 0u) {
        state = notice->alarm;
    } else if (notice->health.state == HEALTH_SOUND) {
        state = has_acceptance(own) ? (uint32_t)STEFDI_WATCH_ACCEPTED : 0u;
    } else if (module->is_enabled) {
        const uint32_t cause = cause_of(module, watch);
        if (cause == STEFDI_CAUSE_NOVEL) {
            state = STEFDI_WATCH_NOVEL;
        } else if ((cause != STEFDI_CAUSE_NONE) && (cause != watch)) {
            state = STEFDI_WATCH_SYMPTOM;
        } else {
            /* It has yet to be judged, or its alarm to be isolated. */
        }
    } else {
        /* Its module is not being judged. */
    }
    return state;
}

STEFDI_INLINE bool is_alarm(uint32_t state)
{
    return (state != 0u) && (state < (uint32_t)STEFDI_WATCH_UNKNOWN);
}

STEFDI_INLINE bool is_listed(uint32_t state)
{
    return is_alarm(state) || (state == (uint32_t)STEFDI_WATCH_SYMPTOM) ||
           (state == (uint32_t)STEFDI_WATCH_NOVEL);
}

STEFDI_INLINE int32_t as_count(int32_t reading)
{
    return (reading == STEFDI_OVER_RANGE) ? STEFDI_MAX_COUNT : reading;
}

/* Where the test is of a level, give its value and bound as counts, which the ground can scale. */
static void describe_cause(const stefdi_cause *cause, const uint8_t *record, uint32_t watch,
                           stefdi_watch_status *status)
{
    const uint32_t test = (uint32_t)cause->test;
    int32_t value = cause->value;
    int32_t bound = cause->bound;
    uint32_t counts_of = watch;
    if (test == (uint32_t)STEFDI_TEST_RELATION) {
        counts_of = (uint32_t)bound / MAX_RELATIONS;
        bound = value;
        value = cause->reading;
    } else if (is_level(test) ? is_cell_role(record[WATCH_ROLE])
                              : (test == (uint32_t)STEFDI_TEST_SIBLINGS)) {
        /* These measure a distance from the siblings. */
        bound = saturate((cause->reading - value) + bound);
        value = cause->reading;
    } else if (status->reason == (uint8_t)STEFDI_ALARM_OUT_OF_RANGE) {
        value = as_count(cause->reading);
        bound = clamp(value, (int32_t)read_u16(&record[WATCH_VALID_LOW]),
                      (int32_t)read_u16(&record[WATCH_VALID_HIGH]));
    } else if (!is_level(test) && (status->reason < (uint8_t)STEFDI_ALARM_YELLOW_HIGH)) {
        counts_of = STEFDI_NONE;
    } else {
        value = as_count(value);
    }
    status->test = (uint8_t)test;
    status->counts_of = (uint8_t)counts_of;
    status->value = (int16_t)value;
    status->bound = (int16_t)bound;
}

void stefdi_describe_watch(const stefdi_task *task, uint32_t module, uint32_t watch,
                           stefdi_watch_status *status)
{
    monitored_module found;
    find_module(task, module, &found);
    const stefdi_finding *const finding = &found.watchpoints[watch].finding;
    const uint32_t state = state_of(&found, watch);
    status->state = (uint8_t)state;
    status->reason = is_listed(state) ? (uint8_t)finding->reason : 0u;
    const uint32_t cause = cause_of(&found, watch);
    status->cause = (uint8_t)((is_alarm(state) && (cause == STEFDI_CAUSE_NONE)) ? watch : cause);
    const uint32_t start = found.starts[watch];
    status->start = (start != 0u) ? (start - 1u) : 0u;
    describe_cause(&finding->cause, record_of(found.model, watch), watch, status);
}

/* Write the state of each of a module's `places`, and return the end of the summary in `data`. */
static uint8_t *put_summary(const stefdi_task *task, uint32_t index, uint8_t *states,
                            uint32_t places, uint8_t *data)
{
    monitored_module module;
    find_module(task, index, &module);
    const uint32_t watches = live_of(task)->settings.watches;
    uint32_t alarms = 0u;
    uint32_t disabled = 0u;
    uint32_t worst = STEFDI_NONE;
    uint32_t worst_alarm = 0u;
    for (uint32_t i = 0u; i < places; i++) {
        const uint32_t state =
            (i < watches) ? state_of(&module, i) : (uint32_t)STEFDI_WATCH_UNKNOWN;
        states[i] = (uint8_t)state;
        if (is_alarm(state)) {
            alarms++;
            if ((state & ALARM_BITS) > (worst_alarm & ALARM_BITS)) {
                worst = i;
                worst_alarm = state;
            }
        } else {
            disabled += (state >= (uint32_t)STEFDI_WATCH_DISABLED) ? 1u : 0u;
        }
    }
    uint8_t *const at = put_u8(put_u32(data, live_of(task)->window_number), index);
    return put_u8(put_u8(put_u8(put_u8(at, alarms), disabled), worst), worst_alarm);
}

/* Each of the module's packets has the whole summary. */
static void report_module(const stefdi_task *task, uint32_t module)
{
    uint8_t packet[STEFDI_MAX_TELEMETRY_BYTES];
    /* The packets keep their size whichever model runs, so that one description reads them. */
    const uint32_t places =
        (task->watches < watch_places(task)) ? task->watches : watch_places(task);
    uint8_t states[STEFDI_WATCH_PLACES];
    uint8_t *const page = put_summary(task, module, states, places, &packet[TM_HEADER_BYTES]);
    for (uint32_t first = 0u; first < places; first += PAGE_WATCHES) {
        uint32_t count = 0u;
        while ((count < PAGE_WATCHES) && ((first + count) < places)) {
            page[2u + count] = states[first + count];
            count++;
        }
        uint8_t *const at = &put_u8(put_u8(page, first), count)[count];
        stefdi_send(task, WATCHES_REPORT, 0u, packet, at);
    }
}

void stefdi_report_watches(const stefdi_task *task, uint32_t modules)
{
    for (uint32_t module = 0u; (monitor_watches(task) != 0u) && (module < task->modules);
         module++) {
        if ((modules & wants_watches(module)) != 0u) {
            report_module(task, module);
        }
    }
}

static void send_alarm(const stefdi_task *task, uint32_t destination, uint32_t listed,
                       uint32_t module, uint32_t watch, const stefdi_watch_status *status)
{
    uint8_t packet[STEFDI_MAX_TELEMETRY_BYTES];
    uint8_t *at = put_u8(&packet[TM_HEADER_BYTES], listed);
    at = put_u8(put_u8(put_u8(at, module), watch), status->state);
    at = put_u8(put_u8(put_u8(at, status->reason), status->cause), status->test);
    at = put_u8(put_u32(at, status->start), status->counts_of);
    at = put_u16(put_u16(at, (uint16_t)status->value), (uint16_t)status->bound);
    stefdi_send(task, ALARM_REPORT, destination, packet, at);
}

/* Returns how many of the module's watchpoints are listed. If the list's whole length is known, as
 * `listed`, each of them is sent. */
static uint32_t list_alarms(const stefdi_task *task, uint32_t index, uint32_t listed,
                            uint32_t destination)
{
    monitored_module module;
    find_module(task, index, &module);
    const uint32_t watches = monitor_watches(task);
    uint32_t count = 0u;
    for (uint32_t watch = 0u; watch < watches; watch++) {
        if (is_listed(state_of(&module, watch))) {
            count++;
            if (listed != 0u) {
                stefdi_watch_status status;
                stefdi_describe_watch(task, index, watch, &status);
                send_alarm(task, destination, listed, index, watch, &status);
            }
        }
    }
    return count;
}

void stefdi_report_alarms(const stefdi_task *task, uint32_t destination)
{
    uint32_t listed = 0u;
    for (uint32_t module = 0u; module < task->modules; module++) {
        listed += list_alarms(task, module, 0u, destination);
    }
    if (listed == 0u) {
        static const stefdi_watch_status NO_ALARM = {0u,          0u, STEFDI_NONE, STEFDI_TESTS,
                                                     STEFDI_NONE, 0,  0,           0u};
        send_alarm(task, destination, 0u, NO_MODULE, STEFDI_NONE, &NO_ALARM);
    } else {
        for (uint32_t module = 0u; module < task->modules; module++) {
            (void)list_alarms(task, module, listed, destination);
        }
    }
    stefdi_report_watches(task, WANTS_ALL_WATCHES);
}

/* The task's telemetry. stefdi/link/layout.py describes the same bytes for the ground. */
#include "parts.h"

#define STRUCTURE_ID 1
#define NO_MODULE 255

/* Service times 256 plus subtype, in the order of `message`. */
static const uint16_t MESSAGE_TYPES[STEFDI_MESSAGE_TYPES] = {
    0x0101, 0x0102, 0x0103, 0x0107, 0x0108, 0x0319, 0x0501, 0x0502, 0x0503, 0x0504, 0x1102, 0x1402};

void stefdi_send(const stefdi_task *task, message type, uint32_t destination, uint8_t *packet,
                 uint32_t data_size)
{
    stefdi_memory *const live = &task->state->live;
    telemetry_header header = {task->apid,          live->sequence_count++,
                               MESSAGE_TYPES[type], live->message_counts[type]++,
                               destination,         live->days,
                               live->milliseconds};
    if (task->time != NULL) {
        task->time(task->context, &header.days, &header.milliseconds);
    }
    if (task->send != NULL) {
        task->send(task->context, packet, stefdi_packet_wrap(packet, data_size, &header));
    }
}

static uint8_t *put_u16(uint8_t *at, uint32_t value)
{
    write_u16(at, value);
    return at + 2;
}

static uint8_t *put_u32(uint8_t *at, uint32_t value)
{
    write_u32(at, value);
    return at + 4;
}

static void send_event(const stefdi_task *task, message severity, uint32_t event, uint32_t module,
                       uint32_t detail)
{
    const stefdi_memory *const live = &task->state->live;
    uint8_t packet[STEFDI_MAX_TELEMETRY_BYTES];
    uint8_t *at = put_u16(packet + TM_HEADER_BYTES, event);
    at = put_u32(at, live->window_number);
    *at++ = (uint8_t)module;
    *at++ = module == NO_MODULE ? (uint8_t)STEFDI_NONE : live->modules[module].evidence.confirmed;
    at = put_u32(at, detail);
    stefdi_send(task, severity, 0, packet, (uint32_t)(at - packet) - TM_HEADER_BYTES);
}

void stefdi_announce(const stefdi_task *task, message severity, uint32_t event, uint32_t detail)
{
    send_event(task, severity, event, NO_MODULE, detail);
}

/* An event that must wait is not lost: what it reports stays unreported until its turn. */
bool stefdi_offer_event(const stefdi_task *task, message severity, uint32_t event, uint32_t module,
                        uint32_t detail)
{
    stefdi_memory *const live = &task->state->live;
    if (live->event_credit == 0) {
        live->events_deferred++;
        return false;
    }
    live->event_credit--;
    send_event(task, severity, event, module, detail);
    return true;
}

static void report_module(const stefdi_task *task, uint32_t index)
{
    stefdi_memory *const live = &task->state->live;
    stefdi_module_state *const module = &live->modules[index];
    const uint32_t confirmed = module->evidence.confirmed;
    const message severity = confirmed == live->model.healthy ? EVENT_INFORMATIVE
                             : confirmed == STEFDI_UNKNOWN    ? EVENT_LOW
                                                              : EVENT_MEDIUM;
    if (confirmed != module->reported &&
        stefdi_offer_event(task, severity, EVENT_CONFIRMED, index, module->reported)) {
        module->reported = (uint8_t)confirmed;
        live->next_module = (uint8_t)(index + 1);
    }
    const uint8_t stale = is_stale(live, module);
    if (stale != module->reported_stale &&
        stefdi_offer_event(task, stale ? EVENT_LOW : EVENT_INFORMATIVE, EVENT_STALE, index,
                           stale)) {
        module->reported_stale = stale;
        live->next_module = (uint8_t)(index + 1);
    }
}

static void report_housekeeping(const stefdi_task *task)
{
    const stefdi_memory *const live = &task->state->live;
    const bool has_model = live->model.bytes != NULL;
    uint8_t packet[STEFDI_MAX_TELEMETRY_BYTES];
    uint8_t *at = put_u16(packet + TM_HEADER_BYTES, STRUCTURE_ID);
    at = put_u32(at, live->window_number);
    at = put_u32(at, has_model ? live->model.crc : 0);
    *at++ = has_model;
    *at++ = live->is_passive;
    at = put_u32(at, task->state->sampler.overruns);
    at = put_u32(at, task->state->sampler.lost_samples);
    at = put_u32(at, live->worst_time);
    at = put_u32(at, live->worst_delay);
    at = put_u32(at, live->spare_received);
    at = put_u16(at, live->upsets);
    at = put_u16(at, live->commands_done);
    at = put_u16(at, live->commands_refused);
    at = put_u16(at, live->events_deferred);
    for (uint32_t i = 0; i < STEFDI_MAX_MODULES; i++) {
        const stefdi_module_state *const module = &live->modules[i];
        *at++ = module->is_enabled;
        *at++ = is_stale(live, module);
        *at++ = module->diagnosis;
        *at++ = module->evidence.confirmed;
        at = put_u16(at, module->confidence);
    }
    stefdi_send(task, HOUSEKEEPING, 0, packet, (uint32_t)(at - packet) - TM_HEADER_BYTES);
}

void stefdi_report_period(const stefdi_task *task)
{
    stefdi_memory *const live = &task->state->live;
    if (++live->event_timer >= live->event_interval) {
        live->event_timer = 0;
        live->event_credit = (uint8_t)(live->event_credit + (live->event_credit < EVENT_BURST));
    }
    /* Modules take turns, and go before upsets: neither a flapping module nor a stuck bit can keep
     * another's fault from the ground. */
    const uint32_t first = live->next_module;
    for (uint32_t turn = 0; turn < STEFDI_MAX_MODULES; turn++) {
        report_module(task, (first + turn) % STEFDI_MAX_MODULES);
    }
    const message severity = live->repairs >= FELL_BACK ? EVENT_HIGH : EVENT_LOW;
    if (live->repairs != 0 &&
        stefdi_offer_event(task, severity, EVENT_UPSET, NO_MODULE, live->repairs)) {
        live->repairs = 0;
    }
    report_housekeeping(task);
}

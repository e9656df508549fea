/* Every source of events has its turn in one ring, so none can starve another: not a flapping
 * module, a flapping watchpoint or a stuck bit. What must wait is not lost. */
#include "events.h"

#include "cursor.h"
#include "judging.h"
#include "sampler.h"

#define EVENT_BYTES 12u
/* While SEUs keep coming, the wait between their events doubles, up to this many periods. */
#define MAX_UPSET_WAIT 255u

/* A module's sources are these and then its watchpoints. The task's own follow the last module's.
 */
#define FROM_CONFIRMED 0u
#define FROM_STALE 1u
#define FROM_STANDING 2u
#define MODULE_SOURCES 3u
#define FROM_UPSETS 0u
#define TASK_SOURCES 2u

typedef struct {
    const stefdi_task *task;
    stefdi_memory *live;
    uint32_t source; /* the one whose turn it is, counted round the ring */
    bool has_reason;
} round_of_events;

static void send_event(const stefdi_task *task, message severity, uint32_t event, uint32_t module,
                       uint32_t detail)
{
    const stefdi_memory *const live = live_of(task);
    uint8_t packet[TM_HEADER_BYTES + EVENT_BYTES + PACKET_CRC_BYTES];
    uint8_t *at = put_u16(&packet[TM_HEADER_BYTES], event);
    at = put_u32(at, live->window_number);
    at = put_u8(at, module);
    at =
        put_u8(at, (module == NO_MODULE) ? (uint32_t)STEFDI_NONE : live->modules[module].confirmed);
    stefdi_send(task, severity, 0u, packet, put_u32(at, detail));
}

void stefdi_announce(const stefdi_task *task, message severity, uint32_t event, uint32_t detail)
{
    send_event(task, severity, event, NO_MODULE, detail);
}

/* Returns false if the cap holds the event back, so that it must be offered again. */
static bool offer(const round_of_events *turn, message severity, uint32_t event, uint32_t module,
                  uint32_t detail)
{
    stefdi_memory *const live = turn->live;
    if (setting(live, STEFDI_EVENT_BURST) != 0u) {
        if (live->event_credit == 0u) {
            live->events_deferred++;
            return false;
        }
        live->event_credit--;
        live->next_source = (uint16_t)(turn->source + 1u);
    }
    send_event(turn->task, severity, event, module, detail);
    return true;
}

static void offer_confirmed(round_of_events *turn, uint32_t index)
{
    stefdi_module_state *const module = &turn->live->modules[index];
    const bool is_unknown = module->confirmed == (uint8_t)STEFDI_UNKNOWN;
    message severity = is_unknown ? EVENT_LOW : EVENT_MEDIUM;
    if (module->confirmed == turn->live->settings.model.healthy) {
        severity = EVENT_INFORMATIVE;
    }
    if (offer(turn, severity, EVENT_CONFIRMED, index, module->reported)) {
        module->reported = module->confirmed;
        turn->has_reason = turn->has_reason || is_unknown;
    }
}

static void offer_stale(const round_of_events *turn, uint32_t index)
{
    stefdi_module_state *const module = &turn->live->modules[index];
    const uint8_t stale = (module->reported_stale == 0u) ? 1u : 0u;
    if (offer(turn, (stale != 0u) ? EVENT_LOW : EVENT_INFORMATIVE, EVENT_STALE, index, stale)) {
        module->reported_stale = stale;
    }
}

static uint32_t standing_event(uint32_t reason)
{
    return (EVENT_FIRST_STANDING + reason) - (uint32_t)STEFDI_REASON_DRIFT;
}

/* One reason's end is reported before the next one's start. */
static void offer_standing(round_of_events *turn, uint32_t index)
{
    stefdi_module_state *const module = &turn->live->modules[index];
    const uint32_t reason = standing_reason(module);
    if ((module->reported_standing != 0u) &&
        offer(turn, EVENT_INFORMATIVE, standing_event(module->reported_standing), index, 0u)) {
        module->reported_standing = 0u;
    }
    if ((module->reported_standing == 0u) && (reason != 0u) &&
        offer(turn, EVENT_MEDIUM, standing_event(reason), index, 1u)) {
        module->reported_standing = (uint8_t)reason;
        turn->has_reason = true;
    }
}

static void offer_alarm(const round_of_events *turn, uint32_t module, uint32_t watch)
{
    stefdi_notice *const notice = &notices_of(turn->task, module)[watch];
    const uint32_t alarm = (notice->pending != 0u) ? notice->pending : notice->alarm;
    uint32_t detail;
    const uint32_t event = stefdi_alarm_event(turn->task, module, watch, alarm, &detail);
    message severity = (alarm == 0u) ? EVENT_INFORMATIVE : EVENT_MEDIUM;
    if (alarm >= (uint32_t)STEFDI_ALARM_RED_HIGH) {
        severity = EVENT_HIGH;
    }
    if (offer(turn, severity, event, module, detail)) {
        notice->reported = (uint8_t)alarm;
        notice->pending = 0u;
    }
}

static void offer_upsets(const round_of_events *turn)
{
    stefdi_memory *const live = turn->live;
    const bool is_severe = (live->repairs & SEVERE_REPAIRS) != 0u;
    if ((live->repairs != 0u) && (is_severe || (live->upset_timer >= live->upset_wait)) &&
        offer(turn, is_severe ? EVENT_HIGH : EVENT_LOW, EVENT_UPSET, NO_MODULE, live->repairs)) {
        const uint32_t doubled = (2u * live->upset_wait) + 1u;
        const bool is_repeated = live->upset_timer <= doubled;
        live->upset_wait = is_repeated ? (uint16_t)(doubled & MAX_UPSET_WAIT) : 0u;
        live->upset_timer = 0u;
        live->repairs = 0u;
    }
}

static void offer_resynchronisation(const round_of_events *turn)
{
    const stefdi_sampler *const sampler = &turn->task->state->sampler;
    const uint32_t count = vote(sampler, RESYNCHRONISATIONS);
    if ((count != turn->live->resynchronisations) &&
        offer(turn, EVENT_MEDIUM, EVENT_RESYNCHRONISED, NO_MODULE, vote(sampler, STEPPED_BACK))) {
        turn->live->resynchronisations = count;
    }
}

static void take_turn(round_of_events *turn, uint32_t index, uint32_t source)
{
    stefdi_memory *const live = turn->live;
    const stefdi_module_state *const module = &live->modules[index];
    if (source == FROM_CONFIRMED) {
        if (module->confirmed != module->reported) {
            offer_confirmed(turn, index);
        }
    } else if (source == FROM_STALE) {
        if (is_stale(live, module) != (module->reported_stale != 0u)) {
            offer_stale(turn, index);
        }
    } else if (source == FROM_STANDING) {
        if (standing_reason(module) != module->reported_standing) {
            offer_standing(turn, index);
        }
    } else {
        const stefdi_notice *const notice = &notices_of(turn->task, index)[source - MODULE_SOURCES];
        if ((notice->pending != 0u) || (notice->alarm != notice->reported)) {
            offer_alarm(turn, index, source - MODULE_SOURCES);
        }
    }
}

static void pass_period(stefdi_memory *live)
{
    const uint32_t burst = setting(live, STEFDI_EVENT_BURST);
    live->event_timer++;
    if (live->event_timer >= setting(live, STEFDI_EVENT_INTERVAL)) {
        live->event_timer = 0u;
        live->event_credit++;
    }
    if (live->event_credit > burst) {
        live->event_credit = (uint16_t)burst;
    }
    /* A wait for the cap is not a quiet spell. */
    if (live->upset_timer < ((live->repairs != 0u) ? live->upset_wait : (uint16_t)UINT16_MAX)) {
        live->upset_timer++;
    }
}

bool stefdi_report_events(const stefdi_task *task)
{
    stefdi_memory *const live = live_of(task);
    const uint32_t each = MODULE_SOURCES + live->settings.watches;
    const uint32_t of_modules = task->modules * each;
    const uint32_t sources = of_modules + TASK_SOURCES;
    round_of_events turn = {task, live, live->next_source % sources, false};
    uint32_t module = turn.source / each;
    uint32_t own = turn.source % each;
    pass_period(live);
    for (uint32_t left = sources; left != 0u; left--) {
        if (turn.source < of_modules) {
            take_turn(&turn, module, own);
        } else if (own == FROM_UPSETS) {
            offer_upsets(&turn);
        } else {
            offer_resynchronisation(&turn);
        }
        turn.source++;
        own++;
        if (turn.source == sources) {
            turn.source = 0u;
            module = 0u;
            own = 0u;
        } else if (own == each) {
            module++;
            own = 0u;
        } else {
            /* The same module's next source. */
        }
    }
    return turn.has_reason;
}

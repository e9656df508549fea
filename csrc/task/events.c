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
    uint32_t wanted; /* the reports that would explain what was sent */
} round_of_events;

STEFDI_INLINE bool are_distinct(const stefdi_memory *live)
{
    return setting(live, STEFDI_DISTINCT_EVENTS) != 0u;
}

static void send_event(const stefdi_task *task, message severity, uint32_t event, uint32_t module,
                       uint32_t state, uint32_t detail)
{
    uint8_t packet[TM_HEADER_BYTES + EVENT_BYTES + PACKET_CRC_BYTES];
    const uint32_t that_end = EVENTS_THAT_END;
    const bool is_over = are_distinct(live_of(task)) && (severity == EVENT_INFORMATIVE) &&
                         (((that_end >> (event % 32u)) & 1u) != 0u);
    uint8_t *at = put_u16(&packet[TM_HEADER_BYTES], is_over ? (event + EVENT_IS_OVER) : event);
    at = put_u32(at, live_of(task)->window_number);
    at = put_u8(put_u8(at, module), state);
    stefdi_send(task, severity, 0u, packet, put_u32(at, detail));
}

void stefdi_announce(const stefdi_task *task, message severity, uint32_t event, uint32_t detail)
{
    send_event(task, severity, event, NO_MODULE, STEFDI_NONE, detail);
}

void stefdi_announce_of(const stefdi_task *task, message severity, uint32_t event, uint32_t module,
                        uint32_t detail)
{
    send_event(task, severity, event, module, live_of(task)->modules[module].confirmed, detail);
}

/* Whether the cap holds an event back, so that it must be offered again. */
STEFDI_INLINE bool is_deferred(stefdi_memory *live)
{
    const bool is_capped = (live->event_credit == 0u) && (setting(live, STEFDI_EVENT_BURST) != 0u);
    live->events_deferred = (uint16_t)(live->events_deferred + (is_capped ? 1u : 0u));
    return is_capped;
}

/* Returns false if the event is deferred. */
static bool take_credit(const round_of_events *turn)
{
    stefdi_memory *const live = turn->live;
    if (is_deferred(live)) {
        return false;
    }
    if (setting(live, STEFDI_EVENT_BURST) != 0u) {
        live->event_credit--;
        live->next_source = (uint16_t)(turn->source + 1u);
    }
    return true;
}

/* Returns whether the event was sent. */
static bool offer(const round_of_events *turn, message severity, uint32_t event, uint32_t module,
                  uint32_t detail)
{
    const bool is_allowed = take_credit(turn);
    if (is_allowed) {
        const uint32_t state =
            (module == NO_MODULE) ? (uint32_t)STEFDI_NONE : turn->live->modules[module].confirmed;
        send_event(turn->task, severity, event, module, state, detail);
    }
    return is_allowed;
}

/* What was `reported` of a module or of one `watch` has ended, but not by a sign of health. */
static bool offer_withdrawal(const round_of_events *turn, uint32_t module, uint32_t watch,
                             uint32_t reported)
{
    const uint32_t cause = turn->live->modules[module].restart_cause & ~RESTART_IS_NEWS;
    return offer(turn, EVENT_LOW, EVENT_WITHDRAWN, module,
                 withdrawal_detail(watch, reported, cause));
}

/* Which kind of change it is to tell the ground that a module is in `state`. */
static uint32_t kind_of_change(const stefdi_module_state *module, uint32_t state, uint32_t healthy)
{
    if (state == healthy) {
        return (module->reported_fault != 0u) ? EVENT_RECOVERY : EVENT_HEALTHY;
    }
    const bool is_fault = (module->health.state == HEALTH_FAULTY) || (state == module->pending);
    return is_fault ? EVENT_FAULT : EVENT_UNKNOWN;
}

static void offer_confirmed(round_of_events *turn, uint32_t index)
{
    stefdi_module_state *const module = &turn->live->modules[index];
    const uint32_t healthy = turn->live->settings.model.healthy;
    uint32_t state = module->confirmed;
    /* A fault that has come and gone while the cap held its event back is still reported. */
    if ((module->health.state != HEALTH_FAULTY) && (module->pending != (uint8_t)STEFDI_NONE)) {
        state = module->pending;
    }
    if (state == module->reported) {
        module->pending = STEFDI_NONE;
    } else if (state == (uint32_t)STEFDI_NONE) {
        if (((module->restart_cause & RESTART_IS_NEWS) != 0u) &&
            offer_withdrawal(turn, index, STEFDI_NONE, module->reported)) {
            module->reported = STEFDI_NONE;
        }
    } else if (take_credit(turn)) {
        const bool is_unknown = state == (uint32_t)STEFDI_UNKNOWN;
        const message if_faulty = is_unknown ? EVENT_LOW : EVENT_MEDIUM;
        const uint32_t change = kind_of_change(module, state, healthy);
        send_event(turn->task, (state == healthy) ? EVENT_INFORMATIVE : if_faulty,
                   are_distinct(turn->live) ? change : EVENT_CONFIRMED, index, state,
                   module->reported);
        if (change != EVENT_UNKNOWN) {
            module->reported_fault = (change == EVENT_FAULT) ? 1u : 0u;
        }
        module->reported = (uint8_t)state;
        module->pending = STEFDI_NONE;
        turn->wanted |= is_unknown ? WANTS_TRENDS : 0u;
    } else {
        /* It waits for its next turn. */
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

/* Each of the `reasons` has begun, or has ended. */
static void offer_reasons(round_of_events *turn, uint32_t index, uint32_t reasons, bool have_begun)
{
    for (uint32_t bit = 0u; (reasons >> bit) != 0u; bit++) {
        const bool is_novel = (1u << bit) == STANDING_NOVEL;
        const message if_begun = is_novel ? EVENT_LOW : EVENT_MEDIUM;
        if ((((reasons >> bit) & 1u) != 0u) &&
            offer(turn, have_begun ? if_begun : EVENT_INFORMATIVE,
                  is_novel ? EVENT_NOVEL : (EVENT_FIRST_STANDING + bit), index,
                  have_begun ? 1u : 0u)) {
            turn->live->modules[index].reported_standing ^= (uint8_t)(1u << bit);
            turn->wanted |= have_begun ? WANTS_TRENDS : 0u;
        }
    }
}

static void offer_standing(round_of_events *turn, uint32_t index)
{
    const stefdi_module_state *const module = &turn->live->modules[index];
    const uint32_t changed = (uint32_t)module->standing ^ module->reported_standing;
    offer_reasons(turn, index, changed & module->reported_standing, false);
    offer_reasons(turn, index, changed & module->standing, true);
}

/* The next thing that the ground should hear of a watchpoint, as `reported` would then hold it. */
static uint32_t next_news(const stefdi_notice *notice)
{
    if ((notice->reported & (ALARM_HAS_ENDED | ALARM_IS_VOID)) != 0u) {
        return 0u;
    }
    return (notice->pending != 0u) ? notice->pending : notice->alarm;
}

static void offer_raised(const round_of_events *turn, uint32_t event, uint32_t module,
                         uint32_t alarm, uint32_t detail)
{
    message severity = EVENT_MEDIUM;
    uint32_t distinct = event;
    if (alarm >= (uint32_t)STEFDI_ALARM_RED_HIGH) {
        severity = EVENT_HIGH;
        distinct = EVENT_RED_LIMIT;
    } else if (alarm >= (uint32_t)STEFDI_ALARM_YELLOW_HIGH) {
        distinct = EVENT_YELLOW_LIMIT;
    } else if (alarm == (uint32_t)STEFDI_ALARM_NO_READING) {
        distinct = EVENT_READING_LOST;
    } else {
        /* A learnt alarm keeps its number. */
    }
    (void)offer(turn, severity,
                (are_distinct(turn->live) && (event == EVENT_ALARM)) ? distinct : event, module,
                detail);
}

/* The caller has made sure that the cap lets an event go. */
static void report_alarm(round_of_events *turn, uint32_t module, uint32_t watch)
{
    stefdi_notice *const notice = &notices_of(turn->task, module)[watch];
    const uint32_t news = next_news(notice);
    const uint32_t alarm = news & ALARM_BITS;
    uint32_t detail;
    const uint32_t event = stefdi_alarm_event(turn->task, module, watch, alarm, &detail);
    if (alarm != news) {
        (void)offer(turn, EVENT_LOW, EVENT_ALARM_SETTLED, module, detail);
    } else if (alarm != 0u) {
        offer_raised(turn, event, module, alarm, detail);
    } else if ((notice->reported & ALARM_HAS_ENDED) != 0u) {
        (void)offer(turn, EVENT_INFORMATIVE, event, module, detail);
    } else {
        (void)offer_withdrawal(turn, module, watch, notice->reported & ALARM_BITS);
    }
    turn->wanted |= wants_watches(module);
    /* The cap may have held the alarm back until it was over, or withdrawn. */
    const bool is_gone = (alarm != 0u) && (notice->alarm == 0u);
    const uint32_t end = (notice->health.state == HEALTH_SOUND) ? ALARM_HAS_ENDED : ALARM_IS_VOID;
    notice->reported = (uint8_t)(news | (is_gone ? end : 0u));
    notice->pending = (alarm != 0u) ? 0u : notice->pending;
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
        if ((module->confirmed != module->reported) || (module->pending != (uint8_t)STEFDI_NONE)) {
            offer_confirmed(turn, index);
        }
    } else if (source == FROM_STALE) {
        if (is_stale(live, module) != (module->reported_stale != 0u)) {
            offer_stale(turn, index);
        }
    } else if (module->standing != module->reported_standing) {
        offer_standing(turn, index);
    } else {
        /* It has no news. */
    }
}

STEFDI_INLINE bool has_news(const stefdi_notice *notice)
{
    return (notice->pending != 0u) || (notice->alarm != notice->reported);
}

/* How many notices from `first` on have no news, up to `most`. */
STEFDI_INLINE uint32_t quiet_notices(const stefdi_notice *first, uint32_t most)
{
    const stefdi_notice *const end = &first[most];
    const stefdi_notice *notice = first;
    uint32_t count = 0u;
    while ((notice != end) && !has_news(notice)) {
        notice++;
        count++;
    }
    return count;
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

uint32_t stefdi_report_events(const stefdi_task *task)
{
    stefdi_memory *const live = live_of(task);
    const uint32_t each = MODULE_SOURCES + watch_places(task);
    const uint32_t of_modules = task->modules * each;
    const uint32_t sources = of_modules + TASK_SOURCES;
    round_of_events turn = {task, live, live->next_source % sources, 0u};
    uint32_t module = turn.source / each;
    uint32_t own = turn.source % each;
    pass_period(live);
    uint32_t left = sources;
    while (left != 0u) {
        if (own >= MODULE_SOURCES) {
            /* Pass quickly over those with no news, as far as the module's or the round's last. */
            const stefdi_notice *const notices =
                &live->as.monitor.notices[turn.source - (MODULE_SOURCES * (module + 1u))];
            const uint32_t ahead = ((each - own) < left) ? (each - own) : left;
            const uint32_t quiet = quiet_notices(notices, ahead - 1u);
            turn.source += quiet;
            own += quiet;
            left -= quiet;
            if (has_news(&notices[quiet]) && !is_deferred(live)) {
                report_alarm(&turn, module, own - MODULE_SOURCES);
            }
        } else if (turn.source < of_modules) {
            take_turn(&turn, module, own);
        } else if (own == FROM_UPSETS) {
            offer_upsets(&turn);
        } else {
            offer_resynchronisation(&turn);
        }
        turn.source++;
        own++;
        left--;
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
    return turn.wanted;
}

#include "units.h"

/* Monitors and forecasters give lost readings the same number, which is under that of any fault. */
typedef char
    stefdi_needs_one_code_for_no_reading[(STEFDI_NO_READING == STEFDI_ALARM_NO_READING) ? 1 : -1];

void stefdi_module_take(stefdi_module_state *module, health_sign sign, uint32_t state,
                        uint32_t healthy)
{
    if (stefdi_health_take(&module->health, sign, state)) {
        module->is_alarming = 1u;
        module->pending = (uint8_t)state;
    }
    if (module->health.state == HEALTH_SOUND) {
        module->confirmed = (uint8_t)healthy;
        /* Even while passive, so that a fault which comes back reaches `on_fault` again. */
        module->passed_to_hook = STEFDI_NONE;
    } else {
        module->confirmed = (state == healthy) ? (uint8_t)STEFDI_NONE : (uint8_t)state;
    }
    if (module->confirmed != (uint8_t)STEFDI_NONE) {
        module->restart_cause &= (uint8_t)~RESTART_IS_NEWS;
    }
}

static health_sign sign_of_alarm(uint32_t alarm)
{
    if (alarm == (uint32_t)STEFDI_ALARM_NO_READING) {
        return SHOWS_NO_EVIDENCE;
    }
    return ((alarm & ALARM_IS_SETTLED) != 0u) ? SHOWS_SETTLED_FAULT : SHOWS_FAULT;
}

/* An alarm that ends before the cap lets its event go is still reported. */
static void begin_alarm(stefdi_module_state *module, stefdi_notice *notice, uint32_t reason)
{
    module->is_alarming = 1u;
    notice->pending = (reason > notice->pending) ? (uint8_t)reason : notice->pending;
    if (notice->passed_to_hook == reason) {
        notice->passed_to_hook |= ALARM_IS_OLD;
    }
}

void stefdi_watch_take(stefdi_module_state *module, stefdi_notice *notice, uint32_t alarm,
                       bool is_clear, row_summary *summary)
{
    const uint32_t reason = alarm & ALARM_BITS;
    if (alarm != 0u) {
        /* Health sees no beginning in lost readings, or in a settled alarm that was withdrawn. */
        const bool is_new =
            (notice->alarm == 0u) ||
            ((alarm == (uint32_t)STEFDI_ALARM_NO_READING) && (alarm != notice->alarm));
        if (stefdi_health_take(&notice->health, sign_of_alarm(alarm), reason) || is_new) {
            begin_alarm(module, notice, reason);
        }
    } else if (is_clear || (notice->alarm != 0u)) {
        /* Only readings inside its bounds count an alarm down. */
        (void)stefdi_health_take(&notice->health, SHOWS_HEALTH, 0u);
        if ((notice->alarm != 0u) && (notice->reported != 0u)) {
            notice->reported |= ALARM_HAS_ENDED;
        }
    } else {
        /* It has yet to be read since it started. */
    }
    notice->alarm = (uint8_t)alarm;
    summary->most_severe = (reason > summary->most_severe) ? reason : summary->most_severe;
    summary->are_sound = summary->are_sound && (notice->health.state == HEALTH_SOUND);
}

void stefdi_watch_withhold(stefdi_module_state *module, stefdi_notice *notice, row_summary *summary)
{
    stefdi_watch_take(module, notice, 0u, false, summary);
    stefdi_watch_doubt(notice, false);
    summary->are_sound = false;
}

void stefdi_module_take_row(stefdi_module_state *module, const row_summary *summary,
                            bool has_reading)
{
    if (has_reading && (module->probation != 0u)) {
        module->probation--;
    }
    health_sign sign = SHOWS_NO_EVIDENCE;
    if (summary->most_severe != 0u) {
        sign = summary->has_impossible_reading ? SHOWS_FAULT : sign_of_alarm(summary->most_severe);
    } else if (summary->are_sound && (module->probation == 0u)) {
        sign = SHOWS_HEALTH;
    } else {
        /* Some watchpoint has yet to show that it is sound. */
    }
    stefdi_module_take(module, sign, summary->most_severe, 0u);
}

void stefdi_watch_doubt(stefdi_notice *notice, bool stands)
{
    if (!stands || (notice->alarm == 0u)) {
        /* The ground must hear of this even if the alarm is back before the next event can go. */
        if ((notice->alarm != 0u) && (notice->reported != 0u)) {
            notice->reported |= ALARM_IS_VOID;
        }
        notice->alarm = 0u;
        (void)stefdi_health_take(&notice->health, SHOWS_NO_EVIDENCE, 0u);
    }
}

void stefdi_notice_migrate(const stefdi_module_state *module, stefdi_notice *notice, uint32_t alarm,
                           uint32_t reported)
{
    notice->alarm = (uint8_t)(alarm & ALARM_BITS);
    notice->reported = (reported > ALARM_BITS) ? 0u : (uint8_t)reported;
    if (alarm != 0u) {
        (void)stefdi_health_take(&notice->health, sign_of_alarm(notice->alarm), notice->alarm);
    } else if (module->confirmed != (uint8_t)STEFDI_NONE) {
        (void)stefdi_health_take(&notice->health, SHOWS_HEALTH, 0u);
        notice->reported |= (reported != 0u) ? ALARM_HAS_ENDED : 0u;
    } else {
        /* Its module had not been judged, so the lack of an alarm says nothing. */
    }
}

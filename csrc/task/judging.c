#include "judging.h"

#include "event_numbers.h"

#define NOTICE_BYTES 4u

/* What was passed to `on_alarm` stays, so that it is called for the end too. */
static void forget_notices(const stefdi_task *task, uint32_t module)
{
    stefdi_notice *const notices = notices_of(task, module);
    for (uint32_t i = 0u; i < watch_places(task); i++) {
        notices[i].alarm = 0u;
        notices[i].pending = 0u;
        notices[i].reported = 0u;
    }
}

void stefdi_module_forget(const stefdi_task *task, uint32_t module)
{
    stefdi_memory *const live = live_of(task);
    stefdi_module_state *const own = &live->modules[module];
    own->confidence = 0u;
    own->score = 0u;
    own->gain = STEFDI_NOMINAL_GAIN;
    own->diagnosis = STEFDI_NONE;
    own->confirmed = STEFDI_NONE;
    own->reason = 0u;
    own->channel = 0u;
    own->invalid_run = 0u;
    own->reported = STEFDI_NONE;
    own->own_state = STEFDI_NONE;
    own->passed_to_hook = STEFDI_NONE;
    if (module < task->modules) {
        const model_kind kind = kind_of(task);
        forget_notices(task, module);
        if (kind == KIND_MONITOR) {
            stefdi_monitoring_forget(task, module);
        } else if (kind == KIND_FORECASTER) {
            stefdi_forecasting_forget(task, module);
        } else {
            stefdi_classifier_forget(task, module);
        }
    }
}

void stefdi_judging_start(const stefdi_task *task)
{
    stefdi_settings *const settings = &live_of(task)->settings;
    const model_kind kind = kind_of(task);
    if (kind == KIND_MONITOR) {
        settings->watches = stefdi_monitor_watches(&settings->model);
    } else {
        settings->watches =
            (kind == KIND_FORECASTER) ? stefdi_forecast_watches(&settings->model) : 0u;
    }
    for (uint32_t i = 0u; i < (uint32_t)STEFDI_MAX_MODULES; i++) {
        stefdi_module_forget(task, i);
    }
}

const int16_t *stefdi_windows_after(const stefdi_task *task, const period_input *input)
{
    if (kind_of(task) == KIND_CLASSIFIER) {
        return input->samples;
    }
    const uint32_t window = task->window;
    const uint32_t kept = (input->periods < window) ? (window - input->periods) : 0u;
    int16_t *const history = history_buffer(task);
    for (uint32_t i = 0u; i < all_channels(task); i++) {
        int16_t *const channel = &history[i * window];
        for (uint32_t at = 0u; at < kept; at++) {
            channel[at] = channel[at + input->periods];
        }
        for (uint32_t at = kept; at < window; at++) {
            channel[at] = STEFDI_MISSING;
        }
        if (input->samples != NULL) {
            channel[window - 1u] = input->samples[i];
        }
    }
    return history;
}

void stefdi_judge(const stefdi_task *task, const period_input *input)
{
    stefdi_memory *const live = live_of(task);
    const model_kind kind = kind_of(task);
    if (kind == KIND_CLASSIFIER) {
        stefdi_classifier_judge(task, input);
        return;
    }
    for (uint32_t i = 0u; i < task->modules; i++) {
        if (live->settings.is_enabled[i] != 0u) {
            if (kind == KIND_MONITOR) {
                stefdi_monitoring_judge(task, i, input);
            } else {
                stefdi_forecasting_judge(task, i, input);
            }
            live->modules[i].own_state = live->modules[i].confirmed;
        }
    }
}

uint32_t stefdi_alarm_event(const stefdi_task *task, uint32_t module, uint32_t watch,
                            uint32_t alarm, uint32_t *detail)
{
    const stefdi_memory *const live = live_of(task);
    const uint32_t index = (module * live->settings.watches) + watch;
    const bool stands = (alarm != 0u) && (alarm == notices_of(task, module)[watch].alarm);
    if (kind_of(task) == KIND_MONITOR) {
        const uint16_t score = (uint16_t)watchpoints_of(task, module)[watch].finding.cause.score;
        *detail = (watch << 24) | (alarm << 16) | (stands ? score : 0u);
        return EVENT_ALARM;
    }
    *detail = (watch << 16) | (alarm << 8) |
              (stands ? live->as.monitor.steps[index] : (uint32_t)STEFDI_NOT_NOW);
    return EVENT_WARNING;
}

/* From version 2, a module's notices come before the rest. */
static uint32_t notices_bytes(const stefdi_task *task, uint32_t version)
{
    return (version == 1u) ? 0u : (live_of(task)->settings.watches * NOTICE_BYTES);
}

uint32_t stefdi_evidence_bytes(const stefdi_task *task, uint32_t version)
{
    const model_kind kind = kind_of(task);
    if (kind == KIND_CLASSIFIER) {
        return stefdi_classifier_bytes(task, version);
    }
    return notices_bytes(task, version) +
           ((kind == KIND_MONITOR)
                ? (live_of(task)->settings.watches * (uint32_t)STEFDI_WATCHPOINT_BYTES)
                : stefdi_forecasting_bytes(task, version));
}

void stefdi_evidence_save(const stefdi_task *task, uint32_t module, uint8_t *bytes)
{
    const stefdi_notice *notice = notices_of(task, module);
    const uint32_t rest = notices_bytes(task, 2u);
    for (uint32_t at = 0u; at < rest; at += NOTICE_BYTES) {
        bytes[at] = notice->alarm;
        bytes[at + 1u] = notice->pending;
        bytes[at + 2u] = notice->reported;
        bytes[at + 3u] = notice->passed_to_hook;
        notice++;
    }
    const model_kind kind = kind_of(task);
    if (kind == KIND_MONITOR) {
        stefdi_monitoring_save(task, module, &bytes[rest]);
    } else if (kind == KIND_FORECASTER) {
        stefdi_forecasting_save(task, module, &bytes[rest]);
    } else {
        stefdi_classifier_save(task, module, bytes);
    }
}

void stefdi_evidence_restore(const stefdi_task *task, uint32_t module, const uint8_t *bytes,
                             uint32_t version)
{
    stefdi_notice *notice = notices_of(task, module);
    const uint32_t rest = notices_bytes(task, version);
    for (uint32_t at = 0u; at < rest; at += NOTICE_BYTES) {
        notice->alarm = bytes[at];
        notice->pending = bytes[at + 1u];
        notice->reported = bytes[at + 2u];
        notice->passed_to_hook = bytes[at + 3u];
        notice++;
    }
    const model_kind kind = kind_of(task);
    if (kind == KIND_MONITOR) {
        stefdi_monitoring_restore(task, module, &bytes[rest]);
    } else if (kind == KIND_FORECASTER) {
        stefdi_forecasting_restore(task, module, &bytes[rest], version);
    } else {
        stefdi_classifier_restore(task, module, bytes, version);
    }
}

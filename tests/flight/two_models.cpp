// Flight software in C++ with two tasks, a panel classifier and a battery monitor. Each line of its
// input is a letter and a tick's readings, in thousandths. It prints what the FDIR hooks hear.
#include <cstdio>

#include "battery.h"
#include "panel.h"
#include "stefdi/task.h"

static_assert(STEFDI_VERSION_NUMBER >= 100, "the header gives the library's version");

// A task's memory and settings, for the export whose macros begin with NAME.
#define TASK_OF(NAME, bytes)                                                                       \
    [] {                                                                                           \
        static stefdi_task_state state;                                                            \
        static int16_t                                                                             \
            counts[STEFDI_TASK_COUNTS(1, NAME##_CHANNELS, NAME##_CONDITIONS, NAME##_TASK_WINDOW)]; \
        static int32_t work[NAME##_WORK_WORDS];                                                    \
        stefdi_task task = {};                                                                     \
        task.boot_model = bytes;                                                                   \
        task.boot_model_size = NAME##_BYTES;                                                       \
        task.modules = 1;                                                                          \
        task.window = NAME##_TASK_WINDOW;                                                          \
        task.channels = NAME##_CHANNELS;                                                           \
        task.conditions = NAME##_CONDITIONS;                                                       \
        task.period_ms = NAME##_PERIOD_MS;                                                         \
        task.apid = NAME##_APID;                                                                   \
        task.state = &state;                                                                       \
        task.counts = counts;                                                                      \
        task.work = work;                                                                          \
        task.work_words = NAME##_WORK_WORDS;                                                       \
        return task;                                                                               \
    }()

static uint32_t panel_tick, battery_tick;

static int32_t next_number()
{
    int value = 0;
    return std::scanf("%d", &value) == 1 ? value : INT32_MIN;
}

static bool sample_panel(const stefdi_task &task)
{
    int16_t counts[PANEL_CHANNELS], conditions[PANEL_CONDITIONS];
    counts[PANEL_CHANNEL_POWER] = panel_channel_from_milli(PANEL_CHANNEL_POWER, next_number());
    const uint32_t order[] = {PANEL_CONDITION_TEMPERATURE, PANEL_CONDITION_IRRADIANCE};
    for (uint32_t index : order) {
        conditions[index] = panel_condition_from_milli(index, next_number());
    }
    return stefdi_task_sample(&task, panel_tick++, counts, conditions);
}

static bool sample_battery(const stefdi_task &task)
{
    int16_t counts[BATTERY_CHANNELS];
    const uint32_t order[] = {BATTERY_CHANNEL_V_4, BATTERY_CHANNEL_V_3,   BATTERY_CHANNEL_V_2,
                              BATTERY_CHANNEL_V_1, BATTERY_CHANNEL_NOISE, BATTERY_CHANNEL_CURRENT};
    for (uint32_t index : order) {
        counts[index] = battery_channel_from_milli(index, next_number());
    }
    return stefdi_task_sample(&task, battery_tick++, counts, nullptr);
}

int main()
{
    static stefdi_watchpoint watchpoints[STEFDI_TASK_WATCHPOINTS(1, BATTERY_TASK_WATCHES)];
    stefdi_task panel = TASK_OF(PANEL, panel_bytes), battery = TASK_OF(BATTERY, battery_bytes);
    panel.on_fault = [](void *, uint32_t, uint32_t state) {
        const char *name = state < PANEL_CLASSES ? panel_class_names[state] : "unknown";
        std::printf("window %u: %s\n", unsigned(panel_tick / PANEL_WINDOW - 1), name);
    };
    battery.watchpoints = watchpoints;
    battery.watches = BATTERY_TASK_WATCHES;
    battery.on_alarm = [](void *, uint32_t, uint32_t watch, uint32_t alarm) {
        if (alarm != STEFDI_ALARM_NONE) {
            std::printf("row %u: %s %s%s\n", unsigned(battery_tick - 1), battery_watch_names[watch],
                        battery_class_names[alarm], watch == BATTERY_WATCH_V_3 ? "!" : "");
        }
    };
    const stefdi_task *const tasks[] = {&panel, &battery};
    for (const stefdi_task *task : tasks) {
        if (const stefdi_status status = stefdi_task_init(task, 0)) {
            std::fprintf(stderr, "%s\n", stefdi_status_name(status));
            return 1;
        }
    }
    for (char letter; std::scanf(" %c", &letter) == 1;) {
        if (letter == 'p' ? sample_panel(panel) : sample_battery(battery)) {
            stefdi_task_step(letter == 'p' ? &panel : &battery);
        }
    }
}

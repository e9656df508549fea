// Flight software in C++ with a panel classifier and a battery forecaster. It reads a window of
// milliwatts and its conditions, then one of a cell's millivolts, and prints what each makes of it.
#include <cstdio>
#include <vector>

#include "battery.h"
#include "panel.h"
#include "stefdi/evidence.h"
#include "stefdi/features.h"
#include "stefdi/forecast.h"
#include "stefdi/task.h"

static_assert(STEFDI_VERSION_NUMBER >= 100, "the header gives the library's version");

static int32_t next_number()
{
    int value = 0;
    return std::scanf("%d", &value) == 1 ? value : INT32_MIN;
}

static const char *diagnose(const uint8_t *bytes, size_t size, const char *const *names,
                            const std::vector<int16_t> &samples, const int16_t *conditions)
{
    stefdi_model model;
    stefdi_result result;
    if (stefdi_model_open(&model, bytes, size) != STEFDI_OK) {
        return "refused";
    }
    std::vector<int32_t> work(model.work_words);
    stefdi_diagnose(&model, samples.data(), conditions, work.data(), work.size(), &result);
    stefdi_evidence evidence;
    stefdi_evidence_reset(&evidence);
    std::printf("%u watches, ", static_cast<unsigned>(stefdi_forecast_watches(&model)));
    return result.diagnosis < model.classes ? names[result.diagnosis] : "no class";
}

int main()
{
    std::vector<int16_t> power(PANEL_WINDOW), cell(BATTERY_CHANNELS * BATTERY_WINDOW);
    int16_t conditions[PANEL_CONDITIONS];
    for (int16_t &count : power) {
        count = panel_channel_from_milli(PANEL_CHANNEL_POWER, next_number());
    }
    for (uint32_t index : {PANEL_CONDITION_IRRADIANCE, PANEL_CONDITION_TEMPERATURE}) {
        conditions[index] = panel_condition_from_milli(index, next_number());
    }
    for (uint32_t index : {BATTERY_CHANNEL_V_1, BATTERY_CHANNEL_CURRENT}) {
        for (int i = 0; i < BATTERY_WINDOW; i++) {
            cell[index * BATTERY_WINDOW + i] = battery_channel_from_milli(index, next_number());
        }
    }
    std::puts(diagnose(panel_bytes, PANEL_BYTES, panel_class_names, power, conditions));
    std::puts(diagnose(battery_bytes, BATTERY_BYTES, battery_class_names, cell, nullptr));
    // The task links too, and refuses to start with nothing.
    return stefdi_task_init(nullptr, 0) == STEFDI_OK;
}

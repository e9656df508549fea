#include "own_limits.h"

const stefdi_limits *stefdi_limits_of(const stefdi_task *task, uint32_t module, uint32_t channel)
{
    const bool exists =
        has_watchpoints(task) && (module < task->modules) && (channel < task->channels);
    return exists ? &task->watchpoints[(module * task->watches) + channel].limits : NULL;
}

bool stefdi_limits_allow(const stefdi_task *task, uint32_t module, uint32_t channel,
                         const stefdi_limits *limits)
{
    stefdi_watchpoint trial;
    return BUILT(SECTION_MONITOR) && (stefdi_limits_of(task, module, channel) != NULL) &&
           (stefdi_monitor_set_limits(&trial, limits) == STEFDI_OK);
}

void stefdi_limits_set(const stefdi_task *task, uint32_t module, uint32_t channel,
                       const stefdi_limits *limits)
{
    if (BUILT(SECTION_MONITOR)) {
        const uint32_t bit = (module * task->channels) + channel;
        live_of(task)->settings.has_own_limits[bit / 32u] |= (uint32_t)1u << (bit % 32u);
        (void)stefdi_monitor_set_limits(&task->watchpoints[(module * task->watches) + channel],
                                        limits);
    }
}

bool stefdi_limits_are_own(const stefdi_task *task, uint32_t module, uint32_t channel)
{
    const uint32_t bit = (module * task->channels) + channel;
    return ((live_of(task)->settings.has_own_limits[bit / 32u] >> (bit % 32u)) & 1u) != 0u;
}

void stefdi_limits_write(const stefdi_limits *limits, uint8_t *bytes)
{
    write_u16(&bytes[0], (uint16_t)limits->red_low);
    write_u16(&bytes[2], (uint16_t)limits->yellow_low);
    write_u16(&bytes[4], (uint16_t)limits->yellow_high);
    write_u16(&bytes[6], (uint16_t)limits->red_high);
    write_u16(&bytes[8], (uint16_t)limits->persistence);
}

void stefdi_limits_read(stefdi_limits *limits, const uint8_t *bytes)
{
    limits->red_low = (int16_t)read_i16(&bytes[0]);
    limits->yellow_low = (int16_t)read_i16(&bytes[2]);
    limits->yellow_high = (int16_t)read_i16(&bytes[4]);
    limits->red_high = (int16_t)read_i16(&bytes[6]);
    limits->persistence = (int16_t)read_i16(&bytes[8]);
}

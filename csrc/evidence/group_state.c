/* Trackers and groups: fresh ones, and their saved bytes, which are their fields in big-endian. */
#include "../numeric/bytes.h"
#include "stefdi/group.h"

static const uint8_t FRESH[STEFDI_TRACKER_BYTES] = {0};

static void save_trend(const stefdi_trend *trend, uint8_t *bytes)
{
    write_u16(bytes, (uint16_t)trend->gain);
    write_u16(bytes + 2, (uint16_t)trend->stretch);
    write_u16(bytes + 4, trend->certainty);
    write_u16(bytes + 6, trend->at_bound);
}

static void restore_trend(stefdi_trend *trend, const uint8_t *bytes)
{
    trend->gain = (int16_t)read_i16(bytes);
    trend->stretch = (int16_t)read_i16(bytes + 2);
    trend->certainty = (uint16_t)read_u16(bytes + 4);
    trend->at_bound = (uint16_t)read_u16(bytes + 6);
}

void stefdi_tracker_save(const stefdi_tracker *tracker, uint8_t *bytes)
{
    write_u32(bytes, tracker->unjudged);
    write_u32(bytes + 4, tracker->missing);
    save_trend(&tracker->trend, bytes + 8);
    write_u16(bytes + 16, tracker->roughness);
    bytes[18] = tracker->rough_windows;
    bytes[19] = tracker->disagreement;
    bytes[20] = tracker->reason;
    bytes[21] = tracker->channel;
}

void stefdi_tracker_restore(stefdi_tracker *tracker, const uint8_t *bytes)
{
    tracker->unjudged = read_u32(bytes);
    tracker->missing = read_u32(bytes + 4);
    restore_trend(&tracker->trend, bytes + 8);
    tracker->roughness = (uint16_t)read_u16(bytes + 16);
    tracker->rough_windows = bytes[18];
    tracker->disagreement = bytes[19];
    tracker->reason = bytes[20];
    tracker->channel = bytes[21];
}

void stefdi_group_save(const stefdi_group *group, uint8_t *bytes)
{
    save_trend(&group->trend, bytes);
    write_u16(bytes + 8, group->light);
    write_u16(bytes + 10, group->surplus);
    write_u16(bytes + 12, group->deficit);
    bytes[14] = group->sensors;
    bytes[15] = group->outage;
    bytes[16] = group->reason;
    bytes[17] = group->channel;
}

void stefdi_group_restore(stefdi_group *group, const uint8_t *bytes)
{
    restore_trend(&group->trend, bytes);
    group->light = (uint16_t)read_u16(bytes + 8);
    group->surplus = (uint16_t)read_u16(bytes + 10);
    group->deficit = (uint16_t)read_u16(bytes + 12);
    group->sensors = bytes[14];
    group->outage = bytes[15];
    group->reason = bytes[16];
    group->channel = bytes[17];
}

void stefdi_tracker_reset(stefdi_tracker *tracker)
{
    if (tracker != NULL) {
        stefdi_tracker_restore(tracker, FRESH);
    }
}

void stefdi_group_reset(stefdi_group *group)
{
    if (group != NULL) {
        stefdi_group_restore(group, FRESH);
    }
}

#include "kept.h"

#include "cursor.h"
#include "reports.h"
#include "scatter.h"

#define PIECE_COUNTS 44u /* as many as a packet has room for */

static uint32_t kept_counts(const stefdi_task *task)
{
    return (task->channels * task->window) + task->conditions;
}

void stefdi_keep_samples(const stefdi_task *task, const int16_t *windows)
{
    stefdi_memory *const live = live_of(task);
    uint32_t module = live->module_to_keep;
    for (uint32_t i = 0u; i < task->modules; i++) {
        if ((module >= task->modules) && (live->modules[i].is_alarming != 0u)) {
            module = i;
        }
    }
    if ((module < task->modules) && (windows != NULL)) {
        const uint32_t samples = task->channels * task->window;
        int16_t *const kept = spare_buffer(task);
        stefdi_scatter(kept, 1u, &windows[module * samples], samples);
        stefdi_scatter(&kept[samples], 1u, &condition_buffer(task)[module * task->conditions],
                       task->conditions);
        live->kept_window = live->window_number;
        live->kept_crc = live->settings.model.crc;
        live->kept_module = (uint8_t)module;
        live->kept_state = live->modules[module].confirmed;
        live->module_to_keep = NO_MODULE;
    }
}

uint32_t stefdi_kept_pieces(const stefdi_task *task)
{
    const bool is_kept = live_of(task)->kept_module != NO_MODULE;
    return is_kept ? ((kept_counts(task) + (PIECE_COUNTS - 1u)) / PIECE_COUNTS) : 0u;
}

void stefdi_send_piece(const stefdi_task *task, uint32_t piece, uint32_t destination)
{
    const stefdi_memory *const live = live_of(task);
    const int16_t *const kept = spare_buffer(task);
    const uint32_t counts = kept_counts(task);
    uint8_t packet[STEFDI_MAX_TELEMETRY_BYTES];
    uint8_t *at = put_u32(&packet[TM_HEADER_BYTES], live->kept_crc);
    at = put_u32(at, live->kept_window);
    at = put_u8(at, live->kept_module);
    at = put_u8(at, live->kept_state);
    at = put_u16(at, task->window);
    at = put_u16(at, piece);
    at = put_u16(at, stefdi_kept_pieces(task));
    for (uint32_t i = piece * PIECE_COUNTS; i < ((piece + 1u) * PIECE_COUNTS); i++) {
        at = put_u16(at, (uint16_t)((i < counts) ? kept[i] : STEFDI_MISSING));
    }
    stefdi_send(task, SAMPLES_REPORT, destination, packet, at);
}

/* Runs a monitor on rows from standard input; stefdi/flight/emulated_monitor.py is the other end.
 *
 * In:  the model's size and the model; then for each run its number of rows, its watchpoints as
 *      saved, and each row's ticks and counts.
 * Out: for each run, every row's findings with their causes, and then its watchpoints as saved.
 * Numbers are in this processor's order.
 */
#include "stefdi/monitor.h"
#include "linux.h"

#define WATCHES STEFDI_MONITOR_WATCHES(STEFDI_MAX_CHANNELS)
#define WORK_WORDS (WATCHES * STEFDI_TESTS + STEFDI_MAX_CHANNELS)
#define MODEL_BYTES 65536 /* more than the flight copy of any monitor */

stefdi_model model; /* `stefdi timing` reads its size from the image */

static uint8_t file[MODEL_BYTES + 1];
static stefdi_watchpoint watches[WATCHES];
static int16_t counts[STEFDI_MAX_CHANNELS];
static int32_t work[WORK_WORDS];
static uint8_t saved[STEFDI_WATCHPOINT_BYTES];

static bool run(uint32_t rows, uint32_t count)
{
    bool is_well = true;
    for (uint32_t i = 0; is_well && i < count; i++) {
        is_well = read_all(saved, sizeof saved);
        stefdi_watchpoint_restore(watches + i, saved);
    }
    for (; is_well && rows != 0; rows--) {
        uint32_t ticks;
        is_well = read_all(&ticks, sizeof ticks) &&
                  read_all(counts, model.channels * sizeof *counts) &&
                  stefdi_monitor_step(&model, watches, count, counts, ticks, work, WORK_WORDS) ==
                      STEFDI_OK;
        for (uint32_t i = 0; is_well && i < count; i++) {
            const int16_t cause = (int16_t)stefdi_monitor_cause(&model, watches, i);
            is_well = write_all(&watches[i].finding, sizeof watches[i].finding) &&
                      write_all(&cause, sizeof cause);
        }
    }
    for (uint32_t i = 0; is_well && i < count; i++) {
        stefdi_watchpoint_save(watches + i, saved);
        is_well = write_all(saved, sizeof saved);
    }
    return is_well;
}

int main(void)
{
    /* An odd address, so that every run shows that alignment does not matter. */
    uint8_t *const bytes = file + 1;
    uint32_t size;
    if (!read_all(&size, sizeof size) || size > MODEL_BYTES || !read_all(bytes, size)) {
        return STEFDI_WRONG_SIZE;
    }
    const stefdi_status status = stefdi_model_open(&model, bytes, size);
    uint32_t rows;
    while (status == STEFDI_OK && read_all(&rows, sizeof rows)) {
        if (!run(rows, stefdi_monitor_watches(&model))) {
            return STEFDI_WRONG_SIZE;
        }
    }
    return (int)status;
}

/* A calm row's short path must leave the same bytes as the general one, from any state. It reads
 * the records of related watches, and prints how many rows each path took. */
#include "../../csrc/monitor/calm_rows.h"

#include "../../csrc/monitor/watch_start.h"
#include "../../csrc/monitor/watchpoint.h"
#include "../../tools/verify/c/rig.h"

#define RUNS 40
#define ROWS 3000 /* enough for the bounds to tighten twice */

typedef struct {
    stefdi_watchpoint watch;
    int32_t measures[STEFDI_TESTS];
} outcome;

static unsigned long calm_rows;
static unsigned long other_rows;

static int32_t below(int32_t limit)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (int32_t)((state >> 33) % (uint32_t)limit);
}

/* Returns the state after the row. */
static stefdi_watchpoint step_both_ways(const stefdi_watchpoint *watch, const uint8_t *record,
                                        int32_t count)
{
    const watch_row row = {1, STEFDI_MISSING, 0, 0, 0, false, false, false, false, false};
    outcome general = {*watch, {0}};
    outcome quick = general;
    stefdi_watch_step(&general.watch, record, count, &row, general.measures);
    if (stefdi_watch_step_calmly(&quick.watch, record, count, quick.measures)) {
        calm_rows++;
    } else {
        stefdi_watch_step(&quick.watch, record, count, &row, quick.measures);
        other_rows++;
    }
    EXPECT(memcmp(&general, &quick, sizeof general) == 0);
    return general.watch;
}

/* The signal wanders or rests about its mean, and now and then jumps or is lost. */
static void run(const uint8_t *record)
{
    const int32_t mean = read_i16(record + WATCH_MEAN);
    const int32_t reach = trained_range(record) >> below(8);
    const int32_t rows_a_jump = 20 << below(8);
    stefdi_watchpoint watch;
    stefdi_watch_reset(&watch, record);
    for (int row = 0; row < ROWS; row++) {
        int32_t count = clamp(mean + below(reach + 1) - reach / 2, 0, STEFDI_MAX_COUNT);
        if (below(rows_a_jump) == 0) {
            count = below(2) ? below(STEFDI_MAX_COUNT + 1) : -1 - below(3);
        }
        /* Each condition of the short path gets its turn to be the only one that fails. */
        stefdi_watchpoint changed = watch;
        ((uint8_t *)&changed)[below(sizeof changed)] = (uint8_t)below(below(2) ? 256 : 4);
        changed.bounds_to_adapt = below(4) ? changed.bounds_to_adapt : (uint8_t)below(24);
        (void)step_both_ways(&changed, record, count);
        watch = step_both_ways(&watch, record, count);
    }
}

int main(void)
{
    uint8_t record[WATCH_BYTES];
    while (fread(record, sizeof record, 1, stdin) == 1) {
        for (int i = 0; i < RUNS; i++) {
            run(record);
        }
    }
    printf("%lu %lu\n", calm_rows, other_rows);
    return 0;
}

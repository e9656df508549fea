/* What a cell's alarm has shown, in case an operator accepts it. */
#ifndef STEFDI_CELL_BOUTS_H
#define STEFDI_CELL_BOUTS_H

#include "watch_state.h"

/* A cell has no use for `dwell`. A row of its alarm adds this to it and a quiet row takes 1 away,
 * so that the bouts of a fault which follows the load add up. */
#define CELL_BOUT_STEP 8u
#define MAX_CELL_BOUTS 1024u /* so this many quiet rows forget a fault, however long it stood */
#define STEADY_CELL_BOUTS (32u * CELL_BOUT_STEP) /* from here its alarm can be accepted */

/* Nor has it any for this test. Its peaks are how far the cell has been apart in two rows together,
 * so that a glitch does not count, and its first bound is the last row's distance. */
STEFDI_INLINE stefdi_test_state *straying_of(stefdi_watchpoint *cell)
{
    return &cell->tests[STEFDI_TEST_SIBLINGS];
}

/* Note how far `apart` a cell is, in each row of its alarm and of the lapses between its bouts. */
STEFDI_INLINE void follow_cell_alarm(stefdi_watchpoint *cell, int32_t apart)
{
    stefdi_test_state *const straying = straying_of(cell);
    if (cell->learnt.is_raised == 0) {
        cell->dwell--;
        straying->bounds[0] = 0;
        return;
    }
    /* A frozen sensor's distance says nothing of its cell. */
    if (cell->stuck > RUN_BOUND) {
        cell->dwell = 0;
        return;
    }
    if (cell->dwell == 0) {
        for (uint32_t test = 0; test < STEFDI_TESTS; test++) {
            cell->tests[test].peaks[LOW_SIDE] = 0;
            cell->tests[test].peaks[HIGH_SIDE] = 0;
        }
        straying->bounds[0] = 0;
    }
    const int32_t before = straying->bounds[0];
    note_peaks(straying, before < 0 ? clamp(apart, before, 0) : clamp(apart, 0, before));
    straying->bounds[0] = (int16_t)apart;
    if (cell->dwell < MAX_CELL_BOUTS) {
        cell->dwell += CELL_BOUT_STEP;
    }
}

#endif

"""A bad tick leaves the packets' time right, whatever came shortly before it."""

import pytest

from tests.health.row_plants import LONE, RowPlant

FAR_AHEAD = 1 << 20
LOST_ROWS = 5


def time_after(steps):
    """Each step is a number of rows, and the error in their ticks; None loses the rows."""
    plant = RowPlant(LONE)
    # The counter is small once it has wrapped, so a flip of a high bit is a tick far ahead.
    plant.run(800)
    for rows, tick_error in [*steps, (50, 0)]:
        for row in plant.counts(rows):
            if tick_error is None:
                plant.computer.rig.tick += 1
            else:
                plant.computer.take_row(row, tick_error)
    report = plant.computer.housekeeping()
    return report["window"], report["time"]


@pytest.mark.parametrize("rows_between", range(20))
@pytest.mark.parametrize(
    "first", [(LOST_ROWS, None), (1, FAR_AHEAD)], ids=["a gap", "another bad tick"]
)
def test_bad_ticks_soon_after_another_jump_leave_the_time_right(first, rows_between):
    steps = [first, (rows_between, 0), (3, FAR_AHEAD)]
    assert time_after(steps) == time_after([(rows, 0) for rows, _ in steps])


def test_a_long_run_of_bad_ticks_that_each_jump_further_leaves_the_time_right():
    steps = [(1, FAR_AHEAD * jump) for jump in range(1, 41)]
    assert time_after(steps) == time_after([(len(steps), 0)])

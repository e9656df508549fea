"""Files as windows to train on, at whatever period their devices report."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from stefdi.errors import require
from stefdi.fleet.grid import WINDOWS, Grid, check_period, window_for
from stefdi.fleet.local import sorted_files
from stefdi.fleet.scorers import PERIOD, WINDOW, Scorer
from stefdi.fleet.windows import Prepared, prepare
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress
from stefdi.telemetry.tables.table import Notes, ReadOptions

USUAL_PERIODS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600])
CLOCK_ERROR = 0.03  # a clock that is off by less is taken to be meant for a usual period


def nominal_period(step: float) -> float:
    usual = USUAL_PERIODS[np.abs(step / USUAL_PERIODS - 1) <= CLOCK_ERROR]
    return float(usual[0]) if len(usual) else float(f"{step:.3g}")


@contextmanager
def read_history(
    paths: Sequence[PathLike] | pd.DataFrame,
    scorer: Scorer,
    period: float | None,
    window: int | None,
    options: ReadOptions,
    notes: Notes,
    progress: Progress,
) -> Iterator[tuple[Grid, Iterator[Prepared]]]:
    """The grid, and its windows tile by tile. What is not given is taken from the readings."""
    require(
        window is None or WINDOWS[0] <= window <= WINDOWS[-1],
        f"--window must be from {WINDOWS[0]} to {WINDOWS[-1]} readings.",
    )
    with sorted_files(paths, scorer, Grid(WINDOW, PERIOD), options, notes, progress) as (spill, _):
        if period is None:
            step = spill.usual_step()
            require(step, "No device has two readings, so the period cannot be told.")
            period = nominal_period(step or 0)
        check_period(period)
        grid = Grid(window or window_for(period), period)
        spill = spill.regridded(grid)
        spill.check_rate()
        yield grid, (prepare(tile, grid, len(scorer.inputs)) for tile in spill.tiles())

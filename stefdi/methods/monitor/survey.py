"""What the core measures over the healthy history, boiled down to what sets the bounds."""

from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import Counts
from stefdi.core.monitor_engine import NOT_JUDGED, MonitorEngine
from stefdi.core.monitor_stage import ADAPTATION_ROWS, DWELL, LEVEL, STUCK, TESTS, ZONES, Role
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.rows import Rows

# The history is cut into this many parts. How much their extremes differ shows how far the next
# part may go.
PARTS = 6
# The parts are cut into this many blocks in all, whose extremes show the shape of a measure's tail.
# An excursion that lasts for some rows then counts once.
BLOCKS = 32 * PARTS
# Quiet periods are sought in stretches of at most this many rows, so that the time between two
# bound adaptations always holds a whole stretch.
STRETCH_ROWS = ADAPTATION_ROWS // 2


@dataclass(frozen=True)
class Survey:
    # The extremes, as watches x tests x sides x blocks. The low side is negated, and a block with
    # no reading has -inf.
    peaks: Floats
    # The extremes of the quietest stretch, as watches x tests x sides. The low side is negated.
    quiet_peaks: Floats
    # The last three describe the runs, as watches x zones x (stuck, dwell). All of a cell's runs
    # count as in its first zone.
    longest: Floats
    rows: Floats
    squares: Floats  # the sum of their lengths' squares


def _extremes(measures: NDArray[np.int16], is_read: NDArray[np.bool_], firsts: Integers) -> Floats:
    """Blocks x watches x tests x sides, for the blocks that start at the rows `firsts`."""
    known = np.where(is_read[..., None], measures, np.float32(np.nan))
    sides = -np.fmin.reduceat(known, firsts), np.fmax.reduceat(known, firsts)
    return np.nan_to_num(np.stack(sides, axis=-1), nan=-np.inf)


def survey(
    engine: MonitorEngine, watches: NDArray[Any], counts: Counts, rows: Rows, ticks: Floats
) -> Survey:
    """Run the core over the history, and collect the extremes of what it measures.

    `engine` is a draft of the model: its `watches` have no bounds, and they count runs in rows.
    """
    peaks = np.full((BLOCKS, len(watches), TESTS, 2), -np.inf)
    quiet_peaks = np.full(peaks.shape[1:], np.inf)
    longest, totals, squares = np.zeros((3, len(watches), ZONES, 2))
    states = engine.fresh(int(rows.run.max()) + 1)
    starts = np.arange(PARTS + 1) * len(rows) // PARTS
    blocks = np.arange(len(rows)) * BLOCKS // len(rows)
    for part in range(PARTS):
        stretches = (starts[part + 1] - starts[part]) // STRETCH_ROWS + 1
        edges = np.linspace(starts[part], starts[part + 1], stretches + 1).astype(int)
        for batch in starmap(slice, pairwise(edges)):
            found, measures = engine.measures(counts[batch], ticks[batch], rows.run[batch], states)
            is_read = found["row_score"] != NOT_JUDGED
            some = is_read.any(axis=0)
            own, firsts = np.unique(blocks[batch], return_index=True)
            reached = _extremes(measures, is_read, firsts)
            peaks[own] = np.maximum(peaks[own], reached)
            quiet_peaks[some] = np.minimum(quiet_peaks[some], reached.max(axis=0)[some])
            for watch in np.flatnonzero(some):
                read = measures[is_read[:, watch], watch]
                if watches["role"][watch] == Role.CELL:
                    longest[watch, 0, 0] = max(longest[watch, 0, 0], read[:, STUCK].max())
                    continue
                zones = np.searchsorted(watches["cuts"][watch], read[:, LEVEL], side="right")
                # The core counts a value's repeats, so its run is one row longer than that.
                for kind, lengths in enumerate((read[:, STUCK] + 1.0, read[:, DWELL] + 0.0)):
                    np.maximum.at(longest[watch, :, kind], zones, lengths)
                    totals[watch, :, kind] += np.bincount(zones, minlength=ZONES)
                    squares[watch, :, kind] += np.bincount(zones, 2 * lengths - 1, ZONES)
    return Survey(np.moveaxis(peaks, 0, -1), quiet_peaks, longest, totals, squares)

"""What the core measures over the healthy history, boiled down to what sets the bounds."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import Counts
from stefdi.core.monitor_engine import NOT_JUDGED, MonitorEngine
from stefdi.core.monitor_stage import ADAPTATION_ROWS, DWELL, LEVEL, STUCK, TESTS, ZONES, Role
from stefdi.support.arrays import Floats
from stefdi.support.columns import Columns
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
STRETCHES_READ = 32  # Reading more stretches at once is faster, and takes more memory.
_LEAST, _MOST = np.iinfo(np.int16).min, np.iinfo(np.int16).max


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


def _extremes(measures: NDArray[np.int16], is_read: NDArray[np.bool_]) -> Floats:
    """Watches x tests x sides, of some rows. It overwrites the measures that were not read."""
    unread = None if is_read.all() else np.nonzero(~is_read)
    if unread:
        measures[unread] = _MOST
    lows = measures.min(axis=0)
    if unread:
        measures[unread] = _LEAST
    found = np.stack([-lows.astype(float), measures.max(axis=0)], axis=-1)
    found[~is_read.any(axis=0)] = -np.inf
    return found


def _stretches(counts: Columns) -> Iterator[tuple[slice, Counts]]:
    """Each stretch's rows and their counts. No stretch lies in two of the history's parts."""
    for start, end in pairwise(np.arange(PARTS + 1) * len(counts) // PARTS):
        edges = np.linspace(start, end, (end - start) // STRETCH_ROWS + 2).astype(int).tolist()
        for at in range(0, len(edges) - 1, STRETCHES_READ):
            own = edges[at : at + STRETCHES_READ + 1]
            block = np.asarray(counts[own[0] : own[-1]])
            for first, last in pairwise(own):
                yield slice(first, last), block[first - own[0] : last - own[0]]


def _runs(watches: NDArray[Any], measures: NDArray[np.int16], is_read: NDArray[np.bool_]) -> Floats:
    """A `Survey`'s `longest`, `rows` and `squares`, stacked, for one stretch of the history."""
    level, stuck, dwell = (measures[..., test].copy() for test in (LEVEL, STUCK, DWELL))
    is_cell, zones = watches["role"] == Role.CELL, np.zeros(level.shape, np.int8)
    for cut in watches["cuts"].T.astype(np.int32):
        zones += level >= cut
    found = np.zeros((3, len(watches), ZONES, 2))
    for zone in range(zones.max() + 1):
        is_in = (zones == zone) & is_read & ~is_cell
        rows = is_in.sum(axis=0, dtype=np.int32)
        # The core counts a value's repeats, so its run is one row longer than that.
        for kind, (lengths, more) in enumerate(((stuck * is_in, 1), (dwell * is_in, 0))):
            longest = (lengths.max(axis=0) + float(more)) * (rows > 0)
            squares = 2 * (lengths.sum(axis=0, dtype=np.int32) + more * rows) - rows
            found[:, :, zone, kind] = longest, rows, squares
    found[0, is_cell, 0, 0] = (stuck * is_read).max(axis=0)[is_cell]
    return found


def survey(
    engine: MonitorEngine, watches: NDArray[Any], counts: Columns, rows: Rows, ticks: Floats
) -> Survey:
    """Run the core over the history, and collect the extremes of what it measures.

    `engine` is a draft of the model: its `watches` have no bounds, and they count runs in rows.
    """
    peaks = np.full((BLOCKS, len(watches), TESTS, 2), -np.inf)
    quiet_peaks = np.full(peaks.shape[1:], np.inf)
    longest, totals, squares = np.zeros((3, len(watches), ZONES, 2))
    states = engine.fresh(int(rows.run.max()) + 1)
    for batch, own_counts in _stretches(counts):
        found, measures = engine.measures(own_counts, ticks[batch], rows.run[batch], states)
        is_read = found["row_score"] != NOT_JUDGED
        runs = _runs(watches, measures, is_read)
        longest, totals, squares = np.maximum(longest, runs[0]), totals + runs[1], squares + runs[2]
        blocks = np.arange(batch.start, batch.stop) * BLOCKS // len(rows)
        own, firsts = np.unique(blocks, return_index=True)
        parts = starmap(slice, pairwise([*firsts, len(blocks)]))
        reached = np.array([_extremes(measures[each], is_read[each]) for each in parts])
        peaks[own] = np.maximum(peaks[own], reached)
        some = is_read.any(axis=0)
        quiet_peaks[some] = np.minimum(quiet_peaks[some], reached.max(axis=0)[some])
    return Survey(np.moveaxis(peaks, 0, -1), quiet_peaks, longest, totals, squares)

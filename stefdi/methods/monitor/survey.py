"""What the core measures over the healthy history, boiled down to what sets the bounds."""

from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MAX_COUNT, Counts
from stefdi.core.monitor_engine import NOT_JUDGED, MonitorEngine
from stefdi.core.monitor_stage import ADAPTATION_ROWS, DWELL, LEVEL, STUCK, TESTS, ZONES, Role
from stefdi.support.arrays import Floats
from stefdi.telemetry.rows import Rows

# The history is cut into this many parts. How much their extremes differ shows how far the next
# part may go.
PARTS = 6
# Quiet periods are sought in stretches of at most this many rows, so that the time between two
# bound adaptations always holds a whole stretch.
STRETCH_ROWS = ADAPTATION_ROWS // 2


@dataclass(frozen=True)
class Survey:
    # The extremes, as watches x tests x sides x parts. The low side is negated, and a part with no
    # reading has -inf.
    peaks: Floats
    # The extremes of the quietest stretch, as watches x tests x sides. The low side is negated.
    quiet_peaks: Floats
    # The last three describe the runs, as watches x zones x (stuck, dwell). All of a cell's runs
    # count as in its first zone.
    longest: Floats
    rows: Floats
    squares: Floats  # the sum of their lengths' squares


def survey(
    engine: MonitorEngine, watches: NDArray[Any], counts: Counts, rows: Rows, ticks: Floats
) -> Survey:
    """Run the core over the history, and collect the extremes of what it measures.

    `engine` is a draft of the model: its `watches` have no bounds, and they count runs in rows.
    """
    peaks = np.full((PARTS, len(watches), TESTS, 2), -np.inf)
    quiet_peaks = np.full(peaks.shape[1:], np.inf)
    longest, totals, squares = np.zeros((3, len(watches), ZONES, 2))
    states = engine.fresh(int(rows.run.max()) + 1)
    starts = np.arange(PARTS + 1) * len(rows) // PARTS
    for part, own in enumerate(peaks):
        stretches = (starts[part + 1] - starts[part]) // STRETCH_ROWS + 1
        edges = np.linspace(starts[part], starts[part + 1], stretches + 1).astype(int)
        for batch in starmap(slice, pairwise(edges)):
            found, measures = engine.measures(counts[batch], ticks[batch], rows.run[batch], states)
            is_read = found["row_score"] != NOT_JUDGED
            some, where = is_read.any(axis=0), is_read[..., None]
            lows = -measures.min(axis=0, initial=MAX_COUNT, where=where).astype(float)
            highs = measures.max(axis=0, initial=-MAX_COUNT, where=where)
            reached = np.stack([lows, highs], axis=-1)[some]
            own[some] = np.maximum(own[some], reached)
            quiet_peaks[some] = np.minimum(quiet_peaks[some], reached)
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

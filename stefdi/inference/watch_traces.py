"""What the core measured and expected of each watch, row by row, for a report to draw.

Nothing is judged again here. Each trace is one of the core's outputs or a difference of them,
except for a cell's distance from the plain median of its pack.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import Counts
from stefdi.core.monitor_engine import NOT_JUDGED, MonitorEngine
from stefdi.core.monitor_stage import LEVEL, Role
from stefdi.inference.monitoring import Monitor, batches
from stefdi.telemetry.rows import Rows

Trace = NDArray[np.float32]
FROM_MEDIAN = "from median"


def measure_key(test: int) -> str:
    return f"test {test}"


def has_expectation(monitor: Monitor, watch: int) -> bool:
    """Whether its siblings or a relation say where the watch should be in each row."""
    is_cell = monitor.stage.watches["role"][watch] == Role.CELL
    return bool(is_cell or monitor.relations.judging(watch))


def _expected(monitor: Monitor, watch: int, traces: dict[str, Trace], level: NDArray[Any]) -> Trace:
    """The count about which the core has laid its range. `level` is what that test measured."""
    low, high = traces["low"], traces["high"]
    record = monitor.stage.watches[watch]
    least, most = record["tests"]["bound"][LEVEL].tolist()
    if record["role"] == Role.CELL:
        place, slack = (low - least + high - most) / 2, (high - most - low + least) / 2
        # While its pack is split, the core measures 0 of a cell that is beyond the slack.
        is_set_aside = (level == 0) & (np.abs(traces["count"] - place) > slack)
        return np.where(is_set_aside, np.float32(np.nan), place)
    # In a row that no relation judges, the range is that of the level, and has another width.
    widths = 2 * np.array([each.tolerance for each in monitor.relations.judging(watch)])
    is_related = (np.abs((high - low)[:, None] - widths) < 1).any(axis=1)
    is_related &= (low != least) | (high != most)
    return np.where(is_related, np.ceil((low + high) / 2), np.float32(np.nan))


def _from_median(monitor: Monitor, pack: int, counts: Counts) -> dict[int, Trace]:
    """By cell. Every cell that is in range has a vote, and a tie goes to the lower one."""
    cells = list(monitor.stage.packs[pack - counts.shape[1]].channels)
    own, (least, most) = counts[:, cells], monitor.stage.watches["valid"][cells].T
    is_read = (own >= least) & (own <= most)
    read = np.where(is_read, own, np.nan).astype(np.float32)
    middle = np.maximum(is_read.sum(axis=1, keepdims=True) - 1, 0) // 2
    median = np.take_along_axis(np.sort(read, axis=1), middle, axis=1)
    return dict(zip(cells, (read - median).T, strict=True))


def watch_traces(
    monitor: Monitor, rows: Rows, tests: Sequence[Collection[int]], packs: Collection[int]
) -> Iterator[tuple[slice, int, dict[str, Trace]]]:
    """For each batch of rows and each watch, its traces in counts, with NaN where it is not judged.

    `tests` are those whose measures are wanted of each watch. Only the host gives measures, and its
    findings are the same bits as any other target's. The cells of these `packs`, which are
    watches, also get their distances from the median.
    """
    engine, ticks = MonitorEngine(monitor.model.engine), monitor.ticks(rows)
    states = engine.fresh(int(rows.run.max()) + 1)
    for batch in batches(len(rows), len(monitor.names)):
        counts = monitor.counts(rows.values[batch])
        findings, measures = engine.measures(counts, ticks[batch], rows.run[batch], states)
        parted = {c: own for p in packs for c, own in _from_median(monitor, p, counts).items()}
        for watch, wanted in enumerate(tests):
            found = findings[:, watch]
            outputs = {"low": found["low"], "high": found["high"], "score": found["row_score"]}
            outputs |= {measure_key(test): measures[:, watch, test] for test in wanted}
            is_pack = watch >= counts.shape[1]
            outputs["count"] = measures[:, watch, LEVEL] if is_pack else counts[:, watch]
            blank = np.where(found["row_score"] == NOT_JUDGED, np.nan, 0).astype(np.float32)
            traces = {key: each + blank for key, each in outputs.items()}
            if has_expectation(monitor, watch):
                traces["expected"] = _expected(monitor, watch, traces, measures[:, watch, LEVEL])
                traces["distance"] = traces["count"] - traces["expected"]
                for side in ("low", "high"):
                    traces[side][np.isnan(traces["expected"])] = np.nan
            if watch in parted:
                traces[FROM_MEDIAN] = parted[watch]
            yield batch, watch, traces

"""What the core measured and expected of each watch, row by row, for a report to draw.

Nothing is judged again here. Each trace is one of the core's outputs, or a difference of them.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from stefdi.core.monitor_engine import NOT_JUDGED, MonitorEngine
from stefdi.core.monitor_stage import LEVEL, Role
from stefdi.inference.monitoring import Monitor, batches
from stefdi.telemetry.rows import Rows

Trace = NDArray[np.float32]


def measure_key(test: int) -> str:
    return f"test {test}"


def has_expectation(monitor: Monitor, watch: int) -> bool:
    """Whether its siblings or a relation say where the watch should be in each row."""
    is_cell = monitor.stage.watches["role"][watch] == Role.CELL
    return bool(is_cell or monitor.relations.judging(watch))


def _expected(monitor: Monitor, watch: int, low: Trace, high: Trace) -> Trace:
    """The count about which the core has laid the range from `low` to `high`."""
    record = monitor.stage.watches[watch]
    least, most = record["tests"]["bound"][LEVEL].tolist()
    if record["role"] == Role.CELL:
        return (low - least + high - most) / 2
    # In a row that no relation judges, the range is that of the level, and has another width.
    widths = 2 * np.array([each.tolerance for each in monitor.relations.judging(watch)])
    is_related = (np.abs((high - low)[:, None] - widths) < 1).any(axis=1)
    is_related &= (low != least) | (high != most)
    return np.where(is_related, np.ceil((low + high) / 2), np.float32(np.nan))


def watch_traces(
    monitor: Monitor, rows: Rows, tests: Sequence[Collection[int]]
) -> Iterator[tuple[slice, int, dict[str, Trace]]]:
    """For each batch of rows and each watch, its traces in counts, with NaN where it is not judged.

    `tests` are those whose measures are wanted of each watch. Only the host gives measures, and its
    findings are the same bits as any other target's.
    """
    engine, ticks = MonitorEngine(monitor.model.engine), monitor.ticks(rows)
    states = engine.fresh(int(rows.run.max()) + 1)
    for batch in batches(len(rows), len(monitor.names)):
        counts = monitor.counts(rows.values[batch])
        findings, measures = engine.measures(counts, ticks[batch], rows.run[batch], states)
        for watch, wanted in enumerate(tests):
            found = findings[:, watch]
            outputs = {"low": found["low"], "high": found["high"], "score": found["row_score"]}
            outputs |= {measure_key(test): measures[:, watch, test] for test in wanted}
            is_pack = watch >= counts.shape[1]
            outputs["count"] = measures[:, watch, LEVEL] if is_pack else counts[:, watch]
            blank = np.where(found["row_score"] == NOT_JUDGED, np.nan, 0).astype(np.float32)
            traces = {key: each + blank for key, each in outputs.items()}
            if has_expectation(monitor, watch):
                traces["expected"] = _expected(monitor, watch, traces["low"], traces["high"])
                traces["distance"] = traces["count"] - traces["expected"]
                for side in ("low", "high"):
                    traces[side][np.isnan(traces["expected"])] = np.nan
            yield batch, watch, traces

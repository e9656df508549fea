"""The healthy rows that monitors and forecasters learn from."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.methods.common.estimator import HEALTHY_NAMES, healthy_index
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.rows import RowReader, Rows
from stefdi.telemetry.tables.headers import name_key


def without_rows(rows: Rows, is_left_out: NDArray[np.bool_]) -> Rows:
    """The rows that are left out become gaps."""
    step = np.where(np.roll(is_left_out, 1), np.inf, rows.step)
    return replace(rows, step=step).subset(~is_left_out)


def healthy_rows(rows: Rows, reader: RowReader, healthy: str | None) -> Rows:
    """The rows that are labelled healthy, or all if there are no labels. The rest become gaps."""
    if not reader.labels:
        return rows
    index = healthy_index([str(label) for label in reader.labels], healthy)
    require(index is not None, "Say which label marks the healthy history, with --healthy.")
    is_healthy = rows.label == index
    if not is_healthy.all():
        reader.notes.add(f"Left out {(~is_healthy).sum():,} rows that are not labelled healthy.")
    return without_rows(rows, ~is_healthy)


def labelled_events(rows: Rows, reader: RowReader) -> Integers:
    """The first and last index of each stretch of one run's rows that are labelled as faulty."""
    is_healthy = [name_key(str(label)) in HEALTHY_NAMES for label in reader.labels]
    require(
        any(is_healthy),
        "Scoring a monitor needs --events, or a label column that calls some rows healthy.",
    )
    is_fault = np.isin(rows.label, np.flatnonzero(np.logical_not(is_healthy)))
    is_first = (is_fault != np.roll(is_fault, 1)) | rows.starts_run
    return np.column_stack([np.flatnonzero(is_fault & np.roll(is_first, -end)) for end in (0, 1)])


def lower_median(cells: Floats) -> Floats:
    """The median of each row's known values. Like the core, it takes the lower of two."""
    known = (~np.isnan(cells)).sum(axis=1, keepdims=True)
    return np.take_along_axis(np.sort(cells, axis=1), np.maximum(known - 1, 0) // 2, axis=1)


def crossings_of(counts: Floats) -> int:
    """How often a signal crosses the middle of its range, and so shows what it can do."""
    low, high = np.percentile(counts, [2, 98])
    sides = (counts > low + 0.7 * (high - low)).astype(int) - (counts < low + 0.3 * (high - low))
    return int(np.count_nonzero(np.diff(sides[sides != 0])))

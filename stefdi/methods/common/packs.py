"""Whether siblings are cells, and where each usually stands among the others."""

from typing import NamedTuple

import numpy as np

from stefdi.core.monitor_stage import LONG_ROWS, PATTERN_ONE
from stefdi.support.arrays import Floats
from stefdi.support.columns import AnyTable

SAMPLE_ROWS = 2000  # This many rows are enough to compare channels.
MANY_CELLS = 16  # With this many cells, a tenth of them can be set aside as outliers.
# A pack follows its pattern of imbalance if no cell can pull the fit more than this share of the
# way after it, and if the pattern is over this many of the sensor's steps wide.
MAX_LEVERAGE, PATTERN_STEPS = 0.6, 8
CELL_OFFSET = 0.01  # Most cells stand within this share of their level of the pack's median.
# It takes this many blocks of rows to tell a steady offset from a share in the pattern.
MIN_BLOCKS = 8


def range_of(values: Floats) -> Floats:
    """Each column's range, without its rarest values."""
    return np.asarray(np.subtract(*np.percentile(values, [99, 1], axis=0)))


def is_steady(level: Floats) -> bool:
    """Whether it stays far from zero, as a cell's voltage does."""
    return bool(abs(np.median(level)) > 2 * range_of(level))


def are_cells(values: AnyTable) -> bool:
    """Whether these columns hold one steady level so closely that an offset is a fault."""
    sample = sample_of(values)
    median = np.median(sample, axis=1)
    offsets = np.abs(np.median(sample - median[:, None], axis=0))
    return is_steady(median) and bool(np.median(offsets) <= CELL_OFFSET * abs(np.median(median)))


def sample_of(values: AnyTable) -> Floats:
    """Some rows with nothing missing: a column's last reading stands until its next."""
    rows, columns = np.arange(0, len(values), len(values) // SAMPLE_ROWS + 1), []
    for column in values.T:
        read = np.flatnonzero(~np.isnan(column))
        latest = (np.searchsorted(read, rows, side="right") - 1).clip(0)
        columns.append(column[read[latest] if len(read) else rows])
    return np.column_stack(columns)


class Places(NamedTuple):
    """Where each sibling usually stands, in counts from the group's median."""

    apart: Floats
    pattern: Floats  # in `PATTERN_ONE`s; all 0 if the group follows none

    @property
    def norm(self) -> int:
        return round(float((self.pattern**2).sum()) / PATTERN_ONE)


def pattern_sizes(offsets: Floats, pattern: Floats) -> Floats:
    """For each row of cells' `offsets`, the multiple of `pattern` that fits it best."""
    return np.asarray(offsets @ pattern / (pattern @ pattern))


def _without_outliers(offsets: Floats) -> Floats:
    """Pull in the offsets of cells that are far from the others in the history.

    Such a cell may already be faulty, and its fault must not become its normal place.
    """
    if len(offsets) < MANY_CELLS:
        most = 2 * np.quantile(np.abs(offsets), 0.7, method="lower")
        return np.asarray(offsets.clip(-most, most))
    low, high = np.quantile(offsets, [0.1, 0.9])
    # A cell that is far out gets no share in the pattern, or it would pull the fit after it.
    is_far = np.abs(offsets - offsets.clip(low, high)) > high - low
    held = offsets.clip(low - (high - low) / 4, high + (high - low) / 4)
    return np.where(is_far, np.median(offsets), held)


def _imbalance(slow: Floats) -> Floats:
    """Each cell's mean distance, less any steady offset that does not swell with the pattern.

    `slow` is blocks x cells: the mean distances in each block of rows.
    """
    middle = slow.mean()
    slow = slow - slow.mean(axis=1, keepdims=True)
    usual = slow.mean(axis=0)
    pattern = _without_outliers(usual)
    if len(slow) >= MIN_BLOCKS and pattern.any():
        sizes = pattern_sizes(slow, pattern)
        steady = np.linalg.lstsq(np.column_stack([np.ones(len(slow)), sizes]), slow)[0][0]
        steady -= np.median(steady)
        most = 2 * np.quantile(np.abs(steady), 0.9)
        usual = usual - steady * (np.abs(steady) > most)
    return np.asarray(_without_outliers(usual) + middle)


def resolution_of(counts: Floats) -> float:
    """The least difference between two readings; 0 if they are all alike."""
    values = np.unique(counts[~np.isnan(counts)])
    return float(np.diff(values).min(initial=np.ptp(values)))


def places_of(apart: AnyTable, are_alike: bool) -> Places:
    """Fit a group's usual places, and its pattern of imbalance. Monitors and forecasters share it.

    `apart` is rows x siblings, in counts from their median, with NaN where there is no reading.
    Only siblings that `are_alike`, as cells are, get a pattern.
    """
    usual = np.array([np.nanmedian(own) for own in apart.T])
    if not are_alike:
        return Places(usual, 0 * usual)
    step = resolution_of(apart[:, 0])
    blocks = max(len(apart) // LONG_ROWS, 1)
    sizes = len(apart) // blocks + (np.arange(blocks) < len(apart) % blocks)
    sums = np.column_stack(
        [
            np.add.reduceat(np.where(np.isnan(own), place, own), np.cumsum(sizes) - sizes)
            for own, place in zip(apart.T, usual, strict=True)
        ]
    )
    fixed = Places(_without_outliers(sums.sum(axis=0) / len(apart)), 0 * usual)
    usual = _imbalance(sums / sizes[:, None])
    centred = usual - usual.mean()
    leverage = 1 / len(usual) + (centred**2).max() / max(centred @ centred, 1e-9)
    if leverage > MAX_LEVERAGE or np.ptp(usual) <= PATTERN_STEPS * step:
        return fixed
    return Places(usual, np.rint(127 * centred / np.abs(centred).max()))

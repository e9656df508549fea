"""Whether siblings are cells, and where each usually stands among the others."""

from typing import NamedTuple

import numpy as np

from stefdi.core.monitor_stage import LONG_ROWS, PATTERN_ONE
from stefdi.support.arrays import Floats

SAMPLE_ROWS = 2000  # enough to compare channels by
MANY_CELLS = 16  # enough for a tenth of them to be set aside
# A pack follows its pattern of imbalance if no cell can pull the fit more than this share of the
# way after it, and if the pattern is over this many of the sensor's steps wide.
MAX_LEVERAGE, PATTERN_STEPS = 0.6, 8
CELL_OFFSET = 0.01  # of their level: most cells stand this close to their median
MIN_BLOCKS = 8  # of rows, to tell a steady offset from a share in the pattern


def range_of(values: Floats) -> Floats:
    """Of each column, without its rarest values."""
    return np.asarray(np.subtract(*np.percentile(values, [99, 1], axis=0)))


def is_steady(level: Floats) -> bool:
    """Whether it stays far from zero, as a cell's voltage does."""
    return bool(abs(np.median(level)) > 2 * range_of(level))


def are_cells(values: Floats) -> bool:
    """Whether these columns hold one steady level so closely that an offset is a fault."""
    values = sample_of(values)
    median = np.median(values, axis=1)
    offsets = np.abs(np.median(values - median[:, None], axis=0))
    return is_steady(median) and bool(np.median(offsets) <= CELL_OFFSET * abs(np.median(median)))


def sample_of(values: Floats) -> Floats:
    """Some rows with nothing missing: a column's last reading stands until its next."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    held = np.maximum.accumulate(rows, axis=0)[:: len(values) // SAMPLE_ROWS + 1]
    return np.take_along_axis(values, np.maximum(held, np.isnan(values).argmin(axis=0)), axis=0)


class Places(NamedTuple):
    """Of each sibling, from the median, in counts."""

    apart: Floats
    pattern: Floats  # in `PATTERN_ONE`s; all 0 if the group follows none

    @property
    def norm(self) -> int:
        return round(float((self.pattern**2).sum()) / PATTERN_ONE)


def pattern_sizes(offsets: Floats, pattern: Floats) -> Floats:
    """For each row of cells' `offsets`, the multiple of `pattern` that fits it best."""
    return np.asarray(offsets @ pattern / (pattern @ pattern))


def _without_excuses(offsets: Floats) -> Floats:
    """A cell that is already far from the others in the history must not have that as its norm."""
    if len(offsets) < MANY_CELLS:
        most = 2 * np.quantile(np.abs(offsets), 0.7, method="lower")
        return np.asarray(offsets.clip(-most, most))
    low, high = np.quantile(offsets, [0.1, 0.9])
    # One that is far out has no share in the pattern either, or it would pull the fit after it.
    is_far = np.abs(offsets - offsets.clip(low, high)) > high - low
    held = offsets.clip(low - (high - low) / 4, high + (high - low) / 4)
    return np.where(is_far, np.median(offsets), held)


def _imbalance(apart: Floats) -> Floats:
    """Each cell's mean distance, less any steady offset that does not swell with the pattern."""
    blocks = np.array_split(apart, max(len(apart) // LONG_ROWS, 1))
    slow = np.array([block.mean(axis=0) for block in blocks])
    middle = slow.mean()
    slow -= slow.mean(axis=1, keepdims=True)
    usual = slow.mean(axis=0)
    pattern = _without_excuses(usual)
    if len(slow) >= MIN_BLOCKS and pattern.any():
        sizes = pattern_sizes(slow, pattern)
        steady = np.linalg.lstsq(np.column_stack([np.ones(len(slow)), sizes]), slow)[0][0]
        steady -= np.median(steady)
        most = 2 * np.quantile(np.abs(steady), 0.9)
        usual = usual - steady * (np.abs(steady) > most)
    return np.asarray(_without_excuses(usual) + middle)


def resolution_of(counts: Floats) -> float:
    """The least difference between two readings; 0 if they are all alike."""
    values = np.unique(counts[~np.isnan(counts)])
    return float(np.diff(values).min(initial=np.ptp(values)))


def places_of(apart: Floats, are_alike: bool) -> Places:
    """`apart` is rows x siblings from their median, with NaN where there is no reading."""
    usual = np.nanmedian(apart, axis=0)
    if not are_alike:
        return Places(usual, 0 * usual)
    step = resolution_of(apart[:, 0])
    apart = np.where(np.isnan(apart), usual, apart)
    fixed = Places(_without_excuses(apart.mean(axis=0)), 0 * usual)
    usual = _imbalance(apart)
    centred = usual - usual.mean()
    leverage = 1 / len(usual) + (centred**2).max() / max(centred @ centred, 1e-9)
    if leverage > MAX_LEVERAGE or np.ptp(usual) <= PATTERN_STEPS * step:
        return fixed
    return Places(usual, np.rint(127 * centred / np.abs(centred).max()))

"""What the core's relations know of a channel in each row: its latest reading, and its mean."""

import numpy as np
from scipy.signal import lfilter

from stefdi.core.engine import MISSING, Counts
from stefdi.core.monitor_stage import MAX_STRIDE
from stefdi.core.relation_stage import SHORT_ROWS, WARM_UP_ROWS
from stefdi.support.arrays import Floats, Integers
from stefdi.support.columns import Columns


def known(counts: Counts) -> Floats:
    """The counts, with NaN where there is no reading."""
    found = counts.astype(float)
    found[counts < 0] = np.nan
    return found


def mean_over(rows: int, values: Floats) -> Floats:
    """An exponential mean that starts at 0, as the core keeps one."""
    return np.asarray(lfilter([1 / rows], [1, 1 / rows - 1], values))


class Series:
    """Each method gives one whole channel. `spacings` are the usual ticks between readings."""

    def __init__(self, counts: Columns, ticks: Floats, spacings: Integers) -> None:
        self._counts, self._spacings = counts, spacings
        self._time = np.cumsum(ticks.clip(1, 2**16))
        self._follows_gap = ticks > MAX_STRIDE

    def latest(self, channel: int) -> Counts:
        """Its latest reading, however old."""
        counts: Counts = self._counts[:, channel]
        return counts[np.maximum.accumulate(np.arange(len(counts)) * (counts >= 0))]

    def _age(self, counts: Counts) -> Floats:
        return self._time - np.maximum.accumulate(np.where(counts < 0, -np.inf, self._time))

    def held(self, channel: int) -> Counts:
        """A slow channel's reading stands in for it until the next is overdue."""
        counts: Counts = self._counts[:, channel]
        if self._spacings[channel] == 1:
            return counts
        return np.where(self._age(counts) < self._spacings[channel], self.latest(channel), MISSING)

    def short_mean(self, channel: int) -> Floats:
        """The core's short mean. It is NaN as it warms up after a gap, or if no reading is held."""
        counts, spacing = self._counts[:, channel], self._spacings[channel]
        is_read, has_gap = counts >= 0, self._follows_gap
        readings = counts[is_read].astype(float)
        level = readings.mean()
        means = mean_over(SHORT_ROWS, readings - level) + level
        if not is_read.all():
            age = self._age(counts)
            has_gap = has_gap | (age >= MAX_STRIDE * spacing)
            means = np.where(age < spacing, means[(np.cumsum(is_read) - 1).clip(0)], np.nan)
        means[:WARM_UP_ROWS] = np.nan
        if has_gap.any():
            rows = np.arange(len(counts))
            means[rows - np.maximum.accumulate(rows * has_gap) < WARM_UP_ROWS] = np.nan
        return means

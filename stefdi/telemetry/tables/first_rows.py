"""A table's first rows, by which its columns are judged."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.table import Table

MIN_JUDGED_STEPS = 15  # with fewer, a signal may well rise steadily by chance


def share(is_so: NDArray[np.bool_]) -> float:
    return float(is_so.mean()) if len(is_so) else 0.0


def evenness(steps: Floats, tolerance: float) -> float:
    """The share of steps that are the usual one, within a relative `tolerance`."""
    usual = np.median(steps) if len(steps) else 0
    return share(np.abs(steps - usual) <= tolerance * abs(usual)) if usual else 0.0


def is_whole(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known)) and bool((known == np.rint(known)).all())


def is_copy(values: Floats, other: Floats) -> bool:
    """Whole numbers may agree by chance, as any two counts do."""
    return len(values) > MIN_JUDGED_STEPS and not is_whole(values) and np.array_equal(values, other)


class Head:
    """`keys` are the columns that tell one series of rows from another."""

    def __init__(self, table: Table, keys: Sequence[int] = ()) -> None:
        self.table, self.keys = table, keys

    @cached_property
    def _series(self) -> NDArray[np.int64]:
        codes = np.zeros(len(self.table.sample(self.keys[0])), np.int64)
        for key in self.keys:
            own = pd.factorize(self.table.sample(key))[0] + 1
            codes = pd.factorize(codes * (len(codes) + 1) + own)[0]
        return codes

    def pairs(self, is_kept: NDArray[np.bool_]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each kept row that has an earlier one in its series, after that earlier one."""
        rows = np.flatnonzero(is_kept)
        if not self.keys:
            return rows[:-1], rows[1:]
        rows = rows[np.argsort(self._series[rows], kind="stable")]
        is_same = np.diff(self._series[rows]) == 0
        return rows[:-1][is_same], rows[1:][is_same]

    def steps(self, values: Floats) -> Floats:
        """From each value to the next in its series."""
        earlier, later = self.pairs(np.abs(values) < 1e300)
        return values[later] - values[earlier]

    def split_by(self, key: int) -> "Head":
        return Head(self.table, [*self.keys, key])

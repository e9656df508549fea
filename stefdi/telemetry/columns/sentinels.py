"""Values that stand for "no reading": an overload such as 9.9e37, or a filler such as -9999."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.first_rows import is_whole
from stefdi.telemetry.tables.headers import listed
from stefdi.telemetry.tables.table import Notes

# SCPI's overload is 9.9e37, and netCDF's filler 9.97e36. No telemetry is this large.
OVERLOAD = 1e30
_NINES = re.compile(r"-?(?:9{3,}(?:\.9+)?|99\.9+)|-999\.25|-?[67]999|-8888")
_VAST = re.compile(r"-?(?:1|9\.9{2,})e\+(?:09|[1-9]\d)")
# The ends of integers' ranges. A converter that saturates gives these too, and then they are true.
_RAILS = (-32768, -32767, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1)
APART = 5  # a filler is this many times the size of every true value on its side of zero,
SPANS_APART = 10  # or this many times their range away from them
OUTLIER_SPANS = 100  # a value this far out would leave the rest under 1 % of a channel's scale
_LOOKED_AT, _MIN_LOOKED_AT = 1024, 30
_MIN_REAL_VALUES = 3
_MAX_KINDS = 4  # One end of a column has at most this many kinds of filler.


def _is_filler(value: float, rest: Floats, low: float, high: float) -> bool:
    """`low` and `high` bound the column's other values."""
    if low > high:
        return value <= -999 and value not in _RAILS
    if value in _RAILS and (not len(rest) or is_whole(rest)):
        return False
    nearest = high if value > 0 else -low
    if abs(value) < 999:
        return value < 0 and nearest * APART < -value
    is_far = abs(value) - nearest > SPANS_APART * (high - low) > 0 and abs(value) > 1000
    return nearest * APART < abs(value) or is_far


def _may_be_filler(value: float) -> bool:
    return abs(value) > 99 and (
        value in _RAILS
        or bool(_NINES.fullmatch(f"{value:.7g}"))
        or bool(_NINES.fullmatch(f"{value:.15g}"))
        or bool(_VAST.fullmatch(f"{value:.7g}"))
    )


class Sentinels:
    """Empties them in one table's columns. With `given` values, those are the only ones."""

    def __init__(self, given: Sequence[float] | None, warns: bool) -> None:
        self._given, self._warns = given, warns
        self._found: dict[str, Counter[float]] = {}
        self._spans: dict[str, tuple[float, float]] = {}
        self._outliers: dict[str, float] = {}

    def _empty(self, column: str, values: Floats, is_sentinel: np.ndarray) -> Floats:
        if not is_sentinel.any():
            return values
        example = float(values[is_sentinel.argmax()])
        self._found.setdefault(column, Counter())[example] += int(is_sentinel.sum())
        return np.where(is_sentinel, np.nan, values)

    def _without_fillers(self, column: str, values: Floats, ends: list[float]) -> Floats:
        """`ends` are the least and the greatest value, and are kept so."""
        for side in (0, 1):
            rest, end = values, ends[side]
            candidates: list[float] = []
            while _may_be_filler(end) and len(candidates) < _MAX_KINDS:
                candidates.append(end)
                rest = rest[rest > end] if side == 0 else rest[rest < end]
                end = float(rest.max() if side else rest.min()) if len(rest) else np.nan
            if not candidates:
                continue
            true = rest[rest != ends[1 - side]] if _may_be_filler(ends[1 - side]) else rest
            low, high = self._spans.get(column, (np.inf, -np.inf))
            low, high = true.min(initial=low), true.max(initial=high)
            for value in candidates:
                if value in self._found.get(column, ()) or _is_filler(value, true, low, high):
                    values = self._empty(column, values, values == value)
            ends[:] = _ends(values)
        return values

    def _note_outliers(self, column: str, values: Floats, ends: list[float]) -> None:
        some = np.sort(values[:: len(values) // _LOOKED_AT + 1])
        inner = some[(some > ends[0]) & (some < ends[1])]  # however often a filler comes
        some = inner if 2 * len(inner) > len(some) else some[np.isfinite(some)]
        if len(some) < _MIN_LOOKED_AT:
            return
        low, high = some[len(some) // 100], some[-1 - len(some) // 100]
        for end in filter(np.isfinite, ends):
            spans = SPANS_APART if end in _RAILS else OUTLIER_SPANS
            # A filler is one number. With others around it, it is a load that is seldom on.
            if len(np.unique(values[np.abs(values - end) < abs(end) / 2])) >= _MIN_REAL_VALUES:
                continue
            # Steps as large as the signal itself are what faults look like.
            if (
                max(low - end, end - high) > max(spans * (high - low), APART * max(-low, high))
                and high > low
            ):
                self._outliers.setdefault(column, end)

    def clean(self, column: str, values: Floats) -> Floats:
        if not len(values):
            return values
        if self._given is not None:
            for value in self._given:
                values = self._empty(column, values, np.isclose(values, value, 1e-7, 0))
            return values
        ends = _ends(values)
        if max(-ends[0], ends[1]) >= OVERLOAD:
            values = self._empty(column, values, np.abs(values) >= OVERLOAD)
            ends = _ends(values)
        values = self._without_fillers(column, values, ends)
        if ends[0] <= ends[1]:
            low, high = self._spans.get(column, ends)
            self._spans[column] = min(low, ends[0]), max(high, ends[1])
            if self._warns:
                self._note_outliers(column, values, ends)
        return values

    def report(self, file: str, notes: Notes) -> None:
        found = [
            f"{count:,} of {value:.10g} in {column!r}"
            for column, counts in self._found.items()
            for value, count in counts.items()
            if np.isfinite(value)
        ]
        if found:
            advice = " If they are true values, give --missing none." * (self._given is None)
            notes.add(f"{file}: took these to stand for no reading: {listed(found)}.{advice}")
        if self._outliers:
            outliers = [f"{value:.10g} in {column!r}" for column, value in self._outliers.items()]
            notes.add(
                f"{file} has values far from all the rest, which can set a channel's scale: "
                f"{listed(outliers)}. They were kept. If one stands for no reading, name it, as in "
                f"--missing={next(iter(self._outliers.values())):.10g}."
            )


def _ends(values: Floats) -> list[float]:
    return [float(np.fmin.reduce(values)), float(np.fmax.reduce(values))]

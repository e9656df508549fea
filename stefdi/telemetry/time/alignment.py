"""Putting series that have times of their own on one set of rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stefdi.support.arrays import Floats, Integers

SAME_RATE = 0.2  # series whose periods differ by less share their rows one for one
HELD_PERIODS = 1.5  # a slower series keeps its value for this many of its own periods
# A step is a gap, and is not interpolated across, if it is this many times the long steps near
# it. A solver's step at most doubles each time, which stays under this.
GAP_STEPS = 5
MAX_BRIDGED_PERIODS = 100
_NEIGHBOURS = 4


class Series(NamedTuple):
    times: Floats  # in order
    values: Floats


def usual_step(steps: Floats) -> float:
    """The sample period, unmoved by gaps and averaged over jitter; 0 if most times repeat."""
    steps = steps[:10_000]
    forward = steps[steps > 0]
    # Up to half may be rows written twice.
    if 2.2 * len(forward) < len(steps) or not len(forward):
        return 0.0
    middle = np.quantile(forward, 0.5, method="lower")
    return float(f"{forward[np.abs(forward - middle) <= middle * 0.45].mean():.6g}")


def is_uneven(steps: Floats, period: float) -> bool:
    """Whether the step varies, beyond what jitter and lost rows explain."""
    periods = steps[:10_000][steps[:10_000] > 0] / period
    periods = periods[periods < 4.5]
    is_whole = np.abs(periods - np.rint(periods).clip(1)) <= 0.3
    return len(periods) >= 16 and bool(is_whole.mean() < 0.75)


def round_step(steps: Floats) -> float:
    """A period to resample at, about as long as the longer steps: 1, 2 or 5 of some power of 10."""
    longer = np.quantile(steps[steps > 0], 0.9)
    choices = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(longer))
    return float(f"{choices[np.abs(np.log(choices / longer)).argmin()]:.1g}")


def series_of(times: Floats, values: Floats) -> Series:
    """A sample written twice counts once. Two values for one instant leave it unknown."""
    is_first = np.diff(times, prepend=-np.inf) > 0
    repeats = np.flatnonzero(~is_first)
    kept = values[is_first]
    kept[np.cumsum(is_first)[repeats[values[repeats] != values[repeats - 1]]] - 1] = np.nan
    return Series(times[is_first], kept)


def nearest(times: Floats, wanted: Floats) -> Integers:
    """For each wanted time, the index of the nearest of `times`; the earlier, on a tie."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def common_period(periods: Sequence[float]) -> float:
    """The period that most series have; the shortest, on a tie. 0 if none has one."""
    known = np.sort([period for period in periods if period])
    alike = (np.abs(known[:, None] / known - 1) < SAME_RATE).sum(axis=1)
    return float(known[alike.argmax()]) if len(known) else 0.0


def _delays(series: Sequence[Series], period: float) -> Floats:
    """How late in a cycle each is sampled. A cycle starts after the longest pause."""
    first = min(series, key=lambda each: each.times[0]).times
    phases = np.zeros(len(series))
    for at, each in enumerate(series):
        some = each.times[:: len(each.times) // 1000 + 1]
        turn = np.exp(2j * np.pi * (some - first[nearest(first, some)]) / period).mean()
        phases[at] = round(np.angle(turn) / (2 * np.pi), 6) % 1
    order = np.sort(phases)
    pauses = np.diff(order, prepend=order[-1] - 1)
    # Where they are spread evenly, it starts with the series that comes first.
    start = order[0] if pauses[0] > 0.75 * pauses.max() else order[pauses.argmax()]
    return (phases - start) % 1 * period


def merged(series: Sequence[Series], leading: int) -> tuple[Floats, list[Floats], list[float]]:
    """Rows at the rate that most of the first `leading` series have.

    Gives their times, each series' values, and their period followed by each series' own.
    """
    periods = [usual_step(np.diff(each.times)) for each in series]
    period = common_period(periods[:leading])
    main = [at for at in range(leading) if period and abs(periods[at] / period - 1) < SAME_RATE]
    delays = np.zeros(len(series))
    if main:
        delays[main] = _delays([series[at] for at in main], period)
    rows = np.empty(0)
    for at in sorted(main, key=lambda at: delays[at]) or range(leading):
        own = series[at].times - delays[at]
        if len(rows):
            own = own[np.abs(rows[nearest(rows, own)] - own) > 0.75 * period]
        rows = np.union1d(rows, own) if len(own) else rows
    columns = []
    for (times, values), own_period, delay in zip(series, periods, delays, strict=True):
        if not len(times):
            columns.append(np.full(len(rows), np.nan))
        elif own_period and own_period < period * (1 + SAME_RATE):
            found = nearest(times, rows + delay)
            is_near = np.abs(times[found] - rows - delay) <= 0.6 * period
            columns.append(np.where(is_near, values[found], np.nan))
        else:
            last = np.searchsorted(times, rows + period / 2, "right") - 1
            is_fresh = rows - times[last] <= (HELD_PERIODS * own_period or np.inf)
            columns.append(np.where((last >= 0) & is_fresh, values[last], np.nan))
    return rows, columns, [period, *periods]


def _bridged(times: Floats, period: float) -> np.ndarray:
    """Whether each step may be interpolated across."""
    steps = np.diff(times)
    is_short = steps <= GAP_STEPS * period
    long = np.flatnonzero(~is_short & (steps <= MAX_BRIDGED_PERIODS * period))
    if len(long):
        near = sliding_window_view(np.pad(steps, _NEIGHBOURS), 2 * _NEIGHBOURS + 1)[long]
        is_short[long] = steps[long] <= GAP_STEPS * np.sort(near)[:, -3]
    return is_short


def even_slots(times: Floats, origin: float, period: float) -> tuple[Floats, Floats]:
    """The first and last whole period from `origin` in each stretch that has no gap."""
    ends = np.flatnonzero(~_bridged(times, period))
    first = np.ceil((times[np.r_[0, ends + 1]] - origin) / period - 1e-3)
    return first, np.floor((times[np.r_[ends, -1]] - origin) / period + 1e-3)


def interpolated(series: Series, rows: Floats, period: float, is_stepped: bool = False) -> Floats:
    """On straight lines between samples; missing in a gap, and beside a missing sample.

    A series that `is_stepped` keeps each value until its next instead.
    """
    times, values = series
    if not len(times):
        return np.full(len(rows), np.nan)
    found = nearest(times, rows)
    is_exact = np.abs(times[found] - rows) <= 1e-3 * period
    is_inside = np.r_[False, _bridged(times, period), False][np.searchsorted(times, rows)]
    if is_stepped:
        held = np.where(is_inside, values[np.searchsorted(times, rows) - 1], np.nan)
        return np.where(is_exact, values[found], held)
    between = np.where(is_inside, np.interp(rows, times, values), np.nan)
    return np.where(is_exact & ~np.isfinite(between), values[found], between)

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
# Where nothing at all changes, rows are made for this many periods: a night at one in 10 s. The
# rest is a gap, since the logger may have been off.
MAX_FILLED_PERIODS = 5000
# Held values may make this many rows for each time with a reading, or the least number below if
# that is more. Beyond it, a model would learn from little but copies.
_ROWS_A_READING, _LEAST_HELD_ROWS = 20, 10_000
_JITTER = 0.25  # A held value belongs to a row that is this many periods before it.
_NEIGHBOURS = 4


class Series(NamedTuple):
    times: Floats  # in order
    values: Floats
    lifetime: float = 0.0  # the seconds for which a value lasts, if it is written on change


def usual_step(steps: Floats, quantile: float = 0.5) -> float:
    """The sample period, unmoved by gaps and averaged over jitter; 0 if most times repeat."""
    steps = steps[:10_000]
    forward = steps[steps > 0]
    # Up to half may be rows written twice.
    if 2.2 * len(forward) < len(steps) or not len(forward):
        return 0.0
    middle = np.quantile(forward, quantile, method="lower")
    return float(f"{forward[np.abs(forward - middle) <= middle * 0.45].mean():.6g}")


def short_step(steps: Floats) -> float:
    """The period at which a series is polled, if it is written at only some of the polls."""
    return usual_step(steps[steps > 0], 0.1)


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


def series_of(times: Floats, values: Floats, lifetime: float = 0.0) -> Series:
    """A sample written twice counts once."""
    is_new = (np.diff(times, prepend=-np.inf) > 0) | (values != np.roll(values, 1))
    return Series(times[is_new], values[is_new], lifetime)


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


def _periodic_rows(
    series: Sequence[Series], periods: Sequence[float], leading: Sequence[int]
) -> tuple[Floats, float, Floats]:
    """Rows at the rate that most of the `leading` series have, their period, and each delay."""
    period = common_period([periods[at] for at in leading])
    main = [at for at in leading if period and abs(periods[at] / period - 1) < SAME_RATE]
    delays = np.zeros(len(series))
    if main:
        delays[main] = _delays([series[at] for at in main], period)
    rows = np.empty(0)
    for at in sorted(main, key=lambda at: delays[at]) or leading:
        own = series[at].times - delays[at]
        if len(rows):
            own = own[np.abs(rows[nearest(rows, own)] - own) > 0.75 * period]
        rows = np.union1d(rows, own) if len(own) else rows
    return rows, period, delays


def is_on_change(series: Sequence[Series]) -> bool:
    """Whether the series with the most readings is, so that no beat gives the rows."""
    return bool(max(series, key=lambda each: len(each.times)).lifetime)


def polling_period(series: Sequence[Series]) -> float:
    """For rows of series that are written on change: the busiest one's polls, or its usual step."""
    steps = np.diff(np.unique(max(series, key=lambda each: len(each.times)).times))
    short = short_step(steps)
    period = short if short and not is_uneven(steps, short) else usual_step(steps)
    if (steps == np.rint(steps)).all():
        return float(round(period)) or 1.0  # so that rows fall on times that the clock can show
    rounded = float(f"{period:.2g}")
    return (rounded if abs(rounded - period) < 0.01 * period else period) or 1.0


def held_slots(times: Floats, origin: float, period: float) -> tuple[Floats, Floats]:
    """As `even_slots`, for readings that last until the next."""
    slots = np.unique(np.ceil((times - origin) / period - _JITTER))
    return slots, np.minimum(np.r_[slots[1:] - 1, slots[-1]], slots + MAX_FILLED_PERIODS)


def sparing_period(series: Sequence[Series], period: float) -> float:
    """`period`, doubled until held values make no more rows than the readings warrant."""
    times = np.unique(np.concatenate([each.times for each in series]))
    steps, limit = np.diff(times), max(_ROWS_A_READING * len(times), _LEAST_HELD_ROWS)
    while np.minimum(steps / period, MAX_FILLED_PERIODS).sum() > limit:
        period *= 2
    return period


def _picks(series: Series, own_period: float, rows: Floats, period: float) -> Integers:
    """The reading that each row shows; -1 for none."""
    times, _, lifetime = series
    if not len(times):
        return np.full(len(rows), -1)
    if not lifetime and own_period and own_period < period * (1 + SAME_RATE):
        found = nearest(times, rows)
        return np.where(np.abs(times[found] - rows) <= 0.6 * period, found, -1)
    last = np.searchsorted(times, rows + period * (_JITTER if lifetime else 0.5), "right") - 1
    is_fresh = rows - times[last] <= (lifetime or HELD_PERIODS * own_period or np.inf)
    return np.where(is_fresh, last, -1)


class Merged(NamedTuple):
    times: Floats
    columns: list[Floats]
    paces: list[float]  # each periodic series' period, in those of the rows
    dropped: list[int]  # how many readings of each series no row shows


def merged(
    series: Sequence[Series], leading: int, adds_rows: bool, grid: tuple[Floats, float] | None
) -> Merged:
    """On the `grid` of rows and their period, or else at the rate of the first `leading` series.

    A second reading of one instant gets a row of its own. With `adds_rows`, so does any other that
    would be lost, unless it is of a faster periodic series.
    """
    periods = [usual_step(np.diff(np.unique(each.times))) for each in series]
    periodic = [at for at in range(leading) if not series[at].lifetime]
    rows, period, delays = (
        (*grid, np.zeros(len(series))) if grid else _periodic_rows(series, periods, periodic)
    )
    paces = [
        (own or np.inf) / period if period and not each.lifetime else 1
        for each, own in zip(series, periods, strict=True)
    ]
    picks, lost, keys, dropped = [], [], [], []
    for at, each in enumerate(series):
        picks.append(_picks(each, periods[at], rows + delays[at], period))
        own = np.flatnonzero(np.bincount(picks[at] + 1, minlength=len(each.times) + 1)[1:] == 0)
        times = each.times[own]
        is_second = each.times.searchsorted(times, "right") > each.times.searchsorted(times) + 1
        is_kept = (adds_rows | (is_second & (not each.lifetime))) & (paces[at] > 1 - SAME_RATE)
        times = times[is_kept]
        dropped.append(int((~is_kept).sum()))
        lost.append(own[is_kept])
        # Series share an added row by its time and its rank, which sort as one complex number.
        keys.append(times - delays[at] + 1j * (np.arange(len(times)) - times.searchsorted(times)))
    added = np.unique(np.concatenate(keys))
    order = np.argsort(np.r_[rows, added.real], kind="stable")
    columns = []
    for at, each in enumerate(series):
        more = _picks(each, periods[at], added.real + delays[at], period)
        more[added.searchsorted(keys[at])] = lost[at]
        shown = np.r_[picks[at], more][order]
        # An added row may come before the row that shows an earlier reading, so sort them again.
        shown[shown >= 0] = np.sort(shown[shown >= 0], kind="stable")
        columns.append(np.r_[each.values, np.nan][shown])
    return Merged(np.r_[rows, added.real][order], columns, paces, dropped)


def _bridged(times: Floats, period: float) -> np.ndarray:
    """Whether each step may be interpolated across."""
    steps = np.diff(times)
    is_short = steps <= GAP_STEPS * period
    longest = max(MAX_BRIDGED_PERIODS * period, GAP_STEPS * usual_step(steps))
    long = np.flatnonzero(~is_short & (steps <= longest))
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
    times, values, lifetime = series
    if lifetime or not len(times):
        return np.asarray(np.r_[values, np.nan][_picks(series, 0, rows, period)])
    # Two values for one instant leave it unknown.
    times, first, counts = np.unique(times, return_index=True, return_counts=True)
    values = np.where(counts > 1, np.nan, values[first])
    found = nearest(times, rows)
    is_exact = np.abs(times[found] - rows) <= 1e-3 * period
    is_inside = np.r_[False, _bridged(times, period), False][np.searchsorted(times, rows)]
    if is_stepped:
        held = np.where(is_inside, values[np.searchsorted(times, rows) - 1], np.nan)
        return np.where(is_exact, values[found], held)
    between = np.where(is_inside, np.interp(rows, times, values), np.nan)
    return np.where(is_exact & ~np.isfinite(between), values[found], between)

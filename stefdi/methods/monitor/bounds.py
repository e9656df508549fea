"""Each test's bounds: the extreme of its measure in the history, and a margin beyond that.

The shares below were chosen together, for few false alarms on real spacecraft, vehicle and PV
telemetry while faults put into it were still found. docs/results/monitor.md says on which.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core import monitor_stage as tests
from stefdi.core.engine import MAX_COUNT, MISSING
from stefdi.core.monitor_stage import HIGH, LOW, RUN_BOUND, set_test
from stefdi.methods.monitor.character import REST_SHARE, Character
from stefdi.methods.monitor.survey import Survey
from stefdi.support.arrays import Floats


class Margin(NamedTuple):
    """The shares that add up to a margin."""

    scatter: float  # of how far the history's extreme is beyond its parts' usual one
    size: float  # of the measure's own range, or of its extreme if it is a matter of size
    span: float  # of the channel's range
    resolution: float


LEVELS = {
    tests.LEVEL: Margin(0.5, 0.12, 0, 1),
    tests.SHORT_MEAN: Margin(1, 0.1, 0.08, 0.5),
    tests.LONG_MEAN: Margin(1.5, 0.3, 0.06, 0.5),
}
# What lies beyond a narrow mode, such as a face's voltage in eclipse, is odd sooner than the whole
# range would say. For a reading's margin there, the range counts as at most the sum of these.
MODE_SPAN, MODE_WIDTHS = 0.3, 3
MOTIONS = {
    tests.STEP: Margin(0.2, 0.15, 0.02, 1),
    tests.SPIKE: Margin(0.3, 0.3, 0.05, 1),
}
NOISY = {
    tests.ACTIVITY: Margin(1, 0.35, 0.004, 0.125),
    tests.ROUGHNESS: Margin(1, 0.5, 0.002, 0.125),
}
RESTLESS = Margin(1.5, 0.75, 0.01, 0.125)  # of its swing, as when rare pulses come in a burst
MOSTLY_AT_REST = 0.75  # of the rows: only such a channel has that bound
QUIET = {tests.ACTIVITY: Margin(1, 0.6, 0, 0), tests.SWING: Margin(1, 0.65, 0, 0)}
OTHER_WAY = 0.75  # of the largest move either way: what is allowed the other way too
# A very smooth channel's range says little of its steps, so counts as at most this many of them.
SMOOTH_STEPS = 30
PULSE = 0.6  # of the sharpest edge that it makes both ways: two of those may make a spike
# Crossings of its range. A history with few has shown little of what the channel can do, so its
# margins widen; and it cannot say how long the channel should stay anywhere.
FEW_CROSSINGS = 4
ENOUGH_CROSSINGS = 12
AMPLE_ROWS = 2500  # a shorter history has seldom seen a channel's longest runs
MAX_SHORTNESS = 10


class RunMargin(NamedTuple):
    """What is added to the longest run in a zone."""

    longest: float  # times that run
    rarity: float  # likewise, and times its share of the zone's rows: a lone run tells little
    scatter: float  # times how far it is beyond the usual run
    rows: int
    shared: float  # with no modes, the share of the longest run anywhere that each zone allows
    doubt: float  # the margin grows as this power of how many times the history is too short


STUCK_MARGIN = RunMargin(0.5, 3, 0.3, 9, 0.5, 0.5)
DWELL_MARGIN = RunMargin(0.25, 6, 4.5, 3, 0.3, 0.25)
MAX_RUN_MARGIN = 3  # times the longest, however irregular: a dead panel must be told some day
NOISY_REST = 2  # times the longest dwell allowed, where a channel rests near a value but not at it
GAP_ROWS = 5  # more, between modes: a passage may be slower than the few in the history
WANDERING_STUCK = 2  # times the longest, for a channel with too few crossings
CREEPING_STUCK = 8  # likewise, if it is the counts that repeat, and not the sensor

# A cell's margins, as shares of the extreme that its siblings reach.
CELL_MARGINS = {tests.LEVEL: 0.75, tests.SHORT_MEAN: 0.75, tests.LONG_MEAN: 1.1}
# In a history of fewer rows than this, a mean has not had time to go where a faster one went.
SETTLING_ROWS = {tests.SHORT_MEAN: 256, tests.LONG_MEAN: 512}
ODD_SIBLING = 2.5  # times the median sibling's extreme: a greater one excuses no other
# Of the width of a pack's imbalance: how ill it may fit at another charge, if followed and if not.
FOLLOWED_MISFIT, FIXED_MISFIT = 0.14, 0.4
CELL_FLOORS = 2  # times the least margin: sound cells creep apart by about this, 11 mV at 3.7 V
CELL_STUCK = RunMargin(2, 0, 0, 4, 0, 0)
SIBLING_MARGIN = 0.3  # of the most that a row counts


def _extreme(peaks: Floats) -> tuple[float, float]:
    """Of one side's peak in each part: the greatest, and its scatter."""
    known = np.sort(peaks[np.isfinite(peaks)])
    return known[-1], known[-1] - known[(len(known) - 1) // 2]


def _margin(shares: Margin, scatter: float, size: float, signal: Character, one: int = 1) -> float:
    of_signal = shares.span * signal.span + shares.resolution * signal.resolution
    return shares.scatter * scatter + shares.size * size + one * of_signal


def _set(watch: NDArray[Any], test: int, side: int, extreme: float, margin: float) -> None:
    """`extreme` is negated on the low side."""
    margin = max(margin, tests.MIN_MARGIN)
    set_test(watch, test, side, (extreme + margin) * (1 if side == HIGH else -1), margin)


def _bound_levels(watch: NDArray[Any], peaks: Floats, signal: Character, slack: float) -> None:
    doubt = 1 + FEW_CROSSINGS / max(signal.crossings, 1)
    for side in (LOW, HIGH):
        furthest = np.inf
        for test, shares in LEVELS.items():
            extreme, scatter = _extreme(peaks[test, side])
            size = peaks[test].max(axis=-1).sum()
            if test == tests.LEVEL and signal.has_modes:
                size = min(size, MODE_SPAN * size + MODE_WIDTHS * signal.mode_widths[side])
            margin = doubt * _margin(shares._replace(resolution=0), scatter, size, signal)
            margin = max(margin + shares.resolution * signal.resolution, signal.floor) * slack
            # A mean's bound is of no use beyond the reading's own.
            margin = min(margin, furthest - extreme)
            _set(watch, test, side, extreme, margin)
            furthest = extreme + margin if test == tests.LEVEL else furthest


def _bound_motion(watch: NDArray[Any], peaks: Floats, signal: Character, slack: float) -> None:
    edge = max(peaks[tests.STEP].max(axis=-1).min(), signal.hidden_step)
    for test, shares in MOTIONS.items():
        for side in (LOW, HIGH):
            extreme, scatter = _extreme(peaks[test, side])
            extreme = max(extreme, OTHER_WAY * peaks[test].max(), PULSE * edge)
            smooth = replace(signal, span=min(signal.span, SMOOTH_STEPS * extreme))
            margin = max(_margin(shares, scatter, extreme, smooth), signal.floor)
            _set(watch, test, side, extreme, margin * slack)
    for test, shares in NOISY.items():
        extreme, scatter = _extreme(peaks[test, HIGH])
        most = signal.spike_reach if test == tests.ROUGHNESS else np.inf
        own = replace(signal, resolution=min(signal.resolution, most))
        margin = _margin(shares, scatter, extreme, own, tests.ACTIVITY_ONE)
        _set(watch, test, HIGH, extreme, max(margin, signal.floor * tests.ACTIVITY_ONE / 2) * slack)
    if signal.rest_share > MOSTLY_AT_REST:
        extreme, scatter = _extreme(peaks[tests.SWING, HIGH])
        margin = max(_margin(RESTLESS, scatter, extreme, signal), signal.floor)
        _set(watch, tests.SWING, HIGH, extreme, margin * slack)
    if signal.crossings >= ENOUGH_CROSSINGS and not signal.is_still:
        for test, shares in QUIET.items():
            extreme, scatter = _extreme(peaks[test, LOW])
            _set(watch, test, LOW, extreme, _margin(shares, scatter, -extreme, signal) * slack)


def _set_runs(watch: NDArray[Any], test: int, most_rows: Floats) -> None:
    """A run may last `most_rows` in each zone. A rate of 0 lets it last for ever."""
    watch["rates"][:, int(test == tests.DWELL)] = RUN_BOUND // most_rows
    set_test(watch, test, HIGH, RUN_BOUND, RUN_BOUND / 2)


def _bound_runs(
    watch: NDArray[Any], found: Survey, index: int, signal: Character, slack: float
) -> None:
    is_gap = signal.has_modes & (np.arange(tests.ZONES) % 2 == 1)
    # A gap in the values that was only crossed in a gap in time is no sign of modes.
    widths = np.diff(watch["cuts"].astype(float), prepend=0, append=0)
    reach = found.peaks[index, tests.STEP].max() * (found.longest[index, :, 1] + 1)
    is_leapt = (found.longest[index, :, 1] <= GAP_ROWS) & (reach >= widths)
    for kind, (test, shares) in enumerate(
        ((tests.STUCK, STUCK_MARGIN), (tests.DWELL, DWELL_MARGIN))
    ):
        longest, rows = found.longest[index, :, kind], found.rows[index, :, kind]
        usual = found.squares[index, :, kind] / np.maximum(rows, 1)
        rarity = longest / np.maximum(rows, 1)
        margin = longest * (shares.longest + shares.rarity * rarity)
        wider = slack * np.clip(AMPLE_ROWS / rows.sum(), 1, MAX_SHORTNESS) ** shares.doubt
        margin += shares.scatter * (longest - usual)
        most = longest + wider * np.minimum(margin, MAX_RUN_MARGIN * longest)
        most[is_gap] += GAP_ROWS * slack
        if signal.crossings < ENOUGH_CROSSINGS:
            times = CREEPING_STUCK if signal.is_creeping else WANDERING_STUCK
            wandering = times * most.max() if test == tests.STUCK else np.inf
            # A gap that was only ever leapt is one even so.
            most = np.where(is_gap & is_leapt & (signal.crossings > 1), most, wandering)
            # A run that may be longer than the whole history is one of which it says nothing.
            most[most > rows.sum()] = np.inf
        elif not signal.has_modes:
            most = np.maximum(most, shares.shared * most.max())
            if test == tests.DWELL and signal.rest == MISSING:
                # With nowhere to rest, a slight trend is enough to keep it in one half.
                most *= NOISY_REST if signal.rest_share > REST_SHARE else np.inf
        is_unknown = signal.is_still | np.isinf(most)
        _set_runs(watch, test, np.where(is_unknown, MAX_COUNT, most + shares.rows * wider))


def bound_alone(
    watch: NDArray[Any], found: Survey, index: int, signal: Character, slack: float
) -> None:
    """Set the bounds of the survey's watch `index`. `slack` multiplies every margin."""
    _bound_levels(watch, found.peaks[index], signal, slack)
    _bound_motion(watch, found.peaks[index], signal, slack)
    _bound_runs(watch, found, index, signal, slack)
    lulls = found.lulls[index] * (-1, 1)
    watch["tests"]["lull"][[*LEVELS, *MOTIONS]] = lulls[[*LEVELS, *MOTIONS]]
    watch["tests"]["lull"][list(NOISY), HIGH] = lulls[list(NOISY), HIGH]


def _shared(extremes: Floats) -> float:
    """How far siblings go, whatever one or two of them did."""
    return float(min(np.quantile(extremes, 0.9, method="lower"), ODD_SIBLING * np.median(extremes)))


def bound_cells(
    watches: NDArray[Any],
    found: Survey,
    cells: list[int],
    signal: Character,
    rows: int,
    are_alike: bool,
    slack: float,
) -> None:
    """`signal` is the pack's. Cells that `are_alike` share one bound on their slow means."""
    faster = 0.0
    for test, share in CELL_MARGINS.items():
        own = found.peaks[cells, test].max(axis=(1, 2))
        shared = max(_shared(own), faster * min(SETTLING_ROWS.get(test, 0) / rows, 1))
        margin = max(share * shared, signal.resolution / 2, signal.floor)
        if test == tests.LONG_MEAN and are_alike:
            misfit = FOLLOWED_MISFIT if watches["pattern"][cells].any() else FIXED_MISFIT
            imbalance = misfit * np.ptp(watches["apart"][cells])
            margin = max(margin, imbalance, CELL_FLOORS * signal.floor)
        extremes = np.maximum(own * (test != tests.LONG_MEAN or not are_alike), shared)
        for cell, extreme in zip(cells, extremes, strict=True):
            for side in (LOW, HIGH):
                _set(watches[cell], test, side, extreme, margin * slack)
        faster = shared
    longest = found.longest[cells, 0, 0].max()
    roughest = found.peaks[cells, tests.ROUGHNESS, HIGH].max(axis=1).clip(0)
    margin = max(_shared(roughest), tests.ACTIVITY_ONE * max(signal.resolution, signal.floor) / 2)
    for cell, own in zip(cells, np.maximum(roughest, _shared(roughest)), strict=True):
        _set(watches[cell], tests.ROUGHNESS, HIGH, own, margin * slack)
        most = longest + slack * (CELL_STUCK.longest * longest + CELL_STUCK.rows)
        _set_runs(watches[cell], tests.STUCK, np.full(tests.ZONES, most))


def bound_siblings(
    watches: NDArray[Any], found: Survey, siblings: list[int], reach: int, slack: float
) -> None:
    own = found.peaks[siblings, tests.SIBLINGS].max(axis=(1, 2))
    for sibling, extreme in zip(siblings, np.maximum(own, _shared(own)), strict=True):
        for side in (LOW, HIGH):
            _set(watches[sibling], tests.SIBLINGS, side, extreme, SIBLING_MARGIN * reach * slack)

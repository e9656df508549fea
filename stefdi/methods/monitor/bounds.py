"""Each test's bounds: the extreme of its measure in the history, and a margin beyond that.

A channel's "range" here is the span of its healthy readings. A "run" is the rows for which it stays
at one value (stuck) or in one zone (dwell). `slack` is 1 over the user's sensitivity.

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
    """A margin is the sum of four terms. Each field multiplies one of them."""

    scatter: float  # how far the history's extreme is beyond the usual extreme of its parts
    size: float  # the measure's own range, or its extreme if the measure is itself a size
    span: float  # the channel's range
    resolution: float  # the sensor's step


LEVELS = {
    tests.LEVEL: Margin(scatter=0.5, size=0.12, span=0, resolution=1),
    tests.SHORT_MEAN: Margin(scatter=1, size=0.1, span=0.08, resolution=0.5),
    tests.LONG_MEAN: Margin(scatter=1.5, size=0.3, span=0.06, resolution=0.5),
}
# A reading just beyond a narrow mode, such as a face's voltage in eclipse, is suspect sooner than
# the whole range would say. For its margin, the range counts as at most this share of itself plus
# this many widths of the mode.
MODE_SPAN, MODE_WIDTHS = 0.3, 3
MOTIONS = {
    tests.STEP: Margin(scatter=0.2, size=0.15, span=0.02, resolution=1),
    tests.SPIKE: Margin(scatter=0.3, size=0.3, span=0.05, resolution=1),
}
NOISY = {
    tests.ACTIVITY: Margin(scatter=1, size=0.35, span=0.004, resolution=0.125),
    tests.ROUGHNESS: Margin(scatter=1, size=0.5, span=0.002, resolution=0.125),
}
# The margin on the swing of a channel that mostly rests. It finds rare pulses that come in a burst.
RESTLESS = Margin(scatter=1.5, size=0.75, span=0.01, resolution=0.125)
MOSTLY_AT_REST = 0.75  # A channel mostly rests if it is near one value in this share of the rows.
# The margins on the lower bounds, which find a channel that has gone too quiet.
QUIET = {
    tests.ACTIVITY: Margin(scatter=1, size=0.6, span=0, resolution=0),
    tests.SWING: Margin(scatter=1, size=0.65, span=0, resolution=0),
}
OTHER_WAY = 0.75  # This share of the largest move in either direction is allowed in both.
# A very smooth channel's range says little about its steps, so for their margin the range counts as
# at most this many of them.
SMOOTH_STEPS = 30
# A rise and a fall may come together as a spike, so steps and spikes may reach this share of the
# sharpest edge that the channel makes in both directions.
PULSE = 0.6
# A history that seldom crosses the channel's range has shown little of what it can do. With this
# many crossings, the margins on its level are doubled.
FEW_CROSSINGS = 4
# With fewer crossings, the history cannot say how long the channel should stay anywhere.
ENOUGH_CROSSINGS = 12
AMPLE_ROWS = 2500  # A shorter history has seldom seen a channel's longest runs.
MAX_SHORTNESS = 10  # A history counts as at most this many times too short.


class RunMargin(NamedTuple):
    """What is added to the longest run in a zone."""

    longest: float  # multiplies that run
    rarity: float  # multiplies that run and its share of the zone's rows: a lone run says little
    scatter: float  # multiplies how far that run is beyond the usual one
    rows: int  # a fixed number of rows
    shared: float  # with no modes, the share of the longest run anywhere that each zone allows
    doubt: float  # the margin grows as this power of how many times the history is too short


STUCK_MARGIN = RunMargin(longest=0.5, rarity=3, scatter=0.3, rows=9, shared=0.5, doubt=0.5)
DWELL_MARGIN = RunMargin(longest=0.25, rarity=6, scatter=4.5, rows=3, shared=0.3, doubt=0.25)
# A run's margin is at most this many times the longest run, however irregular the channel, so that
# a dead panel is reported in the end.
MAX_RUN_MARGIN = 3
# A channel that rests near a value, but not exactly at it, may dwell this many times longer.
NOISY_REST = 2
# A passage between modes may take this many rows more, since the history shows few of them.
GAP_ROWS = 5
# A channel with too few crossings may repeat a value this many times longer than it otherwise
# could.
WANDERING_STUCK = 2
# This multiple applies instead to a signal that moves less than one ADC count a row.
CREEPING_STUCK = 8

# A cell's margins, as shares of the extreme that its siblings reach.
CELL_MARGINS = {tests.LEVEL: 0.75, tests.SHORT_MEAN: 0.75, tests.LONG_MEAN: 1.1}
# In a history of fewer rows than this, a mean has not had time to go where a faster one went.
SETTLING_ROWS = {tests.SHORT_MEAN: 256, tests.LONG_MEAN: 512}
# A sibling that went over this many times as far as the median one does not widen the others'
# bounds.
ODD_SIBLING = 2.5
# A pack's imbalance changes with its charge. A cell's margin allows this share of the imbalance's
# width: the first if the core follows the pattern, and the second if it does not.
FOLLOWED_MISFIT, FIXED_MISFIT = 0.14, 0.4
# Sound cells creep apart by about this many times the least margin: 11 mV at 3.7 V.
CELL_FLOORS = 2
CELL_STUCK = RunMargin(longest=2, rarity=0, scatter=0, rows=4, shared=0, doubt=0)
SIBLING_MARGIN = 0.3  # A sibling's margin is this share of the most that one row counts.


def _extreme(peaks: Floats) -> tuple[float, float]:
    """The greatest of the parts' peaks on one side, and how far it is beyond their median."""
    known = np.sort(peaks[np.isfinite(peaks)])
    return known[-1], known[-1] - known[(len(known) - 1) // 2]


def _margin(shares: Margin, scatter: float, size: float, signal: Character, one: int = 1) -> float:
    of_signal = shares.span * signal.span + shares.resolution * signal.resolution
    return shares.scatter * scatter + shares.size * size + one * of_signal


def _set_bound(watch: NDArray[Any], test: int, side: int, extreme: float, margin: float) -> None:
    """Put a bound `margin` beyond `extreme`, which is negated on the low side."""
    margin = max(margin, tests.MIN_MARGIN)
    set_test(watch, test, side, (extreme + margin) * (1 if side == HIGH else -1), margin)


def _bound_levels(watch: NDArray[Any], peaks: Floats, signal: Character, slack: float) -> None:
    """Bound the reading and its two means."""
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
            _set_bound(watch, test, side, extreme, margin)
            furthest = extreme + margin if test == tests.LEVEL else furthest


def _bound_motion(watch: NDArray[Any], peaks: Floats, signal: Character, slack: float) -> None:
    """Bound the steps, the spikes, the noise and the swing."""
    edge = max(peaks[tests.STEP].max(axis=-1).min(), signal.hidden_step)
    for test, shares in MOTIONS.items():
        for side in (LOW, HIGH):
            extreme, scatter = _extreme(peaks[test, side])
            extreme = max(extreme, OTHER_WAY * peaks[test].max(), PULSE * edge)
            smooth = replace(signal, span=min(signal.span, SMOOTH_STEPS * extreme))
            margin = max(_margin(shares, scatter, extreme, smooth), signal.floor)
            _set_bound(watch, test, side, extreme, margin * slack)
    for test, shares in NOISY.items():
        extreme, scatter = _extreme(peaks[test, HIGH])
        most = signal.spike_reach if test == tests.ROUGHNESS else np.inf
        own = replace(signal, resolution=min(signal.resolution, most))
        margin = _margin(shares, scatter, extreme, own, tests.ACTIVITY_ONE)
        margin = max(margin, signal.floor * tests.ACTIVITY_ONE / 2)
        _set_bound(watch, test, HIGH, extreme, margin * slack)
    if signal.rest_share > MOSTLY_AT_REST:
        extreme, scatter = _extreme(peaks[tests.SWING, HIGH])
        margin = max(_margin(RESTLESS, scatter, extreme, signal), signal.floor)
        _set_bound(watch, tests.SWING, HIGH, extreme, margin * slack)
    if signal.crossings >= ENOUGH_CROSSINGS and not signal.is_still:
        for test, shares in QUIET.items():
            extreme, scatter = _extreme(peaks[test, LOW])
            margin = _margin(shares, scatter, -extreme, signal)
            _set_bound(watch, test, LOW, extreme, margin * slack)


def _set_runs(watch: NDArray[Any], test: int, most_rows: Floats) -> None:
    """A run may last `most_rows` in each zone. A rate of 0 lets it last for ever."""
    watch["rates"][:, int(test == tests.DWELL)] = RUN_BOUND // most_rows
    set_test(watch, test, HIGH, RUN_BOUND, RUN_BOUND / 2)


def _bound_runs(
    watch: NDArray[Any], found: Survey, index: int, signal: Character, slack: float
) -> None:
    """Bound how long the channel may be stuck at one value, or dwell in one zone."""
    is_gap = signal.has_modes & (np.arange(tests.ZONES) % 2 == 1)
    # A gap in the values shows two modes only if the channel was seen to jump it. It may otherwise
    # have crossed while there were no readings.
    widths = np.diff(watch["cuts"].astype(float), prepend=0, append=0)
    reach = found.peaks[index, tests.STEP].max() * (found.longest[index, :, 1] + 1)
    is_jumped = (found.longest[index, :, 1] <= GAP_ROWS) & (reach >= widths)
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
            # A gap between modes keeps its bound if the channel only ever jumped across it.
            most = np.where(is_gap & is_jumped & (signal.crossings > 1), most, wandering)
            # The history says nothing of a run that is longer than itself, so that has no bound.
            most[most > rows.sum()] = np.inf
        elif not signal.has_modes:
            most = np.maximum(most, shares.shared * most.max())
            if test == tests.DWELL and signal.rest == MISSING:
                # A slight trend can keep a channel in one half of its range for any time, unless it
                # has a value near which it rests.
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
    quiet_peaks = found.quiet_peaks[index] * (-1, 1)
    watch["tests"]["quiet_peak"][[*LEVELS, *MOTIONS]] = quiet_peaks[[*LEVELS, *MOTIONS]]
    watch["tests"]["quiet_peak"][list(NOISY), HIGH] = quiet_peaks[list(NOISY), HIGH]


def _shared_extreme(extremes: Floats) -> float:
    """How far a group's siblings usually go, leaving out one or two that went further."""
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
    """Set the bounds on each cell's distance from its place in the pack.

    `signal` describes the pack's median. Cells that `are_alike` share one bound on their long
    means.
    """
    faster = 0.0
    for test, share in CELL_MARGINS.items():
        own = found.peaks[cells, test].max(axis=(1, 2))
        shared = max(_shared_extreme(own), faster * min(SETTLING_ROWS.get(test, 0) / rows, 1))
        margin = max(share * shared, signal.resolution / 2, signal.floor)
        if test == tests.LONG_MEAN and are_alike:
            misfit = FOLLOWED_MISFIT if watches["pattern"][cells].any() else FIXED_MISFIT
            imbalance = misfit * np.ptp(watches["apart"][cells])
            margin = max(margin, imbalance, CELL_FLOORS * signal.floor)
        extremes = np.maximum(own * (test != tests.LONG_MEAN or not are_alike), shared)
        for cell, extreme in zip(cells, extremes, strict=True):
            for side in (LOW, HIGH):
                _set_bound(watches[cell], test, side, extreme, margin * slack)
        faster = shared
    longest = found.longest[cells, 0, 0].max()
    roughest = found.peaks[cells, tests.ROUGHNESS, HIGH].max(axis=1).clip(0)
    margin = max(
        _shared_extreme(roughest), tests.ACTIVITY_ONE * max(signal.resolution, signal.floor) / 2
    )
    for cell, own in zip(cells, np.maximum(roughest, _shared_extreme(roughest)), strict=True):
        _set_bound(watches[cell], tests.ROUGHNESS, HIGH, own, margin * slack)
        most = longest + slack * (CELL_STUCK.longest * longest + CELL_STUCK.rows)
        _set_runs(watches[cell], tests.STUCK, np.full(tests.ZONES, most))


def bound_siblings(
    watches: NDArray[Any], found: Survey, siblings: list[int], reach: int, slack: float
) -> None:
    """Set the bounds on each sibling's mean distance from its usual place in the group."""
    own = found.peaks[siblings, tests.SIBLINGS].max(axis=(1, 2))
    for sibling, extreme in zip(siblings, np.maximum(own, _shared_extreme(own)), strict=True):
        for side in (LOW, HIGH):
            _set_bound(
                watches[sibling], tests.SIBLINGS, side, extreme, SIBLING_MARGIN * reach * slack
            )

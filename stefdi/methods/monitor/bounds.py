"""Each test's bounds: the extreme of its measure in the history, and a margin beyond that.

A channel's "range" here is the span of its healthy readings. A "run" is the rows for which it stays
at one value (stuck) or in one zone (dwell). rarity.py scales the margins to a false-alarm rate.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core import monitor_stage as tests
from stefdi.core.engine import MAX_COUNT, MISSING
from stefdi.core.monitor_stage import HIGH, LOW, Group
from stefdi.methods.monitor.character import REST_SHARE, Character
from stefdi.methods.monitor.margins import set_bound, set_runs
from stefdi.methods.monitor.rarity import Rarity
from stefdi.methods.monitor.settings import Settings
from stefdi.methods.monitor.sibling_bounds import bound_cells, bound_siblings
from stefdi.methods.monitor.survey import PARTS, Survey
from stefdi.support.arrays import Floats


class Shares(NamedTuple):
    """The tuned numbers. `python -m tools.results.anomaly_sets --choose` chooses them.

    All but the last give a margin for each unit of the rarity's depth, which is usually 4 to 10.
    """

    level: float = 0.018  # of the range, or of the longest run: health shifts both a little
    step: float = 0.03  # of the largest step
    noise: float = 0.1  # of the largest spike, noise or swing, which vary more than steps do
    quiet: float = 0.4  # of what is left of the least noise or swing, which cannot fall below 0
    scatter: float = 0.1  # of how far the extreme is beyond that of the history's median part
    run: float = 0.7  # of how uncertain the longest run is
    stuck: float = 0.18  # of how far the longest stuck run is beyond the usual one
    crossings: float = 2  # A level's margin doubles if its range was crossed only this often.


SHARES = Shares()
LEVELS = tests.LEVEL, tests.SHORT_MEAN, tests.LONG_MEAN
MOTIONS = tests.STEP, tests.SPIKE
NOISES = tests.ACTIVITY, tests.ROUGHNESS
SIZES = (*NOISES, tests.SWING)  # These measures are never negative.
IS_FAST = np.isin(np.arange(tests.TESTS), (tests.LEVEL, *MOTIONS))  # One outlier shows in these.
# A reading just beyond a narrow mode, such as a transmitter's current, is suspect sooner than the
# whole range would say. For its margin, the rest of the range counts for only this share.
OTHER_MODES = 0.25
# An outlier is over its bounds for two rows, out and back, so it alarms at this many margins.
OUTLIER_MARGINS = 2
# A change under this share of the range is taken as no change, as it is by a converter of 8 bits.
FINEST = 1 / 256
# The noise may always grow by a flicker of one step of the sensor, in this share of the rows.
FLICKER_SHARE = 1 / 8
# With fewer crossings of its range, the history cannot say how long a channel stays anywhere, or
# how quiet it gets. This is two for each of the history's parts.
ENOUGH_CROSSINGS = 2 * PARTS
# Such a channel may repeat a value this many times longer than one that has shown its ways.
WANDERING_STUCK = 8
# A channel that rests near a value, but not at it, may dwell this many times longer.
NOISY_REST = 2
MOSTLY_AT_REST = 0.5  # A channel mostly rests if it is near one value in this share of the rows.
JUMP_ROWS = 5  # A passage between two modes is a jump if it takes no more rows than this.


class Surveyed(NamedTuple):
    """All that the bounds take from the history."""

    found: Survey
    signals: Mapping[int, Character]  # by watch, for all but the cells
    groups: Sequence[Group]
    are_alike: Sequence[bool]  # for each group, whether its channels hold one level as cells do
    rows: int
    sensitivities: Sequence[float]  # by watch
    vouched: Collection[int]  # the channels that have readings in an alarm that is marked false


class _Tails(NamedTuple):
    """One watch's measures, each as tests x sides. The low side is negated."""

    extreme: Floats
    scatter: Floats  # how far the extreme is beyond that of the median part
    outliers: Floats  # the margin that the shape of the tail asks for


def _tails(peaks: Floats, rarity: Rarity) -> _Tails:
    """`peaks` are tests x sides x blocks."""
    parts = peaks.reshape(tests.TESTS, 2, PARTS, -1).max(axis=-1)
    parts, peaks = (each[..., np.isfinite(each[tests.LEVEL, HIGH])] for each in (parts, peaks))
    extreme, usual = parts.max(axis=-1), np.median(peaks, axis=-1)
    centre = (usual - usual[:, ::-1]) / 2
    centre[list(SIZES), HIGH] = 0
    reach = centre + rarity.reach(peaks - centre[..., None], IS_FAST)
    scatter = extreme - np.sort(parts)[..., (parts.shape[-1] - 1) // 2]
    outliers = (reach - extreme) / OUTLIER_MARGINS
    # A lost row halves a step, and can bring a rise and a fall together as a spike.
    extreme[tests.SPIKE] = extreme[tests.SPIKE].clip(extreme[tests.STEP].min() / 2)
    return _Tails(extreme, scatter, outliers)


def _range_at(signal: Character, test: int, side: int) -> float:
    """The range that a level's margin is a share of."""
    own = signal.mode_widths[side] if test == tests.LEVEL else signal.span
    return own + OTHER_MODES * (signal.span - own)


def _bound_measures(
    watch: NDArray[Any],
    tails: _Tails,
    signal: Character,
    shares: Shares,
    depth: float,
    sensitivity: float,
) -> None:
    """Bound the reading, its means, its steps and spikes, its noise and its swing."""
    resolution = max(signal.resolution, FINEST * signal.span)
    # A high swing finds rare pulses that come in a burst. In a channel that moves it is no fault.
    sizes = SIZES if signal.rest_share > MOSTLY_AT_REST else NOISES
    for test in (*LEVELS, *MOTIONS, *sizes):
        for side in (HIGH,) if test in SIZES else (LOW, HIGH):
            extreme, scatter, outliers = (each[test, side] for each in tails)
            wider, size = depth, shares.noise * extreme
            if test in LEVELS:
                wider *= 1 + shares.crossings / max(signal.crossings, 1)
                size = shares.level * _range_at(signal, test, side)
            elif test == tests.STEP:
                size = shares.step * extreme
            # The scatter and the outliers are two readings of one tail, so the greater counts.
            margin = wider * size + max(wider * shares.scatter * scatter, outliers)
            # This is what one count of the reading is worth in the measure.
            count: float = tests.per_count(test)
            count *= FLICKER_SHARE if test in SIZES else 1
            margin = max(margin + count * resolution, count * signal.floor)
            set_bound(watch, test, side, extreme, margin / sensitivity)


def _bound_quiet(
    watch: NDArray[Any], tails: _Tails, shares: Shares, depth: float, sensitivity: float
) -> None:
    """Bound the noise and the swing from below."""
    for test in (tests.ACTIVITY, tests.SWING):
        least = -tails.extreme[test, LOW]
        margin = least - least / (1 + depth * shares.quiet)
        margin += depth * shares.scatter * tails.scatter[test, LOW]
        set_bound(watch, test, LOW, -least, margin / sensitivity)


def _jumped_gaps(
    watch: NDArray[Any], found: Survey, index: int, signal: Character
) -> NDArray[np.bool_]:
    """Which zones are gaps between modes that the channel was seen to jump, there and back.

    It may otherwise have crossed them while there were no readings.
    """
    is_gap = signal.has_modes & (np.arange(tests.ZONES) % 2 == 1) & (signal.crossings > 1)
    widths = np.diff(watch["cuts"].astype(float), prepend=0, append=0)
    rows = found.longest[index, :, 1]
    reach = found.peaks[index, tests.STEP].max() * (rows + 1)
    return np.asarray(is_gap & (rows <= JUMP_ROWS) & (reach >= widths))


def _bound_runs(
    watch: NDArray[Any], found: Survey, index: int, signal: Character, shares: Shares, depth: float
) -> None:
    """Bound how long the channel may be stuck at one value, or dwell in one zone."""
    for kind, test in enumerate((tests.STUCK, tests.DWELL)):
        longest, rows = found.longest[index, :, kind], found.rows[index, :, kind].clip(1)
        # The longest run says little if it is far beyond the usual one, or is one of few. It is
        # also uncertain by the shortest run that there can be, which for a repeat is two rows.
        scatter = longest - found.squares[index, :, kind] / rows
        share, shortest = (shares.stuck, 2) if test == tests.STUCK else (shares.run, 1)
        doubt = share * scatter + shares.run * (longest**2 / rows + shortest)
        most = longest + depth * (shares.level * longest + doubt)
        if signal.is_still:
            most[:] = np.inf
        elif signal.crossings < ENOUGH_CROSSINGS:
            wandering = WANDERING_STUCK * most.max() if test == tests.STUCK else np.inf
            most = np.where(_jumped_gaps(watch, found, index, signal), most, wandering)
        elif test == tests.DWELL and not signal.has_modes and signal.rest == MISSING:
            # A slight trend can keep a channel in one half of its range for any time, unless it has
            # a value near which it rests.
            most *= NOISY_REST if signal.rest_share > REST_SHARE else np.inf
        set_runs(watch, test, most.clip(1, MAX_COUNT))


def set_bounds(
    watches: NDArray[Any], surveyed: Surveyed, settings: Settings, shares: Shares = SHARES
) -> None:
    """Set the bounds of every watch."""
    found, signals, groups, are_alike, rows, sensitivities, vouched = surveyed
    rarity = Rarity(settings.false_alarms, rows, len(watches))
    for index, signal in signals.items():
        watch, tails = watches[index], _tails(found.peaks[index], rarity)
        sensitivity = sensitivities[index]
        _bound_measures(watch, tails, signal, shares, rarity.depth, sensitivity)
        if signal.crossings >= ENOUGH_CROSSINGS and not signal.is_still:
            _bound_quiet(watch, tails, shares, rarity.depth, sensitivity)
        _bound_runs(watch, found, index, signal, shares, rarity.depth / sensitivity)
        quiet_peaks, own = found.quiet_peaks[index] * (-1, 1), watch["tests"]["quiet_peak"]
        own[[*LEVELS, *MOTIONS]] = quiet_peaks[[*LEVELS, *MOTIONS]]
        own[list(NOISES), HIGH] = quiet_peaks[list(NOISES), HIGH]
    slacks = [settings.slack(rows, len(watches), each) for each in sensitivities]
    first_pack = len(watches) - sum(group.is_pack for group in groups)
    for index, group in enumerate(groups):
        channels = list(group.channels)
        if group.is_pack:
            signal = signals[first_pack + index]
            bound_cells(watches, found, channels, signal, rows, are_alike[index], slacks, vouched)
        else:
            bound_siblings(watches, found, channels, group.reach, slacks)

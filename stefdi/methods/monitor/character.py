"""The character of one signal in the history: its range, its resolution and its modes."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from stefdi.core.engine import MISSING, Input
from stefdi.core.monitor_stage import LONG_ROWS, MAX_STRIDE
from stefdi.methods.common.history import crossings_of
from stefdi.methods.common.packs import resolution_of
from stefdi.support.arrays import Floats

REST_SHARE = 0.25  # of the rows: a value that fills them is where the channel rests
# A steady channel that shows only a few ADC codes flickers between them, and has no modes.
FLICKER_VALUES = 8
FLICKER_RANGE = 0.05  # of its level
# The least margin, as a share of the level. A constant shows nothing of its resolution.
CONSTANT_FLOOR, FLICKER_FLOOR, FLOOR = 0.02, 0.005, 0.0015
# One spike counts for at most the greater of these, so that rare large ones do not hide noise.
SPIKE_SPAN = 0.05  # of its range
SPIKE_MEANS = 4  # times the mean spike
BURSTY = 0.1  # of the rows: if more follow a gap, most of its edges may have gone unseen
BINS = 32
MODE_SHARE = 0.02  # of the rows, in a mode's fullest bin
VALLEY = 0.1  # of the lesser mode's height: a gap's bins hold less
GAP_BINS = 8
SKIRT = 0.25  # of a mode's width: how far it is allowed to reach into a gap


@dataclass(frozen=True)
class Character:
    """In counts."""

    span: float
    mean: float
    activity: float  # the mean size of a step
    roughness: float  # the mean size of a spike
    spike_reach: float  # the most that one spike counts in that
    hidden_step: float  # if it comes in bursts, its largest move between two
    swing: float  # the mean distance from its long mean
    resolution: float
    floor: float  # the least margin
    crossings: int  # of the middle of its range: how often the history shows what it does
    rest: int  # the count at which it rests, or MISSING
    rest_share: float  # of the rows, that are at or near any one value
    cuts: list[float]  # between its zones
    has_modes: bool  # the zones are then modes and gaps by turns
    mode_widths: tuple[float, ...]  # of the lowest and the highest
    is_still: bool  # it is constant, or flickers

    @property
    def is_creeping(self) -> bool:
        """Whether it moves by less than a count a row, and its sensor is no coarser than that."""
        return self.activity < 1 and self.resolution <= 1


def _extent(counts: Floats) -> tuple[float, float]:
    low, high = np.percentile(counts, [0.5, 99.5])
    return (low, high) if high > low else (counts.min(), counts.max())


def _mode_cuts(counts: Floats) -> list[float]:
    """Where each of up to two wide gaps between modes starts and ends."""
    heights, edges = np.histogram(counts, BINS, _extent(counts))
    lesser = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    is_gap = (heights < VALLEY * lesser) & (lesser > MODE_SHARE * len(counts))
    gaps = np.flatnonzero(np.diff(is_gap, prepend=False, append=False)).reshape(-1, 2)
    gaps = gaps[np.diff(gaps)[:, 0] >= GAP_BINS]
    if len(gaps) > 2:
        return []
    cuts = edges[[0, *gaps.ravel(), BINS]]
    widths = np.diff(cuts)
    return [
        cuts[gap + end] + sign * min(SKIRT * widths[gap - sign], widths[gap] / 4)
        for gap in range(1, len(widths), 2)
        for end, sign in ((0, 1), (1, -1))
    ]


def _width(counts: Floats) -> float:
    return float(np.subtract(*np.percentile(counts, [95, 5])))


def _spikes(counts: Floats) -> Floats:
    """How far each reading stands out from both of its neighbours."""
    steps = np.diff(counts, prepend=counts[0])
    return np.minimum(np.abs(steps[1:]), np.abs(steps[:-1])) * (steps[1:] * steps[:-1] < 0)


def _hidden_step(counts: Floats, ticks: Floats) -> float:
    is_gap = np.isfinite(ticks[1:]) & (ticks[1:] > MAX_STRIDE)
    moves = np.nan_to_num(np.abs(np.diff(counts)))
    return float(moves[is_gap].max()) if is_gap.mean() > BURSTY else 0


def character_of(counts: Floats, scale: Input, ticks: Floats) -> Character:
    """`counts` has NaN where there is no reading, and at least two readings."""
    hidden_step = _hidden_step(counts, ticks)
    counts = counts[~np.isnan(counts)]
    values, tallies = np.unique(counts, return_counts=True)
    span, level = float(np.ptp(values)), abs(counts.mean() - float(scale.counts(0)))
    is_still = span == 0 or (len(values) <= FLICKER_VALUES and span < FLICKER_RANGE * level)
    modes = [] if is_still else _mode_cuts(counts)
    resolution = resolution_of(values)
    if span == 0:
        floor = CONSTANT_FLOOR * level
    else:
        floor = min((FLICKER_FLOOR if is_still else FLOOR) * level, 2 * span)
    ends = (counts < modes[0], counts > modes[-1]) if modes else ()
    spikes = _spikes(counts)
    reach = max(SPIKE_SPAN * span, SPIKE_MEANS * spikes.mean(), 1)
    away = counts - counts.mean()
    away -= lfilter([1 / LONG_ROWS], [1, 1 / LONG_ROWS - 1], away)
    return Character(
        span=span,
        mean=float(counts.mean()),
        activity=float(np.abs(np.diff(counts)).mean()),
        roughness=float(np.minimum(spikes, reach).mean()),
        spike_reach=reach,
        hidden_step=hidden_step,
        swing=float(np.abs(away).mean()),
        # The step between a switch's states says nothing of its sensor's.
        resolution=resolution / 10 if len(values) <= 3 and not is_still else resolution,
        floor=floor,
        crossings=crossings_of(counts),
        rest=int(values[tallies.argmax()]) if tallies.max() > REST_SHARE * len(counts) else MISSING,
        rest_share=np.histogram(counts, BINS)[0].max() / len(counts),
        cuts=modes or [sum(_extent(counts)) / 2],
        has_modes=bool(modes),
        mode_widths=tuple(_width(counts[own]) for own in ends) if modes else (span, span),
        is_still=is_still,
    )

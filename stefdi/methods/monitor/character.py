"""The character of one signal in the history: its range, its resolution and its modes."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from stefdi.core.engine import MISSING, Input
from stefdi.core.monitor_stage import LONG_ROWS
from stefdi.methods.common.history import crossings_of
from stefdi.methods.common.packs import resolution_of
from stefdi.methods.common.repetition import cycle_of
from stefdi.support.arrays import Floats, Integers

REST_SHARE = 0.25  # A channel rests at a value that fills this share of the rows.
# A steady channel that shows only a few ADC codes flickers between them, and has no modes.
FLICKER_VALUES = 8
FLICKER_RANGE = 0.05  # Those codes span less than this share of its level.
# The least margin is a share of the level, since a sensor's gain drifts: 5.5 mV at 3.7 V. It is at
# most a multiple of the range, so that a step still shows beside a small ripple.
FLOOR_SHARE, FLOOR_RANGES = 0.0015, 0.5
# Both are wider for a channel that is constant or flickers, which hides its sensor's noise.
STILL_FLOOR_SHARE, STILL_FLOOR_RANGES = 0.02, 2
# One spike counts for at most the greater of these, so that rare large ones do not hide noise.
SPIKE_SPAN = 0.05  # a share of the channel's range
SPIKE_MEANS = 4  # a multiple of its mean spike
# Modes, the levels that a channel stays at, are found in a histogram with this many bins.
BINS = 32
MODE_SHARE = 0.02  # A mode's fullest bin holds more than this share of the rows.
VALLEY = 0.1  # A gap's bins hold less than this share of the lower mode's fullest bin.
GAP_BINS = 8  # A gap is at least this many bins wide.
SKIRT = 0.25  # A mode may reach into a gap by this share of its own width.


@dataclass(frozen=True)
class Character:
    """What the history shows of one signal. All sizes are in ADC counts."""

    span: float
    mean: float
    activity: float  # the mean size of a step
    roughness: float  # the mean size of a spike
    spike_reach: float  # the most that one spike adds to the roughness
    swing: float  # the mean distance from its long mean
    resolution: float
    floor: float  # the least margin
    crossings: int  # how often it crosses the middle of its range
    cycle: int  # how many readings its cycle takes, or 0 if it has none
    rest: int  # the count at which it rests, or MISSING
    rest_share: float  # the share of the rows that are near its commonest value
    cuts: list[float]  # the edges between its zones
    has_modes: bool  # If so, its zones are modes and gaps by turns.
    mode_widths: tuple[float, float]  # those of its lowest and highest modes, or else its range
    is_still: bool  # whether it is constant, or only flickers


def _extent(counts: Floats) -> tuple[float, float]:
    """The lowest and highest counts, without the rarest."""
    low, high = np.percentile(counts, [0.5, 99.5])
    return (low, high) if high > low else (counts.min(), counts.max())


def _mode_cuts(values: Floats, tallies: Integers, extent: tuple[float, float]) -> list[float]:
    """Where each of up to two wide gaps between modes starts and ends."""
    heights, edges = np.histogram(values, BINS, extent, weights=tallies)
    lesser = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    is_gap = (heights < VALLEY * lesser) & (lesser > MODE_SHARE * tallies.sum())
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


def _spikes(steps: Floats) -> Floats:
    """How far each reading but the last stands out from both of its neighbours."""
    sizes = np.abs(steps)
    return np.r_[0, np.minimum(sizes[1:], sizes[:-1]) * (steps[1:] * steps[:-1] < 0)]


def character_of(counts: Floats, scale: Input) -> Character:
    """Describe one signal. `counts` is NaN where there is no reading, and has two or more."""
    counts = counts[~np.isnan(counts)]
    tallies = np.bincount(counts.astype(np.intp))
    values, tallies = np.flatnonzero(tallies).astype(float), tallies[tallies > 0]
    mean, extent, steps = counts.mean(), _extent(counts), np.diff(counts)
    span, level = float(np.ptp(values)), abs(mean - float(scale.counts(0)))
    is_still = span == 0 or (len(values) <= FLICKER_VALUES and span < FLICKER_RANGE * level)
    modes = [] if is_still else _mode_cuts(values, tallies, extent)
    resolution = resolution_of(values)
    if is_still:
        floor = min(STILL_FLOOR_SHARE * level, STILL_FLOOR_RANGES * span or np.inf)
    else:
        floor = min(FLOOR_SHARE * level, FLOOR_RANGES * span)
    spikes = _spikes(steps)
    reach = max(SPIKE_SPAN * span, SPIKE_MEANS * spikes.mean(), 1)
    away = counts - mean
    cycle = cycle_of(away)
    away -= lfilter([1 / LONG_ROWS], [1, 1 / LONG_ROWS - 1], away)
    return Character(
        span=span,
        mean=float(mean),
        activity=float(np.abs(steps).mean()),
        roughness=float(np.minimum(spikes, reach).mean()),
        spike_reach=reach,
        swing=float(np.abs(away).mean()),
        # The step between a switch's states says nothing of its sensor's.
        resolution=resolution / 10 if len(values) <= 3 and not is_still else resolution,
        floor=floor,
        crossings=crossings_of(counts),
        cycle=cycle,
        rest=int(values[tallies.argmax()]) if tallies.max() > REST_SHARE * len(counts) else MISSING,
        rest_share=np.histogram(values, BINS, weights=tallies)[0].max() / len(counts),
        cuts=modes or [sum(extent) / 2],
        has_modes=bool(modes),
        mode_widths=(modes[0] - values[0], values[-1] - modes[-1]) if modes else (span, span),
        is_still=is_still,
    )

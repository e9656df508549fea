"""The features that the default method may choose from, drawn from the training windows."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MID_COUNT
from stefdi.core.filter_stages import (
    CURVATURE,
    LEVEL,
    SLOPE,
    Filter,
    Pooling,
    Statistic,
    Taps,
    halved,
)
from stefdi.core.shapelet_stages import Contrast, Distance, Shapelet, shortened
from stefdi.core.stages import FEATURE_LIMIT
from stefdi.methods.common.training_set import TrainingSet

# More candidates than these cost training time, and gained nothing on the development sets.
KERNELS, INTERVALS, SHAPELETS, CROSS_CONTRASTS = 1000, 700, 300, 1500
SOURCE_WINDOWS = 500  # Thresholds are drawn from this many windows.
KERNEL_POINTS, MAX_DILATION, COUNTS_A_KERNEL = 9, 3, 4  # the first as in MiniRocket
INTERVAL_DEPTH = 6  # an interval is the series halved up to 5 times, as in QUANT
MIN_POINTS = 10  # The coarsest series has at least this many points.
# A summary has this many segments, which share at least this many points.
SEGMENTS, SEGMENT_POINTS = 6, 24
NOISE_POINTS = 128  # enough to tell a channel's noise within a tenth
SHAPELET_LENGTHS, MAX_SLID_POINTS = (5, 16), 160  # a slide costs their product
BY_VALUE_SHARE = 0.3  # This share of the shapelets match by value, and the rest by shape.

# A summary's features, from its first.
NOISE, HIGHEST, LOWEST, DEVIATION, FIRST_SEGMENT = range(5)


def _pooling(statistic: Statistic, places: int, threshold: int = 0) -> Pooling:
    """Sums are scaled to one or two times the mean, and the smaller deviations to twice that."""
    spare_bits = {Statistic.SUM: 1, Statistic.DEVIATION: 2}.get(statistic)
    shift = max((places - 1).bit_length() - spare_bits, 0) if spare_bits else 0
    return Pooling(statistic, shift, min(max(threshold, -FEATURE_LIMIT), FEATURE_LIMIT))


@dataclass(frozen=True)
class Pyramid:
    """Some training windows at each time scale: cases x channels x points, the finest first."""

    block_shift: int
    scales: list[NDArray[np.int32]]

    @classmethod
    def of(cls, data: TrainingSet, block_shift: int, rng: np.random.Generator) -> "Pyramid":
        scales = [shortened(data.sample(SOURCE_WINDOWS, rng).samples, block_shift).astype(np.int32)]
        while scales[-1].shape[2] >= 2 * MIN_POINTS:
            scales.append(halved(scales[-1]))
        return cls(block_shift, scales)

    @property
    def channels(self) -> int:
        return int(self.scales[0].shape[1])

    def points(self, halvings: int) -> int:
        return int(self.scales[halvings].shape[2])

    def counting(self, each: Filter, count: int, rng: np.random.Generator) -> list[Pooling]:
        """Counts above quantiles of the responses, each in a window of its own.

        To a tree, the count above a threshold tells as much as the quantile itself would.
        """
        series = self.scales[each.halvings]
        responses = each.responses(series[rng.integers(len(series), size=count), each.channel])
        drawn = responses[np.arange(count), rng.integers(each.places, size=count)]
        return [_pooling(Statistic.COUNT_ABOVE, each.places, at) for at in set(drawn.tolist())]


def summary(pyramid: Pyramid, channel: int) -> list[Filter]:
    """What every model takes of a channel: its noise, extremes and spread, and a few means."""
    noisy = min(pyramid.points(0) - 1, NOISE_POINTS)
    noise = (_pooling(Statistic.DEVIATION, noisy),)
    halvings = max((pyramid.points(0) // SEGMENT_POINTS).bit_length() - 1, 0)
    points = pyramid.points(halvings)
    middle = int(pyramid.scales[halvings][:, channel].mean()) - MID_COUNT
    extremes = Pooling(Statistic.HIGHEST), Pooling(Statistic.LOWEST)
    spread = _pooling(Statistic.DEVIATION, points, middle)
    length = max(points // SEGMENTS, 1)
    mean = (_pooling(Statistic.SUM, length),)
    return [
        Filter(channel, 0, SLOPE, pyramid.points(0) - 1 - noisy, noisy, noise),
        Filter(channel, halvings, LEVEL, 0, points, (*extremes, spread)),
        *(
            Filter(channel, halvings, LEVEL, start, length, mean)
            for start in np.linspace(0, points - length, SEGMENTS).round().astype(int).tolist()
        ),
    ]


def draw_contrasts(summaries: NDArray[np.int64], rng: np.random.Generator) -> list[Contrast]:
    """A channel's end against its start, and channel against channel.

    `summaries` is channels x the features of each one's summary.
    """
    start, middle, end = FIRST_SEGMENT, FIRST_SEGMENT + SEGMENTS // 2, FIRST_SEGMENT + SEGMENTS - 1
    pairs = (end, start), (end - 1, start), (middle, start), (end, middle), (HIGHEST, LOWEST)
    within = [
        Contrast(is_ratio, own[first], own[second])
        for own in summaries.tolist()
        for first, second in pairs
        for is_ratio in (False, True)
    ]
    across = [
        Contrast(True, first[feature], second[feature])
        for feature in (NOISE, DEVIATION, end)
        for first, second in combinations(summaries.tolist(), 2)
    ]
    return within + [across[i] for i in sorted(rng.permutation(len(across))[:CROSS_CONTRASTS])]


def draw_kernels(pyramid: Pyramid, rng: np.random.Generator) -> list[Filter]:
    """Dilated kernels over the whole window, which tell a shape or a texture wherever it is."""
    kernels = []
    for _ in range(KERNELS):
        halvings = int(rng.integers(len(pyramid.scales)))
        points = pyramid.points(halvings)
        widest = min(max((points - 1) // (KERNEL_POINTS + 3), 1), MAX_DILATION)
        offsets = rng.permutation(min(KERNEL_POINTS, points))[:4]
        a, b, c, d = ((offsets - offsets.min()) * rng.integers(1, widest + 1)).tolist()
        channel = int(rng.integers(pyramid.channels))
        kernel = Filter(channel, halvings, (a, b, c, d), 0, points - max(a, b, c, d))
        poolings = sorted(pyramid.counting(kernel, COUNTS_A_KERNEL, rng))
        kernels.append(kernel._replace(poolings=tuple(poolings)))
    return kernels


def draw_intervals(pyramid: Pyramid, rng: np.random.Generator) -> list[Filter]:
    """The level, slope or curvature over dyadic intervals, which tell what happens when."""
    forms: tuple[Taps, ...] = (LEVEL, LEVEL, SLOPE, CURVATURE)
    intervals: dict[Filter, set[Pooling]] = {}
    for _ in range(INTERVALS):
        halvings = int(rng.integers(len(pyramid.scales), size=2).min())
        taps = forms[rng.integers(len(forms))]
        whole = pyramid.points(halvings) - max(taps)
        places = whole >> int(rng.integers(min(INTERVAL_DEPTH, whole.bit_length())))
        starts = np.linspace(0, whole - places, 2 * (whole // places) - 1).astype(int)
        channel = int(rng.integers(pyramid.channels))
        interval = Filter(channel, halvings, taps, int(rng.choice(starts)), places)
        counts = pyramid.counting(interval, 2, rng)
        others = (
            rng.choice(list(Statistic)[1:], 2, replace=False) if places > 1 else [Statistic.SUM]
        )
        intervals.setdefault(interval, set()).update(
            counts * (places > 1),
            (
                _pooling(
                    Statistic(each), places, counts[0].threshold * int(each == Statistic.DEVIATION)
                )
                for each in others
            ),
        )
    return [each._replace(poolings=tuple(sorted(own))) for each, own in intervals.items()]


def draw_shapelets(data: TrainingSet, rng: np.random.Generator) -> list[Shapelet]:
    """Stretches of training windows at several time scales, in the order of their stages.

    Of two stretches drawn, the one that varies more is kept, since a flat one tells little.
    """
    cases, channels, window = data.samples.shape
    finest = ((window - 1) // MAX_SLID_POINTS).bit_length()
    shifts = [finest, *(s for s in (finest + 1, finest + 2) if window >> s >= 2 * MIN_POINTS)]
    shapelets = set()
    for _ in range(SHAPELETS):
        channel, shift = int(rng.integers(channels)), int(rng.choice(shifts))
        series = shortened(data.samples[rng.integers(cases, size=2), channel], shift)
        shortest, longest = (min(each, series.shape[1]) for each in SHAPELET_LENGTHS)
        length = int(rng.integers(shortest, longest + 1))
        starts = rng.integers(series.shape[1] - length + 1, size=2)
        part = max(
            (row[at : at + length] for row, at in zip(series, starts, strict=True)), key=np.ptp
        )
        distance = Distance.BY_VALUE if rng.random() < BY_VALUE_SHARE else Distance.BY_SHAPE
        shapelets.add(Shapelet.of(channel, shift, distance, part))
    return sorted(
        shapelets,
        key=lambda s: (s.channel, s.block_shift, s.distance, s.points, s.base, s.step_shift),
    )

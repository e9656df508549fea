"""What the default shapelet method may choose from, and the R3000 cycles that each choice costs.

The costs are upper estimates for the flight build; a test compares them with the emulator's count.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from stefdi.core.shapelet_stages import Contrast, Distance, PointsStage, Shapelet, shortened
from stefdi.core.stages import BLOCK, ProfileStage, StePronyStage
from stefdi.methods.common.training_set import TrainingSet

Stage = ProfileStage | StePronyStage | PointsStage

SHAPELETS = 900
MAX_OWN_POINTS = 32  # a window this short is also offered sample by sample
MAX_POINTS = 160  # of a shortened channel
MIN_POINTS = 24
LONGEST_SHAPELET = 24
MAX_SEGMENTS = 7
RAW_SEGMENTS = 8
MAX_CROSS_CONTRASTS = 1500
MAX_FEATURES = 5000  # before the shapelets'
CONTRAST_CYCLES = 85
CYCLES_A_POINT = {Distance.BY_RANGE: 62, Distance.BY_SHAPE: 13, Distance.BY_VALUE: 13}
CYCLES_A_PLACE = {Distance.BY_RANGE: 140, Distance.BY_SHAPE: 55, Distance.BY_VALUE: 55}


def stage_cycles(stage: Stage, window: int) -> int:
    if isinstance(stage, PointsStage):
        return shortening_cycles(window, stage.block_shift) + 8 * stage.points
    return 3200 + 5 * window if isinstance(stage, ProfileStage) else 3500 + 26 * window


def shortening_cycles(window: int, block_shift: int) -> int:
    return 150 + 7 * window + 14 * (window >> block_shift)


def shapelet_cycles(shapelet: Shapelet, window: int) -> int:
    length = len(shapelet.points)
    places = (window >> shapelet.block_shift) - length + 1
    each = CYCLES_A_PLACE[shapelet.distance] + length * CYCLES_A_POINT[shapelet.distance]
    return 200 + 7 * length + places * each


@dataclass(frozen=True)
class Summary:
    """The stages that sum up every channel, and each of their features' channel and name."""

    stages: list[Stage]
    first_feature: int

    @property
    def index(self) -> dict[tuple[int, str], int]:
        names = [(stage.channel, name) for stage in self.stages for name in stage.feature_names]
        return {name: self.first_feature + place for place, name in enumerate(names)}


def summary_of(data: TrainingSet, cycles: int) -> Summary:
    """A profile of each channel, and the raw STE-Prony features if they take under a third."""
    _, channels, window = data.samples.shape
    segments = min(MAX_SEGMENTS, window // BLOCK)
    profiles = [ProfileStage(channel, segments, 1) for channel in range(channels)] * (segments >= 3)
    raw = [StePronyStage(channel, min(RAW_SEGMENTS, window)) for channel in range(channels)]
    has_room = not profiles or 3 * sum(stage_cycles(stage, window) for stage in raw) <= cycles
    # A profile's blocks of four would lose most of a short window.
    points = [PointsStage(channel, 0, window) for channel in range(channels)] * (
        window <= MAX_OWN_POINTS
    )
    return Summary([*profiles, *(raw if has_room else []), *points], data.conditions.shape[1])


def draw_contrasts(summary: Summary, rng: np.random.Generator) -> list[Contrast]:
    """A channel's end against its start, channel against channel, and point against point."""
    index = summary.index
    channels = sorted({channel for channel, _ in index})
    segments = sorted({name for _, name in index if name.startswith("segment_")})
    within = []
    if segments:
        start, middle, end = segments[0], segments[len(segments) // 2], segments[-1]
        within += [(end, start), (segments[-2], start), (end, middle)]
        within += [("highest", start), ("lowest", start), ("highest", "lowest")]
    contrasts = [
        Contrast(is_ratio, index[channel, first], index[channel, second])
        for channel in channels
        for first, second in within
        for is_ratio in (False, True)
    ]
    # The ratio of two energies is the difference of their logarithms.
    across = [
        Contrast(name.startswith("segment_"), index[first, name], index[second, name])
        for name in ("raw_total_energy", "log_noise", *segments[-1:])
        for first, second in combinations(channels, 2)
        if (first, name) in index
    ]
    points = sorted({name for _, name in index if name.startswith("point_")})
    across += [
        Contrast(False, index[channel, first], index[channel, second])
        for channel in channels
        for first, second in combinations(points, 2)
    ]
    room = min(MAX_CROSS_CONTRASTS, MAX_FEATURES - len(index) - len(contrasts))
    return contrasts + [across[i] for i in sorted(rng.permutation(len(across))[: max(room, 0)])]


def draw_shapelets(data: TrainingSet, rng: np.random.Generator) -> list[Shapelet]:
    """Stretches of training windows at several time scales, in the order of their stages.

    Of a few stretches drawn, the one that varies most is kept, since a flat one tells little.
    """
    cases, channels, window = data.samples.shape
    finest = (max(window - 1, 1) // MAX_POINTS).bit_length()
    shifts = [finest, *(s for s in (finest + 1, finest + 2) if window >> s >= MIN_POINTS)]
    shapelets = set()
    for _ in range(SHAPELETS):
        channel, shift = int(rng.integers(channels)), int(rng.choice(shifts))
        series = shortened(data.samples[rng.integers(cases, size=2), channel], shift)
        longest = min(LONGEST_SHAPELET, series.shape[1])
        length = int(rng.integers(min(4, longest), longest + 1))
        starts = rng.integers(series.shape[1] - length + 1, size=2)
        part = max(
            (row[at : at + length] for row, at in zip(series, starts, strict=True)), key=np.ptp
        )
        shapelets.add(
            Shapelet.of(channel, shift, Distance(rng.choice(3, p=[0.25, 0.5, 0.25])), part)
        )
    return sorted(
        shapelets,
        key=lambda s: (s.channel, s.block_shift, s.distance, s.points, s.base, s.step_shift),
    )

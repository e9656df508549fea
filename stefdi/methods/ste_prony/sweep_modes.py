"""A matched filter for a sweep under a light sensor: each class's modes, as shapes and levels."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from stefdi.core import modelfile
from stefdi.core.engine import MAX_MODES, UNKNOWN, Engine
from stefdi.core.matched_stage import (
    BINS,
    BOUND_STEP,
    OFFSET_STEP,
    REACH_ONE,
    RESPONSE_ONE,
    SCALE_ONE,
    SWAY_STEP,
    SWEEP_BLOCK,
    TREND_ONE,
    Limits,
    MatchedFilter,
    Mode,
    Shape,
)
from stefdi.methods.common.tolerances import Tolerances
from stefdi.methods.common.training_set import TrainingSet, is_light
from stefdi.methods.ste_prony.sweep_bins import Binned, binned, fit_bins, white_noise
from stefdi.methods.ste_prony.sweep_shapes import (
    left_over,
    nearest_shape,
    timing_probe,
    with_misfit,
)
from stefdi.support.arrays import Floats

MIN_WINDOW = 256  # so that a bin is more than a block
MAX_WINDOWS = 60_000
MAX_CLASS_MODES = 10
WINDOWS_A_MODE = 4
CLUSTERED_WINDOWS = 2000
MODE_PRICES = (0.07, 0.15, 0.4)  # of one more mode, in the log of the scatter; tried in turn
# Curves that are closer in level, and in shape, differ by their conditions and not by their fault.
MODE_DISTANCE = 0.05
SHAPE_DISTANCE = 0.2
# To save the core multiplies, a mode shares a shape that is this close, over the healthy level. Its
# own has three knots if those miss it by under this share of the way to another class.
SAME_SHAPE = 0.008
NARROW_ERROR = 0.2
# A class is scored by its likeliest mode. The others add to its odds, so it pays only part of the
# price of choosing.
PRIOR_SHARE = 0.7
OFFSET_PRIOR = 0.015  # of the healthy level: what a shunt takes, whatever the light
# The model fits the training windows if it calls few of them unknown and is about as right as sure.
MAX_UNKNOWN = 0.05
MAX_OVERCONFIDENCE = 0.08

USUAL_SECONDS = 0.5  # of a window, if the data has no time
MAX_TURN = 0.2  # radians within a window; a sweep in light that changes faster has no shape
LEVEL_FLOOR = 0.2  # of the light's tolerance: what is left once the gain has been followed
SHAPE_FLOOR = 0.65  # of the timing's; timing may differ from sweep to sweep, so is not all followed
MIN_FLOOR = 0.005
STRETCH_BOUND = 1.7  # timing tolerances
MAX_STRETCH = 0.2  # just under the most that siblings follow
SIBLING_DRIFT = 0.06  # how much faster than its siblings a module may age, beyond their mismatch
FOLLOWING_RATE = 2.5e-4  # a window: 13 % in 5 minutes is ageing, and anything faster a fault
FULL_WEIGHT_SEPARATION = 1.4  # d' of the two closest classes; ten such windows part them 99 in 100


def is_sweep(data: TrainingSet) -> bool:
    """Whether the data has what a matched filter needs. Only fitting one shows if it suits."""
    description = data.description
    return (
        len(description.channels) == 1
        and description.channels[0].offset == 0
        and description.window >= MIN_WINDOW
        and description.healthy is not None
        and len(description.classes) <= MAX_MODES
        and sum(map(is_light, description.conditions)) == 1
    )


def _has_twins(curves: Floats, apart: float) -> bool:
    """Whether two curves are less than `apart`, or alike in both level and shape."""
    norms = np.maximum(np.linalg.norm(curves, axis=1, keepdims=True), 1e-9)
    is_alike = (pdist(np.log(norms)) < MODE_DISTANCE) & (pdist(curves / norms) < SHAPE_DISTANCE)
    return bool((is_alike | (pdist(curves) < apart)).any())


def _clusterings(windows: Binned, most: int, apart: float, seed: int) -> list[tuple[float, Floats]]:
    """For each number of modes from 1, the log of the scatter about them, and their curves. It
    stops where two would be twins."""
    bright = windows.subset(windows.scale >= np.median(windows.scale) * 0.7)
    rows = np.argsort(-bright.weights, kind="stable")[:CLUSTERED_WINDOWS]
    points, weights = bright.bins[rows] / bright.scale[rows, None], bright.weights[rows]
    found = []
    for count in range(1, max(min(most, len(rows) // WINDOWS_A_MODE), 1) + 1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct points than modes
            clusters = KMeans(count, n_init=3, random_state=seed).fit(points, None, weights)
        if _has_twins(clusters.cluster_centers_, apart):
            break
        found.append((np.log(clusters.inertia_ / points.size + 0.5), clusters.cluster_centers_))
    return found


def _modes(data: TrainingSet, windows: Binned, seed: int) -> list[tuple[int, Binned]] | None:
    """Each mode's class and windows, the healthy one first. None if too many are needed."""
    healthy = data.description.healthy
    labels = sorted(np.unique(data.labels).tolist(), key=lambda label: label != healthy)
    classes = [windows.subset(data.labels == label) for label in labels]
    apart = MODE_DISTANCE * float(np.linalg.norm(classes[0].curve))
    options = [
        _clusterings(own, 1 if label == healthy else MAX_CLASS_MODES, apart, seed)
        for label, own in zip(labels, classes, strict=True)
    ]
    for price in MODE_PRICES:
        chosen = [min(own, key=lambda each: each[0] + price * len(each[1]))[1] for own in options]
        if sum(map(len, chosen)) <= MAX_MODES:
            break
    else:
        return None
    modes = []
    for label, own, curves in zip(labels, classes, chosen, strict=True):
        fit = own.bins @ curves.T - np.outer(own.scale, (curves**2).sum(axis=1)) / 2
        nearest = fit.argmax(axis=1)
        modes += [(label, own.subset(nearest == mode)) for mode in np.unique(nearest)]
    return modes


def _shapes(modes: list[tuple[int, Binned]]) -> tuple[list[tuple[Shape, Floats]], list[int]]:
    """The shapes that the modes need, each with its first mode's curve; and each mode's shape."""
    labels = np.array([label for label, _ in modes])
    curves = np.stack([windows.curve for _, windows in modes])
    shapes = [(nearest_shape(curves[0], is_wide=True), curves[0])]
    chosen = []
    for (label, windows), curve in zip(modes, curves, strict=True):
        own = nearest_shape(curve, is_wide=False)
        rival = np.linalg.norm(curves[labels != label] - curve, axis=1).min(initial=np.inf)
        if left_over(own, curve) > NARROW_ERROR * rival:
            own = nearest_shape(curve, is_wide=True)
        near = SAME_SHAPE * np.linalg.norm(curves[0]) + 4 / np.sqrt(windows.weights.sum())
        errors = [left_over(shape, curve) for shape, _ in shapes]
        if min(errors) > np.hypot(left_over(own, curve), near):
            shapes.append((own, curve))
            errors.append(0)
        chosen.append(int(np.argmin(errors)))
    return shapes, chosen


def _level(windows: Binned, shape: Shape, healthy_level: float) -> tuple[int, int]:
    """The level at a scale of 1 and the offset, by least squares with a prior on the offset."""
    sigma = np.sqrt(windows.variance)
    terms = np.column_stack([windows.scale, np.ones(len(sigma))]) / sigma[:, None]
    terms = np.vstack([terms, [0, 1 / (OFFSET_PRIOR * healthy_level)]])
    fitted = np.linalg.lstsq(terms, np.append(windows.bins @ shape.curve / sigma, 0))[0]
    level, offset = np.clip(fitted / [1, OFFSET_STEP], [-32767, -127], [32767, 127]).round()
    return int(level), int(offset)


def _closest_classes(stage: MatchedFilter) -> float:
    """The least distance between modes of two classes, over the healthy level."""
    curves = np.stack([mode.level * stage.shapes[mode.shape].curve for mode in stage.modes])
    labels = np.array([mode.label for mode in stage.modes])
    distances = np.linalg.norm(curves[:, None] - curves, axis=2)[labels[:, None] != labels]
    return float(distances.min(initial=stage.modes[0].level)) / stage.modes[0].level


def _with_limits(
    stage: MatchedFilter,
    curves: list[Floats],
    data: TrainingSet,
    tolerances: Tolerances,
    brightest: float,
) -> MatchedFilter:
    """The shapes were fitted to `curves`, and `brightest` is the largest scale in training."""
    shares, binning, window = tolerances.shares, stage.binning, data.description.window
    bin_samples = binning.width / 256 * SWEEP_BLOCK
    late = shares["timing"] * window / bin_samples
    stretch = float(
        np.abs([each.stretch for each in stage.responses]) @ tolerances.counts / RESPONSE_ONE
    )
    timing = stretch + late / max(binning.reach / REACH_ONE, 1)

    # Light that ramps through a window moves a level as far as its energy lies from the middle.
    times = (binning.skip + (np.arange(BINS) + 0.5) * bin_samples) / window
    lever = max(abs(stage.shapes[0].curve ** 2 @ times - 0.5), 0.1)
    seconds = window * data.description.period if data.description.period else USUAL_SECONDS
    turn = min(np.radians(tolerances.tumble * seconds), MAX_TURN)
    # The ramp is as steep as the sine of the sun's angle. This line lies close to that.
    sway = turn * lever * brightest * stage.modes[0].level + MIN_FLOOR / 2 * stage.modes[0].level
    tolerance = np.linalg.norm(
        [shares["irradiance"], shares["ageing"], shares["mismatch"], MIN_FLOOR]
    )

    def byte(value: float) -> int:
        return int(np.clip(round(value), 1, 255))

    def bound(gain: float) -> int:
        return min(byte(TREND_ONE / BOUND_STEP * abs(np.log2(gain))), 127)

    sibling_bound = bound(1 + 2 * shares["mismatch"] + SIBLING_DRIFT)
    limits = Limits(
        sway=byte(1.2 * sway / SWAY_STEP),
        sway_fall=byte(0.75 * sway / brightest / SWAY_STEP),
        level_floor=byte(1024 * max(LEVEL_FLOOR * shares["irradiance"], MIN_FLOOR)),
        shape_floor=byte(1024 * max(SHAPE_FLOOR * timing, MIN_FLOOR)),
        tolerance=byte(256 * tolerance),
        weight=byte(16 * 4096 * (_closest_classes(stage) / FULL_WEIGHT_SEPARATION) ** 2),
        rate=byte(TREND_ONE * np.log2(1 + FOLLOWING_RATE)),
        light_slack=byte(256 * max(shares["irradiance"], 4 * MIN_FLOOR)),
        gain_fall=bound(1 - shares["drift"]),
        gain_rise=bound(1 + 2 * tolerance + 4 * MIN_FLOOR),
        sibling_fall=sibling_bound,
        sibling_rise=sibling_bound,
        stretch_bound=byte(
            TREND_ONE / BOUND_STEP * min(STRETCH_BOUND * max(timing, 4 * MIN_FLOOR), MAX_STRETCH)
        ),
    )
    pairs = zip(stage.shapes, curves, strict=True)
    shapes = tuple(with_misfit(shape, curve, late, stretch) for shape, curve in pairs)
    return replace(stage, limits=limits, shapes=shapes)


def _fits(stage: MatchedFilter, data: TrainingSet) -> bool:
    sections = modelfile.core_sections(data.description, [*data.first_stages, stage.section()])
    outputs = Engine(modelfile.pack(sections)).run(data.samples, data.conditions)
    is_named = outputs.diagnosis < UNKNOWN
    if is_named.mean() < 1 - MAX_UNKNOWN:
        return False
    is_right = outputs.diagnosis == data.labels
    return bool((outputs.confidence - is_right)[is_named].mean() <= MAX_OVERCONFIDENCE)


@dataclass(frozen=True)
class FloatModes:
    """The choice of a mode in floating point. The trainer uses it to measure what integers cost."""

    stage: MatchedFilter

    def predict(self, features: NDArray[np.int32]) -> NDArray[np.int64]:
        stage = self.stage
        level, offset, shape, label, prior = np.array(stage.modes).T
        scale, spread, strongest = (
            features[:, [stage.feature(name)]].astype(float)
            for name in ("scale", "spread", "strongest")
        )
        correlations = features[:, stage.correlations][:, shape].astype(float)
        shape_spread = np.maximum(spread, strongest * stage.limits.shape_floor / 1024)
        off = correlations - level * scale / SCALE_ONE - offset * OFFSET_STEP
        cost = (off / spread) ** 2 - (correlations / shape_spread) ** 2 + prior * np.log(2) / 8
        return np.asarray(label[cost.argmin(axis=1)])


def fit_matched_filter(
    data: TrainingSet, tolerances: Tolerances, rng: np.random.Generator
) -> MatchedFilter | None:
    """None unless the windows are what it takes them for: a few shapes at levels, under noise."""
    data = data.sample(MAX_WINDOWS, rng)
    stage = fit_bins(data, tolerances)
    windows = binned(data, stage, white_noise(data))
    found = _modes(data, windows, int(rng.integers(2**31)))
    if found is None or (healthy_level := float(np.linalg.norm(found[0][1].curve))) < 256:
        return None
    labels = [label for label, _ in found]
    fitted, chosen = _shapes(found)
    shapes, curves = [shape for shape, _ in fitted], [curve for _, curve in fitted]
    modes = []
    for (label, own), index in zip(found, chosen, strict=True):
        prior = round(16 * PRIOR_SHARE * np.log2(labels.count(label)))
        modes.append(Mode(*_level(own, shapes[index], healthy_level), index, label, prior))
    if modes[0].level < healthy_level / 2:
        return None  # the light does not scale it
    stage = replace(stage, probe=timing_probe(shapes[0]), shapes=tuple(shapes), modes=tuple(modes))
    light = windows.changes[:, stage.binning.light]
    stage = _with_limits(stage, curves, data, tolerances, float(np.exp2(light.max() / 1024)))
    return stage if _fits(stage, data) else None

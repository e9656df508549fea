"""A matched filter for a sweep under a light sensor: each class's modes, as shapes and levels."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from stefdi.core import modelfile
from stefdi.core.engine import MAX_MODES, UNKNOWN, Engine
from stefdi.core.matched_stage import (
    KNOTS,
    RESPONSE_ONE,
    SCALE_ONE,
    SHAPE_NORM,
    SWEEP_BLOCK,
    TREND_ONE,
    Limits,
    MatchedFilter,
    Mode,
    Shape,
    hinges,
)
from stefdi.methods.common.tolerances import Tolerances
from stefdi.methods.common.training_set import TrainingSet, is_light
from stefdi.methods.ste_prony.sweep_bins import BINS, Binned, Floats, binned, fit_bins, white_noise

MIN_WINDOW = 256  # so that a bin is more than a block
MAX_WINDOWS = 60_000
MAX_CLASS_MODES = 10
WINDOWS_A_MODE = 4
CLUSTERED_WINDOWS = 2000
MODE_PRICES = (0.07, 0.15, 0.4)  # of one more mode, in the log of the scatter; tried in turn
MODE_DISTANCE = 0.05  # of the healthy level; closer curves differ by the conditions, not the fault
SAME_SHAPE = 0.008  # shapes closer than this are one, which saves the core its multiplies
OFFSET_PRIOR = 0.015  # of the healthy level: what a shunt takes, whatever the light
PROBE_STEP = 0.015
# The model fits the training windows if it calls few of them unknown and is about as right as sure.
MAX_UNKNOWN = 0.05
MAX_OVERCONFIDENCE = 0.08

USUAL_SECONDS = 0.5  # of a window, if the data has no time
MAX_TURN = 0.2  # radians within a window; a sweep in light that changes faster has no shape
LEVEL_FLOOR = 0.2  # of the light's tolerance: what is left once the gain has been followed
SHAPE_FLOOR = 0.65  # of the timing's; timing may differ from sweep to sweep, so is not all followed
MIN_FLOOR = 0.005
STRETCH_BOUND = 1.7  # timing tolerances
SIBLING_DRIFT = 0.06  # how much faster than its siblings a module may age, beyond their mismatch
FOLLOWING_RATE = 1e-4  # a window: 13 % in 11 minutes is ageing, and anything faster a fault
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


def _clusterings(
    windows: Binned, most: int, apart: float, seed: int
) -> list[tuple[float, Floats]]:
    """For each number of modes from 1, the log of the scatter about them, and their curves. It
    stops where two curves would be less than `apart`."""
    bright = windows.subset(windows.scale >= np.median(windows.scale) * 0.7)
    rows = np.argsort(-bright.weights, kind="stable")[:CLUSTERED_WINDOWS]
    points, weights = bright.bins[rows] / bright.scale[rows, None], bright.weights[rows]
    found = []
    for count in range(1, max(min(most, len(rows) // WINDOWS_A_MODE), 1) + 1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct points than modes
            clusters = KMeans(count, n_init=3, random_state=seed).fit(points, None, weights)
        if pdist(clusters.cluster_centers_).min(initial=apart) < apart:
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


def _shape(weights: Floats, first_knot: int) -> Shape:
    rounded = np.clip(weights * SHAPE_NORM, -32767, 32767).round().astype(int)
    return Shape(first_knot, 0, tuple(rounded.tolist()))


def _nearest_shape(curve: Floats) -> Shape:
    """The hinges that come closest to `curve`, with a norm of 1."""
    fits = []
    for first_knot in range(1, BINS - KNOTS + 2):
        basis = hinges(BINS, first_knot)
        weights = np.linalg.lstsq(basis, curve)[0]
        norm = max(float(np.linalg.norm(basis @ weights)), 1e-9)
        fits.append((norm, _shape(weights / norm, first_knot)))
    shape = max(fits, key=lambda fit: fit[0])[1]
    # The ramp's slope is the sum of all the weights, so rounding them moves the norm.
    for knot in range(KNOTS):
        trials = [
            np.add(shape.weights, step * np.eye(KNOTS, dtype=int)[knot]) for step in range(-4, 5)
        ]
        shapes = [shape._replace(weights=tuple(each.tolist())) for each in trials]
        shape = min(shapes, key=lambda each: abs(np.linalg.norm(each.curve(BINS)) - 1))
    return shape


def _shape_index(shapes: list[Shape], windows: Binned) -> int:
    """Of a shape that serves these windows; a new one is added if none does."""
    own = _nearest_shape(windows.curve)
    level = float(own.curve(BINS) @ windows.curve)
    near = SAME_SHAPE * level + 4 / np.sqrt(windows.weights.sum())
    for index, shape in enumerate(shapes):
        if level * np.linalg.norm(shape.curve(BINS) - own.curve(BINS)) <= near:
            return index
    shapes.append(own)
    return len(shapes) - 1


def _level(windows: Binned, shape: Shape, healthy_level: float) -> tuple[int, int]:
    """The level at a scale of 1 and the offset, by least squares with a prior on the offset."""
    sigma = np.sqrt(windows.variance)
    terms = np.column_stack([windows.scale, np.ones(len(sigma))]) / sigma[:, None]
    terms = np.vstack([terms, [0, 1 / (OFFSET_PRIOR * healthy_level)]])
    fitted = np.linalg.lstsq(terms, np.append(windows.bins @ shape.curve(BINS) / sigma, 0))[0]
    level, offset = np.clip(fitted, -32767, 32767).round().astype(int).tolist()
    return level, offset


def _shifted(curve: Floats, by: Floats | float) -> Floats:
    """The bins of a curve that comes later by this many bins, at each edge."""
    edges = np.arange(BINS + 1.0)
    area = PchipInterpolator(edges, np.concatenate([[0], np.cumsum(curve)]))
    return np.diff(area(np.clip(edges - by, 0, BINS)))


def _probe(healthy: Shape) -> Shape:
    """The shape whose correlation, over the healthy one's, is the error of the stretch."""
    curve, edges = healthy.curve(BINS), np.arange(BINS + 1.0)
    slope = (_shifted(curve, PROBE_STEP * edges) - _shifted(curve, -PROBE_STEP * edges)) / (
        2 * PROBE_STEP
    )
    basis = hinges(BINS, healthy.first_knot)
    weights = np.linalg.lstsq(basis, slope)[0]
    weights -= (basis @ weights @ curve) * np.array(healthy.weights) / SHAPE_NORM
    return _shape(weights / max(float(basis @ weights @ slope), 1e-9), healthy.first_knot)


def _with_misfit(shape: Shape, late: float, stretch: float) -> Shape:
    """With the share of it that is left over when it comes `late` bins off, and stretched."""
    curve, by = shape.curve(BINS), late + stretch * np.arange(BINS + 1)
    moved = np.stack([_shifted(curve, by), _shifted(curve, -by)])
    cosine = (moved @ curve / np.maximum(np.linalg.norm(moved, axis=1), 1e-9)).min()
    return shape._replace(misfit=min(round(256 * (np.sqrt(max(1 - cosine**2, 0)) + 0.04)), 255))


def _closest_classes(stage: MatchedFilter) -> float:
    """The least distance between modes of two classes, over the healthy level."""
    curves = np.stack([mode.level * stage.shapes[mode.shape].curve(BINS) for mode in stage.modes])
    labels = np.array([mode.label for mode in stage.modes])
    distances = np.linalg.norm(curves[:, None] - curves, axis=2)[labels[:, None] != labels]
    return float(distances.min(initial=stage.modes[0].level)) / stage.modes[0].level


def _with_limits(
    stage: MatchedFilter, data: TrainingSet, tolerances: Tolerances, brightest: float
) -> MatchedFilter:
    """`brightest` is the largest scale in training."""
    shares, binning, window = tolerances.shares, stage.binning, data.description.window
    bin_samples = binning.width / 256 * SWEEP_BLOCK
    late = shares["timing"] * window / bin_samples
    stretch = float(
        np.abs([each.stretch for each in stage.responses]) @ tolerances.counts / RESPONSE_ONE
    )
    timing = stretch + late / max(binning.reach / 256, 1)

    # Light that ramps through a window moves a level as far as its energy lies from the middle.
    times = (binning.skip + (np.arange(BINS) + 0.5) * bin_samples) / window
    lever = max(abs(stage.shapes[0].curve(BINS) ** 2 @ times - 0.5), 0.1)
    seconds = window * data.description.period if data.description.period else USUAL_SECONDS
    turn = min(np.radians(tolerances.tumble * seconds), MAX_TURN)
    # The ramp is as steep as the sine of the sun's angle. This line lies close to that.
    sway = turn * lever * brightest * stage.modes[0].level + MIN_FLOOR / 2 * stage.modes[0].level
    tolerance = np.linalg.norm(
        [shares["irradiance"], shares["ageing"], shares["mismatch"], MIN_FLOOR]
    )

    def byte(value: float) -> int:
        return int(np.clip(round(value), 1, 255))

    def trend(gain: float) -> int:
        return int(np.clip(TREND_ONE * np.log2(gain), -32767, 32767))

    limits = Limits(
        sway=min(round(1.2 * sway), 4095),
        sway_fall=min(round(0.75 * sway / brightest), 32767),
        level_floor=byte(1024 * max(LEVEL_FLOOR * shares["irradiance"], MIN_FLOOR)),
        shape_floor=byte(1024 * max(SHAPE_FLOOR * timing, MIN_FLOOR)),
        tolerance=byte(256 * tolerance),
        weight=byte(16 * 4096 * (_closest_classes(stage) / FULL_WEIGHT_SEPARATION) ** 2),
        rate=trend(1 + FOLLOWING_RATE),
        light_slack=byte(256 * max(shares["irradiance"], 4 * MIN_FLOOR)),
        lowest_gain=trend(1 - shares["drift"]),
        highest_gain=trend(1 + 2 * tolerance + 4 * MIN_FLOOR),
        sibling_gain=trend(1 + 2 * shares["mismatch"] + SIBLING_DRIFT),
        stretch_bound=min(round(TREND_ONE * STRETCH_BOUND * max(timing, 4 * MIN_FLOOR)), 13_000),
    )
    shapes = tuple(_with_misfit(shape, late, stretch) for shape in stage.shapes)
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
        label, shape, prior, level, offset = np.array(stage.modes).T
        scale, spread, strongest = (
            features[:, [stage.feature(name)]].astype(float)
            for name in ("scale", "spread", "strongest")
        )
        correlations = features[:, stage.correlations][:, shape].astype(float)
        shape_spread = np.maximum(spread, strongest * stage.limits.shape_floor / 1024)
        off = correlations - level * scale / SCALE_ONE - offset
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
    shapes: list[Shape] = []
    modes = []
    for label, own in found:
        index = _shape_index(shapes, own)
        prior = round(16 * np.log2(labels.count(label)))
        modes.append(Mode(label, index, prior, *_level(own, shapes[index], healthy_level)))
    if modes[0].level < healthy_level / 2:
        return None  # the light does not scale it
    stage = replace(stage, probe=_probe(shapes[0]), shapes=tuple(shapes), modes=tuple(modes))
    light = windows.changes[:, stage.binning.light]
    stage = _with_limits(stage, data, tolerances, float(np.exp2(light.max() / 1024)))
    return stage if _fits(stage, data) else None

"""A sweep's STE-Prony features and a small network, as `panel-prony` has them.

The network reads the four features and the conditions, and nothing else. The segments' own means
serve only the novelty bounds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from stefdi.core.engine import MID_COUNT
from stefdi.core.stages import (
    ALLOWANCE_ONE,
    OCTAVE,
    STE_PRONY_FEATURES,
    Correction,
    ProfileStage,
    SweepPronyStage,
)
from stefdi.methods.common.channel_plan import FLOOR_SHARE, noise_response
from stefdi.methods.common.correction import STRETCH_ONE, fit_correction
from stefdi.methods.common.estimator import Fitted
from stefdi.methods.common.network_head import NetworkPlan, fit_network_head, unsure_noise
from stefdi.methods.common.novelty import NOVELTY_WINDOWS, Dimensions, fit_novelty
from stefdi.methods.common.screen import max_lost
from stefdi.methods.common.sensor_errors import with_any_errors
from stefdi.methods.common.survey import SURVEY_WINDOWS, profile_for, survey
from stefdi.methods.common.tolerances import Tolerances
from stefdi.methods.common.training_set import TrainingSet, folds
from stefdi.methods.ste_prony.recipe import Recipe
from stefdi.support.progress import Progress

# The panel's classes part best with this many segments. A second length of segment would gain under
# a point at 30 % noise, for a sixth more cycles.
SEGMENTS = 6
LARGEST_BLOCK = 16  # The core sums blocks of this many samples fastest.
MIN_BLOCKS = 16
SURVEY_BINS = 48
CURVE_WINDOWS = 1000  # enough to average the noise out of the mean curve
# The mean curve ends a little after it has fallen to this share of its peak.
END_SHARE, END_MARGIN = 0.2, 1.02
# On the panel, twice the units and four times the terms gain half a point at 30 % noise.
HIDDEN = 8
TERMS_A_UNIT = 7
# These shares of the windows are also learnt with sensors' errors. Healthy ones must stand those,
# but on faults they blur the closest classes where the sensors are good.
HEALTHY_ERRING, FAULTY_ERRING = 0.3, 0.015
MIN_ERRING = 30  # of each class
# A fault must not pass for health either. So it is also learnt with any errors that leave it under
# this share of the nearest class's distance from health, out of this many draws.
DISGUISED, DISGUISE_DRAWS = 0.7, 2
# The network is not told the noise, and in faint light that is much of the energy. So dim windows
# count as dark at a noise that leaves less than this confidence.
FAINT_CONFIDENCE = 0.9
CLASS_MODES = 2  # Each further box of novelty bounds can cost the core 100 cycles.
QUIET_PERCENTILE = 2
MIN_NOVELTY_WINDOWS = 6000  # Few windows are each taken several times, with other errors.


def is_sweep(data: TrainingSet) -> bool:
    """Whether there is one channel, and each class has a smooth shape in it under white noise."""
    description = data.description
    if len(description.channels) > 1:
        return False
    # The usual bins of a short window are so wide that a knee would count as roughness.
    fine = ProfileStage(0, 1, min(SURVEY_BINS, description.window // 2))
    kind = survey(data.subset(np.arange(0, len(data), len(data) // SURVEY_WINDOWS + 1)), fine)
    return description.channels[0].offset == 0 and kind.is_smooth and kind.repeats


def _curve_end(data: TrainingSet, corrections: Sequence[Correction]) -> float:
    """The sample at which the windows' mean curve ends, once their stretch is undone."""
    time = np.arange(data.description.window) + 0.5
    stretches = np.ones(len(data))
    if corrections:
        centres, _, slopes = np.transpose(corrections)
        stretches += (data.features([]) - centres) @ slopes / STRETCH_ONE
    windows = data.samples[:, 0].astype(float) - MID_COUNT
    pairs = zip(stretches.clip(0.5, 2), windows, strict=True)
    curve = np.mean([np.interp(time * stretch, time, own, right=0) for stretch, own in pairs], 0)
    sizes = np.abs(uniform_filter1d(curve, len(time) // 64 + 1))
    return END_MARGIN * float(time[sizes >= END_SHARE * sizes.max()][-1])


def _stage(data: TrainingSet, rng: np.random.Generator) -> SweepPronyStage:
    window = data.description.window
    profile = profile_for(0, window)
    assert profile is not None
    corrections = fit_correction(data.sample(SURVEY_WINDOWS, rng), profile, True).corrections
    block = min(window // MIN_BLOCKS // 2 * 2, LARGEST_BLOCK)
    # The last segment starts where the curve ends. The total energy gives that segment only half
    # its weight, and Prony's fit needs it to see the fall.
    length = max(_curve_end(data.sample(CURVE_WINDOWS, rng), corrections) / (SEGMENTS - 1), block)
    return SweepPronyStage(
        SEGMENTS,
        block,
        window // block,
        round(256 * length / block),
        max_lost(window),
        int(np.median(data.samples[:, 0, 0])),
        corrections or (Correction(0),) * data.conditions.shape[1],
    )


def _dimensions(
    data: TrainingSet, stage: SweepPronyStage, features: NDArray[np.int32]
) -> Dimensions:
    """What `unknown` judges: the noise, for all classes alike, and the shape."""
    shape = ["level", *(name for name in stage.feature_names if name.startswith("segment_"))]
    first = data.conditions.shape[1]
    index = np.array([first + stage.feature_names.index(name) for name in ("log_noise", *shape)])
    noise = first + stage.feature_names.index("corrected_noise")
    plain = replace(stage, corrections=(Correction(0),) * first)
    response = noise_response(data, plain.section(), index, noise)
    is_pooled = np.arange(len(index)) == 0
    allowance = np.where(is_pooled, 0, np.ceil(ALLOWANCE_ONE * response)).clip(0, 255)
    floor = max(FLOOR_SHARE * np.ptp(np.percentile(features[:, index[~is_pooled]], [1, 99])), 2)
    # Bounds are drawn as tight as the noise allows. If no window is quiet, that is too tight for
    # one that is.
    unseen = allowance / ALLOWANCE_ONE * np.percentile(features[:, noise], QUIET_PERCENTILE) / 2
    floors = np.where(is_pooled, OCTAVE / 4, np.maximum(unseen, floor))
    # Less noise than in training is no fault.
    return Dimensions(
        index, allowance.astype(np.int64), noise, floors, ~is_pooled, is_pooled, unfloored=(0,)
    )


def _drawn(rows: NDArray[np.intp], count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """`count` of `rows`, in order, with none drawn again before all have been."""
    return np.sort(np.resize(rng.permutation(rows), count))


def _erring_rows(data: TrainingSet, rng: np.random.Generator) -> NDArray[np.intp]:
    parts = []
    for label in np.unique(data.labels):
        own = np.flatnonzero(data.labels == label)
        share = HEALTHY_ERRING if label == data.description.healthy else FAULTY_ERRING
        parts.append(_drawn(own, max(round(share * len(own)), MIN_ERRING), rng))
    return np.concatenate(parts)


def _disguised_faults(
    data: TrainingSet, stage: SweepPronyStage, tolerances: Tolerances, rng: np.random.Generator
) -> TrainingSet:
    """Faulty windows with those errors that make them look more like healthy ones."""
    first = data.conditions.shape[1] + stage.feature_names.index("segment_0")

    def means(windows: TrainingSet) -> NDArray[np.float64]:
        return windows.features([stage.section()])[:, first : first + stage.segments].astype(float)

    usual = means(data)
    centres = np.stack([usual[data.labels == each].mean(axis=0) for each in np.unique(data.labels)])
    ways = centres[data.description.healthy] - centres
    distances = np.linalg.norm(ways, axis=1)
    nearest = distances[distances > 0].min(initial=np.inf)
    way, distance = ways[data.labels], distances[data.labels]
    parts = []
    for _ in range(DISGUISE_DRAWS):
        moved = with_any_errors(data, tolerances, rng, ages=False)
        left = distance - ((means(moved) - usual) * way).sum(axis=1) / np.maximum(distance, 1)
        parts.append(moved.subset((distance > 0) & (left < DISGUISED * nearest)))
    return parts[0].joined(*parts[1:])


def fit_sweep_network(
    data: TrainingSet,
    tolerances: Tolerances,
    hidden: int | None,
    recipe: Recipe,
    rng: np.random.Generator,
    progress: Progress,
) -> Fitted:
    progress("Studying the sweep", None)
    stage = _stage(data, rng)
    stages = [stage.section()]

    progress("Learning what is known", None)
    count = int(np.clip(len(data), MIN_NOVELTY_WINDOWS, NOVELTY_WINDOWS))
    known = with_any_errors(data.subset(_drawn(np.arange(len(data)), count, rng)), tolerances, rng)
    features = known.features(stages)
    dimensions = _dimensions(data, stage, features)
    novelty = fit_novelty(
        features, known.labels, folds(known, 4), dimensions, 1, rng, most_modes=CLASS_MODES
    )

    taught = data.joined(with_any_errors(data.subset(_erring_rows(data, rng)), tolerances, rng))
    if data.description.healthy is not None:
        taught = taught.joined(_disguised_faults(data, stage, tolerances, rng))
    features = taught.features(stages)
    first = data.conditions.shape[1]
    four = [first + stage.feature_names.index(name) for name in STE_PRONY_FEATURES]
    units = hidden or HIDDEN
    plan = NetworkPlan(
        [*range(first), *four],
        units,
        max(round(TERMS_A_UNIT * units), 4 * len(data.description.classes)),
        noise_feature=first + stage.feature_names.index("log_corrected_noise"),
        effort=recipe.effort,
        tries=recipe.tries,
    )
    head, unquantised = fit_network_head(taught, features, plan, rng, progress)
    if faint := unsure_noise(unquantised, features, FAINT_CONFIDENCE):
        stage = replace(stage, faint=faint)
    reason = "It was asked for. On a sweep it reads only STE-Prony features and the conditions."
    return Fitted([stage.section(), *head, novelty], plan.inputs, unquantised, head_reason=reason)

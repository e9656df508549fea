"""The default method for any signals: each channel's features, and a network or a forest.

On the simulated panel the four STE-Prony features add nothing to the time bins, as
`tools.results.ablation` shows. They are there for channels with no repeating shape, such as AC.
"""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from stefdi.core.features import MAX_SEGMENTS
from stefdi.core.sections import Section
from stefdi.core.stages import FEATURE_LIMIT, StePronyStage
from stefdi.methods.common.channel_plan import ChannelPlan, plan_channel
from stefdi.methods.common.drift import drifts
from stefdi.methods.common.estimator import Fitted
from stefdi.methods.common.forest_head import FloatHead, extra_trees, fitting
from stefdi.methods.common.network_head import (
    MANY_WINDOWS,
    NetworkPlan,
    fit_network_head,
    most_telling,
)
from stefdi.methods.common.novelty import NOVELTY_WINDOWS, fit_novelty
from stefdi.methods.common.survey import SURVEY_WINDOWS
from stefdi.methods.common.tolerances import Tolerances
from stefdi.methods.common.training_set import TrainingSet, folds
from stefdi.methods.ste_prony.recipe import Recipe
from stefdi.support.arrays import Floats
from stefdi.support.progress import Progress

DEFAULT_HIDDEN = 16
# A forest of this size costs about 20,000 cycles; more trees gain nothing on a few features.
FOREST_TREES, FOREST_LEAVES, FOREST_BYTES = 64, 128, 48_000
MIN_TEXTURE_WINDOW = 64  # a shorter one's usual segments are already fine
FEW_WINDOWS = 2000


@dataclass(frozen=True)
class Wishes:
    """What the user asked for. None leaves it to the trainer."""

    head: str | None
    segments: int | None
    hidden: int | None


def _novelty_stages(
    data: TrainingSet,
    plans: list[ChannelPlan],
    tolerances: Tolerances,
    rng: np.random.Generator,
    progress: Progress,
) -> list[Section]:
    data = data.sample(NOVELTY_WINDOWS, rng)
    if any(plan.profile and plan.profile.corrections for plan in plans):
        errors = rng.uniform(-1, 1, data.conditions.shape)
        misread = tolerances.misread(data.description.conditions, data.conditions, errors)
        data = replace(data, conditions=misread)
    features = data.features([section for plan in plans for section in plan.sections])
    sections = []
    for channel, plan in enumerate(plans):
        progress("Learning what is known", channel / len(plans))
        dimensions = plan.dimensions(data, features)
        sections.append(
            fit_novelty(
                features, data.labels, folds(data, 4), dimensions, len(plans), rng, data.runs
            )
        )
    return sections


def _drift(data: TrainingSet, features: NDArray[np.int32], inputs: list[int]) -> Floats | None:
    """Each window's class's drift, if any class's `inputs` have one. New windows then lie beyond
    all that training saw, where a network carries its slopes on into the next class."""
    found = drifts(features, data.labels, data.runs) if len(data) < MANY_WINDOWS else None
    return found[data.labels] if found is not None and found[:, inputs].any() else None


def _is_textured(data: TrainingSet, plans: list[ChannelPlan]) -> bool:
    """Whether all that there is to go by is one long channel, with more in it than a smooth shape.
    It then gets the four features at a fine scale too, and has too few windows for a network."""
    is_long = data.description.window >= MIN_TEXTURE_WINDOW
    return len(plans) == 1 and plans[0].raw is not None and is_long and len(data) < FEW_WINDOWS


def _forest(
    data: TrainingSet, features: NDArray[np.int32], drift: Floats | None, rng: np.random.Generator
) -> FloatHead:
    """With a `drift`, it also learns from a copy of each window that has moved on along that."""
    if drift is not None:
        later = (features + drift * rng.random((len(data), 1))).clip(-FEATURE_LIMIT, FEATURE_LIMIT)
        features = np.vstack([features, later.astype(np.int32)])
        data = data.subset(np.tile(np.arange(len(data)), 2))
    inputs = list(range(features.shape[1]))
    grown = islice(extra_trees(features, data, "sqrt", rng, FOREST_LEAVES), FOREST_TREES)
    return FloatHead(fitting(grown, inputs, FOREST_BYTES), inputs)


def _network_plan(
    data: TrainingSet,
    plans: list[ChannelPlan],
    features: NDArray[np.int32],
    hidden: int,
    recipe: Recipe,
) -> NetworkPlan:
    offered = list(range(data.conditions.shape[1])) if "conditions" in recipe.groups else []
    for plan in plans:
        offered += [i for name in recipe.groups for i in plan.groups.get(name, [])]
    inputs = most_telling(features, data.labels, offered)
    noise_feature = None
    if recipe.fade and len(plans) == 1 and plans[0].repeats and plans[0].raw is None:
        # Only white noise on a known shape has a known effect on the odds.
        noise_feature = plans[0].index("log_corrected_noise")[0]
    return NetworkPlan(
        inputs,
        hidden,
        max(recipe.terms_a_channel * len(plans), 6 * len(data.description.classes))
        * hidden
        // DEFAULT_HIDDEN,
        [i for plan in plans for i in plan.groups["ste-prony"] if i in inputs],
        noise_feature,
        recipe.effort,
        recipe.tries,
    )


def _plans(
    data: TrainingSet, wishes: Wishes, recipe: Recipe, rng: np.random.Generator, progress: Progress
) -> list[ChannelPlan]:
    surveyed = data.sample(SURVEY_WINDOWS, rng)
    plans: list[ChannelPlan] = []
    first_feature = data.conditions.shape[1]
    for channel in range(data.samples.shape[1]):
        progress("Studying the channels", channel / data.samples.shape[1])
        plans.append(
            plan_channel(surveyed, channel, first_feature, wishes.segments, recipe.correct)
        )
        first_feature += len(plans[-1].names)
    return plans


def fit_any_signal(
    data: TrainingSet,
    tolerances: Tolerances,
    wishes: Wishes,
    recipe: Recipe,
    rng: np.random.Generator,
    progress: Progress,
) -> Fitted:
    plans = _plans(data, wishes, recipe, rng, progress)
    stages = [section for plan in plans for section in plan.sections]
    novelty = _novelty_stages(data, plans, tolerances, rng, progress)
    if len(data.description.classes) == 1:
        return Fitted([*stages, *novelty], head_reason="One class needs only novelty bounds.")
    is_textured = wishes.segments is None and wishes.hidden is None and _is_textured(data, plans)
    if is_textured:
        segments = min(data.description.window // 2, MAX_SEGMENTS)
        stages.append(StePronyStage(0, segments).section())
    features = data.features(stages)
    network_plan = _network_plan(data, plans, features, wishes.hidden or DEFAULT_HIDDEN, recipe)
    wants_network = wishes.head == "network" or wishes.hidden is not None
    drift = None if wants_network else _drift(data, features, network_plan.inputs)
    if wants_network or not (wishes.head == "forest" or is_textured or drift is not None):
        head, unquantised = fit_network_head(data, features, network_plan, rng, progress)
        reason = (
            "It was asked for. It reads each channel's shape or level too, and not only STE-Prony "
            "features."
            if wants_network
            else "No class drifts through its run, so a network is safe, and it is the quickest."
        )
        return Fitted(
            [*stages, *head, *novelty], network_plan.inputs, unquantised, head_reason=reason
        )
    progress("Growing the forest", None)
    forest = _forest(data, features, drift, rng)
    reason = "A class drifts through its run, and a network would carry that on into another class."
    if wishes.head or drift is None:
        reason = (
            "It was asked for."
            if wishes.head
            else "One rough channel has too few windows for a network."
        )
    stages += [*forest.sections(data, None), *novelty]
    return Fitted(stages, list(forest.inputs), forest, head_reason=reason)

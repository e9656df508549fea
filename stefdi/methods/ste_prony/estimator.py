"""STE-Prony: the method as published, and the default method that builds on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from stefdi.core.features import MAX_SEGMENTS, check_segments, default_segments
from stefdi.core.modelfile import EvidenceRule, Label
from stefdi.core.sections import Kind, Section
from stefdi.core.stages import FEATURE_LIMIT, StePronyStage
from stefdi.errors import require
from stefdi.methods.common.channel_plan import ChannelPlan, plan_channel
from stefdi.methods.common.drift import drifts
from stefdi.methods.common.estimator import CoreClassifier, Fitted, Seed
from stefdi.methods.common.forest_head import FloatHead, extra_trees, fitting
from stefdi.methods.common.matched_filter.fitting import (
    FloatMatchedFilter,
    fit_matched_filter,
    is_sweep,
)
from stefdi.methods.common.network_head import (
    MANY_WINDOWS,
    NetworkPlan,
    fit_network_head,
    most_telling,
)
from stefdi.methods.common.novelty import fit_novelty
from stefdi.methods.common.survey import SURVEY_WINDOWS
from stefdi.methods.common.tolerances import Tolerances
from stefdi.methods.common.training_set import TrainingSet, folds
from stefdi.support.arrays import Floats
from stefdi.support.progress import Progress

PUBLISHED_HIDDEN = 21
DEFAULT_HIDDEN = 16
MAX_HIDDEN = 254
# A forest of this size costs about 20,000 cycles; more trees gain nothing on a few features.
FOREST_TREES, FOREST_LEAVES, FOREST_BYTES = 64, 128, 48_000
MIN_TEXTURE_WINDOW = 64  # a shorter one's usual segments are already fine
FEW_WINDOWS = 2000
NOVELTY_WINDOWS = 60_000
# A matched filter's scores are true log-likelihood ratios, in coloured noise too, so 22 bits from
# the clamp are enough: at worst, a false alarm then comes once in about 2^22 windows.
MATCHED_RULE = EvidenceRule(memory=12, detect=10, window=10, patience=132)


@dataclass(frozen=True)
class Recipe:
    """The parts of the default method. The ablation in `tools/` turns them off one by one."""

    groups: tuple[str, ...] = ("ste-prony", "shape", "noise", "conditions")
    matched: bool = True
    correct: bool = True
    fade: bool = True
    terms_a_channel: int = 128
    effort: float = 1.0
    tries: int = 2


def _novelty_stages(
    data: TrainingSet,
    plans: list[ChannelPlan],
    tolerances: Tolerances,
    rng: np.random.Generator,
    progress: Progress,
) -> list[Section]:
    data = data.sample(NOVELTY_WINDOWS, rng)
    if any(plan.profile and plan.profile.corrections for plan in plans):
        misread = tolerances.misread(data.description.conditions, data.conditions, rng)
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


class StePronyClassifier(CoreClassifier):
    """STE-Prony features and a small network, trained in Python and run by the C core.

    One swept channel with an `irradiance` gets a matched filter instead, if that fits it. Such a
    model also follows each module's gain, and judges siblings against each other. A small forest
    takes the network's place where classes drift, or one rough channel has few windows.

    Parameters
    ----------
    channels : sequence of str, optional
        A name for each channel of `X`, with a unit if wanted: `"power [W]"`.
    published : bool
        Use the method as published: four features a channel, 21 hidden units, and no `unknown`.
    segments : int, optional
        Take the four features from this many segments of squared samples. By default the trainer
        squares segment means instead, where that loses nothing but noise.
    hidden : int, optional
        Hidden units: 16, or 21 as published. Giving this asks for the network.
    healthy : str or number, optional
        The label that means no fault. Names such as `N`, `healthy` and `normal` are recognised.
    random_state : int, optional
        The seed. The same seed and data give the same model file.
    tolerances : mapping, optional
        How wrong each condition's sensor may be: `irradiance` "5%" and `temperature` 10 [°C] unless
        given. A matched filter also takes `ageing` "5%" at a cold start, `mismatch` "2%" between
        siblings, `timing` "2%" of a window, `tumble` 10 [°/s], and the `drift` "25%" of gain that
        is followed before it is an alarm.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(40, 16)) * np.repeat([1, 10], 20)[:, None]
    >>> y = ["healthy"] * 20 + ["arcing"] * 20
    >>> StePronyClassifier(channels=["current [A]"]).fit(X, y).predict(X[[0, -1]]).tolist()
    ['healthy', 'arcing']
    """

    _recipe = Recipe()

    def __init__(
        self,
        *,
        channels: Sequence[str] | None = None,
        published: bool = False,
        segments: int | None = None,
        hidden: int | None = None,
        healthy: Label | None = None,
        random_state: Seed = 0,
        tolerances: Mapping[str, float | str] | None = None,
    ) -> None:
        self.channels = channels
        self.published = published
        self.segments = segments
        self.hidden = hidden
        self.healthy = healthy
        self.random_state = random_state
        self.tolerances = tolerances

    def _method(self) -> str:
        return "ste-prony-paper" if self.published else "ste-prony"

    def _fit_stages(
        self, data: TrainingSet, rng: np.random.Generator, progress: Progress
    ) -> Fitted:
        if self.segments is not None:
            check_segments(self.segments, data.description.window)
        require(
            self.hidden is None
            or (isinstance(self.hidden, int | np.integer) and 1 <= self.hidden <= MAX_HIDDEN),
            f"There can be 1 to {MAX_HIDDEN} hidden units, not {self.hidden!r}.",
        )
        return (self._fit_published if self.published else self._fit_default)(data, rng, progress)

    def _evidence_rule(self, data: TrainingSet) -> EvidenceRule:
        is_matched = any(stage.kind == Kind.MATCHED_FILTER for stage in self._fitted.stages)
        return MATCHED_RULE if is_matched else super()._evidence_rule(data)

    def _fit_published(
        self, data: TrainingSet, rng: np.random.Generator, progress: Progress
    ) -> Fitted:
        require(
            len(data.description.classes) > 1,
            "The published method needs two classes or more. The default method can learn from "
            "healthy data alone.",
        )
        segments = self.segments or default_segments(data.description.window)
        stages = [StePronyStage(i, segments).section() for i in range(data.samples.shape[1])]
        features = data.features(stages)
        offered = list(range(data.conditions.shape[1], features.shape[1]))
        plan = NetworkPlan(
            most_telling(features, data.labels, offered),
            self.hidden or PUBLISHED_HIDDEN,
            effort=self._recipe.effort,
            tries=self._recipe.tries,
        )
        head, unquantised = fit_network_head(data, features, plan, rng, progress)
        return Fitted([*stages, *head], plan.inputs, unquantised)

    def _network_plan(
        self, data: TrainingSet, plans: list[ChannelPlan], features: NDArray[np.int32]
    ) -> NetworkPlan:
        recipe = self._recipe
        offered = list(range(data.conditions.shape[1])) if "conditions" in recipe.groups else []
        for plan in plans:
            offered += [i for name in recipe.groups for i in plan.groups.get(name, [])]
        inputs = most_telling(features, data.labels, offered)
        noise_feature = None
        if recipe.fade and len(plans) == 1 and plans[0].repeats and plans[0].raw is None:
            # Only white noise on a known shape has a known effect on the odds.
            noise_feature = plans[0].index("log_corrected_noise")[0]
        hidden = self.hidden or DEFAULT_HIDDEN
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

    def _fit_default(
        self, data: TrainingSet, rng: np.random.Generator, progress: Progress
    ) -> Fitted:
        tolerances = Tolerances.of(self.tolerances, data.description.conditions, data.conditions)
        if (
            self._recipe.matched
            and self.segments is None
            and self.hidden is None
            and is_sweep(data)
        ):
            progress("Fitting a matched filter", None)
            if stage := fit_matched_filter(data, tolerances, rng):
                inputs = list(range(stage.correlations.start, stage.correlations.stop))
                return Fitted([stage.section()], inputs, FloatMatchedFilter(stage))
        surveyed = data.sample(SURVEY_WINDOWS, rng)
        plans: list[ChannelPlan] = []
        first_feature = data.conditions.shape[1]
        for channel in range(data.samples.shape[1]):
            progress("Studying the channels", channel / data.samples.shape[1])
            plan = plan_channel(
                surveyed, channel, first_feature, self.segments, self._recipe.correct
            )
            plans.append(plan)
            first_feature += len(plan.names)
        stages = [section for plan in plans for section in plan.sections]
        novelty = _novelty_stages(data, plans, tolerances, rng, progress)
        if len(data.description.classes) == 1:
            return Fitted([*stages, *novelty])
        is_textured = self.segments is None and self.hidden is None and _is_textured(data, plans)
        if is_textured:
            segments = min(data.description.window // 2, MAX_SEGMENTS)
            stages.append(StePronyStage(0, segments).section())
        features = data.features(stages)
        network_plan = self._network_plan(data, plans, features)
        drift = _drift(data, features, network_plan.inputs) if self.hidden is None else None
        if is_textured or drift is not None:
            progress("Growing the forest", None)
            forest = _forest(data, features, drift, rng)
            head = forest.sections(data, None)
            return Fitted([*stages, *head, *novelty], list(forest.inputs), forest)
        head, unquantised = fit_network_head(data, features, network_plan, rng, progress)
        return Fitted([*stages, *head, *novelty], network_plan.inputs, unquantised)

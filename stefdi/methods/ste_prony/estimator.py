"""STE-Prony: the method as published, and the default method that builds on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stefdi.core.features import check_segments, default_segments
from stefdi.core.modelfile import EvidenceRule, Label
from stefdi.core.sections import Kind, Section
from stefdi.core.stages import StePronyStage
from stefdi.errors import require
from stefdi.methods.common.channel_plan import ChannelPlan, plan_channel
from stefdi.methods.common.estimator import CoreClassifier, Fitted, Seed
from stefdi.methods.common.network_head import NetworkPlan, fit_network_head, most_telling
from stefdi.methods.common.novelty import fit_novelty
from stefdi.methods.common.survey import SURVEY_WINDOWS
from stefdi.methods.common.tolerances import Tolerances
from stefdi.methods.common.training_set import TrainingSet, folds
from stefdi.methods.ste_prony.sweep_modes import FloatModes, fit_matched_filter, is_sweep
from stefdi.support.progress import Progress

PUBLISHED_HIDDEN = 21
DEFAULT_HIDDEN = 16
MAX_HIDDEN = 254
NOVELTY_WINDOWS = 60_000
# A matched filter's scores are true log-likelihood ratios, in coloured noise too, so 22 bits from
# the clamp are enough: at worst, a false alarm then comes once in about 2^22 windows.
MATCHED_RULE = EvidenceRule(memory=12, detect=10, window=10)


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
            fit_novelty(features, data.labels, folds(data, 4), dimensions, len(plans), rng, data.runs)
        )
    return sections


class StePronyClassifier(CoreClassifier):
    """STE-Prony features and a small network, trained in Python and run by the C core.

    One swept channel with an `irradiance` gets a matched filter instead, if that fits it. Such a
    model also follows each module's gain, and judges siblings against each other.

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
        Hidden units: 16, or 21 as published. Giving this or `segments` asks for the network.
    healthy : str or number, optional
        The label that means no fault. Names such as `N`, `healthy` and `normal` are recognised.
    random_state : int, optional
        The seed. The same seed and data give the same model file.
    tolerances : mapping, optional
        How wrong each condition's sensor may be: `irradiance` "5%" and `temperature` 10 [°C] unless
        given. A matched filter also takes `ageing` "5%", `mismatch` "2%", `timing` "2%" of a
        window, `tumble` 10 [°/s] and `drift` "25%".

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
                return Fitted([stage.section()], inputs, FloatModes(stage))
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
        features = data.features(stages)
        network_plan = self._network_plan(data, plans, features)
        head, unquantised = fit_network_head(data, features, network_plan, rng, progress)
        return Fitted([*stages, *head, *novelty], network_plan.inputs, unquantised)

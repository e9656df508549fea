"""STE-Prony: the method as published, and the default method's choice of a head."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stefdi.core.engine import Engine
from stefdi.core.features import check_segments, default_segments
from stefdi.core.matched_stage import MIN_SWEEP
from stefdi.core.modelfile import EvidenceRule, Label
from stefdi.core.sections import MATCHED_FILTERS, SCREENING
from stefdi.core.stages import StePronyStage
from stefdi.errors import StefdiError, require
from stefdi.methods.common.estimator import CoreClassifier, Fitted, Seed
from stefdi.methods.common.examples import Examples
from stefdi.methods.common.matched_filter.fitting import (
    FloatMatchedFilter,
    UnsuitedError,
    fit_matched_filter,
)
from stefdi.methods.common.network_head import NetworkPlan, fit_network_head, most_telling
from stefdi.methods.common.tolerances import Tolerances
from stefdi.methods.common.training_set import TrainingSet, is_light
from stefdi.methods.common.withstanding import tolerance_warnings
from stefdi.methods.ste_prony.any_signal import Wishes, fit_any_signal
from stefdi.methods.ste_prony.recipe import Recipe
from stefdi.methods.ste_prony.sweep_length import window_warnings
from stefdi.methods.ste_prony.sweep_network import fit_sweep_network, is_sweep
from stefdi.support.progress import Progress

HEADS = ("network", "matched-filter", "forest")
MATCHED_REASON = (
    "The windows are a few curves that go with the light. A matched filter tells those apart best, "
    "and it alone follows ageing and uses siblings."
)
PUBLISHED_HIDDEN = 21
MAX_HIDDEN = 254
SWEEP_HEADROOM = 8  # A spike can be taken out of a sweep only if it is within the counts.
# A matched filter's scores are true log-likelihood ratios, in coloured noise too, so 22 bits from
# the clamp are enough: at worst, a false alarm then comes once in about 2^22 windows.
MATCHED_RULE = EvidenceRule(memory=12, detect=10, window=10, patience=132)


def _is_lit_sweep(data: TrainingSet) -> bool:
    return any(map(is_light, data.description.conditions)) and is_sweep(data)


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
        Hidden units: 16; 8 for a sweep with `head="network"`; 21 as published. Giving this asks for
        a network.
    healthy : str or number, optional
        The label that means no fault. Names such as `N`, `healthy` and `normal` are recognised.
    random_state : int, optional
        The seed. The same seed and data give the same model file.
    tolerances : mapping, optional
        How wrong each condition's sensor may be: `irradiance` "5%" and `temperature` 10 [°C] unless
        given. A sweep also has `ageing` "5%" at a cold start, `mismatch` "2%" between
        siblings, `timing` "2%" of a window, `tumble` 10 [°/s], and the `drift` "25%" of gain that
        is followed before it is an alarm. `fit` warns of any that the model will not stand.
    head : {"network", "matched-filter", "forest"}, optional
        Overrides the trainer's choice. On one swept channel, `"network"` gives the pipeline of the
        shipped `panel-prony`: STE-Prony features and the conditions, into 8 hidden units.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(40, 16)) * np.repeat([1, 10], 20)[:, None]
    >>> y = ["healthy"] * 20 + ["arcing"] * 20
    >>> StePronyClassifier(channels=["current [A]"]).fit(X, y).predict(X[[0, -1]]).tolist()
    ['healthy', 'arcing']
    """

    _recipe = Recipe()
    head: str | None = None  # for estimators that were pickled before there was one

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
        head: str | None = None,
    ) -> None:
        self.channels = channels
        self.published = published
        self.segments = segments
        self.hidden = hidden
        self.healthy = healthy
        self.random_state = random_state
        self.tolerances = tolerances
        self.head = head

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
        self._check_head(data)
        return (self._fit_published if self.published else self._fit_default)(data, rng, progress)

    def _check_head(self, data: TrainingSet) -> None:
        head = self.head
        require(
            head is None or (isinstance(head, str) and head in HEADS),
            f"The head must be {', '.join(HEADS[:-1])} or {HEADS[-1]}, not {head!r}.",
        )
        name = str(head).replace("-", " ")
        if head not in (None, "network"):
            require(not self.published, f"The published method has a network, not a {name}.")
            require(self.hidden is None, f"A {name} has no hidden units, so leave those out.")
        if head == "matched-filter":
            require(self.segments is None, f"A {name} has no segments, so leave those out.")
        elif head:
            require(
                len(data.description.classes) > 1,
                f"A {name} needs two classes or more. Leave the head out to learn from healthy "
                "data alone.",
            )

    def _evidence_rule(self, data: TrainingSet) -> EvidenceRule:
        is_matched = any(stage.kind in MATCHED_FILTERS for stage in self._fitted.stages)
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

    def _tolerances(self, data: TrainingSet) -> Tolerances:
        return Tolerances.of(self.tolerances, data.description.conditions, data.conditions)

    def _headroom(self, examples: Examples) -> int:
        has_light = any(header.key == "irradiance" for header in examples.conditions)
        may_be_sweep = has_light and len(examples.channels) == 1 and not self.published
        return SWEEP_HEADROOM if may_be_sweep else super()._headroom(examples)

    def _trial_warnings(self, data: TrainingSet, engine: Engine) -> list[str]:
        if self.published:
            return []
        is_swept = not SCREENING.isdisjoint(kind for kind, _ in self._fitted.stages)
        # Much else has one smooth shape, such as a heartbeat, and neither ages nor tumbles.
        is_electrical = data.description.channels[0].unit.endswith(("W", "A"))
        is_swept = is_swept or _is_lit_sweep(data) or (is_electrical and is_sweep(data))
        tried = tolerance_warnings(data, engine, self._tolerances(data), is_swept)
        return [*window_warnings(data), *tried]

    def _fit_matched_filter(
        self, data: TrainingSet, rng: np.random.Generator, progress: Progress
    ) -> Fitted:
        """One that fits badly is kept only if it was asked for."""
        progress("Fitting a matched filter", None)
        stage, misfit = fit_matched_filter(data, self._tolerances(data), rng)
        if misfit and self.head is None:
            raise UnsuitedError(misfit)
        return Fitted(
            [stage.section()],
            list(range(stage.correlations.start, stage.correlations.stop)),
            FloatMatchedFilter(stage),
            head_reason="It was asked for." if self.head else MATCHED_REASON,
            warnings=(f"The matched filter fits badly: {misfit}.",) if misfit else (),
            light_scale=stage.feature("scale"),
        )

    def _fit_asked(self, data: TrainingSet, rng: np.random.Generator, progress: Progress) -> Fitted:
        """The `head` that was asked for, or else a network or a forest."""
        if self.head == "matched-filter":
            try:
                return self._fit_matched_filter(data, rng, progress)
            except UnsuitedError as error:
                raise StefdiError(f"A matched filter cannot be fitted: {error}.") from None
        tolerances = self._tolerances(data)
        is_long = data.description.window >= MIN_SWEEP
        if self.head == "network" and self.segments is None and is_long and is_sweep(data):
            return fit_sweep_network(data, tolerances, self.hidden, self._recipe, rng, progress)
        wishes = Wishes(self.head, self.segments, self.hidden)
        return fit_any_signal(data, tolerances, wishes, self._recipe, rng, progress)

    def _fit_default(
        self, data: TrainingSet, rng: np.random.Generator, progress: Progress
    ) -> Fitted:
        if self.head or not self._recipe.matched:
            return self._fit_asked(data, rng, progress)
        unsuited = "A matched filter has no segments or hidden units."
        if self.segments is None and self.hidden is None:
            try:
                return self._fit_matched_filter(data, rng, progress)
            except UnsuitedError as error:
                unsuited = f"A matched filter does not suit: {error}."
        fitted = self._fit_asked(data, rng, progress)
        loss = f"{unsuited} So this model will not follow ageing, or use siblings."
        return replace(
            fitted,
            head_reason=f"{fitted.head_reason} {unsuited}",
            warnings=(loss,) if _is_lit_sweep(data) else (),
        )

"""t-SNE with RSLVQ, made able to take a new window."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stefdi.core.modelfile import Label
from stefdi.core.stages import OCTAVE, Calibration, Scaler
from stefdi.errors import require
from stefdi.methods.common.estimator import CoreClassifier, Fitted, Seed
from stefdi.methods.common.network_head import best_inverse_temperature, float_inputs
from stefdi.methods.common.training_set import TrainingSet, folds
from stefdi.methods.rslvq import tsne
from stefdi.methods.rslvq.mapping import EmbeddedCases, Mapping
from stefdi.methods.rslvq.prototypes import TwoStages
from stefdi.methods.rslvq.window_points import WindowPoints
from stefdi.support.arrays import Reals
from stefdi.support.progress import Progress

HIDDEN = (48, 32)  # keeps the array within its 60,000 cycles
MIN_WINDOWS = 4
MIN_STEPS, MAX_STEPS = 1500, 100_000  # a step for each window, within these
# A prototype is this wide in the guided embedding, whose spread is 1. It is narrower with more than
# four classes.
WIDTH = 0.6
LANDMARKS = 600  # training windows whose places the file keeps, for reports
PLAIN_SHARPNESS = 20  # the octaves that make the calibration pass the head's posteriors on


@dataclass(frozen=True)
class FloatModel:
    """The model before quantising. The trainer uses it only to measure what that costs."""

    scaler: Scaler
    mapping: Mapping | None
    prototypes: TwoStages

    def log_posteriors(self, features: NDArray[np.int32]) -> Reals:
        inputs = float_inputs(self.scaler, features)
        return self.prototypes.log_posteriors(self.mapping(inputs) if self.mapping else inputs)

    def predict(self, features: NDArray[np.int32]) -> NDArray[np.intp]:
        return np.asarray(self.log_posteriors(features).argmax(axis=1))


def _steps_for(cases: int) -> int:
    return int(np.clip(cases, MIN_STEPS, MAX_STEPS))


class RslvqClassifier(CoreClassifier):
    """t-SNE, a network into its embedding and RSLVQ prototypes there, run by the C core.

    Parameters
    ----------
    channels : sequence of str, optional
        A name for each channel of `X`, with a unit if wanted: `"current [A]"`.
    published : bool
        Use the method as published: t-SNE does not see the labels, the network only copies it, and
        there is no `unknown`.
    tsne : bool
        If false, the prototypes lie among the windows themselves, and there is no network.
    healthy : label, optional
        The label that means no fault. The first stage parts it from all others.
    random_state : int, numpy.random.RandomState or None
        The seed. The same seed and data give the same model file.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(0, 0.02, (20, 16))
    >>> volts = np.repeat([3.3, 2.9], 10)[:, None] + noise
    >>> fitted = RslvqClassifier(tsne=False).fit(volts, ["healthy"] * 10 + ["sag"] * 10)
    >>> fitted.predict(volts[[0, -1]]).tolist()
    ['healthy', 'sag']
    """

    _takes_burst_rule = True

    def __init__(
        self,
        *,
        channels: Sequence[str] | None = None,
        published: bool = False,
        tsne: bool = True,
        healthy: Label | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.channels = channels
        self.published = published
        self.tsne = tsne
        self.healthy = healthy
        self.random_state = random_state

    def _method(self) -> str:
        return "rslvq-paper" if self.published else "rslvq" if self.tsne else "rslvq-plain"

    def _fit_float(
        self,
        embedded: EmbeddedCases,
        scaler: Scaler,
        healthy: int | None,
        rng: np.random.Generator,
        at_share: Callable[[float], None],
    ) -> FloatModel:
        def prototypes(points: Reals, width: float | None = None) -> TwoStages:
            return TwoStages.fit(points, embedded.labels, embedded.weights, healthy, rng, width)

        if not self.tsne:
            return FloatModel(scaler, None, prototypes(embedded.inputs))
        cases, inputs = embedded.inputs.shape
        mapping = Mapping([inputs, *HIDDEN, tsne.DIMENSIONS], rng)
        width = WIDTH * min(2 / (embedded.labels.max() + 1) ** 0.5, 1)
        guide = None if self.published else prototypes(embedded.places, width)
        steps = _steps_for(cases)
        usual = embedded.inputs if healthy is None else embedded.inputs[embedded.labels == healthy]
        mapping.learn(replace(embedded, prototypes=guide), usual, steps, rng, at_share)
        places = mapping(embedded.inputs)
        if guide is None:
            return FloatModel(scaler, mapping, prototypes(places))
        return FloatModel(
            scaler, mapping, guide.ascended(places, embedded.labels, embedded.weights, rng)
        )

    def _fit_stages(
        self, data: TrainingSet, rng: np.random.Generator, progress: Progress
    ) -> Fitted:
        healthy = data.description.healthy
        require(self.tsne or not self.published, "The published method has t-SNE.")
        require(
            len(data.description.classes) > 1,
            "RSLVQ needs two classes or more. `ste-prony` can learn from healthy data alone.",
        )
        require(len(data) >= MIN_WINDOWS, f"RSLVQ needs {MIN_WINDOWS} windows or more.")
        points = WindowPoints.of(data, self.published, rng)
        features = data.features(points.sections)
        scaler = points.scaler(features, data.labels)
        inputs = places = float_inputs(scaler, features)
        if self.tsne:
            progress("Laying the windows out", None)
            places = tsne.lay_out(inputs, data.labels, not self.published, rng)
        embedded = EmbeddedCases(inputs, places, data.labels, data.balance)

        def fit(part: EmbeddedCases, activity: str) -> FloatModel:
            return self._fit_float(part, scaler, healthy, rng, lambda at: progress(activity, at))

        # A network is surer of the windows that it learnt from than it should be of new ones.
        held, inverse_temperature = folds(data, 4) == 1, 0.0
        if held.any() and data.targets[~held].any(axis=0).all():
            logs = fit(embedded.subset(~held), "Trying held-out runs").log_posteriors(
                features[held]
            )
            inverse_temperature = best_inverse_temperature(
                logs, data.targets[held], embedded.weights[held]
            )[1]
        model = fit(embedded, "Training")

        stages, seen = points.sections, scaler
        landmarks: tuple[tuple[int, ...], ...] = ()
        if model.mapping:
            progress("Quantising", None)
            guided = replace(embedded, prototypes=None if self.published else model.prototypes)
            steps = _steps_for(len(data)) // 10
            stages += deepcopy(model.mapping).quantised(scaler, guided, steps, rng)
            index = features.shape[1] + np.arange(tsne.DIMENSIONS)
            seen = Scaler(index, 0 * index, 0 * index + 4)
            some = data.sample(LANDMARKS, rng)
            drawn = np.column_stack([some.features(stages)[:, index], some.labels])
            landmarks = tuple(map(tuple, drawn.tolist()))
        calibration = Calibration(round((PLAIN_SHARPNESS + inverse_temperature) * OCTAVE))
        stages += [model.prototypes.head(seen).section(), calibration.section()]
        if not self.published:
            progress("Learning what is known", None)
            stages += points.novelty(data, features, rng)
        return Fitted(stages, scaler.index.tolist(), model, landmarks)

"""What every trainer shares: scikit-learn's interface, with the C core doing the predicting."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
from threadpoolctl import threadpool_limits

from stefdi.core import engine, modelfile
from stefdi.core.features import as_numbers, check_window
from stefdi.core.loaded import LoadedModel, loaded_of
from stefdi.core.modelfile import Description, Label
from stefdi.core.sections import Section
from stefdi.errors import StefdiError, require
from stefdi.methods.common.examples import UNLABELLED, Examples
from stefdi.methods.common.renumbering import healthy_like, renumbered
from stefdi.methods.common.scaling import HEADROOM, channel_input, condition_input
from stefdi.methods.common.training_set import TrainingSet, conditions_stage
from stefdi.model import Model
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.conditions import condition_means
from stefdi.telemetry.tables.headers import CONDITIONS, Header, name_key

HEALTHY_NAMES = (
    "n",
    "healthy",
    "normal",
    "nominal",
    "ok",
    "good",
    "nofault",
    "nofailure",
    "faultfree",
    "f0",
)

Seed = int | np.random.RandomState | None


@dataclass(frozen=True)
class Fitted:
    """A method's stages, and what the trainer needs in order to judge them."""

    stages: list[Section]
    inputs: list[int] = field(default_factory=list)  # the features that the head reads
    unquantised: Any = None  # has `predict(features)`: the head before it was rounded to integers
    landmarks: tuple[tuple[int, ...], ...] = ()  # as in a `Description`
    cycles: int | None = None  # an upper bound on one window's R3000 cycles, if the method has one
    is_screened: bool = True  # whether lost samples are bridged, which takes cycles
    head_reason: str | None = None  # why it has this head, if the method has several
    warnings: tuple[str, ...] = ()
    light_scale: int | None = None  # the feature to which the inputs are proportional, if any


def seed_of(random_state: Seed) -> int:
    """A number as it is; otherwise one drawn from the state, or for None from numpy's own."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31 - 1))
    require(
        isinstance(random_state, int | np.integer) and random_state >= 0,
        f"The seed must not be negative, and must be a whole number or None, not {random_state!r}.",
    )
    return int(random_state)


def healthy_index(classes: Sequence[Label], healthy: Label | None) -> int | None:
    names = [str(label) for label in classes]
    if healthy is not None:
        require(
            str(healthy) in names,
            f"The healthy class {healthy!r} is not among the labels ({', '.join(names)}).",
        )
        return names.index(str(healthy))
    found = [index for index, name in enumerate(names) if name_key(name) in HEALTHY_NAMES]
    return 0 if len(names) == 1 else found[0] if len(found) == 1 else None


def classes_of(labels: NDArray[Any]) -> tuple[tuple[Label, ...], NDArray[np.int64]]:
    try:
        found, index = np.unique(labels, return_inverse=True)
    except TypeError:
        raise StefdiError(
            "The labels must be all text or all numbers, with none missing."
        ) from None
    classes = tuple(label.item() if isinstance(label, np.generic) else label for label in found)
    require(
        len(classes) <= engine.MAX_CLASSES,
        f"There are {len(classes)} different labels; a model can have {engine.MAX_CLASSES}. "
        "A label names a class, and cannot be a continuous value.",
    )
    for label in classes:
        require(isinstance(label, Label) and label == label, f"{label!r} cannot be a label.")
        require(
            label not in engine.NON_CLASSES.values(),
            f"The label {label!r} is a diagnosis of stefdi's own. Rename that class.",
        )
    return classes, index


def _inputs(
    examples: Examples, like: LoadedModel | None, headroom: int
) -> tuple[tuple[engine.Input, ...], ...]:
    if like is not None:
        return like.description.channels, like.description.conditions[: len(examples.conditions)]
    return (
        tuple(
            channel_input(h, examples.samples[:, i], headroom)
            for i, h in enumerate(examples.channels)
        ),
        tuple(
            condition_input(h, examples.condition_values[:, i])
            for i, h in enumerate(examples.conditions)
        ),
    )


def _training_set(
    examples: Examples, method: str, healthy: Label | None, like: LoadedModel | None, headroom: int
) -> TrainingSet:
    cases, channel_count, window = examples.samples.shape
    require(cases > 0, "There are no windows to train on.")
    check_window(window)
    require(
        1 <= channel_count <= engine.MAX_CHANNELS
        and len(examples.conditions) <= engine.MAX_CONDITIONS,
        f"A model takes 1 to {engine.MAX_CHANNELS} channels and up to {engine.MAX_CONDITIONS} "
        f"conditions, not {channel_count} and {len(examples.conditions)}. Choose with --channels.",
    )
    classes, labels = classes_of(examples.labels)
    channels, conditions = _inputs(examples, like, headroom)
    samples = np.concatenate(
        [
            engine.to_counts(examples.samples[at : at + 4096], channels)
            for at in range(0, cases, 4096)
        ]
    )
    require(
        samples.min() >= 0,
        "Some samples are beyond the range of the model given with --like.",
    )
    counts = engine.to_counts(examples.condition_values, conditions)
    targets = np.eye(len(classes))[labels] if examples.targets is None else examples.targets
    places = examples.locations
    locations = tuple(str(places.get(label, "")) for label in classes) if places else ()
    if like is None:
        healthy_class = healthy_index(classes, healthy)
    else:
        name = healthy_like(like.description, healthy)
        healthy_class = next((i for i, label in enumerate(classes) if str(label) == name), None)
    description = Description(
        method=method,
        window=window,
        channels=channels,
        conditions=conditions,
        classes=classes,
        healthy=healthy_class,
        period=examples.period,
        locations=locations,
    )
    data = TrainingSet(
        description,
        conditions_stage(conditions, counts),
        samples,
        counts,
        labels,
        examples.runs,
        targets.astype(np.float32),
    )
    data = data.subset(data.is_lit())
    for index in np.setdiff1d(labels, data.labels):
        raise StefdiError(f"Every window of {classes[index]!r} is dark, so it cannot be learnt.")
    return data


def _clipped(counts: engine.Counts) -> engine.Counts:
    return np.where(counts == engine.OVER_RANGE, engine.MAX_COUNT, np.maximum(counts, 0))


class CoreClassifier(ClassifierMixin, BaseEstimator):
    """A classifier whose fitted form, `model_`, is a model file that the C core runs.

    `X` is cases x channels x time, or cases x time. `channels` names its second axis, with units if
    wanted. As in a table, `irradiance` and `temperature` are conditions: each window's mean is
    used.
    """

    channels: Sequence[str] | None
    healthy: Label | None
    random_state: Seed
    _takes_burst_rule = False  # for training windows that come in bursts

    def _method(self) -> str:
        raise NotImplementedError

    def _fit_stages(
        self, data: TrainingSet, rng: np.random.Generator, progress: Progress
    ) -> Fitted:
        raise NotImplementedError

    def _evidence_rule(self, data: TrainingSet) -> modelfile.EvidenceRule:
        is_for_bursts = self._takes_burst_rule and data.is_bursts
        return modelfile.BURST_RULE if is_for_bursts else modelfile.EvidenceRule()

    def _headroom(self, examples: Examples) -> int:
        """How many times its largest value in training a channel may be, and have a count."""
        return HEADROOM

    def _trial_warnings(self, data: TrainingSet, engine: engine.Engine) -> list[str]:
        """Warnings about the fitted model, as `engine` runs it with the classes of `data`."""
        return []

    def _split(self, X: ArrayLike) -> tuple[list[Header], list[Header], NDArray[Any], NDArray[Any]]:
        """The headers of the channels and of the conditions, and then the readings of each."""
        require(not issparse(X), "X must not be sparse. Use X.toarray().")
        values = as_numbers(np.asanyarray(X) if hasattr(X, "__array__") else X, "X")
        values = values[:, None] if values.ndim == 2 else values
        require(
            values.ndim == 3,
            f"X must be cases x channels x time, not {values.shape}. Reshape your data.",
        )
        given = [self.channels] if isinstance(self.channels, str) else self.channels
        names = [] if given is None else list(map(str, given))
        names = names or [f"channel_{i + 1}" for i in range(values.shape[1])]
        headers = [Header.parse(name) for name in names]
        require(
            len({header.key for header in headers}) == len(headers) == values.shape[1],
            f"X has {values.shape[1]} channels, so `channels` needs as many different names.",
        )
        for case in np.flatnonzero(~np.isfinite(values).all(axis=(1, 2))):
            raise StefdiError(
                f"Window {case} of X has a missing or non-finite sample (NaN or inf)."
            )
        slow = np.array([header.key in CONDITIONS for header in headers])
        slow &= ~slow.all()
        return (
            [header for header, is_slow in zip(headers, slow, strict=True) if not is_slow],
            [header for header, is_slow in zip(headers, slow, strict=True) if is_slow],
            values[:, ~slow],
            values[:, slow],
        )

    def fit(
        self, X: ArrayLike, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Train, and keep the model file in `model_`.

        Parameters
        ----------
        X : array_like
            Cases x channels x time, or cases x time. [each channel's unit]
        y : array_like, optional
            Each window's label. Without it, every window is taken as healthy.
        groups : array_like, optional
            Each window's run, so that the trainer's own checks never split one.

        Returns
        -------
        self
        """
        channels, conditions, samples, readings = self._split(X)
        labels = np.full(len(samples), UNLABELLED) if y is None else np.asarray(y)
        if labels.shape[1:] == (1,):
            labels = column_or_1d(labels, warn=True)
        runs = np.zeros(len(samples)) if groups is None else np.asarray(groups)
        require(
            labels.shape == runs.shape == (len(samples),),
            f"X has {len(samples)} windows, so `y` and `groups` need one entry for each.",
        )
        run_numbers = np.unique(runs, return_inverse=True)[1]
        means = condition_means(readings)
        examples = Examples(channels, conditions, samples, means, labels, run_numbers)
        self._fit_examples(examples)
        validate_data(self, X, skip_check_array=True)
        for warning in self._fitted.warnings:
            warnings.warn(warning, stacklevel=2)
        return self

    def _fit_examples(
        self, examples: Examples, progress: Progress = silent, like: LoadedModel | None = None
    ) -> Self:
        seed = seed_of(self.random_state)
        data = _training_set(examples, self._method(), self.healthy, like, self._headroom(examples))
        # Several threads would add in a different order from run to run.
        with threadpool_limits(1):
            self._fitted = self._fit_stages(data, np.random.default_rng(seed), progress)
        reason = {"head_reason": self._fitted.head_reason} if self._fitted.head_reason else {}
        training = {**reason, "seed": seed, "windows": len(data)}
        description = replace(data.description, training=training, landmarks=self._fitted.landmarks)
        stages = [*data.first_stages, *self._fitted.stages]
        if self._fitted.is_screened:
            stages = data.model_stages(self._fitted.stages)
        rule = self._evidence_rule(data)
        core = engine.Engine(modelfile.pack(modelfile.core_sections(description, stages, rule)))
        found = *self._fitted.warnings, *self._trial_warnings(data, core)
        self._fitted = replace(self._fitted, warnings=found)
        if like is not None:
            description, stages = renumbered(like.description, description, stages)
        typical = np.median(data.conditions, axis=0).astype(int).tolist()
        self.model_ = Model(modelfile.encode(description, stages, typical, rule))
        self.classes_ = np.unique(examples.labels)
        return self

    def _outputs(self, X: ArrayLike) -> engine.Outputs:
        """scikit-learn needs a class for every window, so say where the core would give none."""
        check_is_fitted(self)
        model = loaded_of(self.model_)
        _, _, samples, readings = self._split(X)
        try:
            validate_data(self, X, skip_check_array=True, reset=False)
        except ValueError as error:
            raise StefdiError(str(error)) from None
        means = condition_means(readings, model.description.conditions)
        samples, conditions = model.counts(samples, means)
        is_beyond = np.asarray((samples < 0).any(axis=(1, 2)) | (conditions < 0).any(axis=1))
        outputs = model.engine.run(_clipped(samples), _clipped(conditions))
        for is_odd, what in (
            (is_beyond, "are beyond the model's range, and were clipped to it"),
            (outputs.diagnosis == engine.DARK, "are dark, so no class is likelier than another"),
        ):
            if is_odd.any():
                warnings.warn(
                    f"{is_odd.sum():,} of {len(is_odd):,} windows (the first is {is_odd.argmax()}) "
                    f"{what}. Their classes are guesses; `model_.diagnose` gives them none.",
                    stacklevel=3,
                )
        return outputs

    def predict_proba(self, X: ArrayLike) -> NDArray[np.float64]:
        """Each class's probability, from the C core.

        Parameters
        ----------
        X : array_like
            Windows, as for `fit`. One that is dark, or beyond the model's range, raises a warning.

        Returns
        -------
        numpy.ndarray
            Cases x classes, in the order of `classes_`.

        Examples
        --------
        >>> from stefdi import StePronyClassifier
        >>> volts = np.random.default_rng(0).normal([[3.3]] * 8 + [[2.9]] * 8, 0.02, (16, 20))
        >>> fitted = StePronyClassifier(published=True).fit(volts, 8 * ["ok"] + 8 * ["sag"])
        >>> fitted.predict_proba(volts[[0, -1]]).round().tolist()
        [[1.0, 0.0], [0.0, 1.0]]
        """
        return self._outputs(X).probabilities

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The likeliest class, as scikit-learn expects. `model_.diagnose` may say `unknown`.

        Parameters
        ----------
        X : array_like
            Windows, as for `fit`. One that is dark, or beyond the model's range, raises a warning.

        Returns
        -------
        numpy.ndarray
            A label for each window.

        Examples
        --------
        >>> from stefdi import StePronyClassifier
        >>> volts = np.random.default_rng(0).normal([[3.3]] * 8 + [[2.9]] * 8, 0.02, (16, 20))
        >>> fitted = StePronyClassifier(published=True).fit(volts, 8 * ["ok"] + 8 * ["sag"])
        >>> fitted.predict(volts[[0, -1]]).tolist()
        ['ok', 'sag']
        """
        best = self._outputs(X).scores.argmax(axis=1)
        return np.asarray(self.classes_[best])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.target_tags.required = False
        return tags

"""Training with some runs held out, and judging the saved model on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stefdi.core.engine import DARK
from stefdi.core.loaded import NO_HEALTHY_CLASS, LoadedModel, loaded_of, split_head
from stefdi.core.matched_stage import SCALE_ONE
from stefdi.methods.common.distinctness import distinctness
from stefdi.methods.common.estimator import CoreClassifier, seed_of
from stefdi.methods.common.examples import Examples
from stefdi.methods.common.validation import Baselines, Mask, Validation, hold_out, share_of
from stefdi.methods.common.validation import check_holdout as check_holdout
from stefdi.support.progress import Progress, silent

CLOSEST_PAIRS = 5
COSTLY_QUANTISING = 0.01  # Losing more accuracy than this to integers gets a warning.
DISTINCTNESS_WINDOWS = 20_000
MAX_NAMED = 10  # classes in a message


@dataclass(frozen=True)
class Trained:
    model: LoadedModel
    summary: dict[str, Any]
    warnings: list[str]


def _quantising_scores(estimator: CoreClassifier, tested: Examples) -> dict[str, Any]:
    """The float head cannot say `unknown`, so the saved one is also scored without it."""
    if estimator._fitted.unquantised is None or not len(tested.labels):
        return {}
    model = loaded_of(estimator.model_)
    outputs = model.run(tested.samples, tested.condition_values, with_features=True)
    lit = outputs.diagnosis != DARK
    if not lit.any():
        return {}
    truth = tested.labels[lit]
    likeliest = np.array(list(map(str, model.classes)))[outputs.scores[lit].argmax(axis=1)]
    floating = estimator.classes_[estimator._fitted.unquantised.predict(outputs.features[lit])]
    return {
        "quantised_accuracy": share_of(likeliest == truth.astype(str)),
        "float_accuracy": share_of(floating == truth),
    }


def _distinctness(estimator: CoreClassifier, examples: Examples) -> dict[str, Any]:
    if not estimator._fitted.inputs:
        return {}
    model = loaded_of(estimator.model_)
    rng = np.random.default_rng(0)
    some = examples.subset(
        rng.random(len(examples.labels)) * len(examples.labels) < DISTINCTNESS_WINDOWS
    )
    outputs = model.run(some.samples, some.condition_values, with_features=True)
    lit = outputs.diagnosis != DARK
    labels = np.searchsorted(estimator.classes_, some.labels)
    features = outputs.features[lit]
    inputs = features[:, estimator._fitted.inputs].astype(float)
    if (scale := estimator._fitted.light_scale) is not None:
        # The head allows for the light, so a change of light must not count as a class's scatter.
        inputs *= SCALE_ONE / np.maximum(features[:, [scale]], 1)
    found = distinctness(inputs, labels[lit])
    names = estimator.classes_.tolist()
    return {
        "features": found.features,
        "feature_rank": found.rank,
        "closest_classes": [
            {"first": names[a], "second": names[b], "separation": round(gap, 2)}
            for gap, a, b in found.pairs[:CLOSEST_PAIRS]
        ],
    }


def _warnings(model: LoadedModel, examples: Examples, scores: dict[str, Any]) -> list[str]:
    warnings = []
    cost = scores.get("float_accuracy", 0) - scores.get("quantised_accuracy", 0)
    if cost > COSTLY_QUANTISING:
        warnings.append(f"Quantising cost {100 * cost:.1f} points of held-out accuracy.")
    if not scores["held_out_windows"]:
        warnings.append("No windows were held out, so the model's accuracy is not known.")
    if scores.get("false_alarm_runs"):
        warnings.append(
            f"The model confirms a fault, or `unknown`, on {scores['false_alarm_runs']:,} of "
            f"{scores['healthy_runs']:,} held-out healthy runs. Expect false alarms: train on "
            "more healthy data, from all the conditions that it will meet."
        )
    present = set(np.unique(examples.labels).astype(str))
    absent = [str(label) for label in model.classes if str(label) not in present]
    if absent:
        names = ", ".join(absent[:MAX_NAMED]) + ", ..." * (len(absent) > MAX_NAMED)
        warnings.append(
            f"The data has no window of {names}. Each keeps its class number, and is never "
            "diagnosed."
        )
    if model.description.healthy is None:
        warnings.append(NO_HEALTHY_CLASS)
    elif str(model.classes[model.description.healthy]) in absent:
        warnings.append("The healthy class is among those, so every window will be an alarm.")
    return warnings


def reported(
    estimator: CoreClassifier,
    examples: Examples,
    folds: Sequence[Mask],
    validation: Validation,
    facts: dict[str, Any],
    advice: str,
) -> Trained:
    """A fitted estimator's model, with its validation on `folds` and more `facts` on record."""
    model, scores, warnings = loaded_of(estimator.model_), validation.scores(examples), []
    if len(validation.rows) and len(estimator.classes_) > 1:
        baselines = Baselines.of(examples, folds, np.random.default_rng(0))
        scores |= baselines.scores(validation)
        warnings = baselines.warnings(validation, advice)
    scores |= facts
    model = model.with_training(scores)
    recorded, head = split_head(model)
    summary = {
        "method": model.method,
        "classes": list(model.classes),
        **recorded,
        **_distinctness(estimator, examples),
        **head,
    }
    return Trained(
        model,
        summary,
        [*_warnings(model, examples, scores), *warnings, *estimator._fitted.warnings],
    )


def train(
    estimator: CoreClassifier,
    examples: Examples,
    holdout: float = 0.2,
    progress: Progress = silent,
    like: LoadedModel | None = None,
) -> Trained:
    """Fit on all but the held-out runs. The model that is scored is the one that is returned."""
    held = hold_out(examples, holdout, np.random.default_rng(seed_of(estimator.random_state)))
    estimator._fit_examples(examples.subset(~held), progress, like)
    progress("Checking the saved model", None)
    validation = Validation.of(loaded_of(estimator.model_), examples, held)
    facts = _quantising_scores(estimator, examples.subset(held))
    advice = "Check the labels and the window, or try --method auto."
    return reported(estimator, examples, [held], validation, facts, advice)

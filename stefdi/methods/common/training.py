"""Training with some runs held out, and judging the saved model on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import DARK, UNKNOWN
from stefdi.core.loaded import LoadedModel, loaded_of
from stefdi.errors import require
from stefdi.methods.common.distinctness import distinctness
from stefdi.methods.common.estimator import CoreClassifier
from stefdi.methods.common.examples import Examples
from stefdi.support.progress import Progress, silent

CLOSEST_PAIRS = 5
COSTLY_QUANTISING = 0.01  # of accuracy
DISTINCTNESS_WINDOWS = 20_000


@dataclass(frozen=True)
class Trained:
    model: LoadedModel
    summary: dict[str, Any]
    warnings: list[str]


def check_holdout(share: float) -> None:
    require(0 <= share <= 0.5, f"The share to hold out must be from 0 to 0.5, not {share}.")


def hold_out(examples: Examples, share: float, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Which windows to hold out: whole runs, about `share` of each class's.

    A class that is only ever in one run gives up the end of its time there instead.
    """
    check_holdout(share)
    held = np.zeros(len(examples.labels), bool)
    if share == 0:
        return held
    _, labels = np.unique(examples.labels, return_inverse=True)
    _, runs = np.unique(examples.runs, return_inverse=True)
    has = np.zeros((runs.max() + 1, labels.max() + 1), bool)
    has[runs, labels] = True
    runs_with = has.sum(axis=0)
    # Each run is drawn along with the others of its rarest class.
    rarest = np.where(has, runs_with, np.inf).argmin(axis=1)
    left = runs_with.copy()
    is_held = np.zeros(len(has), bool)
    for label in np.unique(rarest):
        own = rng.permutation(np.flatnonzero(rarest == label))
        for run in own[: max(round(share * len(own)), 1)]:
            if (left[has[run]] > 1).all():
                is_held[run] = True
                left -= has[run]
    held = is_held[runs]
    for label in np.flatnonzero(runs_with == 1):
        rows = np.flatnonzero(labels == label)
        held[rows[len(rows) - round(share * len(rows)) :]] = len(rows) > 1
    return held


def _held_out_scores(estimator: CoreClassifier, tested: Examples) -> dict[str, Any]:
    outputs = loaded_of(estimator.model_).run(
        tested.samples, tested.condition_values, with_features=True
    )
    lit = outputs.diagnosis != DARK
    if not lit.any():
        return {"held_out_windows": 0}
    truth = np.searchsorted(estimator.classes_, tested.labels)[lit]

    def share(hits: NDArray[np.bool_]) -> float:
        return round(float(hits.mean()), 4)

    scores = {
        "held_out_windows": int(lit.sum()),
        "held_out_runs": len(np.unique(tested.runs)),
        "accuracy": share(outputs.diagnosis[lit] == truth),
        "unknown_share": share(outputs.diagnosis[lit] == UNKNOWN),
    }
    if estimator._fitted.unquantised is not None:
        # The float network cannot say `unknown`, so the saved one is also scored without it.
        floating = estimator._fitted.unquantised.predict(outputs.features[lit])
        scores["quantised_accuracy"] = share(outputs.scores[lit].argmax(axis=1) == truth)
        scores["float_accuracy"] = share(floating == truth)
    return scores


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
    found = distinctness(outputs.features[lit][:, estimator._fitted.inputs], labels[lit])
    return {
        "features": found.features,
        "feature_rank": found.rank,
        "closest_classes": [
            {"first": model.classes[a], "second": model.classes[b], "separation": round(gap, 2)}
            for gap, a, b in found.pairs[:CLOSEST_PAIRS]
        ],
    }


def _warnings(model: LoadedModel, scores: dict[str, Any]) -> list[str]:
    warnings = []
    cost = scores.get("float_accuracy", 0) - scores.get("quantised_accuracy", 0)
    if cost > COSTLY_QUANTISING:
        warnings.append(f"Quantising cost {100 * cost:.1f} points of held-out accuracy.")
    if not scores["held_out_windows"]:
        warnings.append("No windows were held out, so the model's accuracy is not known.")
    if model.description.healthy is None:
        warnings.append(
            "No class is known to be the healthy one, so none is guarded against false alarms. "
            "Name it with --healthy."
        )
    return warnings


def train(
    estimator: CoreClassifier,
    examples: Examples,
    holdout: float = 0.2,
    progress: Progress = silent,
    like: LoadedModel | None = None,
) -> Trained:
    """Fit on all but the held-out runs. The model that is scored is the one that is returned."""
    require(estimator.random_state >= 0, "The seed must not be negative.")
    held = hold_out(examples, holdout, np.random.default_rng(estimator.random_state))
    fitted = examples.subset(~held)
    estimator._fit_examples(fitted, progress, like)
    progress("Checking the saved model", None)
    scores: dict[str, Any] = {"held_out_windows": 0}
    if held.any():
        scores = _held_out_scores(estimator, examples.subset(held))
    model = loaded_of(estimator.model_).with_training(scores)
    summary = {
        "method": model.method,
        "classes": list(model.classes),
        **model.description.training,
        **_distinctness(estimator, fitted),
    }
    return Trained(model, summary, _warnings(model, scores))

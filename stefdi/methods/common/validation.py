"""Holding windows out by run or by time, and what a saved model makes of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import ExtraTreesClassifier

from stefdi.core.engine import DARK, NONE, UNKNOWN
from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.methods.common.examples import Examples
from stefdi.methods.common.quiet import quiet_scikit_learn

Mask = NDArray[np.bool_]

# A paired difference of this many standard errors comes by chance one time in twenty.
CLEAR_LEAD = 1.645
# A model should mend at least this share of the errors of always saying the commonest class.
MIN_ERRORS_MENDED = 0.2
BASELINE_TREES, BASELINE_WINDOWS = 60, 4000
MIN_BASELINE_LEAD = 0.02  # A smaller lead in accuracy is not worth a change of method.


def check_holdout(share: float) -> None:
    require(0 <= share <= 0.5, f"The share to hold out must be from 0 to 0.5, not {share}.")


class _Runs:
    """Which run has which class. Each run is drawn along with the others of its rarest class."""

    def __init__(self, examples: Examples) -> None:
        _, self.labels = np.unique(examples.labels, return_inverse=True)
        _, self.runs = np.unique(examples.runs, return_inverse=True)
        self.has = np.zeros((self.runs.max() + 1, self.labels.max() + 1), bool)
        self.has[self.runs, self.labels] = True
        self.runs_with = self.has.sum(axis=0)

    def shuffled(self, rng: np.random.Generator) -> Iterator[NDArray[np.int64]]:
        rarest = np.where(self.has, self.runs_with, np.inf).argmin(axis=1)
        return (rng.permutation(np.flatnonzero(rarest == label)) for label in np.unique(rarest))

    def windows_of(self, wanted: NDArray[np.int64]) -> Mask:
        """The windows of each `wanted` run that can go and leave every class a run to train on."""
        left, is_held = self.runs_with.copy(), np.zeros(len(self.has), bool)
        for run in wanted:
            if (left[self.has[run]] > 1).all():
                is_held[run] = True
                left -= self.has[run]
        return is_held[self.runs]

    def lone_classes(self) -> Iterator[NDArray[np.intp]]:
        """The windows of each class that has several, all in one run."""
        lone = (np.flatnonzero(self.labels == n) for n in np.flatnonzero(self.runs_with == 1))
        return (rows for rows in lone if len(rows) > 1)


def hold_out(examples: Examples, share: float, rng: np.random.Generator) -> Mask:
    """Which windows to hold out: whole runs, about `share` of each class's.

    A class that is only ever in one run gives up the end of its time there instead.
    """
    check_holdout(share)
    if share == 0:
        return np.zeros(len(examples.labels), bool)
    runs = _Runs(examples)
    wanted = [own[: max(round(share * len(own)), 1)] for own in runs.shuffled(rng)]
    held = runs.windows_of(np.concatenate(wanted))
    for rows in runs.lone_classes():
        held[rows[len(rows) - round(share * len(rows)) :]] = True
    return held


def folds_out(examples: Examples, count: int, rng: np.random.Generator) -> list[Mask]:
    """As `hold_out`, up to `count` times over, with no window held out twice."""
    runs = _Runs(examples)
    dealt = np.concatenate(list(runs.shuffled(rng)))
    folds = [runs.windows_of(dealt[index::count]) for index in range(count)]
    for rows in runs.lone_classes():
        for held, stretch in zip(folds, np.array_split(rows, count), strict=True):
            held[stretch] = True
    return [held for held in folds if held.any()]


def is_clearly_better(hits: Mask, other_hits: Mask) -> bool:
    """By McNemar's test, on the same windows."""
    return bool(hits.sum() - other_hits.sum() > CLEAR_LEAD * np.sqrt((hits != other_hits).sum()))


def share_of(hits: Mask) -> float:
    return round(float(hits.mean()), 4)


@dataclass(frozen=True)
class Validation:
    """An entry for each held-out window that is not dark."""

    rows: NDArray[np.intp]  # each window's row among the examples
    hits: Mask
    is_unknown: Mask
    is_healthy: Mask  # the window is healthy, and so was all of its run before it
    is_alarmed: Mask  # a fault or `unknown` stands confirmed

    @classmethod
    def of(cls, model: LoadedModel, examples: Examples, held: Mask) -> "Validation":
        rows = np.flatnonzero(held)
        _, runs = np.unique(examples.runs[rows], return_inverse=True)
        counts = model.counts(examples.samples[rows], examples.condition_values[rows])
        outputs = model.engine.run(*counts, runs)
        number = {str(label): index for index, label in enumerate(model.classes)}
        truth = np.array([number[str(label)] for label in examples.labels[rows].tolist()], int)
        healthy, places = model.description.healthy, np.arange(len(rows))
        first_fault = np.full(len(rows), len(rows))
        np.minimum.at(first_fault, runs, np.where(truth == healthy, len(rows), places))
        columns = (
            rows,
            outputs.diagnosis == truth,
            outputs.diagnosis == UNKNOWN,
            places < first_fault[runs],
            (outputs.confirmed != healthy) & (outputs.confirmed != NONE),
        )
        return cls(*(column[outputs.diagnosis != DARK] for column in columns))

    @classmethod
    def join(cls, parts: Sequence["Validation"]) -> "Validation":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def scores(self, examples: Examples) -> dict[str, Any]:
        if not len(self.rows):
            return {"held_out_windows": 0}
        runs = examples.runs[self.rows]
        return {
            "held_out_windows": len(self.rows),
            "held_out_runs": len(np.unique(runs)),
            "accuracy": share_of(self.hits),
            "unknown_share": share_of(self.is_unknown),
            "healthy_runs": len(np.unique(runs[self.is_healthy])),
            "false_alarm_runs": len(np.unique(runs[self.is_healthy & self.is_alarmed])),
        }


@dataclass(frozen=True)
class Baselines:
    """Whether two plain classifiers are right about each window that is ever held out."""

    commonest: Mask
    forest: Mask  # on each channel's mean, deviation, extremes and roughness

    @classmethod
    def of(cls, examples: Examples, folds: Sequence[Mask], rng: np.random.Generator) -> "Baselines":
        _, labels = np.unique(examples.labels, return_inverse=True)

        def statistics(rows: NDArray[np.intp]) -> NDArray[np.float64]:
            samples = examples.samples[rows]
            plain = [each(samples, axis=2) for each in (np.mean, np.std, np.min, np.max)]
            roughness = np.abs(np.diff(samples)).mean(axis=2)
            return np.hstack([*plain, roughness, examples.condition_values[rows]])

        commonest, hits = np.zeros((2, len(labels)), bool)
        for held in folds:
            commonest[held] = labels[held] == np.bincount(labels[~held]).argmax()
            known = rng.permutation(np.flatnonzero(~held))[:BASELINE_WINDOWS]
            table = statistics(known)
            # scikit-learn's trees work in 32 bits, and ignore differences under 1e-7.
            centre, spread = table.mean(axis=0), table.std(axis=0)
            spread[spread == 0] = 1
            forest = ExtraTreesClassifier(BASELINE_TREES, random_state=int(rng.integers(2**31)))
            with quiet_scikit_learn():
                forest.fit((table - centre) / spread, labels[known])
                for rows in np.array_split(
                    np.flatnonzero(held), held.sum() // BASELINE_WINDOWS + 1
                ):
                    hits[rows] = (
                        forest.predict((statistics(rows) - centre) / spread) == labels[rows]
                    )
        return cls(commonest, hits)

    def scores(self, validation: Validation) -> dict[str, Any]:
        return {
            "commonest_class_accuracy": share_of(self.commonest[validation.rows]),
            "plain_forest_accuracy": share_of(self.forest[validation.rows]),
        }

    def warnings(self, validation: Validation, advice: str) -> list[str]:
        hits, commonest, forest = (
            validation.hits,
            self.commonest[validation.rows],
            self.forest[validation.rows],
        )
        found = []
        mends_enough = (~hits).sum() <= (1 - MIN_ERRORS_MENDED) * (~commonest).sum()
        if not hits.all() and not (mends_enough and is_clearly_better(hits, commonest)):
            found.append(
                f"The model is barely better than a plain baseline, if at all: {hits.mean():.0%} "
                f"of {len(hits):,} held-out windows are right, and always saying the commonest "
                f"class gets {commonest.mean():.0%}. {advice}"
            )
        elif is_clearly_better(forest, hits) and forest.mean() - hits.mean() >= MIN_BASELINE_LEAD:
            found.append(
                f"The model is worse than a plain baseline: {hits.mean():.0%} of held-out windows "
                f"are right, and a forest on plain statistics gets {forest.mean():.0%}. {advice}"
            )
        return found

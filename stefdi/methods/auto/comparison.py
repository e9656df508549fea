"""Validating each classifier on the same held-out runs, and choosing one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from stefdi.core.loaded import loaded_of
from stefdi.errors import StefdiError, require
from stefdi.inference.timing_analysis import cost_of
from stefdi.methods.common.command import Request, requested_examples
from stefdi.methods.common.estimator import CoreClassifier, seed_of
from stefdi.methods.common.examples import Examples
from stefdi.methods.common.training import Trained, reported
from stefdi.methods.common.validation import (
    Mask,
    Validation,
    check_holdout,
    folds_out,
    hold_out,
    is_clearly_better,
)
from stefdi.methods.mtes.estimator import DEFAULT_CYCLES, MtesClassifier
from stefdi.methods.rslvq.estimator import RslvqClassifier
from stefdi.methods.ste_prony.estimator import StePronyClassifier

# Under this many windows a fifth is too few to judge by, and too many to spare. Each is then held
# out in turn, and the saved model is fitted on them all.
LITTLE_DATA = 2000
FOLDS = 3
USUAL_HOLDOUT = 0.2


@dataclass
class Entrant:
    """`estimator` is as it was last fitted. `refusal` says why it cannot be chosen."""

    estimator: CoreClassifier
    validation: Validation | None = None
    cycles: int | None = None
    refusal: str = ""

    @property
    def name(self) -> str:
        return self.estimator._method()

    @property
    def hits(self) -> Mask:
        return np.zeros(0, bool) if self.validation is None else self.validation.hits


class Contest:
    def __init__(self, request: Request, examples: Examples, budget: int) -> None:
        self.request, self.examples, self.budget = request, examples, budget
        rng = np.random.default_rng(seed_of(request.seed))
        is_little = len(examples.labels) < LITTLE_DATA
        if is_little:
            # With one window of each class there is nothing to hold out.
            self.folds = folds_out(examples, FOLDS, rng) or [np.zeros(len(examples.labels), bool)]
        else:
            self.folds = [hold_out(examples, request.holdout or USUAL_HOLDOUT, rng)]
        self.refits = is_little or request.holdout == 0

    def _fit(self, entrant: Entrant, examples: Examples, activity: str) -> None:
        def progress(step: str, share: float | None) -> None:
            self.request.progress(f"{entrant.name}, {activity}. {step}", share)

        entrant.estimator = clone(entrant.estimator)
        entrant.estimator._fit_examples(examples, progress, self.request.like)

    def _time(self, entrant: Entrant) -> None:
        """By the method's own bound, or else on the emulator."""
        estimator = entrant.estimator
        try:
            entrant.cycles = estimator._fitted.cycles or cost_of(loaded_of(estimator.model_)).cycles
        except StefdiError as error:
            raise StefdiError(f"It cannot be timed. {error}") from None
        require(entrant.cycles <= self.budget, f"It takes {entrant.cycles:,} cycles.")

    def validate(self, entrant: Entrant) -> None:
        parts = []
        try:
            for number, held in enumerate(self.folds, 1):
                activity = f"fold {number} of {len(self.folds)}"
                self._fit(entrant, self.examples.subset(~held), activity)
                if number == 1:
                    self._time(entrant)
                parts.append(
                    Validation.of(loaded_of(entrant.estimator.model_), self.examples, held)
                )
        except StefdiError as error:
            entrant.refusal = str(error)
            return
        entrant.validation = Validation.join(parts)

    def finish(self, entrant: Entrant) -> None:
        try:
            if self.refits:
                self._fit(entrant, self.examples, "all the data")
                self._time(entrant)
        except StefdiError as error:
            entrant.refusal = str(error)


def best_of(entrants: Sequence[Entrant]) -> Entrant:
    """The first, unless others are clearly more accurate: then the most accurate of those.

    On few windows a worse method often wins by chance, which costs more than choosing gains.
    """
    able = [each for each in entrants if not each.refusal]
    reasons = (f"{each.name}: {each.refusal}" for each in entrants)
    require(able, "\n".join(["No method can be used.", *reasons]))
    better = [each for each in able if is_clearly_better(each.hits, able[0].hits)]
    return max(better, key=lambda each: each.hits.sum(), default=able[0])


def _row(entrant: Entrant, best: Entrant, examples: Examples) -> dict[str, Any]:
    scores = entrant.validation.scores(examples) if entrant.validation else {}
    outcome = "less accurate" if entrant.hits.sum() < best.hits.sum() else "not clearly better"
    return {
        "method": entrant.name,
        **{name: scores.get(name) for name in ("accuracy", "unknown_share", "false_alarm_runs")},
        "cycles": entrant.cycles,
        "outcome": "saved" if entrant is best else entrant.refusal or outcome,
    }


def train(request: Request, cycles: int = DEFAULT_CYCLES) -> Trained:
    """`cycles` is the most that one window may take on the R3000."""
    check_holdout(request.holdout)
    require(cycles > 0, f"--cycles must be above 0, not {cycles:,}.")
    examples, notes = requested_examples(request)
    contest = Contest(request, examples, cycles)
    shared: dict[str, Any] = {"healthy": request.healthy, "random_state": request.seed}
    # In the order of their accuracy on real data.
    entrants = [
        Entrant(MtesClassifier(cycles=cycles, **shared)),
        Entrant(StePronyClassifier(**shared)),
        Entrant(RslvqClassifier(**shared)),
    ]
    for entrant in entrants:
        contest.validate(entrant)
    while True:
        best = best_of(entrants)
        contest.finish(best)
        if not best.refusal:
            break
    assert best.validation is not None
    facts = {"folds": len(contest.folds), "refitted": contest.refits}
    advice = "Check the labels and the window, or give more data."
    trained = reported(best.estimator, examples, contest.folds, best.validation, facts, advice)
    comparison = [_row(each, best, examples) for each in entrants]
    return replace(
        trained,
        summary={**trained.summary, "comparison": comparison},
        warnings=[*notes, *trained.warnings],
    )

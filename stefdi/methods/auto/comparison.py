"""Validating each classifier on the same held-out runs, and choosing one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
COMPARED = "held_out_windows", "accuracy", "unknown_share", "false_alarm_runs"


@dataclass
class Entrant:
    """`estimator` is as it was last fitted. `refusal` says why it cannot be chosen."""

    estimator: CoreClassifier
    parts: list[Validation] = field(default_factory=list)  # one for each fold so far
    cycles: int | None = None
    refusal: str = ""

    @property
    def name(self) -> str:
        return self.estimator._method()

    @property
    def validation(self) -> Validation:
        return Validation.join(self.parts)

    def beside(self, other: "Entrant") -> tuple[Mask, Mask]:
        """The hits of each, on the windows that both have judged."""
        own, others = self.validation, other.validation
        _, mine, theirs = np.intersect1d(own.rows, others.rows, return_indices=True)
        return own.hits[mine], others.hits[theirs]

    def lead_over(self, other: "Entrant") -> int:
        """In windows."""
        own, others = self.beside(other)
        return int(own.sum() - others.sum())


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

    def validate(self, entrant: Entrant, leader: Entrant | None) -> None:
        """Fold by fold, until it is behind the `leader`: it needs a clear lead to be chosen."""
        try:
            for held in self.folds[len(entrant.parts) :]:
                activity = f"fold {len(entrant.parts) + 1} of {len(self.folds)}"
                self._fit(entrant, self.examples.subset(~held), activity)
                model = loaded_of(entrant.estimator.model_)
                entrant.parts.append(Validation.of(model, self.examples, held))
                if leader and entrant.lead_over(leader) < 0:
                    return
                if entrant.cycles is None:
                    self._time(entrant)
        except StefdiError as error:
            entrant.refusal = str(error)

    def finish(self, entrant: Entrant) -> None:
        try:
            if self.refits:
                self._fit(entrant, self.examples, "all the data")
            if self.refits or entrant.cycles is None:
                self._time(entrant)
        except StefdiError as error:
            entrant.refusal = str(error)

    def winner(self, entrants: Sequence[Entrant]) -> Entrant:
        """Fitted and timed. If the best then proves too slow, the others go on without it."""
        while True:
            leader = None
            for entrant in entrants:
                if not entrant.refusal:
                    self.validate(entrant, leader)
                if leader is None and not entrant.refusal:
                    leader = entrant
            best = best_of(entrants)
            self.finish(best)
            if not best.refusal:
                return best


def best_of(entrants: Sequence[Entrant]) -> Entrant:
    """The first, unless others are clearly more accurate: then the most accurate of those.

    On few windows a worse method often wins by chance, which costs more than choosing gains.
    """
    able = [each for each in entrants if not each.refusal]
    reasons = (f"{each.name}: {each.refusal}" for each in entrants)
    require(able, "\n".join(["No method can be used.", *reasons]))
    better = [each for each in able if is_clearly_better(*each.beside(able[0]))]
    return max(better, key=lambda each: each.lead_over(able[0]), default=able[0])


def _row(entrant: Entrant, best: Entrant, examples: Examples) -> dict[str, Any]:
    scores = entrant.validation.scores(examples) if entrant.parts else {}
    if entrant is best or entrant.refusal:
        outcome = entrant.refusal or "saved"
    else:
        outcome = "less accurate" if entrant.lead_over(best) < 0 else "not clearly better"
    return {
        "method": entrant.name,
        **{name: scores.get(name) for name in COMPARED},
        "cycles": entrant.cycles,
        "outcome": outcome,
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
    best = contest.winner(entrants)
    facts = {"folds": len(contest.folds), "refitted": contest.refits}
    advice = "Check the labels and the window, or give more data."
    trained = reported(best.estimator, examples, contest.folds, best.validation, facts, advice)
    comparison = [_row(each, best, examples) for each in entrants]
    return replace(
        trained,
        summary={**trained.summary, "comparison": comparison},
        warnings=[*notes, *trained.warnings],
    )

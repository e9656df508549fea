"""The monitor on seven labelled sets: `STEFDI_DATA=FOLDER python -m tools.results.anomaly_sets`.

Arguments name the sets to score. With `--choose`, it chooses the trainer's shares instead: seven
times with one set left out, which is then scored, and once with all of them.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from stefdi.core import modelfile
from stefdi.core.loaded import LoadedModel
from stefdi.inference.alarm_scores import AlarmScores
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor import bounds, training
from stefdi.methods.monitor.bounds import Shares
from tools.data.anomaly_sets import SETS, cases
from tools.data.histories import Telemetry
from tools.results.markdown import percent, print_table
from tools.results.real_data import data_folder

HEADER = ["Set", "Events", "Found", "False", "F1", "Normal rows in alarm, %", "Settled, %"]
# The values that each share may take. At 0, its term is dropped. With more `noise`, `quiet` or
# `crossings`, the made-up faults of the test suite are found too late.
LADDERS = {
    "level": (0.008, 0.012, 0.018, 0.027, 0.04),
    "step": (0, 0.015, 0.03, 0.06),
    "noise": (0.045, 0.07, 0.1),
    "quiet": (0.15, 0.25, 0.4),
    "scatter": (0, 0.05, 0.1, 0.2),
    "run": (0.3, 0.45, 0.7, 1),
    "stuck": (0.05, 0.18, 0.7),
    "crossings": (0, 1, 2),
}
LEAST_SMAP_F1 = 0.84  # SMAP is the one set from a spacecraft, so the others may not cost it more.
# Each search starts here, and not from the result of a search that has seen every set.
START = Shares(
    level=0.018, step=0.03, noise=0.1, quiet=0.4, scatter=0.1, run=0.7, stuck=0.7, crossings=2
)


def _scores(data: Path, name: str, train: Callable[[Telemetry], Monitor]) -> AlarmScores:
    total, models = AlarmScores(), dict[int, Monitor]()
    for case in cases(data, name):
        if id(case.history) not in models:
            models[id(case.history)] = train(case.history)
        total += case.later.judged(models[id(case.history)]).scored(case.events)
    return total


def set_scores(data: Path, name: str, shares: Shares = bounds.SHARES) -> AlarmScores:
    """Train a monitor on each history with the defaults, and score it on the later rows."""
    with patch.object(bounds, "set_bounds", partial(bounds.set_bounds, shares=shares)):
        return _scores(data, name, Telemetry.trained)


class Trials:
    """Scores any shares on any set. Each history is surveyed once, and only bounded anew.

    The monitors have no relations, so that the tests of single channels are judged on their own.
    """

    def __init__(self, data: Path) -> None:
        self._data = data
        self._trained: dict[int, tuple[Monitor, Sequence[Any]]] = {}
        self.scores = cache(self._scores)

    def _monitor(self, history: Telemetry, shares: Shares) -> Monitor:
        if id(history) not in self._trained:
            with (
                patch.object(training, "relate", return_value=None),
                patch.object(bounds, "set_bounds", wraps=bounds.set_bounds) as called,
            ):
                self._trained[id(history)] = history.trained(), called.call_args.args
        monitor, (_, surveyed, settings) = self._trained[id(history)]
        stage = replace(monitor.stage, watches=monitor.stage.watches.copy())
        bounds.set_bounds(stage.watches, surveyed, settings, shares)
        sections, rule = [stage.section()], modelfile.EvidenceRule()
        return Monitor(LoadedModel(modelfile.encode(monitor.model.description, sections, [], rule)))

    def _scores(self, name: str, shares: Shares) -> AlarmScores:
        return _scores(self._data, name, lambda own: self._monitor(own, shares))


def _neighbours(shares: Shares) -> list[Shares]:
    """Those with one share moved by one rung of its ladder."""
    return [
        shares._replace(**{name: ladder[rung]})
        for name, ladder in LADDERS.items()
        for rung in range(len(ladder))
        if abs(rung - ladder.index(getattr(shares, name))) == 1
    ]


def choose(scores: Callable[[str, Shares], AlarmScores], sets: Sequence[str]) -> Shares:
    """Climb from `START`, by moves that still gain without the set that they help the most.

    If SMAP is among the `sets`, a move toward its least F1 comes before any other.
    """

    def merit(name: str, shares: Shares) -> float:
        """F1 alone would reward an alarm that never ends."""
        total = scores(name, shares).summary
        return float(total["f1"] - total["normal_share_in_alarm"])

    def worth(before: Shares, after: Shares) -> tuple[float, float]:
        gains = np.array([merit(name, after) - merit(name, before) for name in sets])
        smap = scores("smap", after).summary["f1"] if "smap" in sets else 1
        return min(smap, LEAST_SMAP_F1), gains.sum() - gains.max()

    shares = START
    while True:
        best = max([shares, *_neighbours(shares)], key=lambda each: worth(shares, each))
        if best == shares:
            return shares
        shares = best


def score_row(name: str, scores: AlarmScores) -> list[object]:
    total = scores.summary
    shares = (percent(total[f"normal_share_{each}"]) for each in ("in_alarm", "settled"))
    return [name, total["events"], total["found"], total["false"], f"{total['f1']:.3f}", *shares]


def print_choices(data: Path) -> None:
    trials = Trials(data)
    chosen = {name: choose(trials.scores, [each for each in SETS if each != name]) for name in SETS}
    rows = (score_row(name, set_scores(data, name, shares)) for name, shares in chosen.items())
    print_table("Each set while it is left out", HEADER, rows)
    chosen["none"] = choose(trials.scores, SETS)
    print_table("The shares", ["Left out", *Shares._fields], ([n, *s] for n, s in chosen.items()))


def main() -> None:
    if sys.argv[1:] == ["--choose"]:
        print_choices(data_folder())
    else:
        rows = (score_row(name, set_scores(data_folder(), name)) for name in sys.argv[1:] or SETS)
        print_table("The defaults", HEADER, rows)


if __name__ == "__main__":
    main()

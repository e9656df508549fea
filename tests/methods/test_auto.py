import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.errors import require
from stefdi.methods.auto import comparison
from stefdi.methods.auto.comparison import Entrant, best_of
from stefdi.methods.common.command import Request
from stefdi.methods.common.validation import Validation
from stefdi.telemetry.tables.table import ReadOptions
from tests.methods.test_training import examples_of
from tests.reference import levels
from tools.results import auto


def entrant(right, refusal="", rows=range(100)):
    rows = np.array(rows)
    return Entrant(stefdi.MtesClassifier(), [Validation(rows, *4 * [rows < right])], None, refusal)


@pytest.mark.parametrize(
    ("right", "winner"), [((90, 92, 50), 0), ((90, 95, 50), 1), ((90, 95, 99), 2), ((9, 9, 9), 0)]
)
def test_the_first_method_stands_unless_another_is_clearly_better(right, winner):
    entrants = [entrant(each) for each in right]
    assert best_of(entrants) is entrants[winner]


def test_methods_are_compared_on_the_windows_that_both_have_judged():
    entrants = [entrant(50), entrant(50, rows=range(50)), entrant(100, rows=range(40, 60))]
    assert best_of(entrants[:2]) is entrants[0] and best_of(entrants) is entrants[2]


def test_a_method_that_was_refused_is_never_chosen():
    entrants = [entrant(100, "Too slow."), entrant(10)]
    assert best_of(entrants) is entrants[1]
    with pytest.raises(stefdi.StefdiError, match=r"No method can be used\.\nmtes: Too slow"):
        best_of(entrants[:1])


class Scripted(comparison.Contest):
    """Each method is right on its first so many windows of 30; `slow` overruns once refitted."""

    def __init__(self, monkeypatch, right, slow=None):
        self.folds, self.refits = [np.arange(30) % 3 == fold for fold in range(3)], True
        self.examples, self.slow, self.fits = examples_of([0] * 30, range(30)), slow, []
        monkeypatch.setattr(comparison, "loaded_of", right.get)
        monkeypatch.setattr(
            Validation, "of", lambda right, _, held: entrant(right, "", held.nonzero()[0]).parts[0]
        )

    def _fit(self, entrant, examples, activity):
        self.fits.append(entrant.name)
        entrant.estimator.model_, self.is_final = entrant.name, examples is self.examples

    def _time(self, entrant):
        require(not (self.is_final and entrant.name == self.slow), "Too slow.")
        entrant.cycles = 1


def test_a_method_that_is_behind_stops_early_and_goes_on_if_the_leader_proves_too_slow(monkeypatch):
    def race(slow):
        contest = Scripted(monkeypatch, {"mtes": 27, "rslvq": 20}, slow)
        entrants = [Entrant(stefdi.MtesClassifier()), Entrant(stefdi.RslvqClassifier())]
        return contest.winner(entrants).name, contest.fits.count("rslvq")

    assert race(None) == ("mtes", 1)
    assert race("mtes") == ("rslvq", 4)


def table(X, y):
    runs = np.repeat(np.arange(len(X)), X.shape[1])
    return pd.DataFrame({"run": runs, "x": X.ravel(), "label": np.array(["ok", "high"])[y[runs]]})


@pytest.mark.slow
@pytest.mark.parametrize("emulated", [False, pytest.param(True, marks=pytest.mark.verify)])
def test_the_command_compares_in_budget_and_refits_on_little_data(cli, monkeypatch, emulated):
    if not emulated:
        monkeypatch.setattr(comparison, "cost_of", lambda model: SimpleNamespace(cycles=40_001))
    monkeypatch.setattr(comparison, "FOLDS", 2)
    table(*levels([1, 2], 6, 0, 8)).to_csv("t.csv", index=False)
    done = cli(
        "train", "t.csv", "--method", "auto", "--cycles", 40_000, "-o", "m.stef", "--format", "json"
    )
    summary = json.loads(done.stdout)
    assert summary["windows"] == summary["held_out_windows"] == 12
    rows = {row["method"]: row for row in summary["comparison"]}
    assert list(rows) == ["mtes", "ste-prony", "rslvq"]
    saved = rows[stefdi.load("m.stef").method]
    assert saved["outcome"] == "saved" and saved["cycles"] <= 40_000 and saved["accuracy"] > 0.8
    assert emulated or rows["ste-prony"]["outcome"] == "It takes 40,001 cycles."


def test_with_plenty_of_data_the_scored_model_is_saved_and_what_cannot_be_timed_is_not(monkeypatch):
    def no_emulator(model):
        raise stefdi.StefdiError("This needs qemu-mips.")

    monkeypatch.setattr(comparison, "LITTLE_DATA", 20)
    monkeypatch.setattr(comparison, "cost_of", no_emulator)
    request = Request(table(*levels([1, 2], 10, 0, 8)), ReadOptions(), 8)
    summary = comparison.train(request, 40_000).summary
    assert (summary["windows"], summary["held_out_windows"]) == (16, 4)
    assert summary["comparison"][1]["outcome"] == "It cannot be timed. This needs qemu-mips."


@pytest.mark.verify
def test_the_inverter_through_the_commands(data):
    measured = auto.measure(auto.pmsm(data))
    assert measured.accuracy >= 0.95 and measured.cycles <= 1_200_000

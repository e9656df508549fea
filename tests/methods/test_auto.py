import json

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.methods.auto import comparison
from stefdi.methods.auto.comparison import Entrant, best_of
from stefdi.methods.common.command import Request
from stefdi.methods.common.validation import Validation
from stefdi.telemetry.table import ReadOptions
from tests.reference import levels


def entrant(right, refusal=""):
    hits = np.arange(100) < right
    return Entrant(stefdi.MtesClassifier(), Validation(*5 * [hits]), refusal=refusal)


@pytest.mark.parametrize(
    ("right", "winner"), [((90, 92, 50), 0), ((90, 95, 50), 1), ((90, 95, 99), 2), ((9, 9, 9), 0)]
)
def test_the_first_method_stands_unless_another_is_clearly_better(right, winner):
    entrants = [entrant(each) for each in right]
    assert best_of(entrants) is entrants[winner]


def test_a_method_that_was_refused_is_never_chosen():
    entrants = [entrant(100, "Too slow."), entrant(10)]
    assert best_of(entrants) is entrants[1]
    with pytest.raises(stefdi.StefdiError, match=r"No method can be used\.\nmtes: Too slow"):
        best_of(entrants[:1])


def table(X, y):
    runs = np.repeat(np.arange(len(X)), X.shape[1])
    return pd.DataFrame({"run": runs, "x": X.ravel(), "label": np.array(["ok", "high"])[y[runs]]})


@pytest.mark.slow
def test_the_command_compares_within_the_budget_and_refits_on_little_data(cli, monkeypatch):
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


def test_with_plenty_of_data_the_scored_model_is_saved_and_what_cannot_be_timed_is_not(monkeypatch):
    def no_emulator(model):
        raise stefdi.StefdiError("This needs qemu-mips.")

    monkeypatch.setattr(comparison, "LITTLE_DATA", 20)
    monkeypatch.setattr(comparison, "cost_of", no_emulator)
    request = Request(table(*levels([1, 2], 10, 0, 8)), ReadOptions(), 8)
    summary = comparison.train(request, 40_000).summary
    assert (summary["windows"], summary["held_out_windows"]) == (16, 4)
    assert summary["comparison"][1]["outcome"] == "It cannot be timed. This needs qemu-mips."

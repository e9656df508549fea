"""What the pages of classifiers and forecasters say, against the commands' own tables."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core.loaded import loaded_of, open_model
from stefdi.report.class_meanings import state_meanings
from tests.batteries import pack_model, troubled_pack
from tests.reference import hostile_model
from tests.report.pages import Page


@pytest.fixture
def report(cli, tmp_path, monkeypatch):
    """Runs a command with --report, which must start no compiler or emulator."""
    monkeypatch.setattr(subprocess, "Popen", lambda *args, **_: pytest.fail(f"It ran {args}."))

    def run(*arguments):
        done = cli(*arguments, "--report", "r.html", "--format", "csv")
        return Page((tmp_path / "r.html").read_bytes()), pd.read_csv(io.StringIO(done.stdout))

    return run


def test_every_change_of_every_module_is_listed_with_its_time(report):
    parts = [
        stefdi.simulate_panel(faults=[fault], runs=1, windows=4, noise=0.02).assign(module=module)
        for module, faults in enumerate([["N", "B1"] * 8, ["N"] * 16, ["N"] * 2 + ["A2"] * 14])
        for fault in faults
    ]
    table = pd.concat(parts).drop(columns=["label", "time"]).assign(run="r")
    table.assign(time=table.groupby("module").cumcount() / 1000).to_parquet("p.parquet")
    page, printed = report("diagnose", "p.parquet", "-m", "panel-prony")
    confirmed = printed.dropna(subset="confirmed")
    before = confirmed.groupby("module").confirmed.shift(fill_value="N")
    changes = confirmed[confirmed.confirmed != before].sort_values("time", kind="stable")
    assert len(changes) > 12
    assert [
        (each["stream"], each["title"].split()[0], each["timing"]["start"])
        for each in page.listing("Changes")
    ] == [(each.module, each.confirmed, f"{each.time:g} s") for each in changes.itertuples()]
    assert [each["title"] for each in page.listing("Still")] == [
        "A2 (2 strings open)",
        "B1 (over half of one string's cells shorted to earth)",
    ]
    assert page.headline.startswith(
        "Of 3 modules, 2 end with a fault and 1 ends healthy; the first"
    )
    assert len(page.listing("Modules")) == 3 and "192 windows of 3 modules" in page.text
    words = page.data["plots"]["states"]["words"]
    ribbon = [words[int(rank)].split()[0] for rank in page.track(0, "confirmed")]
    assert ribbon == printed.confirmed.fillna("not").tolist()


@pytest.mark.parametrize("irradiance", [0, 1200, np.nan])
def test_one_window_with_no_label_still_makes_a_page(report, irradiance):
    table = pd.DataFrame({"power": np.zeros(500), "irradiance": irradiance, "temperature": 20})
    table.to_csv("p.csv")
    page, _ = report("diagnose", "p.csv")
    assert page.headline == "The state at the end is not confirmed; no fault was confirmed."
    assert 'id="confusion"' not in page.text


@pytest.mark.parametrize("name", ["panel", "panel-prony", "station", "array"])
def test_each_class_of_a_shipped_model_has_a_meaning(name):
    meanings = state_meanings(open_model(name)).values()
    assert all(meanings) and not any("simulator" in each for each in meanings)


def test_a_user_s_class_is_not_given_the_simulator_s_meaning_as_its_own():
    own = open_model("panel").with_training({"data": None})
    assert state_meanings(own)[own.classes.index("A1")] == "in stefdi's simulator, 1 string open"
    assert state_meanings(loaded_of(hostile_model()))[0] == ""


def test_a_forecast_is_drawn_at_the_time_that_it_is_for(report):
    troubled_pack().to_csv("t.csv", index=False)
    pack_model().save("m.stef")
    page, printed = report("forecast", "t.csv", "-m", "m.stef", "--show", "V_3,pack")
    is_unbroken = printed.time.diff(5) == 10
    due = printed.V_3_ahead_5.shift(5).where(is_unbroken)
    assert due.isna().sum() > 10
    assert page.track(2, "forecast") == pytest.approx(due.to_numpy(), abs=1e-5, nan_ok=True)
    apart = (printed.V_3_value - printed.pack_value).to_numpy()
    assert page.track(2, "distance") == pytest.approx(apart, abs=1e-5, nan_ok=True)
    first = printed.dropna(subset="warning").iloc[0]
    assert page.headline.endswith(f"was {first.channel} ({first.limit}) at {first.time:g} s.")
    assert [(each["title"], each["tag"]) for each in page.listing("Still")] == [("pack", "low")]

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


@pytest.fixture(scope="module")
def healthy():
    """Seventy windows of half a second."""
    table = stefdi.simulate_panel(faults=["N"], runs=1, windows=70, noise=0.02)
    return table.drop(columns="label")


def test_no_module_ends_healthy_without_fresh_evidence(report, healthy):
    table = healthy[healthy.time < 10]
    power, light = (table.filter(like=name).columns[0] for name in ("power", "irradiance"))
    is_early = table.time < 3
    modules = {
        "sound": table,
        "silent": table[is_early],
        "lost": table.assign(**{power: table[power].where(table.time < 4)}),
        "dark": table.assign(**{each: table[each] * (table.time < 5) for each in (power, light)}),
        "brief": table[:10],
    }
    pd.concat(own.assign(module=name) for name, own in modules.items()).to_parquet("p.parquet")
    page, _ = report("diagnose", "p.parquet", "-m", "panel-prony")
    assert page.headline == (
        "Of 5 modules, 1 ends without a whole window, 3 end unjudged and 1 ends healthy; no fault "
        "was confirmed. 3 modules were not judged at the end: module silent was last judged at "
        "2.5 s."
    )
    assert [each["lapse"][22:] for each in page.listing("Modules")] == [
        "",
        "2.5 s.",
        "3.5 s.",
        "4.5 s.",
    ]
    assert [("not known" in each["detail"]) for each in page.listing("Modules")] == [
        False,
        True,
        True,
        True,
    ]


def test_a_return_to_health_is_listed_and_not_confirmed_does_not_stand(report, healthy):
    table = healthy.copy()
    power, light = (table.filter(like=name).columns[0] for name in ("power", "irradiance"))
    table.loc[table.time.between(5, 25, "left"), power] = np.nan
    table.loc[table.time.between(25, 27.5, "left"), [power, light]] = 0
    pd.concat([table.assign(run="a"), table[table.time < 27].assign(run="b")]).to_parquet(
        "p.parquet"
    )
    page, _ = report("diagnose", "p.parquet", "--missing-timeout", 1)
    assert [(each["stream"], each["title"]) for each in page.listing("Changes")] == [
        (0, "unknown"),
        (0, "not confirmed"),
        (0, "N (healthy)"),
        (1, "unknown"),
        (1, "not confirmed"),
    ]
    assert not any(each["stands"] for each in page.entries.values())


@pytest.mark.parametrize("siblings", [[], ["--siblings"]])
def test_simulated_modules_are_called_modules(cli, report, siblings):
    cli(
        "simulate",
        "panel",
        "-o",
        "p.parquet",
        "--fault",
        "B1",
        "--runs",
        1,
        "--modules",
        8,
        "--windows",
        1,
        *siblings,
    )
    page, _ = report("diagnose", "p.parquet")
    assert page.headline.startswith("Of 8 modules") and "8 runs" not in page.text
    assert [each["title"] for each in page.listing("Modules")] == [f"module {n}" for n in range(8)]


@pytest.mark.parametrize("irradiance", [0, 1200, np.nan])
def test_one_window_with_no_label_still_makes_a_page(report, irradiance):
    table = pd.DataFrame({"power": np.zeros(500), "irradiance": irradiance, "temperature": 20})
    table.to_csv("p.csv")
    page, _ = report("diagnose", "p.csv")
    assert page.headline == (
        "The state at the end is not confirmed; no fault was confirmed."
        + " It was never judged." * (irradiance != 1200)
    )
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
    (low,) = page.listing("Still")
    row = printed[printed.time == float(low["timing"]["start"][:-2])].iloc[0]
    assert low["detail"].startswith(
        f"its lowest cell is {row.channel}; reading {row.value:.3f}"[:-1]
    )
    assert page.data["plots"][page.data["views"][low["plots"]][0]]["title"] == f"{row.channel} [V]"


def test_a_warned_cell_whose_last_rows_are_blank_says_when_it_was_last_judged(report):
    table = troubled_pack()[:30].assign(**{"V_3 [V]": lambda table: table["V_3 [V]"] - 0.05})
    table.loc[27:, "V_3 [V]"] = np.nan
    table.to_csv("t.csv", index=False)
    pack_model().save("m.stef")
    page, _ = report("forecast", "t.csv", "-m", "m.stef")
    assert page.headline.endswith(
        "1 channel was not judged at the end: V_3 was last judged at 52 s."
    )
    assert [each["lapse"] for each in page.listing("Still")] == ["It was last judged at 52 s."]

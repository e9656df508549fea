"""Forecasts and warnings as users meet them, on the host and in the flight task."""

import io
import json
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stefdi
from stefdi import MenTdForecaster
from stefdi.core import modelfile
from stefdi.core.engine import Engine
from stefdi.core.forecast_stages import Watches
from stefdi.core.loaded import loaded_of
from stefdi.core.sections import Kind
from stefdi.core.stages import StePronyStage
from stefdi.flight.emulated import EmulatedEngine
from stefdi.flight.hardware import R3000, R3000_LITTLE
from stefdi.inference import forecasts
from tests.batteries import battery, cell_model, pack_model, troubled_pack
from tests.core.test_model_file import FORMATS, edited
from tests.flight.rig import Rig, native
from tests.flight.test_cross_build import many_windows

pytestmark = pytest.mark.filterwarnings("ignore:The time has", "ignore:Left out")
AHEAD = [f"ahead_{step}" for step in range(1, 6)]


def test_each_kind_of_warning_is_raised_held_and_cleared():
    found = pack_model().forecast(troubled_pack())
    said = found.warning.str.replace(r" (now|in \d steps?)", "", regex=True)
    assert said[said.fillna("") != said.shift().fillna("")].fillna("").tolist() == [
        "V_3 below the pack",
        "",
        "V_1 has no reading",
        "",
        "pack low",
    ]
    assert found.warning.first_valid_index() in range(18, 27)
    # V_1 is lost from row 90 to row 99, and the persistence is 6 rows each way.
    assert found.limit[[94, 95, 104, 105]].tolist() == [None, "no reading", "no reading", None]
    assert found.loc[102, "steps"] is None and found.loc[49, "steps"] == 0
    assert found.loc[97, AHEAD].isna().all() and found.loc[30, "channel"] == "V_3"


def test_a_pack_with_half_its_cells_apart_is_said_to_have_split():
    table = battery(60, seed=5)
    table.loc[20:, ["V_1 [V]", "V_2 [V]"]] -= 0.06
    found = pack_model().forecast(table)
    assert set(found.warning[26:]) == {"pack has split, and nothing shows which cells are wrong"}
    assert set(found.limit[26:]) == {"below the pack"} and found.warning[:20].isna().all()


@pytest.mark.parametrize(("slope", "limit"), [(-0.002, "low"), (0.002, "high")])
def test_a_warning_says_how_soon_and_comes_before_the_crossing(slope, limit):
    history = pd.DataFrame({"v": 3.8 + 0.1 * np.sin(np.arange(3000) / 60)})
    model = MenTdForecaster("v", limits=(3.6, 4.0)).fit(history).model_
    found = model.forecast(pd.DataFrame({"v": 3.8 + slope * np.arange(130)}))
    first = found.warning.first_valid_index()
    assert found.warning[first] == f"v {limit} in {found.steps[first]} steps"
    assert first < 88 and abs(first + found.steps[first] - 101) <= 2
    assert found.warning[129] == f"v {limit} now"


@cache
def flat_model():
    estimator = MenTdForecaster("v", horizon=1, persistence=6)
    return estimator.fit(pd.DataFrame({"v": np.full(50, 3.7)})).model_


@given(st.lists(st.booleans(), min_size=1, max_size=80))
def test_persistence_is_a_count_that_leaks(crossings):
    count, is_held, expected = 0, False, []
    for is_crossing in crossings:
        count = min(count + 1, 6) if is_crossing else max(count - 1, 0)
        is_held = count == 6 or (is_held and count > 0)
        expected.append(is_held)
    found = flat_model().forecast(pd.DataFrame({"v": np.where(crossings, 3.0, 3.7)}))
    assert found.warning.notna().tolist() == expected


@pytest.mark.parametrize(
    ("readings", "at_last"),
    [([3.0, np.nan] * 10, "low"), ([3.0] * 8 + [-50] * 12, "no reading")],
    ids=["dropouts", "a collapse"],
)
def test_troubles_that_take_turns_never_pass_for_health(readings, at_last):
    limits = flat_model().forecast(pd.DataFrame({"v": readings})).limit
    assert limits[5:].notna().all() and limits.iloc[-1] == at_last


def test_a_forecast_uses_nothing_later_and_no_other_run(monkeypatch):
    table = troubled_pack()
    whole = pack_model().forecast(table, show="*")
    pd.testing.assert_frame_equal(pack_model().forecast(table[:77], show="*"), whole[:77])
    twice = pd.concat([table.assign(run="a"), table.assign(run="b")]).sort_values(
        "time", kind="stable"
    )
    monkeypatch.setattr(forecasts, "BATCH_WORDS", 1000)
    found = pack_model().forecast(twice, show="*")
    assert found.run.tolist() == twice.run.tolist()
    second = found[found.run == "b"].reset_index(drop=True)
    pd.testing.assert_frame_equal(second.drop(columns="run"), whole.drop(columns="run"))


def test_the_packs_value_is_the_median_of_the_cells_that_have_a_reading():
    found = pack_model().forecast(troubled_pack(), show="*")
    cells = found.filter(regex=r"V_\d_value")
    np.testing.assert_array_equal(
        found.pack_value, cells.quantile(0.5, axis=1, interpolation="lower")
    )


def test_a_repeated_time_keeps_its_row_and_another_rate_is_refused():
    table = battery(50)
    assert len(cell_model().forecast(pd.concat([table[:20], table[19:]]))) == 51
    with pytest.raises(stefdi.StefdiError, match="sample rate"):
        cell_model().forecast(table.assign(time=table.time * 5))


def test_the_wrong_kind_of_model_is_pointed_to_the_right_command(panel):
    with pytest.raises(stefdi.StefdiError, match="stefdi diagnose"):
        panel.forecast(battery(50))
    for use in (cell_model().diagnose, cell_model().diagnose_window):
        with pytest.raises(stefdi.StefdiError, match="stefdi forecast"):
            use(np.ones((2, 32)))
    with pytest.raises(stefdi.StefdiError, match="does not forecast 'V_9'"):
        pack_model().forecast(battery(50), show="V_9")


@pytest.mark.parametrize(
    ("at", "value"),
    [
        (0, b"\6"),
        (1, b"\0"),
        (1, b"\5"),
        (2, b"\2"),
        (3, b"\0"),
        (3, b"\x80"),
        (4, b"\0\1"),
        (6, b"\x40"),
        (7, b"\x21"),
        (8, b"\x20"),
        (9, b"\x80"),
    ],
)
def test_a_good_crc_over_an_impossible_size_is_refused(at, value):
    with pytest.raises(stefdi.StefdiError, match="malformed"):
        Engine(edited(pack_model(), Kind.FORECASTER, at, value))


@pytest.mark.parametrize("at", [2, 3])
def test_no_other_stage_may_go_with_a_forecaster(at):
    sections = modelfile.unpack(bytes(pack_model()))
    sections.insert(at, StePronyStage(0, 4).section())
    with pytest.raises(stefdi.StefdiError, match="malformed"):
        Engine(modelfile.pack(sections))


@pytest.mark.parametrize("processor", [R3000, R3000_LITTLE], ids=["big-endian", "little-endian"])
def test_the_r3000_gives_the_hosts_bits(processor):
    engine = loaded_of(pack_model()).engine
    samples, conditions = many_windows(pack_model())
    found, expected = (
        each.run(samples, conditions, np.arange(len(samples)) // 90, with_features=True)
        for each in (EmulatedEngine(engine, processor), engine)
    )
    assert Watches(expected.features, 5).warned.any()
    for field in ("features", "scores", "verdicts"):
        np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))


@pytest.mark.slow
@pytest.mark.parametrize("board", ["host", "qemu"])
def test_the_task_warns_as_the_host_does(cli, tmp_path, board):
    pack_model().save("m.stef")
    pd.concat([troubled_pack().assign(run=run) for run in "ab"]).to_csv("t.csv", index=False)
    host, flown = (
        pd.read_json(io.StringIO(cli(*command, "t.csv", "-m", "m.stef", "--format", "json").stdout))
        for command in (["forecast"], ["fly", "--board", board, "--packets", "down.bin"])
    )
    assert flown.confirmed.tolist() == host.limit.fillna("healthy").tolist()
    first = host.warning.first_valid_index()
    assert flown.event[first] == f"warning: {host.warning[first]} (medium)"
    packets = stefdi.decode_downlink((tmp_path / "down.bin").read_bytes(), pack_model()).packets
    assert [(p["watch"], p["limit"]) for p in packets if p.get("event") == "warning"] == 2 * [
        ("V_3", "below the pack"),
        ("V_3", "healthy"),
        ("V_1", "no reading"),
        ("V_1", "healthy"),
        ("pack", "low"),
    ]
    withdrawn = [(p["watch"], p["was"], p["why"]) for p in packets if p.get("event") == "withdrawn"]
    assert ("pack", "low", "replaced") in withdrawn
    assert packets[-1]["overruns"] == 0


class PackRig(Rig):
    def __init__(self, model):
        ffi, engine = native()[0], loaded_of(model).engine
        super().__init__(
            model,
            2,
            2**32 - 20,
            window=32,
            channels=engine.channels,
            conditions=0,
            period_ms=2000,
            work_words=1000,
            work=ffi.new("int32_t[]", 1000),
            slot_bytes=8192,
            slots=ffi.new("uint32_t[]", 3 * 2048),
            counts=ffi.new("int16_t[]", 5 * 32 * engine.channels),
        )

    def feed(self, *tables):
        """A table for each module."""
        counts = [
            stefdi.core.engine.to_counts(
                t[list(self.model.channels)], loaded_of(self.model).description.channels
            )
            for t in tables
        ]
        for row in np.hstack(counts).tolist():
            assert self.lib.stefdi_task_sample(self.task, self.tick % 2**32, row, self.ffi.NULL)
            assert self.lib.stefdi_task_step(self.task)
            self.tick += 1

    def warning(self, module, watch):
        return self.lib.stefdi_task_warning(self.task, module, watch)


@pytest.fixture(scope="module")
def wide_model():
    return (
        MenTdForecaster("V_*", horizon=1, limits=(3, 4), persistence=4)
        .fit(battery(400, cells=30))
        .model_
    )


def test_warnings_past_the_cap_wait_their_turn_and_outlast_a_reset(wide_model):
    rig, sound = PackRig(wide_model), battery(40, cells=30, seed=3)
    weak = sound.copy()
    weak.iloc[:, -12:] -= 0.05
    rig.feed(sound[:5], weak[:5])
    assert 0 < len(rig.events("warning")) < 12 and rig.faults == [(1, "below the pack")]
    rig.feed(sound[5:], weak[5:])
    told = [(each["module"], each["watch"]) for each in rig.events("warning")]
    assert told == [(1, f"V_{cell}") for cell in range(19, 31)]
    again = PackRig(wide_model)
    assert again.restore(rig.save()) == 0
    assert [again.warning(*at) for at in ((1, 29), (0, 29), (1, 31), (2, 0))] == [5, 0, 0, 0]
    again.feed(sound[:3], weak[:3])
    assert not again.events("warning")


@pytest.mark.parametrize("version", [1, 3])
def test_a_forecasters_stored_state_still_restores(version):
    rig = PackRig(stefdi.load(FORMATS / "v1-men-td.stef"))
    assert rig.restore((FORMATS / f"v{version}-men-td.state").read_bytes()) == 0
    assert [rig.warning(module, 2) for module in (0, 1)] == [0, 5]


def test_only_a_forecaster_with_the_same_counts_can_replace_one(cli):
    pack_model().save("m.stef")
    battery(seed=9).to_csv("t.csv", index=False)
    cli("train", "t.csv", "--method", "men-td", "--like", "m.stef", "-o", "new.stef")
    rig, description = PackRig(pack_model()), loaded_of(pack_model()).description
    assert {rig.command(each) for each in rig.commands.upload(stefdi.load("new.stef"))} == {None}
    one_class = replace(description, classes=("any",))
    classifier = modelfile.encode(
        one_class, [StePronyStage(0, 4).section()], [], modelfile.EvidenceRule()
    )
    refusals = [rig.command(each) for each in rig.commands.upload(stefdi.Model(classifier))]
    assert "other inputs" in refusals[-1]


@pytest.mark.slow
def test_the_commands_from_training_to_c(cli, tmp_path):
    battery().rename(columns={"V_3 [V]": "V_<b>*/ [V]"}).to_csv("h.csv", index=False)
    table = troubled_pack().rename(columns={"V_3 [V]": "V_<b>*/ [V]"})
    table.to_csv("t.csv", index=False)
    options = "--method", "men-td", "--predict", "V_*", "--horizon", 5, "--format", "json"
    summary = json.loads(cli("train", "h.csv", "-o", "m.stef", *options).stdout)
    assert summary["is_pack"] and summary["rmse"] < summary["last_value_rmse"]
    host = cli("forecast", "t.csv", "-m", "m.stef", "--format", "csv", "--report", "r.html")
    assert (
        host.stdout
        == cli("forecast", "t.csv", "-m", "m.stef", "--format", "csv", "--target", "r3000").stdout
    )
    assert list(pd.read_csv(io.StringIO(host.stdout)))[5:11] == [*AHEAD, "warning"]
    page = (tmp_path / "r.html").read_text()
    assert "V_&lt;b&gt;*/" in page and "V_<b>" not in page and "the first warning was" in page
    assert json.loads(cli("inspect", "m.stef", "--format", "json").stdout)["horizon"] == 5
    step, period = (
        json.loads(cli("timing", "-m", "m.stef", *more, "--format", "json").stdout)
        for more in ([], ["--task"])
    )
    assert period["modules"] * step["cycles"] < 1.2 * period["period_cycles"]
    assert "stefdi forecast" in cli("diagnose", "t.csv", "-m", "m.stef", status=1).stderr
    assert (
        "--horizon is for" in cli("train", "h.csv", "-o", "x.stef", "--horizon", 5, status=1).stderr
    )

    cli("export", "m.stef", "-o", "out")
    subprocess.run(["make", "-s", "-j2", "-C", "out"], check=True)
    rows = table[list(stefdi.load("m.stef").channels)].to_csv(header=False, index=False)
    done = subprocess.run(
        ["out/example", "-"], input=rows, capture_output=True, text=True, check=True
    )
    assert "warning of V_<b>*/" in done.stderr and done.stdout.endswith("\tlow\n")

"""Correcting a monitor from alarms that are marked as false or real."""

import io
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi import TelemetryMonitor
from stefdi.core.loaded import loaded_of
from stefdi.core.modelfile import flight_copy, unpack
from stefdi.core.relation_stage import RelationStage
from stefdi.core.sections import Kind
from stefdi.errors import StefdiError
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor.correction import command

ROW = np.arange(3000)
CORRECT = "train", "h.csv", "l.csv", "--method", "monitor", "--like", "old.stef", "-o", "new.stef"


def craft(seed):
    rng = np.random.default_rng(seed)

    def noise(size):
        return rng.uniform(-size, size, len(ROW))

    table = {
        "time": 10.0 * ROW,
        "rail [V]": 28 + 0.5 * np.sin(ROW / 15) + noise(0.05),
        "temp [degC]": 20 + 3 * np.sin(ROW / 23) + noise(0.1),
        "radio [A]": 1.5 + noise(0.5),
        "pump [A]": 2.5 + noise(0.5),
    }
    table["bus [A]"] = table["radio [A]"] + table["pump [A]"] + noise(0.01)
    return pd.DataFrame(table)


def cells(seed):
    noise = np.random.default_rng(seed).normal(0, 0.001, (len(ROW), 8))
    volts = 3.7 + 0.2 * np.sin(ROW / 40)[:, None] + noise
    return pd.DataFrame(volts, columns=[f"cell{n} [V]" for n in range(8)])


def shifted(table, column, first, last, by):
    table = table.copy()
    table.loc[first:last, column] += by
    return table


def marked(model, table, **verdicts):
    alarms = model.monitor(table)
    assert set(verdicts) <= set(alarms.channel)
    return alarms.assign(verdict=alarms.channel.map(verdicts))


def correct(monitor, tables, verdicts, **more):
    """All that it said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        monitor.correct(tables, verdicts, **more)
    return "\n".join(str(each.message) for each in caught)


def alarmed(monitor, table):
    return set(monitor.model_.monitor(table).channel)


def opened(model):
    return Monitor(loaded_of(model))


def change(monitor, channel, bound):
    return monitor.changes_.set_index(["channel", "bound"]).loc[channel, bound]


@pytest.mark.parametrize("verdict", ["real", None, "deleted"])
@pytest.mark.parametrize("seed", [1, 2])
def test_an_outage_marked_false_is_learnt_and_a_fault_in_its_rows_is_not(seed, verdict):
    monitor = TelemetryMonitor().fit(craft(0))
    later = shifted(shifted(craft(seed), "rail [V]", 1000, 1040, -12), "temp [degC]", 990, 1100, 6)
    old, table = opened(monitor.model_), marked(monitor.model_, later, rail="false", temp=verdict)
    said = correct(monitor, [craft(0), later], table[table.verdict != "deleted"])
    assert alarmed(monitor, later) == {"temp"} and "outages" not in said and "marked f" not in said
    lowest = change(monitor, "rail", "lowest reading")
    assert 26 < lowest.old < 27.5 and lowest.new < 15.6 and lowest.unit == "V"
    new = opened(monitor.model_)
    pairs = zip(old.names, old.stage.watches, new.stage.watches, strict=True)
    assert [name for name, was, now in pairs if bytes(was) != bytes(now)] == ["rail"]
    outcomes = monitor.past_alarms_.groupby("channel").outcome.agg(set)
    assert outcomes.to_dict() == {"rail": {"gone"}, "temp": {"still there"}}


def test_one_reading_marked_false_is_no_glitch_and_the_historys_glitch_still_is():
    history = craft(0)
    history.loc[500, "temp [degC]"] = 655.35
    monitor, later = TelemetryMonitor().fit(history), shifted(craft(1), "rail [V]", 900, 900, -12)
    later.loc[880, "temp [degC]"] = 655.35
    correct(monitor, [history, later], marked(monitor.model_, later, rail="false"))
    assert not alarmed(monitor, later)
    assert change(monitor, "rail", "lowest reading").new < 16.5
    assert "temp" in alarmed(monitor, shifted(craft(2), "temp [degC]", 900, 950, 8))


def test_a_brief_break_of_a_relation_is_learnt_during_another_channels_fault():
    monitor = TelemetryMonitor(relation="bus ~ radio + pump").fit(craft(0))
    later = shifted(shifted(craft(1), "bus [A]", 1000, 1011, 0.5), "temp [degC]", 800, 1200, 6)
    table = marked(monitor.model_, later, bus="false", temp="real")
    correct(monitor, [craft(0), later], table)
    assert alarmed(monitor, later) == {"temp"}
    assert 0.25 < change(monitor, "bus", "tolerance of relation").new < 1
    assert "bus" in alarmed(monitor, shifted(craft(2), "bus [A]", 1000, 1200, 1))


@pytest.mark.parametrize(("by", "is_dropped"), [(0.3, False), (3, True)])
def test_a_relation_that_a_correction_drops_is_named(by, is_dropped):
    monitor = TelemetryMonitor(relation="bus ~ radio + pump").fit(craft(0))
    later = shifted(craft(1), "bus [A]", 1000, 2000, by)
    said = correct(monitor, [craft(0), later], marked(monitor.model_, later, bus="false"))
    assert np.isnan(change(monitor, "bus", "tolerance of relation").new) == is_dropped
    assert ("fewer relations for bus." in said) == is_dropped


def test_a_symptom_marked_false_does_not_teach_its_relation_a_failed_sensor():
    monitor = TelemetryMonitor(relation="bus ~ radio + pump").fit(craft(0))
    later = shifted(craft(1), "radio [A]", 1000, 1300, 2)
    table = marked(monitor.model_, later, bus="false", radio="real")
    said = correct(monitor, [craft(0), later], table)
    assert "still raised. It depends on readings in real or unmarked alarms, of radio" in said
    assert "bus" in alarmed(monitor, shifted(craft(2), "bus [A]", 1000, 1200, 0.2))


def test_the_slow_start_of_a_real_drift_is_not_learnt():
    monitor = TelemetryMonitor(relation="bus ~ radio + pump").fit(craft(0))
    later = shifted(craft(1), "rail [V]", 300, 320, -3)
    later["bus [A]"] += ROW / 3000 * 0.06
    table = marked(monitor.model_, later, rail="false", bus="real")
    monitor.set_params(false_alarms=41)  # This has every channel learnt again.
    correct(monitor, [craft(0), later], table)
    [drift] = monitor.past_alarms_.query("channel == 'bus'").itertuples()
    assert drift.outcome == "still there" and abs(drift.new_first_row - drift.first_row) < 50


def test_a_cell_that_is_marked_false_may_stand_apart_and_no_other_may():
    monitor, later = (
        TelemetryMonitor().fit(cells(0)),
        shifted(cells(1), "cell2 [V]", 900, 2000, -0.05),
    )
    correct(monitor, [cells(0), later], marked(monitor.model_, later, cell2="false"))
    assert not alarmed(monitor, later)
    assert alarmed(monitor, shifted(cells(2), "cell5 [V]", 900, 2000, -0.05)) == {"cell5"}


@pytest.mark.parametrize("size", [4, 5])
def test_a_cell_that_is_learnt_apart_from_a_small_pack_gets_a_warning(size):
    history = cells(0).iloc[:, :size]
    later = shifted(cells(1).iloc[:, :size], "cell2 [V]", 900, 2000, -0.05)
    monitor = TelemetryMonitor().fit(history)
    notes = correct(monitor, [history, later], marked(monitor.model_, later, cell2="false"))
    assert ("learnt apart from a pack of only 4" in notes) == (size == 4)


@pytest.mark.parametrize(("verdict", "wait"), [("false", 200), ("real", 40)])
def test_only_a_dropout_marked_false_lengthens_the_wait(verdict, wait):
    model = TelemetryMonitor(missing_timeout=400).fit(craft(0)).model_
    monitor, later = TelemetryMonitor(), shifted(craft(1), "temp [degC]", 1000, 1099, np.nan)
    correct(monitor, [craft(0), later], marked(model, later, temp=verdict), model=model)
    own = opened(monitor.model_)
    waits = dict(zip(own.names, own.stage.watches["stale_rows"].tolist(), strict=True))
    assert waits == dict.fromkeys(own.names, 40) | {"temp": wait}


@pytest.mark.parametrize(
    "relation", [None, "none", ["pump ~ bus + radio", "none"], "bus:rail ~ radio:rail + pump:rail"]
)
def test_learnt_again_from_the_same_rows_a_saved_model_is_as_it_was(relation, monkeypatch):
    monkeypatch.setattr(command, "with_new_settings", lambda *_: set(range(5)))
    old = TelemetryMonitor(
        sensitivity={"*": 1.5, "temp": 0.5},
        red={"rail": (20, None)},
        yellow={"rail": (24, 31)},
        persistence=7,
        false_alarms=5,
        missing_timeout=90,
        relation=relation,
    ).fit(craft(0))
    later = shifted(craft(1), "rail [V]", 0, 99, -3).head(100)
    monitor, table = TelemetryMonitor(), marked(old.model_, later, rail="real")
    correct(monitor, [craft(0), later], table, model=stefdi.Model(bytes(old.model_)))
    assert monitor.changes_.empty
    before, after = (loaded_of(each.model_) for each in (old, monitor))
    assert after.description == before.description
    assert RelationStage.of(after.engine) == RelationStage.of(before.engine)
    assert Monitor(after).facts == Monitor(before).facts


def test_parameters_that_are_set_since_replace_only_their_own_settings():
    monitor = TelemetryMonitor(sensitivity={"*": 2, "temp": 3}, red={"rail": (20, 40)})
    monitor = pickle.loads(pickle.dumps(monitor.fit(craft(0))))
    later = shifted(craft(1), "rail [V]", 1000, 1040, -3)
    table = marked(monitor.model_, later, rail="false")
    monitor.set_params(sensitivity=1.0, red={"temp": (0, 50)}, relation=["pump ~ bus + radio"])
    correct(monitor, [craft(0), later], table)
    training, facts = loaded_of(monitor.model_).description.training, opened(monitor.model_).facts
    assert training["sensitivity"] == 1
    assert training["channel_sensitivity"] == [{"channel": "temp", "sensitivity": 3}]
    assert {e["channel"]: e["red_high"] for e in facts["limits"]} == {"rail": 40, "temp": 50}
    equations = [each["equation"].split()[0] for each in facts["relations"]]
    assert "pump" in equations and "bus" not in equations
    assert not hasattr(monitor.fit(craft(0)), "changes_")


def test_it_says_which_verdicts_it_has_not_met():
    monitor = TelemetryMonitor(red={"temp": (0, 24)}).fit(craft(0))
    later = shifted(shifted(craft(1), "rail [V]", 500, 540, -4), "rail [V]", 2000, 2040, -2)
    later.loc[1200:1240, "temp [degC]"] = 30 + np.arange(41) / 100
    table = monitor.model_.monitor(later)
    table["verdict"] = np.where(table.first_row < 1900, "false", "real")
    said = correct(monitor, [craft(0), later], table)
    assert "rail at row 2,000 of run table 1 is marked real, but is lost" in said
    assert "is marked false, but is still raised. It crosses a fixed limit" in said


def test_a_second_correction_keeps_the_first_ones_verdicts():
    monitor = TelemetryMonitor().fit(craft(0))
    first = shifted(craft(1), "rail [V]", 1000, 1040, -12).assign(time=10.0 * ROW + 1e5)
    second = shifted(craft(2), "temp [degC]", 500, 540, 6).assign(time=10.0 * ROW + 2e5)
    tables = [marked(monitor.model_, first, rail="false")]
    correct(monitor, [craft(0), first], tables)
    tables.append(marked(monitor.model_, second, temp="false"))
    correct(monitor, [craft(0), first, second], tables)
    assert not alarmed(monitor, first) and not alarmed(monitor, second)


def test_the_history_and_the_alarms_may_be_one_run():
    monitor = TelemetryMonitor().fit(craft(0))
    later = shifted(shifted(craft(1), "rail [V]", 1000, 1040, -3), "temp [degC]", 2000, 2100, 6)
    whole = pd.concat([craft(0), later.assign(time=10.0 * ROW + 1e5)], ignore_index=True)
    correct(monitor, whole, marked(monitor.model_, whole, rail="false", temp="real"))
    assert alarmed(monitor, whole) == {"temp"}


@pytest.fixture
def files(cli):
    def named(table):
        return table.rename(columns={"rail [V]": "+X [V]"})

    named(craft(0)).to_csv("h.csv", index=False)
    named(shifted(craft(1), "rail [V]", 1000, 1040, -3)).to_csv("l.csv", index=False)
    cli("train", "h.csv", "--method", "monitor", "-o", "old.stef", "--holdout", 0)
    header, *rows = cli("monitor", "l.csv", "-m", "old.stef", "--format", "csv").stdout.splitlines()
    Path("v.csv").write_text("\n".join([f"{header},verdict", *(f"{row},false" for row in rows)]))


def test_the_command_finds_a_lone_files_run_and_keeps_names_as_text(cli, files):
    said = cli(*CORRECT, "--verdicts", "v.csv", "--format", "csv").stdout
    [facts] = pd.read_csv(io.StringIO(said)).to_dict("records")
    assert (facts["past_alarms.1.run"], facts["past_alarms.1.channel"]) == ("l", "'+X")
    assert facts["false_gone"] >= 1 and facts["false_still_raised"] == 0
    assert stefdi.load("new.stef").monitor("l.csv").empty


def test_the_command_refuses_what_cannot_be_a_correction(cli, files):
    def refusal(*arguments):
        return cli("train", "--method", "monitor", "-o", "new.stef", *arguments, status=1).stderr

    told = "--like", "old.stef", "--verdicts", "v.csv"
    assert "needs --like" in refusal("h.csv", "l.csv", "--verdicts", "v.csv")
    assert "raises none of those alarms" in refusal("h.csv", *told)
    assert "also an input" in refusal("h.csv", "l.csv", *told, "-o", "old.stef")
    assert "leave those out" in refusal("h.csv", "l.csv", *told, "--siblings", "none")
    Path("copy.csv").write_bytes(Path("l.csv").read_bytes())
    assert "fits several runs" in refusal("h.csv", "l.csv", "copy.csv", *told)
    Path("v.csv").write_text(Path("v.csv").read_text().replace("'+X", "fan"))
    assert "no channel 'fan'" in refusal("h.csv", "l.csv", *told)
    assert not Path("new.stef").exists()


def test_a_missing_history_gets_a_note():
    monitor, later = TelemetryMonitor().fit(craft(0)), shifted(craft(1), "rail [V]", 500, 540, -3)
    table = marked(monitor.model_, later.head(1000), rail="false")
    assert "Give the old history too" in correct(monitor, later.head(1000), table)
    with pytest.raises(StefdiError, match="marks no alarm"):
        monitor.correct([craft(0), later], table.drop(columns="verdict"))


@pytest.mark.parametrize("seed", [0, 1])
def test_a_simulated_load_is_accepted_while_a_heater_fails_in_the_same_rows(cli, seed):
    def simulated(*more):
        cli("simulate", "eps", "-o", "t.parquet", "--seed", seed, *more)
        return pd.read_parquet("t.parquet")

    simulated("--days", 1.5).drop(columns=["label", "location"]).to_parquet("h.parquet")
    day = "--days", 0.5, "--first-day", 1, "--onset", 0.1
    healthy = simulated(*day[:4])
    latched, later = (simulated(*day, "--fault", each) for each in ("latch-up", "heater-stuck-on"))
    load, heater = (each.location.dropna().iloc[-1] for each in (latched, later))
    [column] = later.filter(regex=rf"^{load}\b")
    [total] = later.filter(regex=r"(?i)^(eps_)?(bus_(i|current)|i_bus)\b")
    extra = latched[column] - healthy[column]
    later[column] += extra
    later[total] += extra
    later.drop(columns=["label", "location"]).to_parquet("l.parquet")
    cli("train", "h.parquet", "--method", "monitor", "-o", "old.stef", "--holdout", 0)
    table = marked(stefdi.load("old.stef"), "l.parquet", **{load: "false", heater: "real"})
    table.to_csv("v.csv", index=False)

    files = "h.parquet", "l.parquet", "--verdicts", "v.csv", "--format", "json"
    said = json.loads(cli("train", *files, *CORRECT[3:]).stdout)
    assert said["false_still_raised"] == said["real_lost"] == 0
    after = stefdi.load("new.stef").monitor("l.parquet")
    assert load not in set(after.channel)
    assert after[after.channel == heater].first_row.min() == pytest.approx(
        table[table.channel == heater].first_row.min(), abs=2
    )
    assert {each["channel"] for each in said["changes"]} == {load}
    old, new = (dict(unpack(flight_copy(Path(f).read_bytes()))) for f in ("old.stef", "new.stef"))
    assert all(old[kind] == new[kind] for kind in (Kind.INPUTS, Kind.CLASSES, Kind.CLASS_TAGS))


def test_a_verdict_is_not_given_to_another_files_fault_that_begins_at_the_same_row():
    monitor = TelemetryMonitor().fit(craft(0))
    table = marked(monitor.model_, shifted(craft(1), "rail [V]", 1000, 1040, 3), rail="false")
    with pytest.raises(StefdiError, match="at row 1,000 is 'low', not 'high'"):
        monitor.correct([craft(0), shifted(craft(2), "rail [V]", 1000, 1040, -12)], table)
    alike = shifted(craft(2), "rail [V]", 1000, 1040, 6).assign(time=10.0 * ROW + 5e5)
    said = correct(monitor, [craft(0), alike], table.assign(reason="my own words"))
    assert "start times are not those of run table 1" in said


def test_a_false_alarm_whose_first_row_was_edited_is_not_said_to_be_gone():
    monitor = TelemetryMonitor().fit(craft(0))
    later = shifted(shifted(craft(1), "rail [V]", 1000, 1040, -2), "temp [degC]", 2000, 2040, 6)
    table = marked(monitor.model_, later, rail="false", temp="real").drop(columns="start")
    table.loc[table.channel == "rail", "first_row"] -= 5
    with pytest.raises(StefdiError, match="begins at row 1,000, not 995"):
        monitor.correct([craft(0), later], table)


def test_a_new_fault_that_outlasts_a_short_history_is_not_learnt():
    history = craft(0).head(500)
    later = pd.concat([craft(1), craft(2)], ignore_index=True).assign(time=10.0 * np.arange(6000))
    later = shifted(shifted(later, "rail [V]", 1000, 1020, -1.5), "temp [degC]", 0, None, 15)
    monitor = TelemetryMonitor().fit(history).set_params(false_alarms=41)
    said = correct(monitor, [history, later], marked(monitor.model_, later, rail="false"))
    assert "temp" in alarmed(monitor, later) and "learnt as they are" not in said


def test_a_pack_that_may_reach_4_15_volts_still_may_not_drift_to_4_9():
    later = cells(1)
    later.loc[900:1500] += 0.25
    drifting, highest = cells(2) + 0.0004 * (ROW[:, None] - 500).clip(0), []
    for sensitivity in 0.5, 1, 2:
        monitor = TelemetryMonitor().fit(cells(0)).set_params(sensitivity=sensitivity)
        correct(monitor, [cells(0), later], monitor.model_.monitor(later).assign(verdict="false"))
        assert not alarmed(monitor, later) and alarmed(monitor, drifting) == {"pack cell*"}
        highest.append(change(monitor, "pack cell*", "highest reading").new)
    assert highest[0] > 4.5 > highest[1] > highest[2] > 4.15


def test_one_cell_is_accepted_while_another_fails_and_no_note_blames_the_pack():
    monitor = TelemetryMonitor().fit(cells(0))
    later = shifted(shifted(cells(1), "cell2 [V]", 900, 2000, -0.05), "cell5 [V]", 800, 2100, -0.03)
    table = marked(monitor.model_, later, cell2="false", cell5="real")
    assert "pack" not in correct(monitor, [cells(0), later], table)
    assert alarmed(monitor, later) == {"cell5"}


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_deleting_all_of_a_runs_alarms_is_the_same_as_leaving_them_unmarked(order):
    brief = shifted(craft(1), "rail [V]", 1000, 1010, -1).assign(time=10.0 * ROW + 1e5)
    drifting = craft(2).assign(time=10.0 * ROW + 2e5)
    drifting["rail [V]"] += (ROW - 300).clip(0) / 5400
    tables, models = [(craft(0), brief, drifting)[at] for at in order], []
    old = TelemetryMonitor().fit(craft(0)).model_
    false = marked(old, brief, rail="false").assign(run="table 1")
    unmarked = old.monitor(drifting).assign(verdict="", run=f"table {order.index(2)}")
    for table in pd.concat([false, unmarked]), false:
        monitor = TelemetryMonitor()
        correct(monitor, tables, table, model=old)
        models.append(bytes(monitor.model_))
    assert models[0] == models[1] and "rail" in alarmed(monitor, drifting)


def test_an_unmarked_alarm_that_goes_gets_a_note():
    monitor = TelemetryMonitor().fit(craft(0))
    later = shifted(shifted(craft(1), "rail [V]", 500, 540, -4), "rail [V]", 2000, 2040, -2)
    table = monitor.model_.monitor(later).query("first_row < 1900").assign(verdict="false")
    said = correct(monitor, [craft(0), later], table)
    assert "no longer raises these unmarked alarms: rail at row 2,000 of run table 1" in said


@pytest.mark.parametrize("other", ["load [A]", "load (B) [A]"])
def test_limits_and_sensitivities_stay_with_a_channel_whose_name_seems_to_have_a_unit(other):
    names = {"radio [A]": "load (A) [A]", "pump [A]": other}
    history = craft(0).rename(columns=names)
    later = shifted(craft(1), "rail [V]", 1000, 1040, -3).rename(columns=names)
    monitor = TelemetryMonitor(red={"load (A) [A]": (0, 2.5)}, sensitivity={"load (A) [A]": 2})
    old = opened(monitor.fit(history).model_)
    correct(monitor, [history, later], marked(monitor.model_, later, rail="false"))
    new = opened(monitor.model_)
    assert new.facts["limits"] == old.facts["limits"]
    kept = new.model.description.training["channel_sensitivity"]
    assert kept == [{"channel": "load (A)", "sensitivity": 2}]


@pytest.mark.parametrize("as_files", [False, True])
def test_a_second_correction_of_runs_with_the_same_times_needs_their_names(tmp_path, as_files):
    monitor = TelemetryMonitor().fit(craft(0))
    first = shifted(craft(1), "rail [V]", 1000, 1040, -3)
    second = shifted(craft(2), "temp [degC]", 500, 540, 6)
    given, name = [craft(0), first, second], "table 1"
    if as_files:
        paths, name = [tmp_path / f"{each}.csv" for each in ("old", "may", "june")], "may"
        for table, path in zip(given, paths, strict=True):
            table.to_csv(path, index=False)
        given = paths
    earlier = marked(monitor.model_, first, rail="false")
    correct(monitor, given[:2], earlier)
    newest = marked(monitor.model_, second, temp="false")
    with pytest.raises(StefdiError, match=f"write the name of the file.*{name}"):
        correct(monitor, given, [earlier, newest])
    correct(monitor, given, [earlier.assign(run=name), newest])
    assert not alarmed(monitor, first) and not alarmed(monitor, second)


@pytest.mark.parametrize("relation", [None, "pump ~ bus + radio"])
def test_an_old_pickles_relation_is_new_only_if_it_was_set_since(relation):
    monitor = TelemetryMonitor(relation="bus ~ radio + pump").fit(craft(0))
    del monitor._trained_with
    monitor = pickle.loads(pickle.dumps(monitor))
    monitor.set_params(relation=relation or monitor.relation)
    old, later = opened(monitor.model_), shifted(craft(1), "rail [V]", 1000, 1040, -3)
    correct(monitor, [craft(0), later], marked(monitor.model_, later, rail="false"))
    pairs = zip(old.names, old.stage.watches, opened(monitor.model_).stage.watches, strict=True)
    moved = [name for name, was, now in pairs if bytes(was) != bytes(now)]
    assert moved == (list(old.names) if relation else ["rail"])


@pytest.mark.parametrize(("red", "is_kept"), [(None, True), ({"rail": (None, None)}, False)])
def test_only_a_limit_with_no_sides_removes_one(red, is_kept):
    monitor = TelemetryMonitor(red={"rail": (20, 40)}).fit(craft(0)).set_params(red=red)
    later = shifted(craft(1), "rail [V]", 1000, 1040, -3)
    correct(monitor, [craft(0), later], marked(monitor.model_, later, rail="false"))
    assert bool(opened(monitor.model_).facts.get("limits")) == is_kept


def test_verdicts_and_limits_of_the_wrong_kind_are_refused():
    monitor = TelemetryMonitor().fit(craft(0))
    for verdicts in None, {"channel": ["rail"]}, [3]:
        with pytest.raises(StefdiError, match="Give the verdicts as a data frame"):
            monitor.correct(craft(0), verdicts)
    with pytest.raises(StefdiError, match="Give the red limits as"):
        TelemetryMonitor(red={"bus": (1, (2, 3))}).fit(craft(0))

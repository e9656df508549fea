"""A monitor, trained on healthy history and run over a fleet."""

import json
import pickle
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import stefdi
from stefdi.core.modelfile import unpack
from stefdi.core.sections import Kind
from stefdi.errors import StefdiError
from stefdi.fleet.loading import load_scorer
from stefdi.fleet.monitor_training import train_monitor
from stefdi.fleet.queries import Gold
from stefdi.fleet.store import Store
from stefdi.methods.common.command import Request
from stefdi.telemetry.tables.table import ReadOptions
from tests.fleet.fleets import read_gold, score
from tests.flight.rig import FORMATS
from tests.orbits import craft
from tools.data.pvlib_fleet import pvlib_fleet
from tools.results.fleet_monitor import (
    FIRST_SNOW,
    SNOW_COLUMNS,
    is_fault,
    measured,
    other_make,
    ours,
)

START = pd.Timestamp("2026-06-02", tz="UTC")
MONITOR = "--method", "monitor", "-o", "m.stef"


def pumps(devices, hours, seed):
    """Not a solar array, and every five minutes."""
    rng, count = np.random.default_rng(seed), 12 * hours
    times = pd.date_range(START, periods=count, freq="5min")
    return pd.DataFrame(
        {
            "device": np.repeat(np.arange(devices), count),
            "timestamp": np.tile(times, devices),
            "pressure [bar]": rng.normal(6, 0.05, devices * count),
            "speed": rng.normal(1500, 4, devices * count),
        }
    )


def test_a_monitor_of_any_plant_gives_the_cores_alarms_in_any_order(cli, tmp_path):
    pumps(4, 24, 0).to_csv("history.csv", index=False)
    facts = json.loads(cli("fleet", "train", "history.csv", *MONITOR, "--format", "json").stdout)
    assert (facts["channels"], facts["period"]) == (["pressure", "speed"], 300)

    table = pumps(3, 8, 1)
    is_late = table.timestamp >= START + pd.Timedelta("4h")
    table.loc[is_late & (table.device == 1), "pressure [bar]"] -= 2
    table.loc[table.device == 2, "speed"] = np.nan
    table = table[table.index % 50 > 0]
    score(table, "whole", "m.stef")
    for part in (table[table.index % 96 > 52], table[table.index % 96 <= 52]):
        score(part, "parts", "m.stef")
    gold = read_gold("whole")
    assert_frame_equal(read_gold("parts"), gold)

    alarms = stefdi.load("m.stef").monitor(table.rename(columns={"device": "run"}))
    first = alarms[alarms.run == 1].iloc[0]
    raised = gold[(gold.deviceID == "1") & (gold.confirmed != "healthy")].iloc[0]
    assert raised.confirmed.startswith("pressure: ") and first.channel == "pressure"
    at = table[table.device == 1].timestamp.iloc[first.first_row]
    assert raised.window_start <= at < raised.window_start + pd.Timedelta("40min")
    summary = Gold.of(Store("whole")).summary()
    assert [summary[f"{each}_devices"] for each in ("healthy", "faulty", "unjudged")] == [1, 1, 1]
    assert pickle.loads(pickle.dumps(load_scorer("m.stef"))).period == 300


@pytest.mark.parametrize("is_released", [False, True], ids=["own state", "released state"])
def test_a_lasting_change_stays_a_fault_from_batch_to_batch_until_it_is_over(tmp_path, is_released):
    """The released code scored the first 768 rows, and had accepted the change. The sample keeps
    the last tile of its gold and of its state."""
    folder, model = tmp_path / "fleet", str(FORMATS / "v1-monitor.stef")
    times = pd.date_range(START, periods=2560, freq="10s")
    table = craft(len(times), seed=11).drop(columns="time").assign(device="craft", timestamp=times)
    table.loc[120:1919, "bus [A]"] += 0.9
    if is_released:
        shutil.copytree(FORMATS / "v2-fleet-lasting-change", folder)
        assert read_gold(folder).confirmed.iloc[-1] == "healthy"
    else:
        score(table[:768], folder, model)
    for batch in (table[768:1300], table[1300:1920]):
        score(batch, folder, model)
    gold = read_gold(folder).set_index("window_start")
    assert set(gold.confirmed[times[768 if is_released else 384] :]) == {"bus: high"}
    summary = Gold.of(Store(str(folder))).summary()
    assert (summary["faulty_devices"], summary["healthy_devices"]) == (1, 0)
    score(table[1920:], folder, model)
    assert read_gold(folder).confirmed.iloc[-1] == "healthy"


def linked_pumps(devices, seed):
    """The flow follows the speed, and the pressure follows the flow."""
    table, rng = pumps(devices, 24, seed), np.random.default_rng(seed)
    table["speed"] += 300 * np.sin(np.arange(len(table)) / 7)
    table["flow"] = table.speed / 10 + rng.normal(0, 0.3, len(table))
    table["pressure [bar]"] += table.flow / 20
    return table


def test_gold_names_an_incidents_cause_and_a_novelty_is_unknown(cli):
    linked_pumps(4, 0).to_csv("history.csv", index=False)
    relations = "--relation=flow ~ speed", "--relation=pressure ~ flow", "--relation=none"
    cli("fleet", "train", "history.csv", *MONITOR, *relations)
    table = linked_pumps(2, 1)
    is_late = table.timestamp >= START + pd.Timedelta("12h")
    table.loc[is_late & (table.device == 0), "flow"] -= 20  # a sensor, so both relations break
    faster = ["speed", "flow", "pressure [bar]"]
    table.loc[is_late & (table.device == 1), faster] += np.array([400, 40, 2])
    score(table, "out", "m.stef")
    said = read_gold("out").groupby("deviceID").diagnosis.agg(set)
    assert said["0"] - {"unknown"} == {"healthy", "flow: low"}
    assert said["1"] == {"healthy", "unknown"}
    model, runs = stefdi.load("m.stef"), table.rename(columns={"device": "run"})
    assert "pressure" in set(model.monitor(runs).query("run == 0").channel)
    assert set(model.monitor(runs, incidents=True).query("run == 1").kind) == {"novel"}


def arrays(devices, start, days, seed):
    return pvlib_fleet(devices, start, days, 300, 0, seed).drop(columns="label")


@pytest.fixture(scope="module")
def array_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("arrays") / "m.stef"
    request = Request(arrays(6, "2026-04-01", 7, 0), ReadOptions(), holdout=0)
    path.write_bytes(bytes(train_monitor(request, None).model))
    return str(path)


@pytest.fixture(scope="module")
def stories(array_model, tmp_path_factory):
    """Each device's story, from noon of one day in another season, and the gold of them all."""
    table = arrays(7, "2026-10-05", 2, 1)
    hours = (table.timestamp - table.timestamp.min()) / pd.Timedelta("1h")
    outputs = ["voltage", "current"]

    def span(device, first, last=48):
        return (table.deviceID == f"inverter {device}") & (hours >= first) & (hours < last)

    table.loc[span(1, 12, 34), "current"] *= 0.75
    table.loc[span(2, 12), "voltage"] *= 0.88
    table.loc[span(2, 14), outputs] = np.nan
    table.loc[span(3, 12), outputs] = 0
    table.loc[span(4, 12), "irradiance"] = 0
    table.loc[span(5, 12, 34), "voltage"] *= 0.88
    table.loc[span(5, 14), "current"] *= 0.6
    table.loc[span(6, 12), "temperature"] = np.nan
    folder = tmp_path_factory.mktemp("stories")
    score(table, folder, array_model)
    return table, read_gold(folder)


def told(gold, device, first, last, column="diagnosis"):
    hours = (gold.window_start - gold.window_start.min()) / pd.Timedelta("1h")
    return set(gold[column][(gold.deviceID == f"inverter {device}") & hours.between(first, last)])


def test_an_arrays_weather_is_no_fault_and_its_night_is_no_evidence(stories):
    _, gold = stories
    assert told(gold, 0, 0, 48) == {"healthy", "dark"}
    assert told(gold, 1, 19, 29) == {"dark"}
    assert told(gold, 1, 13, 33, "confirmed") == {"current: low"}


def test_an_array_is_healthy_in_the_first_window_after_its_repair(stories):
    assert told(stories[1], 1, 34, 48, "confirmed") == {"healthy"}


def test_an_array_that_cannot_be_judged_is_not_healthy_and_keeps_its_fault(stories):
    _, gold = stories
    assert told(gold, 2, 14, 48) == told(gold, 6, 12, 48) == {"invalid", "dark"}
    assert told(gold, 2, 13, 48, "confirmed") == {"voltage: low"}
    assert told(gold, 3, 13, 48, "confirmed") == {"current: low"}
    assert told(gold, 4, 12, 13) == {"invalid"}, "a dead light sensor is not the night"


def test_an_arrays_second_fault_takes_over_when_the_first_ends(stories):
    _, gold = stories
    assert told(gold, 5, 12.5, 13.5) == {"voltage: low"}
    assert told(gold, 5, 35, 48, "confirmed") == {"current: low"}


def test_an_arrays_gold_is_the_same_however_its_rows_are_split(stories, array_model, tmp_path):
    table, gold = stories
    hours = (table.timestamp - table.timestamp.min()) / pd.Timedelta("1h")
    cut = np.random.default_rng(0).uniform(12, 36, 7)[pd.factorize(table.deviceID)[0]]
    for part in (table[hours >= cut], table[hours < cut]):
        score(part, tmp_path, array_model)
    assert_frame_equal(read_gold(tmp_path), gold)


def test_an_inverter_that_read_its_standby_draw_is_healthy_after_its_repair(array_model, tmp_path):
    table = arrays(1, "2026-05-05", 1, 3)
    table.loc[hours_of(table).between(9, 11), "current"] = -0.2
    score(table, tmp_path, array_model)
    confirmed = read_gold(tmp_path).confirmed.dropna()
    assert "current: low" in set(confirmed) and confirmed.iloc[-1] == "healthy"


def hours_of(table):
    return (table.timestamp - table.timestamp.min()) / pd.Timedelta("1h")


def frozen(table, column):
    return table[column][hours_of(table) == 34].iloc[0]


# Each gives a column's values from 10:00 of the second day.
LASTING = {
    "slight loss": ("current", lambda t: t.current * 0.89),
    "bad joint": ("voltage", lambda t: t.voltage - 1.5 * t.current),
    "capped": ("current", lambda t: t.current.clip(upper=0.5 * t.current.max())),
    "afternoon shade": ("current", lambda t: t.current * np.where(hours_of(t) % 24 > 14, 0.6, 1)),
    "frozen current": ("current", partial(frozen, column="current")),
    "frozen light": ("irradiance", partial(frozen, column="irradiance")),
}
UNSEEN = {"blank light": ("irradiance", lambda _: np.nan), "no light": ("irradiance", lambda _: 0)}


@pytest.fixture(scope="module")
def lasting(array_model, tmp_path_factory):
    """Gold from the start of each change, for a device whose current reads 4 % high."""
    sound = arrays(1, "2026-05-05", 4, 3)
    sound["current"] *= 1.04
    tables = [
        sound.assign(deviceID=name, **{column: sound[column].mask(hours_of(sound) >= 34, f(sound))})
        for name, (column, f) in (LASTING | UNSEEN).items()
    ]
    folder = tmp_path_factory.mktemp("lasting")
    score(pd.concat(tables), folder, array_model)
    gold = read_gold(folder)
    return gold[gold.window_start >= sound.timestamp.min() + pd.Timedelta("34h")]


@pytest.mark.parametrize("name", LASTING)
def test_an_arrays_lasting_fault_is_never_called_repaired(lasting, name):
    stands = is_fault(lasting.confirmed[lasting.deviceID == name])
    assert stands.iloc[36:].all() and stands.is_monotonic_increasing


@pytest.mark.parametrize("name", UNSEEN)
def test_an_arrays_health_lapses_after_a_day_with_no_light_reading(lasting, name):
    assert set(lasting.confirmed[lasting.deviceID == name].iloc[37:]) == {"invalid"}


def with_strings(table):
    strings = {f"I{at} [A]": table.current * share for at, share in enumerate((0.2, 0.3, 0.5))}
    return table.drop(columns="current").assign(**strings)


def with_power(table):
    power = {"AC [kW]": table.voltage * table.current / 1000}
    return table.drop(columns=["voltage", "current"]).assign(**power)


def sparse(column, table):
    return table.assign(**{column: table[column].where(table.index % 3 == 0)})


def gold_after(tmp_path, layout, column, share, **options):
    """That of two devices, of which the second's `column` changes at 10:00 of the second day."""
    request = Request(layout(arrays(3, "2026-04-01", 5, 0)), ReadOptions(), holdout=0)
    (tmp_path / "m.stef").write_bytes(bytes(train_monitor(request, None, **options).model))
    table = layout(arrays(2, "2026-04-08", 3, 1))
    table.loc[(table.deviceID == "inverter 1") & (hours_of(table) >= 34), column] *= share
    score(table, tmp_path / "out", str(tmp_path / "m.stef"))
    return read_gold(tmp_path / "out")


@pytest.mark.parametrize(
    ("layout", "column", "share"),
    [
        (lambda table: table.drop(columns="temperature"), "voltage", 0.88),
        (partial(sparse, "irradiance"), "current", 0.7),
        (partial(sparse, "voltage"), "voltage", 0.88),
        (with_power, "AC [kW]", 0),
        (with_strings, "I1 [A]", 0.7),
    ],
    ids=["no temperature", "slow light", "slow voltage", "power", "strings"],
)
def test_an_arrays_loss_is_found_and_outlasts_the_night_in_any_layout(
    tmp_path, layout, column, share
):
    gold = gold_after(tmp_path, layout, column, share)
    assert told(gold, 0, 10, 72, "confirmed") == {"healthy"}
    assert told(gold, 1, 40, 54, "confirmed") == {f"{column.split()[0]}: low"}
    assert is_fault(pd.Series(list(told(gold, 1, 54, 72, "confirmed")))).all()


def test_an_array_is_not_healthy_while_another_of_its_channels_is_blank(tmp_path):
    def with_ac(table):
        return table.assign(ac=table.voltage * table.current * 0.97)

    gold = gold_after(tmp_path, with_ac, "ac", np.nan, relation=["ac ~ voltage:current"])
    assert "healthy" in told(gold, 0, 34, 72) and told(gold, 1, 34, 72) == {"invalid", "dark"}


def test_an_array_cannot_do_without_relations_but_one_without_its_light_does():
    table = arrays(2, "2026-04-01", 2, 0)
    with pytest.raises(StefdiError, match="leaves none for voltage, current"):
        train_monitor(Request(table, ReadOptions(), holdout=0), None, relation=["none"])
    unlit = Request(table.drop(columns="irradiance"), ReadOptions(), holdout=0)
    assert not train_monitor(unlit, None).summary.get("relations")


def test_darkness_hides_no_alarm_of_a_plant_that_is_no_array(tmp_path):
    def lit_pumps(seed):
        table = pumps(2, 48, seed)
        power = {"pump [kW]": table.speed / 100}
        return table.assign(irradiance=np.where(table.index % 48 < 24, 900.0, 0), **power)

    trained = train_monitor(Request(lit_pumps(0), ReadOptions(), holdout=0), None)
    assert "no solar array" in " ".join(trained.warnings)
    (tmp_path / "m.stef").write_bytes(bytes(trained.model))
    table = lit_pumps(1)
    table.loc[72:95, "pressure [bar]"] -= 2
    score(table, tmp_path / "out", str(tmp_path / "m.stef"))
    said = read_gold(tmp_path / "out").diagnosis
    assert "dark" not in set(said) and said[9:12].str.startswith("pressure: ").all()


def test_a_stored_arrays_model_and_state_carry_a_fault_over_the_night(tmp_path):
    """The sample has the last tiles of a day on which the second device's current was capped."""
    sample = FORMATS / "v2-fleet-array"
    shutil.copytree(sample / "tables", tmp_path / "fleet")
    morning = pd.read_parquet(sample / "morning.parquet")
    for folder, last in (("fleet", "current: low"), ("fresh", "healthy")):
        score(morning, tmp_path / folder, str(sample / "monitor.stef"))
        confirmed = read_gold(tmp_path / folder).groupby("deviceID").confirmed.last()
        assert list(confirmed) == ["healthy", last]


def test_an_arrays_model_lacks_a_key_that_earlier_versions_need(array_model):
    description = dict(unpack(load_scorer(array_model).data))[Kind.DESCRIPTION]
    assert {"training", "array_training"} & set(json.loads(description)) == {"array_training"}


def test_an_arrays_relations_and_sensitivities_can_be_given(cli):
    table = arrays(3, "2026-04-01", 3, 0).assign(wind=1.5)
    table.assign(ac=table.voltage * table.current * 0.97).to_csv("history.csv", index=False)

    def relations(*options):
        done = cli(
            "fleet", "train", "history.csv", *MONITOR, "--holdout=0", *options, "--format=json"
        )
        assert "wind" in done.stderr
        found = pd.DataFrame(json.loads(done.stdout)["relations"])
        within = found.within.str.split().str[0].astype(float)
        return within.groupby(found.equation.str.split().str[0]).max()

    usual = relations()
    given = relations("--sensitivity=voltage=4", "--relation=ac ~ voltage:current")
    assert list(usual.index) == ["current", "voltage"] and "ac" in given
    assert given.voltage < usual.voltage and given.current == usual.current


def test_an_arrays_outage_is_left_out_of_its_history_and_a_lesser_fault_is_warned_of():
    def trained_with(share):
        table = arrays(3, "2026-04-01", 3, 0)
        table.loc[130:170, "current"] *= share
        trained = train_monitor(Request(table, ReadOptions(), holdout=0), None)
        return trained.summary["window_bounds"][1]["loss"], " ".join(trained.warnings)

    loss, warnings = trained_with(0)
    assert loss < 0.2 and "no output in good light" in warnings and "faults" not in warnings
    assert "may hold faults" in trained_with(0.5)[1]


@pytest.mark.verify
@pytest.mark.parametrize(
    "plant",
    [partial(ours, 60, 2, 100), partial(other_make, 900, "2026-07-15")],
    ids=["ours", "pvlib"],
)
def test_few_faulty_windows_pass_for_healthy_and_few_healthy_ones_for_faulty(plant):
    shares, _ = measured(plant, 200, devices=30)
    assert shares["Faulty windows called healthy"] < 0.15
    assert shares["Healthy windows called faulty"] < 0.08
    assert shares["Devices in the right state"] > 0.75
    assert shares["Sound devices ever called faulty"] < 0.1


def test_a_released_monitor_of_derived_signals_scores_as_it_did(tmp_path):
    sample = FORMATS / "v2-fleet-derived-signals"
    score(pd.read_parquet(sample / "readings.parquet"), tmp_path, str(sample / "monitor.stef"))
    expected = pd.read_parquet(sample / "gold.parquet")
    assert is_fault(expected.confirmed).any() and "dark" in set(expected.diagnosis)
    assert_frame_equal(read_gold(tmp_path), expected)


def test_snow_on_a_real_plant_raises_an_alarm_on_its_first_day(cli, data):
    path = data / "pv-field" / "snow_data.csv"
    table = pd.read_csv(path)
    table[pd.to_datetime(table.Timestamp) < FIRST_SNOW].to_csv("history.csv", index=False)
    reading = "--date-order=mdy", *(f"--column={own}={its}" for own, its in SNOW_COLUMNS.items())
    cli("fleet", "train", "history.csv", *MONITOR, *reading)
    assert (
        "Warning" not in cli("fleet", "score", path, "-m", "m.stef", "-o", "out", *reading).stderr
    )
    gold = read_gold("out").set_index("window_start")
    assert set(gold.diagnosis[:"2022-01-06"]) == {"healthy", "dark"}
    assert pd.isna(gold.confirmed.iloc[0]), "nothing is confirmed before it is judged"
    assert gold.confirmed[f"{FIRST_SNOW} 11:00" : "2022-01-08"].str.contains(": ").all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([*MONITOR, "--window", 8], "leave out --window"),
        ([*MONITOR, "--period", 60], "reports every 300 s"),
        ([*MONITOR, "--channels", "flow"], "no column 'flow'"),
        ([*MONITOR, "--relation", "speed ~ flow"], "names 'flow'"),
        (["-o", "n.onnx", "--relation", "none"], "for --method monitor"),
        (["-o", "n.onnx", "--sensitivity", 2], "for --method monitor"),
    ],
)
def test_options_that_do_not_fit_are_refused(cli, options, cause):
    pumps(2, 8, 0).to_csv("history.csv", index=False)
    assert cause in cli("fleet", "train", "history.csv", *options, status=1).stderr

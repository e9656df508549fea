"""A monitor, trained on healthy history and run over a fleet."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import stefdi
from stefdi.fleet.loading import load_scorer
from stefdi.fleet.queries import Gold
from stefdi.fleet.store import Store
from tests.fleet.fleets import read_gold, score
from tests.flight.rig import FORMATS
from tests.orbits import craft
from tools.results.fleet_monitor import FIRST_SNOW, SNOW_COLUMNS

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
        (["-o", "n.onnx", "--sensitivity", 2], "for --method monitor"),
    ],
)
def test_options_that_do_not_fit_are_refused(cli, options, cause):
    pumps(2, 8, 0).to_csv("history.csv", index=False)
    assert cause in cli("fleet", "train", "history.csv", *options, status=1).stderr

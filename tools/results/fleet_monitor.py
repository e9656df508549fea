"""A monitor over a real plant under snow, and over a simulated fleet:
`STEFDI_DATA=FOLDER python -m tools.results.fleet_monitor`."""

import tempfile
from datetime import timedelta

import pandas as pd

from stefdi.fleet.gold import UNJUDGED
from stefdi.fleet.local import score_files
from stefdi.fleet.monitor_training import train_monitor
from stefdi.fleet.monitors import MonitorScorer
from stefdi.fleet.scoring import Job
from stefdi.methods.common.command import Request
from stefdi.plants.fleet import LABELS, START, FleetScenario
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tools.results.markdown import percent, print_table
from tools.results.real_data import data_folder

SNOW_COLUMNS = {"voltage": "INV1 CB2 Voltage", "current": "INV1 CB2 Current", "irradiance": "POA"}
FIRST_SNOW = "2022-01-07"
PERIOD = 300  # s, of the simulated fleet


def judged(history: pd.DataFrame, later: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Gold's judged windows of `later`, with the defaults, by a monitor of `history`."""
    scorer = MonitorScorer(train_monitor(Request(history, options), None, 1).model)
    with tempfile.TemporaryDirectory() as folder:
        score_files(later, Job.of(scorer, folder), options, Notes())
        gold = pd.read_parquet(f"{folder}/gold")
    gold = gold[~gold.diagnosis.isin(UNJUDGED)]
    return gold.assign(is_alarm=gold.confirmed != scorer.healthy)


def snow() -> pd.DataFrame:
    table = pd.read_csv(data_folder() / "pv-field" / "snow_data.csv", parse_dates=["Timestamp"])
    return judged(table[table.Timestamp < FIRST_SNOW], table, ReadOptions(SNOW_COLUMNS))


def _fleet(devices: int, days: int, after: int, faulty: float, seed: int) -> pd.DataFrame:
    scenario = FleetScenario(devices, 24 * days, START + timedelta(after), faulty, seed)
    table = pd.concat(scenario.tables())
    return table[table.timestamp.astype("int64") % PERIOD == 0]


def simulated() -> pd.DataFrame:
    """Half the devices are healthy throughout. None is in the history."""
    healthy = _fleet(100, 1, 7, 0, 2).assign(deviceID=lambda t: "healthy " + t.deviceID.astype(str))
    later = pd.concat([healthy, _fleet(100, 1, 7, 0.3, 3)])
    return judged(_fleet(30, 7, 0, 0, 1).drop(columns="label"), later, ReadOptions())


def main() -> None:
    days = (gold := snow()).groupby(gold.window_start.dt.date)
    print_table(
        "The plant under snow",
        ["Day", "Hours judged", "In alarm", "Alarms"],
        (
            [
                str(day),
                len(own),
                own.is_alarm.sum(),
                ", ".join(own.confirmed[own.is_alarm].unique()),
            ]
            for day, own in days
        ),
    )
    gold = simulated()
    is_healthy = gold.deviceID.str.startswith("healthy")
    alarmed = gold[is_healthy].groupby("deviceID").is_alarm.any().mean()
    shares = gold[~is_healthy].groupby("label").is_alarm.mean()
    print_table(
        "The simulated fleet: % of healthy devices with an alarm in a day, and of windows in alarm",
        ["Healthy devices", *(f"`{label}`" for label in LABELS)],
        [[percent(alarmed), *(percent(shares[label]) for label in LABELS)]],
    )


if __name__ == "__main__":
    main()

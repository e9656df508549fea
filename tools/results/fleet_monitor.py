"""A monitor over simulated fleets, and over a real plant under snow:
`STEFDI_DATA=FOLDER python -m tools.results.fleet_monitor [SEED]`."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial

import pandas as pd

from stefdi.fleet.gold import UNJUDGED
from stefdi.fleet.local import score_files
from stefdi.fleet.monitor_training import train_monitor
from stefdi.fleet.monitors import MonitorScorer
from stefdi.fleet.scoring import Job
from stefdi.methods.common.command import Request
from stefdi.plants.fleet import LABELS, START, FleetScenario
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tools.data.pvlib_fleet import pvlib_fleet
from tools.results.markdown import percent, print_table
from tools.results.real_data import data_folder

SNOW_COLUMNS = {"voltage": "INV1 CB2 Voltage", "current": "INV1 CB2 Current", "irradiance": "POA"}
FIRST_SNOW = "2022-01-07"
SEED = 300  # The constants were chosen with seeds under this.
SOUND = LABELS[0]
INSTANTS = "10:00", "14:00"  # of each day, at which the devices' states are counted
DEVICES = 150
# A plant gives a table from a number of devices, or 0 for its history; `faulty`; and a seed.
Plant = Callable[[int, float, int], pd.DataFrame]


def trained(history: pd.DataFrame, options: ReadOptions) -> MonitorScorer:
    return MonitorScorer(train_monitor(Request(history, options, holdout=0), None, 1).model)


def gold_of(scorer: MonitorScorer, table: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        score_files(table, Job.of(scorer, folder), options, Notes())
        return pd.read_parquet(f"{folder}/gold")


def is_fault(states: pd.Series) -> pd.Series:
    return states.notna() & ~states.isin(["healthy", *UNJUDGED])


def ours(
    period: int, days: int, after: int, devices: int, faulty: float, seed: int
) -> pd.DataFrame:
    """The history is `days` of 30 devices. The later day begins `after` days."""
    size = (devices, 24, START + timedelta(after)) if devices else (30, 24 * days, START)
    table = pd.concat(FleetScenario(*size, faulty, seed).tables())
    return table[table.timestamp.astype("int64") % period == 0]


def other_make(period: int, start: str, devices: int, faulty: float, seed: int) -> pd.DataFrame:
    """The history is two weeks of April, from 12 devices. The later time is two days."""
    size = (devices, start, 2) if devices else (12, "2026-04-01", 14)
    return pvlib_fleet(*size, period, faulty, seed)


PLANTS: dict[str, Plant] = {
    "Ours, 20 s": partial(ours, 20, 1, 1),
    "Ours, 20 s, in December": partial(ours, 20, 1, 190),
    "Ours, 5 min": partial(ours, 300, 7, 7),
    "pvlib, 1 min, in May": partial(other_make, 60, "2026-05-01"),
    "pvlib, 15 min, in July": partial(other_make, 900, "2026-07-15"),
}


def right_states(gold: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """Whether each device's last window before each instant confirms what was then true."""
    starts = gold.window_start.drop_duplicates().sort_values()
    ends = gold.assign(timestamp=(gold.window_start + starts.diff().min()).dt.as_unit("s"))
    truth = table[
        table.timestamp.dt.strftime("%H:%M").isin(INSTANTS) & (table.timestamp.dt.second == 0)
    ]
    both = pd.merge_asof(
        truth.astype({"deviceID": str, "timestamp": ends.timestamp.dtype}).sort_values("timestamp"),
        ends.drop(columns="label").astype({"deviceID": str}).sort_values("timestamp"),
        on="timestamp",
        by="deviceID",
    )
    return (both.confirmed == "healthy").where(both.label == SOUND, is_fault(both.confirmed))


def measured(
    plant: Plant, seed: int, devices: int = DEVICES
) -> tuple[dict[str, float], pd.DataFrame]:
    """Shares by name; and for each kind of fault, those of its windows called healthy or faulty."""
    options = ReadOptions()
    scorer = trained(plant(0, 0, seed).drop(columns="label"), options)
    sound, table = (
        gold_of(scorer, plant(devices, 0, seed + 1), options),
        plant(devices, 0.5, seed + 2),
    )
    gold = gold_of(scorer, table, options)
    lit = gold[gold.label.notna() & ~gold.diagnosis.isin(["dark", "invalid"])]
    calls = pd.DataFrame({"healthy": lit.diagnosis == "healthy", "faulty": is_fault(lit.diagnosis)})
    is_sound = lit.label == SOUND
    shares = {
        "Faulty windows called healthy": calls.healthy[~is_sound].mean(),
        "Faulty windows called faulty": calls.faulty[~is_sound].mean(),
        "Healthy windows called faulty": calls.faulty[is_sound].mean(),
        "Healthy windows called healthy": calls.healthy[is_sound].mean(),
        "Devices in the right state": right_states(gold, table).mean(),
        "Sound devices ever called faulty": is_fault(sound.confirmed)
        .groupby(sound.deviceID)
        .any()
        .mean(),
    }
    return shares, calls[~is_sound].groupby(lit.label).mean()


def snow_days() -> Iterator[list[object]]:
    table = pd.read_csv(data_folder() / "pv-field" / "snow_data.csv", parse_dates=["Timestamp"])
    options = ReadOptions(SNOW_COLUMNS)
    gold = gold_of(trained(table[table.Timestamp < FIRST_SNOW], options), table, options)
    gold = gold[~gold.diagnosis.isin(["dark", "invalid"])]
    for day, own in gold.groupby(gold.window_start.dt.date):
        faults = own.diagnosis[is_fault(own.diagnosis)]
        healthy = (own.diagnosis == "healthy").sum()
        yield [day, len(own), healthy, len(faults), ", ".join(faults.unique())]


def main(seed: int) -> None:
    found = {
        name: measured(plant, seed + 10 * at) for at, (name, plant) in enumerate(PLANTS.items())
    }
    shares = pd.DataFrame({name: own for name, (own, _) in found.items()})
    print_table(
        "Simulated fleets, in %",
        ["", *shares],
        ([name, *map(percent, own)] for name, own in shares.iterrows()),
    )
    print_table(
        "By kind of fault: % of windows called healthy, and called faulty",
        ["Plant", "Fault", "Healthy", "Faulty"],
        (
            [name, kind, *map(percent, own)]
            for name, (_, kinds) in found.items()
            for kind, own in kinds.iterrows()
        ),
    )
    print_table(
        "The plant under snow", ["Day", "Hours judged", "Healthy", "Faulty", "Faults"], snow_days()
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else SEED)

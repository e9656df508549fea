"""False alarms and delays of the fleet's confirmed state:
`python -m tools.results.fleet_confirmation`."""

import tempfile
from collections.abc import Iterator
from datetime import timedelta

import pandas as pd

from stefdi.fleet.gold import UNSCORED
from stefdi.fleet.loading import load_scorer
from stefdi.fleet.local import score_files
from stefdi.fleet.scoring import Job
from stefdi.plants.fleet import LABELS, START, FleetScenario
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tools.results.markdown import percent, print_table

HEALTHY, FAULTS = LABELS[0], LABELS[1:]
WITHIN = 3  # windows


def _days(first_seed: int, days: int, devices: int, faulty: float) -> Iterator[pd.DataFrame]:
    """Gold, for all the daylight of days spread over a year. Each has its own devices."""
    scorer = load_scorer()
    for day in range(days):
        start = START.replace(month=1, day=1, hour=4) + timedelta(day * 365 // days)
        table = pd.concat(FleetScenario(devices, 16, start, faulty, first_seed + day).tables())
        with tempfile.TemporaryDirectory() as folder:
            score_files(table, Job.of(scorer, folder), ReadOptions(), Notes())
            yield pd.read_parquet(f"{folder}/gold").sort_values(["deviceID", "window_start"])


def false_alarms(days: int, devices: int) -> pd.DataFrame:
    """For each healthy device's day: whether any window's diagnosis, or confirmed state, is not."""
    odd = [*FAULTS, "unknown"]
    return pd.concat(
        gold[["diagnosis", "confirmed"]].isin(odd).groupby(gold.deviceID).any()
        for gold in _days(2000, days, devices, 0)
    ).rename(columns={"diagnosis": "diagnosed"})


def lasting_faults(days: int, devices: int) -> pd.DataFrame:
    """For each fault that fills `WITHIN` judged windows: whether it is confirmed by the last."""
    found = []
    for gold in _days(3000, days, devices, 0.3):
        judged = gold[~gold.diagnosis.isin(UNSCORED) & gold.label.notna()]
        keys = judged[["deviceID", "label"]]
        episodes = judged.groupby((keys != keys.shift()).any(axis=1).cumsum())
        third = episodes.nth(WITHIN - 1)
        found.append(third[third.label != HEALTHY])
    rows = pd.concat(found)
    return rows.assign(found=rows.confirmed.isin(FAULTS), isolated=rows.confirmed == rows.label)


def main() -> None:
    healthy, faults = false_alarms(12, 200), lasting_faults(12, 80)
    print_table(
        f"% of {len(healthy):,} healthy devices in a day",
        ["A window is diagnosed faulty", "A fault is confirmed"],
        [[percent(healthy.diagnosed.mean()), percent(healthy.confirmed.mean(), 2)]],
    )
    print_table(
        f"% of {len(faults):,} lasting faults, by their window {WITHIN}",
        ["Confirmed as", "All", *(f"`{label}`" for label in FAULTS)],
        (
            [
                name,
                *map(
                    percent,
                    [faults[column].mean(), *faults.groupby("label")[column].mean()[list(FAULTS)]],
                ),
            ]
            for name, column in (("A fault", "found"), ("The right fault", "isolated"))
        ),
    )


if __name__ == "__main__":
    main()

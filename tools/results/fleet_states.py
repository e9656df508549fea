"""The dashboard's states against the simulator's labels: `python -m tools.results.fleet_states`."""

import tempfile
from datetime import timedelta

import pandas as pd

from stefdi.fleet.devices import LASTING_WINDOWS, STATES
from stefdi.fleet.grid import instant_of
from stefdi.fleet.loading import load_scorer
from stefdi.fleet.local import score_files
from stefdi.fleet.queries import Gold
from stefdi.fleet.scorers import DARK_BELOW, WINDOW
from stefdi.fleet.scoring import Job
from stefdi.plants.fleet import LABELS, START, FleetScenario
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tools.results.markdown import percent, print_table

SETTLED_READINGS = (LASTING_WINDOWS + 1) * WINDOW
SEEDS = range(4100, 4106)


def against_labels(seed: int, devices: int, hours: int, days_later: int = 0) -> pd.DataFrame:
    """At each hour, the devices whose latest `SETTLED_READINGS` in daylight have one label."""
    start = START + timedelta(days_later)
    table = pd.concat(FleetScenario(devices, hours, start, seed=seed).tables())
    lit = table[table.irradiance >= DARK_BELOW].astype({"deviceID": str, "label": str})
    found = []
    with tempfile.TemporaryDirectory() as folder:
        score_files(table, job := Job.of(load_scorer(), folder), ReadOptions(), Notes())
        for hour in range(2, hours):
            # A window that has begun counts whole, so the hour is moved to a window's start.
            end = int(job.grid.starts(job.grid.numbers(instant_of(start + timedelta(hours=hour)))))
            earlier = lit[lit.timestamp < pd.Timestamp(end, unit="us", tz="UTC")]
            labels = earlier.groupby("deviceID").tail(SETTLED_READINGS).groupby("deviceID").label
            settled = labels.last()[(labels.nunique() == 1) & (labels.size() == SETTLED_READINGS)]
            states = pd.DataFrame(Gold.of(job.store, until=end).states()["devices"])
            found.append(states.join(settled, "deviceID", how="inner"))
    return pd.concat(found, ignore_index=True)


def main() -> None:
    found = pd.concat(against_labels(seed, 60, 36, 60 * at) for at, seed in enumerate(SEEDS))
    is_fault = found.label != LABELS[0]
    rows = [
        [
            name,
            f"{len(own):,}",
            *(percent((own.state == state).mean()) for state in STATES),
            percent((own.fault == own.label).mean()),
        ]
        for name, own in (("A fault", found[is_fault]), ("No fault", found[~is_fault]))
    ]
    print_table("% of device-hours", ["Label", "Device-hours", *STATES, "The right fault"], rows)


if __name__ == "__main__":
    main()

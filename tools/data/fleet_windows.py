"""Simulated fleets as labelled windows, for training and for testing."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import pyarrow as pa

from stefdi.fleet import readings, scorers
from stefdi.fleet.grid import SECOND, Grid
from stefdi.fleet.training import Labelled
from stefdi.fleet.windows import Prepared, prepare
from stefdi.plants.fleet import START, FleetScenario

GRID = Grid(scorers.WINDOW, scorers.PERIOD)
EVEN = 5 / 6  # the share that is faulty when all six classes are as common


def _prepared(scenario: FleetScenario) -> Iterator[Prepared]:
    for table in scenario.tables():
        values = [table[each.name].to_numpy(np.float32) for each in scorers.SIGNALS.channels]
        devices = pa.array(f"{scenario.seed}/" + table.deviceID.astype(str), pa.string())
        instants = table.timestamp.astype("int64").to_numpy() * SECOND
        labels = pa.array(table.label.astype(str), pa.string())
        yield prepare(readings.readings_table(devices, instants, labels, values), GRID, len(values))


def fleet_windows(first_seed: int, days: int, devices: int, year: int) -> Labelled:
    """Days spread over a year, each with a seed of its own, and so its own devices and weather."""
    start = START.replace(year=year, month=1, day=1)
    scenarios = (
        FleetScenario(devices, 14, start + timedelta(day * 365 // days), EVEN, first_seed + day)
        for day in range(days)
    )
    return Labelled.of(part for scenario in scenarios for part in _prepared(scenario))


def training_windows() -> Labelled:
    return fleet_windows(100, 120, 40, 2025)


def unseen_windows(days: int = 60) -> Labelled:
    """Other seeds, in another year."""
    return fleet_windows(1000, days, 25, 2026)

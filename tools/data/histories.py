"""Real telemetry as a monitor's healthy history and what follows it, and faults to put in."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter

from stefdi.inference.alarm_table import Monitored, monitor_rows
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor.settings import Settings
from stefdi.methods.monitor.training import fit
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.rows import AnyRateReader, Rows
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.headers import Header, matching
from stefdi.telemetry.tables.table import Notes, ReadOptions

SMAP_DEVELOPED = "ADEP"  # the families of channels on which the defaults were first chosen
LIGHTSAIL_HEALTHY = 396
FAULT_ROWS, DRIFT_ROWS = 300, 1000
NOISE_HISTORY = 10_000  # rows
NOISE = 0.15  # its deviation, as a share of the size


@dataclass(frozen=True)
class Telemetry:
    rows: Rows
    headers: list[Header]
    period: float | None
    runs: list[str]

    def part(self, rows: slice | Floats | Integers) -> "Telemetry":
        return replace(self, rows=self.rows.subset(rows))

    def of_runs(self, pattern: str, is_wanted: bool = True) -> "Telemetry":
        """Those whose names hold a regular expression, or else the others."""
        is_kept = [bool(re.search(pattern, str(run))) == is_wanted for run in self.runs]
        return self.part(np.array(is_kept)[self.rows.run])

    def holding(self, values: Floats) -> "Telemetry":
        return replace(self, rows=replace(self.rows, values=values))

    def only(self, *names: str) -> "Telemetry":
        columns = matching(self.headers, names)
        narrower = self.holding(self.rows.values[:, columns])
        return replace(narrower, headers=[self.headers[each] for each in columns])

    def shifted(self, name: str, offset: float) -> "Telemetry":
        is_named = np.array([header.name == name for header in self.headers])
        return self.holding(self.rows.values + offset * is_named)

    def trained(self, **settings: Any) -> Monitor:
        return Monitor(fit(self.rows, self.headers, self.period, Settings(**settings)))

    def judged(self, monitor: Monitor) -> Monitored:
        return monitor_rows(monitor, self.rows)


Pairs = list[tuple[Telemetry, Telemetry]]


@cache
def read(path: Path) -> Telemetry:
    options, notes = ReadOptions(), Notes()
    reader = AnyRateReader(open_sources([path], options, notes), options, notes, chosen=(["*"], []))
    rows = reader.load()
    assert reader.signals is not None
    return Telemetry(rows, list(reader.signals.channels), reader.period, reader.runs)


def untimed(values: Floats) -> Telemetry:
    """One run of one channel."""
    zeros, count = np.zeros(len(values), int), len(values)
    rows = Rows(zeros, np.arange(count), zeros, zeros * np.nan, zeros + 1.0, values[:, None])
    return Telemetry(rows, [Header("value")], None, ["0"])


# What each makes of a generator and a shape of rows x channels.
HEALTHY_NOISES: dict[str, Callable[[np.random.Generator, tuple[int, int]], Floats]] = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape),
    "Student's t, 3 degrees": lambda rng, shape: rng.standard_t(3, shape),
    "AR(1), 0.99": lambda rng, shape: lfilter([1], [1, -0.99], rng.standard_normal(shape), axis=0),
}


def healthy_noise(kind: str, seed: int, rows: int) -> tuple[Telemetry, Telemetry]:
    """Eight unrelated channels of simulated noise: a history, and `rows` more."""
    values = HEALTHY_NOISES[kind](np.random.default_rng(seed), (NOISE_HISTORY + rows, 8))
    headers = [
        Header(name) for name in ("one", "two", "three", "four", "five", "six", "seven", "eight")
    ]
    whole = replace(untimed(values[:, 0]).holding(values), headers=headers)
    return whole.part(slice(NOISE_HISTORY)), whole.part(slice(NOISE_HISTORY, None))


@cache
def smap(data: Path) -> dict[str, tuple[Floats, Floats, Integers]]:
    """Each channel's healthy values, its later ones, and the first and last row of each event."""

    def values(part: str, name: str) -> Floats:
        return np.asarray(pd.read_csv(data / "smap" / part / f"{name}.csv")["value"], float)

    return {
        str(name): (values("train", name), values("test", name), own.iloc[:, 1:3].to_numpy())
        for name, own in pd.read_csv(data / "smap" / "events.csv").groupby("run")
    }


def lightsail(data: Path) -> tuple[Telemetry, NDArray[np.bool_]]:
    """The beacons, and rows x cells that is true where a cell is labelled as off."""
    path = data / "lightsail2" / "eps.csv"
    labels = pd.read_csv(path, usecols=["label"])["label"]
    return read(path), np.array([[str(cell) in label for cell in range(8)] for label in labels])


def birds(data: Path) -> Telemetry:
    """The healthy faces: a run is one face over about one orbit."""
    return read(data / "birds" / "panels.csv").of_runs("RAAVANA.*py", False)


def car_cells(data: Path, number: int) -> Telemetry:
    return read(data / "ev-packs" / f"car{number}_processed.zip").only("V_*")


def car_1_splits(rows: Rows) -> dict[str, tuple[slice, slice]]:
    """The rows to train on, and those to test. The first day starts at 09:10."""
    midnight = int(np.searchsorted(rows.time, 24 * 3600 - (9 * 60 + 10) * 60))
    days, halves = ((slice(at), slice(at, None)) for at in (midnight, len(rows) // 2))
    return {
        "Day 1, then day 2": days,
        "Day 2, then day 1": days[::-1],
        "The first half, then the second": halves,
        "The second half, then the first": halves[::-1],
    }


def _noise(values: Floats, size: float) -> Floats:
    return values + NOISE * size * np.random.default_rng(0).standard_normal(len(values))


# What each makes of a stretch of values, given the healthy range with a sign.
FAULTS: dict[str, Callable[[Floats, float], Floats]] = {
    "Offset": lambda values, size: values + 0.4 * size,
    "Spike": lambda values, size: values + 1.5 * size * (np.arange(len(values)) == 0),
    "Drift": lambda values, size: values + size * np.arange(len(values)) / DRIFT_ROWS,
    "Stuck": lambda values, _: np.full(len(values), values[0]),
    "Noise": _noise,
    "Slight noise": lambda values, size: _noise(values, size / 4),
    "Dropout": lambda values, _: np.full(len(values), np.nan),
}
# What each makes of a cell's voltages.
CELL_FAULTS: dict[str, Callable[[Floats], Floats]] = {
    "30 mV low": lambda volts: volts - 0.03,
    "Losing 20 mV in 1,000 rows": lambda volts: volts - 2e-5 * np.arange(len(volts)),
    "25 mV of noise": lambda volts: _noise(volts, 0.025 / NOISE),
    "Stuck": lambda volts: np.full(len(volts), volts[0]),
}


def lone_channels(data: Path) -> dict[str, Pairs]:
    """For each set, each channel's history and the later rows, in which no fault is known."""

    def split(whole: Telemetry, count: int, end: int | None, *names: str) -> Pairs:
        singles = (whole.only(header.name) for header in whole.only(*names).headers)
        return [(each.part(slice(count)), each.part(slice(count, end))) for each in singles]

    faces = birds(data)
    own = ("vehSpeed", "BMSBattery*", "vehBMSPackSOC", "BMSProbeTemp*")
    cars = (read(data / "ev-packs" / f"car{number}_processed.zip") for number in (1, 2))
    before_events = [
        untimed(later[: events.min() - 100])
        for name, (_, later, events) in smap(data).items()
        if name[0] in SMAP_DEVELOPED and events.min() > 3600 and later[:2000].std() > 0
    ]
    return {
        "SMAP, before its events": [
            pair for each in before_events for pair in split(each, 2000, None, "*")
        ],
        "BIRDS": [
            (own.of_runs(craft), own.of_runs(craft, False))
            for own in (faces.only(header.name) for header in faces.headers)
            for craft in ("NEPALISAT", "RAAVANA")
        ],
        "LightSail 2": split(lightsail(data)[0], 1500, 3700, "CPU*", "Bus*Current", "*Sol Current"),
        "Cars": [pair for car in cars for pair in split(car, len(car.rows) // 2, None, *own)],
    }

"""A bus, a heater and a pack that fail on demand, wired to a flight computer a row at a time."""

from functools import cache

import numpy as np
import pandas as pd

import stefdi
from stefdi.core.engine import to_counts
from stefdi.core.loaded import loaded_of
from tests.health.computer import Computer

HISTORY_ROWS = 2400
BUS, HEATER, RAIL = LONE = "bus", "heater", "rail"  # only the bus has fixed limits
ARRAY, BATTERY = IN_ORBIT = "array", "battery"  # a current and a voltage that go through eclipses
ORBIT, ECLIPSE = 480, 170  # rows; each orbit ends with its eclipse
RED_LIMITS = {BUS: (22, 34)}
HEATER_ON = 1.2  # A
HEATER_CYCLE = 40  # rows
SAG = 0.12  # V: several times a healthy step of the pack, and inside the range of its cycle
UNITS = {HEATER: "A", ARRAY: "A"}


def cell_names(cells, is_worn=False):
    """A worn pack's cells differ in charge and in resistance, and its load comes in steps."""
    return tuple(f"{'U' if is_worn else 'V'}_{i + 1}" for i in range(cells))


def cells_among(channels):
    return [name for name in channels if name not in LONE + IN_ORBIT]


def worn_cell(name, charge):
    """Its voltage, for a state of charge from -1 to 1."""
    load = np.random.default_rng(1).choice([0, 0.4, 1], HISTORY_ROWS // 20).repeat(20)
    imbalance, resistance = np.random.default_rng(int(name[2:])).normal(size=2)
    at_rest = 3.75 + 0.15 * charge + 0.004 * imbalance * (1 - 0.5 * charge)
    return at_rest - 0.04 * (1 + 0.05 * resistance) * load


def orbit_channels(rows):
    in_sun = rows % ORBIT / (ORBIT - ECLIPSE)
    in_eclipse = (ORBIT - rows % ORBIT) / ECLIPSE
    return {
        ARRAY: np.where(in_sun < 1, 2 + 0.3 * np.sin(np.pi * in_sun), 0),
        BATTERY: np.where(in_sun < 1, 32 - 3 * np.exp(-4 * in_sun), 26.5 + 3 * in_eclipse),
    }


@cache
def history(channels):
    """Healthy rows whose end joins their start. A plant replays them, so that an alarm is never
    the chance of an unseen extreme."""
    rng, rows = np.random.default_rng(0), np.arange(HISTORY_ROWS)

    def noise(size):
        return rng.uniform(-size, size, HISTORY_ROWS)

    def wave(period):
        return np.sin(2 * np.pi * rows / period)

    pack = 3.75 + 0.15 * wave(300) + noise(0.008)
    lone = {
        BUS: 28 + 0.3 * wave(60) + noise(0.05),
        RAIL: 28 + 0.3 * wave(80) + noise(0.05),
        HEATER: HEATER_ON * (rows % HEATER_CYCLE < 15) + noise(0.01),
    }

    def column(name):
        cell_noise = noise(0.002)
        if name in IN_ORBIT:
            return orbit_channels(rows)[name] + 10 * cell_noise
        if name.startswith("U_"):
            return worn_cell(name, wave(300)) + cell_noise / 2
        return lone.get(name, pack + cell_noise)

    return np.column_stack([column(name) for name in channels])


def as_table(channels, values):
    headers = [f"{name} [{UNITS.get(name, 'V')}]" for name in channels]
    return pd.DataFrame(values, columns=headers).assign(time=10.0 * np.arange(len(values)))


@cache
def monitor(channels, version=0):
    """Each version has the same counts and another CRC, so that it can replace the others."""
    cells = cells_among(channels)
    estimator = stefdi.TelemetryMonitor(
        sensitivity=1 - version / 50,
        siblings=[cells] if cells else [],
        red={name: span for name, span in RED_LIMITS.items() if name in channels},
    )
    return estimator.fit(as_table(channels, history(channels))).model_


@cache
def coarser_monitor(channels):
    """A wide limit on the rail, or on the cells, makes the trainer choose coarser counts."""
    red = {RAIL: (-100, 200)} if RAIL in channels else {"V_*": (-10, 20)}
    return stefdi.TelemetryMonitor(red=red).fit(as_table(channels, history(channels))).model_


@cache
def forecaster(channels, version=0):
    estimator = stefdi.MenTdForecaster("V_*", horizon=2, limits=(3.4, 4.1), persistence=6 + version)
    return estimator.fit(as_table(channels, history(channels))).model_


class RowPlant:
    """Set `offsets`, `held`, `frozen` and `lost`, which are the truth, and then `run`.

    A held channel stays at a level, with its noise. A frozen one repeats its last reading.
    """

    def __init__(self, channels, train=monitor, first_row=0, modules=1):
        self.channels, self.train, self.row = channels, train, first_row
        self.computer = Computer(train(channels), modules, period_ms=10_000)
        assert [each.name for each in self._inputs()] == list(channels)
        self.cells = cells_among(channels)
        self.watches = [*channels, "pack"] if self.cells else list(channels)
        self.offsets, self.held, self.frozen, self.lost = {}, {}, set(), set()
        self._rng, self._last = np.random.default_rng(first_row), history(channels)[0]

    def _inputs(self):
        return loaded_of(self.computer.model).description.channels

    def values(self, rows):
        """The next rows, in volts and amperes."""
        values = history(self.channels)[(self.row + np.arange(rows)) % HISTORY_ROWS]
        for at, name in enumerate(self.channels):
            if name in self.held:
                values[:, at] = self.held[name] + self._rng.uniform(-0.01, 0.01, rows)
            values[:, at] += self.offsets.get(name, 0)
            if name in self.frozen:
                values[:, at] = self._last[at]
        self.row, self._last = self.row + rows, values[-1].copy() if rows else self._last
        values[:, [name in self.lost for name in self.channels]] = np.nan
        return values

    def counts(self, rows):
        return to_counts(self.values(rows), self._inputs()).tolist()

    def run(self, rows=1):
        """Returns the alarms that stand."""
        for counts in self.counts(rows):
            assert self.computer.take_row(counts)
        return self.alarms()

    def alarms(self):
        found = {name: self.computer.warning(at) for at, name in enumerate(self.watches)}
        return {name: reason for name, reason in found.items() if reason != "healthy"}

    def repair(self):
        for faults in (self.offsets, self.held, self.frozen, self.lost):
            faults.clear()

    def new_version(self):
        return self.train(self.channels, 1)

    def heard(self, watch, since=0):
        """What `on_alarm` was told of a watch."""
        calls = self.computer.called("on_alarm", since)
        return [call.state for call in calls if self.watches[call.watch] == watch]

    def told(self, watch, since=0):
        """What the ground was told of a watch: each event, and its reason."""
        events = self.computer.told("alarm", "warning", "alarm_settled", "withdrawn", since=since)
        return [(event["event"], reason_of(event)) for event in events if watch_of(event) == watch]

    def recovers(self, rows=600):
        """Whether a repair ends every alarm, and the flight software hears so just once."""
        since = self.computer.period
        self.repair()
        is_healthy = not self.run(rows) and self.computer.confirmed == ["healthy"]
        return is_healthy and self.computer.recovered(since) == [0]


def watch_of(event):
    name = event["watch"]
    return "pack" if str(name).startswith("pack") else name


def reason_of(event):
    return event.get("why") or event.get("reason") or event.get("limit")

"""What a monitor's findings, row by row, say of each window."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.monitor_engine import NOT_JUDGED, Findings, States
from stefdi.core.monitor_stage import REASONS
from stefdi.fleet.scorers import SIGNALS, Sequel
from stefdi.inference.monitoring import Monitor, batches
from stefdi.inference.reading import signals_of
from stefdi.methods.monitor.relations.arrays import DAYLIGHT
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.columns.by_name import Signals
from stefdi.telemetry.tables.headers import Header

HEALTHY, NO_READING = REASONS.index("healthy"), REASONS.index("no reading")
LIGHT = SIGNALS.channels[-1]
ONE_SUN = 1000  # W/m²


class Readings(NamedTuple):
    """Rows for the core, in order of device and then of time."""

    window: Integers
    values: Floats
    ticks: Integers
    devices: Integers


class Seen(NamedTuple):
    """Each has a value for each window."""

    alarm: Integers  # the most severe, as a code of `RowJudge.codes`
    is_judged: NDArray[np.bool_]  # whether it would have shown a fault
    is_dark: NDArray[np.bool_]
    is_in_doubt: NDArray[np.bool_]  # Its readings fit no health, though they have raised no alarm.


def rows_with_readings(windows: NDArray[np.floating]) -> tuple[Integers, Integers, Floats]:
    """The window and the slot of each row with a reading, and its values."""
    window, slot = np.nonzero(np.isfinite(windows).any(axis=1))
    values = windows[window, :, slot]
    return window, slot, np.where(np.isinf(values), np.nan, values)


def ticks_of(slots: Integers, period: float | None, monitor: Monitor) -> Integers:
    """The core's ticks in so many slots. An array's are further apart if its light is read less
    often than the rest."""
    own = monitor.model.description.period
    if not (period and own):
        return np.ones_like(slots)  # as in `Monitor.ticks`
    return slots if own == period else np.rint(slots * period / own).astype(np.int64).clip(1)


def is_night(light: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.fmax.reduce(light, axis=1) < DAYLIGHT)


class RowJudge:
    """For any monitor. It gives the core every row, as `stefdi monitor` does."""

    memory = np.dtype([])  # what it keeps of a device, beside the core's state
    faults_outlast_silence = True

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.watches = monitor, len(monitor.names)
        self.signals = signals_of(monitor.model)
        # An alarm that is no incident's cause ranks above health, and below every other alarm.
        self.unexplained = self.code(HEALTHY, self.watches - 1)
        self.period = monitor.model.description.period  # that of the windows' slots

    def code(self, reason: Any, watch: Any) -> Any:
        """That of an incident's cause. They rise with the reason's severity, and 0 is no alarm."""
        return reason * self.watches + watch + 1

    def codes(self, found: Findings) -> NDArray[np.int16]:
        """For each finding."""
        reasons, watches = found["reason"].copy(), np.arange(self.watches, dtype=np.int16)
        codes = np.where(found["cause"] == watches, self.code(reasons, watches), self.unexplained)
        return np.asarray(codes * (reasons != HEALTHY))

    def is_fault(self, codes: Integers) -> NDArray[np.bool_]:
        return (codes >= self.code(NO_READING + 1, 0)) & (codes < self.code(len(REASONS), 0))

    def is_slow(self, ticks: float) -> NDArray[np.bool_]:
        """Whether each watch may go without a reading in a window of so many ticks."""
        return np.asarray(2 ** self.monitor.stage.watches["spacing"].astype(int) >= ticks)

    def rows(self, windows: Floats) -> tuple[Integers, Integers, Floats]:
        """The window, the slot and the values of each row that the core is to judge."""
        return rows_with_readings(windows)

    def has_readings(self, values: Floats) -> NDArray[np.bool_]:
        """Whether each row has any that could show a fault."""
        return np.asarray(np.isfinite(values).any(axis=1))

    def _alarms_and_counts(
        self, count: int, rows: Readings, states: States
    ) -> tuple[Integers, Integers]:
        """Each window's most severe alarm, and in how many of its rows each watch was judged."""
        alarms, judged = np.zeros(count, np.int64), np.zeros((count, self.watches), np.int64)
        for own in batches(len(rows.window), self.watches):
            found = self.monitor.step(rows.values[own], rows.ticks[own], rows.devices[own], states)
            firsts = np.flatnonzero(np.diff(rows.window[own], prepend=-1))
            at = rows.window[own][firsts]
            worst = np.maximum.reduceat(self.codes(found), firsts).max(axis=1)
            alarms[at] = np.maximum(alarms[at], worst)
            judged[at] += np.add.reduceat(found["row_score"] != NOT_JUDGED, firsts, dtype=np.int64)
        return alarms, judged

    def judge(
        self, sequel: Sequel, windows: Floats, rows: Readings, states: States, memory: NDArray[Any]
    ) -> Seen:
        """`states` and `memory` have a row a device, and are updated."""
        alarms, judged = self._alarms_and_counts(len(windows), rows, states)
        never = np.zeros(len(windows), bool)
        is_judged = ((judged > 0) | self.is_slow(windows.shape[2])).all(axis=1) & judged.any(axis=1)
        return Seen(alarms, np.asarray(is_judged), never, never)


class DerivedJudge(RowJudge):
    """For the monitors of arrays that earlier versions trained, on two signals of their own."""

    CHANNELS = Header("daylight voltage", "V"), Header("current at one sun", "A")
    faults_outlast_silence = False

    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor)
        self._order = [self.CHANNELS.index(each) for each in self.signals.channels]
        self.signals = Signals([*SIGNALS.channels[:2], LIGHT], [], "the monitor needs")

    def rows(self, windows: Floats) -> tuple[Integers, Integers, Floats]:
        window, slot, values = rows_with_readings(windows)
        voltage, current, irradiance = values.T
        light = np.where(irradiance >= DAYLIGHT, irradiance, np.nan)
        derived = np.where(np.isnan(light), np.nan, voltage), current * ONE_SUN / light
        return window, slot, np.stack(derived, axis=1)[:, self._order]

    def judge(
        self, sequel: Sequel, windows: Floats, rows: Readings, states: States, memory: NDArray[Any]
    ) -> Seen:
        alarms, judged = self._alarms_and_counts(len(windows), rows, states)
        never = np.zeros(len(windows), bool)
        return Seen(alarms, np.asarray(judged.any(axis=1)), is_night(windows[:, -1]), never)

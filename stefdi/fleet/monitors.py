"""A monitor over a fleet: each device's readings, row by row, through the core."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.loaded import LoadedModel
from stefdi.core.monitor_engine import NOT_JUDGED
from stefdi.core.monitor_stage import REASONS
from stefdi.fleet.scorers import SIGNALS, Columns, Scorer, Sequel
from stefdi.inference.monitoring import Monitor, batches
from stefdi.inference.reading import signals_of
from stefdi.telemetry.columns.by_name import Signals
from stefdi.telemetry.tables.headers import Header

# An array's current follows the weather, which is no fault. Its current for the light does not.
ARRAY_SIGNALS = Signals([SIGNALS.channels[at] for at in (0, 1, 3)], [], "the monitor needs")
ARRAY_CHANNELS = [Header("daylight voltage", "V"), Header("current at one sun", "A")]
ONE_SUN = 1000  # W/m²
DAYLIGHT = 50  # W/m²: in less, a sensor's offset and the sun's low angle spoil the ratio
HEALTHY, NO_READING = REASONS.index("healthy"), REASONS.index("no reading")
# After a device's watchpoints. `confirmed` counts from 1, so that a fresh one is all zeros.
_TAIL = np.dtype([("last_slot", "<i8"), ("confirmed", "<i8")])


def array_channels(rows: NDArray[np.floating]) -> NDArray[np.floating]:
    """From rows of `ARRAY_SIGNALS` to rows of `ARRAY_CHANNELS`, which are missing in the dark."""
    voltage, current, irradiance = rows.T
    light = np.where(irradiance >= DAYLIGHT, irradiance, np.nan)
    return np.stack([np.where(np.isnan(light), np.nan, voltage), current * ONE_SUN / light], axis=1)


def rows_with_readings(
    windows: NDArray[np.floating],
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.floating]]:
    """The window and the slot of each row with a reading, and its values."""
    values = np.where(np.isinf(windows), np.nan, windows)
    window, slot = np.nonzero(~np.isnan(values).all(axis=1))
    return window, slot, values[window, :, slot]


class MonitorScorer(Scorer):
    """A window has its most severe alarm. The core has confirmed that, by its own persistence."""

    dtype = np.float64
    window = None
    predicts_labels = False

    def __init__(self, model: LoadedModel) -> None:
        self._monitor = monitor = Monitor(model)
        self.data, self.period = bytes(model), model.description.period
        self.signals = signals_of(model)
        self._is_array = set(self.inputs) == set(ARRAY_CHANNELS)
        if self._is_array:
            self._order = [ARRAY_CHANNELS.index(each) for each in self.inputs]
            self.signals = ARRAY_SIGNALS
        self.healthy = REASONS[HEALTHY]
        # By code: the reason, least severe first, and then the watch.
        plain = {HEALTHY: self.healthy, NO_READING: "invalid"}
        self.classes = [
            plain.get(code, f"{name}: {reason}")
            for code, reason in enumerate(REASONS)
            for name in monitor.names
        ]
        self.fresh_evidence = monitor.fresh(1).tobytes() + bytes(_TAIL.itemsize)

    def __reduce__(self) -> tuple[type, tuple[LoadedModel]]:
        return MonitorScorer, (self._monitor.model,)

    def _alarms(
        self,
        values: NDArray[Any],
        ticks: NDArray[np.integer],
        devices: NDArray[np.integer],
        evidence: NDArray[np.uint8],
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """Each row's most severe alarm as a code, and whether the row was judged."""
        states, watches = evidence[:, : -_TAIL.itemsize].copy(), len(self._monitor.names)
        codes, is_judged = np.empty(len(values), np.int64), np.empty(len(values), bool)
        for rows in batches(len(values), watches):
            found = self._monitor.step(values[rows], ticks[rows], devices[rows], states)
            codes[rows] = (found["reason"].astype(int) * watches + np.arange(watches)).max(axis=1)
            is_judged[rows] = (found["row_score"] != NOT_JUDGED).any(axis=1)
        evidence[:, : -_TAIL.itemsize] = states
        return codes, is_judged

    def follow(self, sequel: Sequel, evidence: NDArray[np.uint8]) -> Columns:
        windows, watches = sequel.windows(), len(self._monitor.names)
        window, slot, values = rows_with_readings(windows)
        devices, slots = sequel.devices[window], sequel.numbers[window] * windows.shape[2] + slot
        tail = evidence[:, -_TAIL.itemsize :].copy().view(_TAIL)[:, 0]
        is_first = np.diff(devices, prepend=-1) != 0
        ticks = slots - np.where(is_first, tail["last_slot"][devices], np.roll(slots, 1))
        ticks = ticks if self.period else np.ones_like(ticks)  # as in `Monitor.ticks`
        tail["last_slot"][devices] = slots

        diagnosis = np.full(len(windows), "invalid", object)
        if self._is_array:
            brightest = np.fmax.reduce(windows[:, -1], axis=1)
            diagnosis[brightest < DAYLIGHT] = "dark"
            values = array_channels(values)[:, self._order]
        codes, is_judged = self._alarms(values, ticks, devices, evidence)
        worst = np.zeros(len(windows), np.int64)
        np.maximum.at(worst, window, codes)
        # A value beyond all range is not judged, yet it is an alarm.
        is_read = np.bincount(window, np.isfinite(values).any(axis=1), len(windows)) > 0
        has_verdict = (np.bincount(window, is_judged, len(windows)) > 0) | (
            is_read & (worst // watches != HEALTHY)
        )
        names = np.array([None, *self.classes], object)
        diagnosis[has_verdict] = names[1 + worst[has_verdict]]

        is_news = has_verdict | (worst // watches == NO_READING)
        held = pd.Series(1 + worst).where(is_news).groupby(sequel.devices).ffill()
        confirmed = held.fillna(pd.Series(tail["confirmed"][sequel.devices])).to_numpy(np.int64)
        tail["confirmed"][sequel.devices] = confirmed
        evidence[:, -_TAIL.itemsize :] = tail[:, None].view(np.uint8)
        return {
            "diagnosis": diagnosis,
            "confidence": 1.0 * has_verdict,
            "confirmed": names[confirmed],
        }

"""A monitor over a fleet: each device's readings through the core, and its health from that."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.loaded import LoadedModel
from stefdi.core.modelfile import WINDOW_BOUNDS
from stefdi.core.monitor_stage import REASONS
from stefdi.fleet.array_judge import ArrayJudge
from stefdi.fleet.row_judges import HEALTHY, NO_READING, DerivedJudge, Readings, RowJudge, ticks_of
from stefdi.fleet.scorers import Columns, Scorer, Sequel
from stefdi.inference.monitoring import Monitor
from stefdi.inference.reading import signals_of
from stefdi.support.arrays import Floats, Integers

# After a device's watchpoints. `confirmed` counts from 1, so that a fresh one is all zeros.
_TAIL = [("last_slot", "<i8"), ("confirmed", "<i8")]


def _judge_for(model: LoadedModel) -> type[RowJudge]:
    if set(signals_of(model).channels) == set(DerivedJudge.CHANNELS):
        return DerivedJudge
    return ArrayJudge if WINDOW_BOUNDS in model.description.training else RowJudge


class MonitorScorer(Scorer):
    """A window has the cause of its most severe incident, which the core has already confirmed."""

    dtype = np.float64
    window = None
    predicts_labels = False

    def __init__(self, model: LoadedModel) -> None:
        monitor = Monitor(model)
        self._judge = judge = _judge_for(model)(monitor)
        self.data, self.period = bytes(model), judge.period
        self.signals, self.healthy = judge.signals, REASONS[HEALTHY]
        plain = {HEALTHY: self.healthy, NO_READING: "invalid"}
        self.classes = [
            plain.get(code, f"{name}: {reason}")
            for code, reason in enumerate(REASONS)
            for name in monitor.names
        ]
        # A state is stored as its place in here, so any new one goes at the end.
        self._states = np.array([None, *self.classes, "unknown"], object)
        self._tail = np.dtype([*_TAIL, *judge.memory.descr])
        self.fresh_evidence = monitor.fresh(1).tobytes() + bytes(self._tail.itemsize)

    def __reduce__(self) -> tuple[type, tuple[LoadedModel]]:
        return MonitorScorer, (self._judge.monitor.model,)

    def _confirmed(
        self, news: Integers, is_weak: NDArray[np.bool_], devices: Integers, before: Integers
    ) -> Integers:
        """Each window's latest `news`, or else its device's state `before`. News that `is_weak`,
        such as of lost readings, takes away health but ends no fault."""

        places, firsts = np.arange(len(news)), np.searchsorted(devices, devices)

        def latest(is_news: NDArray[np.bool_]) -> Integers:
            last = np.maximum.accumulate(np.where(is_news, places, -1))
            return np.where(last >= firsts, news[last], before[devices])

        firm = latest((news > 0) & ~is_weak)
        return np.where(self._judge.is_fault(firm), firm, latest(news > 0))

    def _readings(self, sequel: Sequel, windows: Floats, tail: NDArray[Any]) -> Readings:
        window, slot, values = self._judge.rows(windows)
        devices, slots = sequel.devices[window], sequel.numbers[window] * windows.shape[2] + slot
        is_first = np.diff(devices, prepend=-1) != 0
        ticks = slots - np.where(is_first, tail["last_slot"][devices], np.roll(slots, 1))
        ticks = ticks_of(ticks, self.period, self._judge.monitor)
        tail["last_slot"][devices] = slots
        return Readings(window, values, ticks, devices)

    def follow(self, sequel: Sequel, evidence: NDArray[np.uint8]) -> Columns:
        judge, windows, size = self._judge, np.asarray(sequel.windows(), float), self._tail.itemsize
        states, tail = evidence[:, :-size].copy(), evidence[:, -size:].copy().view(self._tail)[:, 0]
        rows = self._readings(sequel, windows, tail)
        alarm, is_judged, is_dark, is_in_doubt = judge.judge(sequel, windows, rows, states, tail)

        # A value beyond all range is not judged, yet it is an alarm.
        is_read = np.bincount(rows.window, judge.has_readings(rows.values), len(windows)) > 0
        is_in_doubt = is_in_doubt & (alarm == 0)
        is_unknown = is_in_doubt | (alarm == judge.unexplained)
        said = np.select(
            [~is_read | (is_dark & ~is_judged), is_unknown, alarm > 0, is_judged],
            [0, len(self._states) - 1, alarm, judge.code(HEALTHY, 0)],
        )
        is_fault = judge.is_fault(alarm)
        is_silent = (alarm > judge.unexplained) & ~is_fault
        confirmed = self._confirmed(
            np.where(is_silent | (is_fault & is_read), alarm, said),
            is_in_doubt | (is_silent & judge.faults_outlast_silence),
            sequel.devices,
            tail["confirmed"],
        )
        tail["confirmed"][sequel.devices] = confirmed
        evidence[:, :-size], evidence[:, -size:] = states, tail[:, None].view(np.uint8)
        unjudged = np.where(is_dark, "dark", "invalid")
        return {
            "diagnosis": np.where(said > 0, self._states[said], unjudged),
            "confidence": 1.0 * ((said > 0) & ~is_unknown),
            "confirmed": self._states[confirmed],
        }

"""Flying a monitor or a forecaster: a row is a period, and its findings come back as events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stefdi.core.engine import Counts
from stefdi.core.forecast_stages import LIMITS, NOT_NOW
from stefdi.core.loaded import LoadedModel
from stefdi.core.monitor_engine import MAX_TICKS
from stefdi.flight.flying import Plan, Step, StepKind, TaskSizes, check_size
from stefdi.inference.forecast_table import warning_text
from stefdi.inference.forecasts import Forecaster, on_grid
from stefdi.inference.monitoring import Monitor
from stefdi.inference.window_schedule import is_run_event
from stefdi.link.commands import Commands
from stefdi.link.layout import DEFAULT_APID, PARAMETER_NUMBERS
from stefdi.support.arrays import Integers
from stefdi.telemetry.rows import Rows


def _event_text(packet: dict[str, Any]) -> str:
    text = packet["event"]
    if text == "warning":
        limit, steps = LIMITS.index(packet["limit"]), packet["steps"]
        said = warning_text(packet["watch"], limit, NOT_NOW if steps is None else steps)
        text = f"warning: {said}" if limit else f"cleared: {packet['watch']}"
    elif text == "alarm":
        is_cleared = packet["message"] == "event_informative"
        said = f"{packet['watch']} {packet['reason']}, score {packet['score']}"
        text = f"cleared: {packet['watch']}" if is_cleared else f"alarm: {said}"
    elif text == "alarm_settled":
        text = f"settled: {packet['watch']} {packet['reason']}"
    elif text == "withdrawn":
        text = f"withdrawn: {packet['watch'] or 'the module'} {packet['was']}, {packet['why']}"
    return f"{text} ({packet['message'].removeprefix('event_')})"


@dataclass(frozen=True)
class RowSchedule:
    """One module of the task takes the runs end to end, and is replaced between them."""

    rows: Rows
    counts: Counts  # rows x channels
    slots: Integers  # each row's place among the periods that are flown
    ticks: Integers  # the task's own number for each row's period
    caps_events: bool

    @classmethod
    def of_monitor(cls, monitor: Monitor, rows: Rows) -> "RowSchedule":
        """A monitor needs only a gap's length, so the task's clock jumps over it.

        The cap on events is lifted, so that each alarm is reported in its own row.
        """
        ticks = np.cumsum(monitor.ticks(rows).clip(1, MAX_TICKS).astype(np.int64)) - 1
        slots = np.arange(len(rows))
        return cls(rows, monitor.counts(rows.values), slots, ticks, caps_events=False)

    @classmethod
    def of_forecaster(cls, forecaster: Forecaster, rows: Rows) -> "RowSchedule":
        """A gap must pass through a forecaster's window, so it is flown as lost periods."""
        slots = rows.slots(forecaster.model.window)
        slots -= slots[0]
        return cls(rows, forecaster.counts(rows), slots, slots, caps_events=True)

    @property
    def periods(self) -> int:
        return int(self.slots[-1]) + 1

    def _steps(self, apid: int) -> list[Step]:
        """What must happen between the rows: the gaps, and the changes of run."""
        commands, steps = Commands(apid, acknowledge=False), []
        if not self.caps_events:
            uncapped = commands.set_parameters({PARAMETER_NUMBERS["event_burst"]: 0})
            steps.append(Step(0, StepKind.COMMAND, uncapped))
        lost = np.diff(self.slots, prepend=-1) - 1
        jumped = np.diff(self.ticks - self.slots, prepend=0)
        follows_run = np.r_[False, self.rows.starts_run[1:]]
        for row in np.flatnonzero((lost > 0) | (jumped > 0) | follows_run).tolist():
            period = int(self.slots[row] - lost[row])
            if lost[row]:
                steps.append(Step(period, StepKind.LOSE_TICKS, int(lost[row])))
            if jumped[row]:
                steps.append(Step(period, StepKind.MOVE_TICKS, int(jumped[row])))
            if follows_run[row]:
                steps.append(Step(period, StepKind.COMMAND, commands.replace_module(0)))
        return steps

    def plan(
        self, models: Sequence[LoadedModel], steps: Sequence[Step] = (), apid: int = DEFAULT_APID
    ) -> Plan:
        """The flight of the first of `models`, with room to upload the others."""
        check_size(2 * self.periods * self.counts.shape[1])
        samples = on_grid(self.counts, self.slots, 0)[:, None, :, None]
        sizes = TaskSizes.of([model.engine for model in models], models[0].description.period)
        conditions = np.empty((len(samples), 1, 0), np.int16)
        all_steps = [*self._steps(apid), *steps]
        return Plan(models[0].engine, sizes, samples, conditions, all_steps, apid)

    def timeline(self, packets: Sequence[dict[str, Any]], run_names: Sequence[Any]) -> pd.DataFrame:
        """For each row that the task reported on, its most severe state and its events."""
        events: dict[int, list[str]] = {}
        for packet in packets:
            if is_run_event(packet) and packet["module"] == 0 and packet["event"] != "confirmed":
                events.setdefault(packet["window"], []).append(_event_text(packet))
        reports = {each["window"]: each for each in packets if each["message"] == "housekeeping"}
        periods = (self.ticks % 2**32).tolist()  # The task's count wraps.
        entries = []
        for run, row, period in zip(self.rows.run, self.rows.in_run.tolist(), periods, strict=True):
            if report := reports.get(period):
                states = report["module0_diagnosis"], report["module0_confirmed"]
                event = "; ".join(events.get(period, [])) or None
                entries.append((run_names[run], row, *states, period, event))
        names = "run", "row", "diagnosis", "confirmed", "period", "event"
        return pd.DataFrame(entries, columns=names, dtype=object)

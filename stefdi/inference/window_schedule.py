"""Flying telemetry: runs become the task's modules, and its housekeeping becomes a timeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.engine import MAX_CHANNELS, MISSING
from stefdi.core.loaded import LoadedModel
from stefdi.flight.flying import Plan, Step, StepKind, TaskSizes, check_size
from stefdi.inference.diagnosis import with_locations
from stefdi.link.commands import Commands
from stefdi.link.layout import DEFAULT_APID, MODULES
from stefdi.telemetry.windows import Windows

NO_WINDOW = -1
COLUMNS = (
    "run", "window", "diagnosis", "confidence", "confirmed", "period", "module", "stale", "event",
)  # fmt: skip


@dataclass(frozen=True)
class Schedule:
    """Which window each module gets in each period. A run takes the first module that is free."""

    model: LoadedModel
    windows: Windows  # run by run
    rows: NDArray[np.int64]  # periods x modules, into `windows`

    @classmethod
    def of(cls, model: LoadedModel, windows: Windows) -> "Schedule":
        runs = np.split(np.arange(len(windows)), np.flatnonzero(np.diff(windows.run)) + 1)
        modules = min(len(runs), MODULES, MAX_CHANNELS // windows.samples.shape[1])
        queues: list[list[int]] = [[] for _ in range(modules)]
        for run in runs:
            min(queues, key=len).extend(run.tolist())
        periods = max(map(len, queues))
        return cls(
            model, windows, np.array([q + [NO_WINDOW] * (periods - len(q)) for q in queues]).T
        )

    @property
    def periods(self) -> int:
        return len(self.rows)

    def _hand_overs(self, apid: int) -> list[Step]:
        """Evidence starts anew with each run, and a module with no more runs is disabled."""
        commands = Commands(apid, acknowledge=False)
        runs = np.where(self.rows == NO_WINDOW, -1, self.windows.run[self.rows])
        steps = []
        for before, module in np.argwhere(np.diff(runs, axis=0)).tolist():
            is_done = runs[before + 1, module] < 0
            packet = commands.set_enabled(module, False) if is_done else commands.forget(module)
            steps.append(Step(before + 1, StepKind.COMMAND, packet))
        return steps

    def plan(
        self, models: Sequence[LoadedModel], steps: Sequence[Step] = (), apid: int = DEFAULT_APID
    ) -> Plan:
        """For the first of `models`, with room to upload the others."""
        check_size(2 * self.rows.size * self.windows.samples[0].size)
        samples, conditions = models[0].counts(self.windows.samples, self.windows.conditions)
        samples, conditions = samples[self.rows], conditions[self.rows]
        samples[self.rows == NO_WINDOW] = MISSING
        sizes = TaskSizes.of([model.engine for model in models], models[0].description.period)
        return Plan(
            models[0].engine, sizes, samples, conditions, [*self._hand_overs(apid), *steps], apid
        )

    def timeline(self, packets: Sequence[dict[str, Any]], run_names: Sequence[Any]) -> pd.DataFrame:
        """A row for each window that the task reported on, in the order of `stefdi diagnose`."""
        events: dict[tuple[int, int], list[str]] = {}
        for packet in packets:
            if packet["service"] == 5:
                text = f"{packet['event']} ({packet['message'].removeprefix('event_')})"
                events.setdefault((packet["window"], packet["module"]), []).append(text)
        entries = {}
        for packet in (each for each in packets if each["message"] == "housekeeping"):
            period = packet["window"]
            for module, row in enumerate(self.rows[period].tolist()):
                if row != NO_WINDOW:
                    own = [packet[f"module{module}_{name}"] for name in (*COLUMNS[2:5], "stale")]
                    place = run_names[self.windows.run[row]], int(self.windows.index[row])
                    event = "; ".join(events.get((period, module), [])) or None
                    entries[row] = (*place, *own[:3], period, module, own[3], event)
        rows = [entries[row] for row in sorted(entries)]
        return with_locations(self.model, pd.DataFrame(rows, columns=COLUMNS, dtype=object))


def flight_summary(packets: Sequence[dict[str, Any]]) -> str:
    reports = [packet for packet in packets if packet["message"] == "housekeeping"]
    last = reports[-1]
    return (
        f"{len(reports):,} periods and {len(packets):,} packets; {last['overruns']} overruns, "
        f"{last['lost_samples']} lost samples, {last['upsets']} upsets. The latest release was "
        f"{last['worst_delay']} ticks late, and the longest period took {last['worst_time']:,} µs."
    )

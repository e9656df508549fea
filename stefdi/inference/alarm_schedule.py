"""Flying a monitor: a row is a period, a gap moves the tick on, and alarms come back as events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stefdi.core.loaded import LoadedModel
from stefdi.core.monitor_engine import MAX_TICKS
from stefdi.flight.flying import Plan, Step, StepKind, TaskSizes, check_size
from stefdi.inference.monitoring import Monitor
from stefdi.inference.row_schedule import row_timeline
from stefdi.link.commands import Commands
from stefdi.link.layout import DEFAULT_APID, PARAMETER_NUMBERS
from stefdi.support.arrays import Integers
from stefdi.telemetry.rows import Rows


@dataclass(frozen=True)
class AlarmSchedule:
    """One module takes the runs end to end."""

    monitor: Monitor
    rows: Rows

    @property
    def ticks(self) -> Integers:
        """From the row before."""
        return self.monitor.ticks(self.rows).clip(1, MAX_TICKS).astype(np.int64)

    @property
    def periods(self) -> int:
        return len(self.rows)

    def plan(
        self, models: Sequence[LoadedModel], steps: Sequence[Step] = (), apid: int = DEFAULT_APID
    ) -> Plan:
        """The cap on events is lifted, so that each alarm is told in its own row."""
        check_size(2 * self.rows.values.size)
        commands, ticks = Commands(apid, acknowledge=False), self.ticks
        uncapped = commands.set_parameters({PARAMETER_NUMBERS["event_burst"]: 0})
        gaps, later_runs = np.flatnonzero(ticks > 1), np.flatnonzero(self.rows.starts_run)[1:]
        own = [
            Step(0, StepKind.COMMAND, uncapped),
            *(Step(row, StepKind.MOVE_TICKS, int(ticks[row]) - 1) for row in gaps.tolist()),
            *(Step(row, StepKind.COMMAND, commands.forget(0)) for row in later_runs.tolist()),
        ]
        samples = self.monitor.counts(self.rows.values)[:, None, :, None]
        sizes = TaskSizes.of([model.engine for model in models], models[0].description.period)
        none = np.empty((len(samples), 1, 0), np.int16)
        return Plan(models[0].engine, sizes, samples, none, [*own, *steps], apid)

    def timeline(self, packets: Sequence[dict[str, Any]], run_names: Sequence[Any]) -> pd.DataFrame:
        return row_timeline(self.rows, (np.cumsum(self.ticks) - 1) % 2**32, packets, run_names)

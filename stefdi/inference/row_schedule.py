"""Flying a forecaster: a row is a period, a gap is lost ticks, and warnings come back as events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stefdi.core.forecast_stages import LIMITS, NOT_NOW
from stefdi.core.loaded import LoadedModel
from stefdi.flight.flying import Plan, Step, StepKind, TaskSizes, check_size
from stefdi.inference.forecast_table import warning_text
from stefdi.inference.forecasts import Forecaster, on_grid
from stefdi.link.commands import Commands
from stefdi.link.layout import DEFAULT_APID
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
    return f"{text} ({packet['message'].removeprefix('event_')})"


def row_timeline(
    rows: Rows, periods: Integers, packets: Sequence[dict[str, Any]], run_names: Sequence[Any]
) -> pd.DataFrame:
    """For each row, which the task knew by its period: the most severe state, and events."""
    events: dict[int, list[str]] = {}
    for packet in packets:
        if packet["service"] == 5 and packet["module"] == 0 and packet["event"] != "confirmed":
            events.setdefault(packet["window"], []).append(_event_text(packet))
    reports = {each["window"]: each for each in packets if each["message"] == "housekeeping"}
    entries = [
        (
            run_names[run],
            row,
            reports[period]["module0_diagnosis"],
            reports[period]["module0_confirmed"],
            period,
            "; ".join(events.get(period, [])) or None,
        )
        for run, row, period in zip(rows.run, rows.in_run.tolist(), periods.tolist(), strict=True)
        if period in reports
    ]
    names = "run", "row", "diagnosis", "confirmed", "period", "event"
    return pd.DataFrame(entries, columns=names, dtype=object)


@dataclass(frozen=True)
class RowSchedule:
    """One module takes the runs end to end."""

    forecaster: Forecaster
    rows: Rows

    @property
    def slots(self) -> Integers:
        """Each row's period."""
        slots = self.rows.slots(self.forecaster.model.window)
        return np.asarray(slots - slots[0])

    @property
    def periods(self) -> int:
        return int(self.slots[-1]) + 1

    def plan(
        self, models: Sequence[LoadedModel], steps: Sequence[Step] = (), apid: int = DEFAULT_APID
    ) -> Plan:
        check_size(2 * self.periods * self.rows.values.shape[1])
        slots, forget = self.slots, Commands(apid, acknowledge=False).forget
        own, starts_run = [], self.rows.starts_run
        for row in np.flatnonzero(np.diff(slots) > 1).tolist():
            after = int(slots[row]) + 1
            own.append(Step(after, StepKind.LOSE_TICKS, int(slots[row + 1]) - after))
            own += [Step(after, StepKind.COMMAND, forget(0))] * int(starts_run[row + 1])
        samples = on_grid(self.forecaster.counts(self.rows), slots, 0)[:, None, :, None]
        sizes = TaskSizes.of([model.engine for model in models], models[0].description.period)
        none = np.empty((len(samples), 1, 0), np.int16)
        return Plan(models[0].engine, sizes, samples, none, [*own, *steps], apid)

    def timeline(self, packets: Sequence[dict[str, Any]], run_names: Sequence[Any]) -> pd.DataFrame:
        return row_timeline(self.rows, self.slots, packets, run_names)

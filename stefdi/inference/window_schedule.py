"""Flying telemetry: runs become the task's modules, and its housekeeping becomes a timeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stefdi.core.engine import MISSING
from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.flight.flying import Plan, Step, StepKind, TaskSizes, check_size, max_modules
from stefdi.inference.diagnosis_table import with_locations
from stefdi.inference.siblings import Streams, group_numbers
from stefdi.link.commands import Commands
from stefdi.link.layout import DEFAULT_APID
from stefdi.support.arrays import Integers
from stefdi.telemetry.windows import Windows

NO_WINDOW = NO_RUN = -1
COLUMNS = (
    "run",
    "window",
    "diagnosis",
    "confidence",
    "confirmed",
    "period",
    "module",
    "stale",
    "event",
)


def _periods_of(windows: Windows, rows: Integers) -> Integers:
    """The windows of one group, as periods x members."""
    _, period = np.unique(windows.index[rows], return_inverse=True)
    _, member = np.unique(windows.run[rows], return_inverse=True)
    block = np.full((period.max() + 1, member.max() + 1), NO_WINDOW)
    block[period, member] = rows
    return block


@dataclass(frozen=True)
class Schedule:
    """Which window each module gets in each period. A run takes the first module that is free, and
    siblings the first that are free together."""

    model: LoadedModel
    windows: Windows  # run by run
    rows: Integers  # periods x modules, into `windows`
    runs: Integers  # periods x modules: the run that holds the module, or NO_RUN
    groups: Integers  # periods x modules: the task's number for the module's group, or 0
    module_names: Sequence[Any] = ()  # for each run, its module's name in the file

    @classmethod
    def of(cls, model: LoadedModel, windows: Windows, streams: Streams | None = None) -> "Schedule":
        has_siblings = streams is not None and model.engine.has_modes
        group = group_numbers(streams)[windows.run] if streams and has_siblings else windows.run
        order = np.argsort(group, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
        blocks = [_periods_of(windows, rows) for rows in parts]
        widths, most = [block.shape[1] for block in blocks], max_modules(model.engine)
        require(
            max(widths) <= most,
            f"A task for {model.name} has at most {most} modules, and a run has {max(widths)} "
            "siblings. Divide them with a `group` column.",
        )
        free_from, places = np.zeros(min(sum(widths), most), np.int64), []
        for block in blocks:
            modules = np.sort(np.argsort(free_from, kind="stable")[: block.shape[1]])
            places.append((int(free_from[modules].max()), modules))
            free_from[modules] = places[-1][0] + len(block)
        shape = int(free_from.max()), len(free_from)
        rows, runs = np.full(shape, NO_WINDOW), np.full(shape, NO_RUN)
        groups = np.zeros(shape, np.int64)
        for block, (start, modules) in zip(blocks, places, strict=True):
            for module, own in zip(modules, block.T, strict=True):
                first, last = np.flatnonzero(own != NO_WINDOW)[[0, -1]]
                rows[start : start + len(own), module] = own
                runs[start + first : start + last + 1, module] = windows.run[own[first]]
                groups[start:, module] = modules[0] + 1 if len(modules) > 1 else 0
        return cls(model, windows, rows, runs, groups, streams.modules if streams else ())

    @property
    def periods(self) -> int:
        return len(self.rows)

    def _hand_overs(self, apid: int) -> list[Step]:
        """Each run is other hardware than the last, and a module with no run is disabled."""
        commands, steps = Commands(apid, acknowledge=False), []
        before = np.vstack([self.runs[:1].clip(0), self.runs[:-1]])
        for period, module in np.argwhere(self.runs != before).tolist():
            has_run = bool(self.runs[period, module] != NO_RUN)
            had_run = bool(before[period, module] != NO_RUN)
            packets = [commands.replace_module(module)] if had_run else []
            packets += [commands.set_enabled(module, has_run)] if has_run != had_run else []
            steps += [Step(period, StepKind.COMMAND, packet) for packet in packets]
        for period, module in np.argwhere(np.diff(self.groups, axis=0, prepend=0)).tolist():
            packet = commands.set_group(module, self.groups[period, module])
            steps.append(Step(period, StepKind.COMMAND, packet))
        return steps

    def plan(
        self, models: Sequence[LoadedModel], steps: Sequence[Step] = (), apid: int = DEFAULT_APID
    ) -> Plan:
        """For the first of `models`, with room to upload the others."""
        check_size(2 * self.rows.size * self.windows.samples[0].size)
        samples, conditions = models[0].counts(self.windows.samples, self.windows.conditions)
        samples, conditions = samples[self.rows], conditions[self.rows]
        samples[self.rows == NO_WINDOW] = conditions[self.rows == NO_WINDOW] = MISSING
        sizes = TaskSizes.of([model.engine for model in models], models[0].description.period)
        return Plan(
            models[0].engine, sizes, samples, conditions, [*self._hand_overs(apid), *steps], apid
        )

    def timeline(self, packets: Sequence[dict[str, Any]], run_names: Sequence[Any]) -> pd.DataFrame:
        """A row for each window that the task reported on, in the order of `stefdi diagnose`."""
        events: dict[tuple[int, int], list[str]] = {}
        for packet in packets:
            if is_run_event(packet):
                text = f"{packet['event']} ({packet['message'].removeprefix('event_')})"
                events.setdefault((packet["window"], packet["module"]), []).append(text)
        trends = {each["window"]: each for each in packets if each["message"] == "trends"}
        entries = {}
        for packet in (each for each in packets if each["message"] == "housekeeping"):
            period = packet["window"]
            for module, row in enumerate(self.rows[period].tolist()):
                if row != NO_WINDOW:
                    own = [packet[f"module{module}_{name}"] for name in (*COLUMNS[2:5], "stale")]
                    place = run_names[self.windows.run[row]], int(self.windows.index[row])
                    event = "; ".join(events.get((period, module), [])) or None
                    entries[row] = (*place, *own[:3], period, module, own[3], event)
        flown = sorted(entries)
        table = pd.DataFrame([entries[row] for row in flown], columns=COLUMNS, dtype=object)
        table = with_locations(self.model, table)
        if any(name is not None for name in self.module_names):
            table["module_name"] = [self.module_names[run] for run in self.windows.run[flown]]
        if self.model.engine.has_modes:
            for name in ("reason", "gain"):
                places = zip(table["period"], table["module"], strict=True)
                table[name] = [trends.get(at, {}).get(f"module{m}_{name}") for at, m in places]
        return table


def is_run_event(packet: dict[str, Any]) -> bool:
    """Whether it is an event, other than one that only ends the run before in the same module."""
    return bool(packet["service"] == 5 and packet.get("why") != "replaced")


def flight_summary(packets: Sequence[dict[str, Any]]) -> str:
    reports = [packet for packet in packets if packet["message"] == "housekeeping"]
    if not reports:
        return f"{len(packets):,} packets, and no housekeeping among them."
    last = reports[-1]
    counts = (
        f"{len(reports):,} periods and {len(packets):,} packets; {last['overruns']} overruns, "
        f"{last['lost_samples']} lost samples, {last['upsets']} upsets."
    )
    if not last["worst_time"]:
        return f"{counts} This board did not time them. See `stefdi timing --task`."
    return (
        f"{counts} The latest release was "
        f"{last['worst_delay']} ticks late, and the longest period took {last['worst_time']:,} µs "
        "by the emulator's clock, with the interrupts that fell in it. For an R3000's cycles, see "
        "`stefdi timing --task`."
    )

"""Running a monitor over rows of telemetry, on the host or on an emulated flight processor."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.engine import MAX_COUNT, Counts, to_counts
from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel
from stefdi.core.monitor_engine import Findings, MonitorEngine, States
from stefdi.core.monitor_stage import LEVEL, TESTS, MonitorStage, Role, monitor_watch_names
from stefdi.core.relation_stage import RELATION_TEST, RelationStage
from stefdi.errors import require
from stefdi.flight.hardware import PROCESSORS, SOFTWARE_TARGETS
from stefdi.inference.alarm_words import Explained, explain
from stefdi.inference.reading import row_reader_for
from stefdi.inference.relation_words import RelationWords
from stefdi.inference.run_records import RunRecords
from stefdi.inference.targets import engine_for
from stefdi.support.arrays import Floats
from stefdi.support.files import PathLike
from stefdi.support.numbers import DIGITS, places_for
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.rows import AnyRateReader, RowReader, Rows
from stefdi.telemetry.tables.table import ReadOptions

BATCH_FINDINGS = 400_000
BATCHES_AHEAD = 3  # More keep the core busy while the next chunk is read, but take memory.
LIMIT_NAMES = "red_low", "yellow_low", "yellow_high", "red_high"
MAX_NAMED = 12  # A group with more siblings is shown by its first and last names.


def batch_rows(watches: int) -> int:
    return max(BATCH_FINDINGS // watches, 1)


def batches(rows: int, watches: int) -> Iterator[slice]:
    size = batch_rows(watches)
    return (slice(start, min(start + size, rows)) for start in range(0, rows, size))


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= MAX_NAMED else f"{names[0]} to {names[-1]}"


class Monitor:
    """A model of the method monitor, and the processor that is to run it."""

    def __init__(self, model: LoadedModel, target: str = "host") -> None:
        model.require_kind(ModelKind.MONITOR, ", or train one with --method monitor")
        if target == "fpga":
            engine_for(model, target)  # which refuses, and names the stage that has no hardware
        require(
            target in SOFTWARE_TARGETS,
            f"The target must be {' or '.join(SOFTWARE_TARGETS)}, not {target!r}.",
        )
        self.model, self._target = model, target
        self.stage = MonitorStage.of(model.engine)
        self.relations = RelationWords(RelationStage.of(model.engine), model.description)
        self.names = monitor_watch_names(model.engine, model.description)
        channels = model.description.channels
        # A pack is in the counts that its cells share.
        self.scales = [*channels, *(channels[pack.channels[0]] for pack in self.stage.packs)]

    @cached_property
    def engine(self) -> MonitorEngine:
        if self._target == "host":
            return MonitorEngine(self.model.engine)
        from stefdi.flight.emulated_monitor import EmulatedMonitor

        return EmulatedMonitor(self.model.engine, PROCESSORS[self._target])

    @property
    def facts(self) -> dict[str, Any]:
        """What `train` and `inspect` say of it."""
        channels = range(self.model.engine.channels)
        packs = iter(self.names[len(channels) :])
        siblings = [
            {
                "channels": _listed([self.names[channel] for channel in group.channels]),
                "count": len(group.channels),
                "judged_together_as": next(packs) if group.is_pack else None,
            }
            for group in self.stage.groups
        ]
        facts: dict[str, Any] = {
            "channels": self.names[: len(channels)],
            "siblings": siblings or None,
            "expected": [
                {"watch": name, **self._range(watch)}
                for watch, name in enumerate(self.names)
                if self.stage.watches["role"][watch] != Role.CELL
                and not self.relations.is_context(watch)
            ],
        }
        if cycle := self.stage.longest_cycle:
            facts["longest_cycle_rows"] = cycle
        if context := [self.names[each] for each in channels if self.relations.is_context(each)]:
            facts["context"] = context
        if relations := self.relations.table:
            facts["relations"] = relations
        limits = [found for channel in channels if (found := self._limits(channel))]
        return facts | ({"limits": limits} if limits else {})

    def _range(self, watch: int) -> dict[str, Any]:
        bounds = self.stage.watches["tests"]["bound"][watch, LEVEL].clip(0, MAX_COUNT)
        ends = self.scales[watch].values(bounds).tolist()
        finest = places_for(ends[1] - ends[0], 3)  # A narrow range far from 0 needs more digits.
        low, high = (round(each, max(places_for(each, DIGITS), finest)) for each in ends)
        return {"low": low, "high": high, "unit": self.scales[watch].unit}

    def _limits(self, channel: int) -> dict[str, Any]:
        watch = self.stage.watches[channel]
        is_on = watch["limits"] != (0, 0, MAX_COUNT, MAX_COUNT)
        levels = self.scales[channel].values(watch["limits"]).tolist()
        values = [level if on else None for level, on in zip(levels, is_on, strict=True)]
        found = {"channel": self.names[channel], **dict(zip(LIMIT_NAMES, values, strict=True))}
        return found | {"persistence": int(watch["persistence"])} if is_on.any() else {}

    def reader(
        self,
        data: Sequence[PathLike] | pd.DataFrame,
        options: ReadOptions,
        progress: Progress = silent,
    ) -> RowReader:
        return row_reader_for(AnyRateReader, self.model, data, options, progress)

    def counts(self, values: Floats) -> Counts:
        return to_counts(values, self.model.description.channels)

    def ticks(self, rows: Rows) -> Floats:
        """The periods since each row before. A model that was trained without times sees no
        gaps."""
        return rows.step if self.model.description.period else np.ones(len(rows))

    def fresh(self, runs: int) -> States:
        return self.engine.fresh(runs)

    def standing(self, states: States) -> Findings:
        return self.engine.standing(states)

    def step(
        self, values: Floats, ticks: NDArray[Any], runs: NDArray[np.integer], states: States
    ) -> Findings:
        """As `MonitorEngine.step`, for rows in the model's units."""
        return self.engine.step(self.counts(values), ticks, runs, states)

    def stream(self, parts: Iterable[Rows]) -> Iterator[tuple[Rows, Findings]]:
        """Judge each run from a fresh state. The core has a thread of its own, and so works while
        the next rows are read.
        """
        pending: deque[tuple[Rows, Future[Findings]]] = deque()
        with RunRecords(self.fresh(1)[0]) as records, ExitStack() as cleanup:
            core = ThreadPoolExecutor(1)
            # After an error or Ctrl-C, the batches that wait must not each start an emulator.
            cleanup.callback(core.shutdown, cancel_futures=True)

            def judge(rows: Rows, counts: Counts) -> Findings:
                runs, places = np.unique(rows.run, return_inverse=True)
                states = records.get(runs)
                findings = self.engine.step(counts, self.ticks(rows), places, states)
                records.put(runs, states)
                return findings

            def oldest() -> tuple[Rows, Findings]:
                rows, findings = pending.popleft()
                return rows, findings.result()

            for rows in parts:
                pending.append((rows, core.submit(judge, rows, self.counts(rows.values))))
                if len(pending) > BATCHES_AHEAD:
                    yield oldest()
            while pending:
                yield oldest()

    def run(self, rows: Rows) -> Iterator[tuple[slice, Findings]]:
        """Judge each run from a fresh state, and yield the findings a batch at a time."""
        slices = list(batches(len(rows), len(self.names)))
        for batch, (_, findings) in zip(slices, self.stream(map(rows.subset, slices)), strict=True):
            yield batch, findings

    def explain(self, watch: int, finding: np.void, reading: float = np.nan) -> Explained:
        if finding["test"] == RELATION_TEST:
            return self.relations.explain(watch, finding)
        if finding["test"] != TESTS and self.relations.is_context(watch):
            return self.relations.explain_state(watch, finding)
        return explain(finding, self.stage.watches[watch], self.scales[watch], reading)

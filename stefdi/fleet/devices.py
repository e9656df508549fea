"""The one rule for a device's state: healthy, faulty, silent or unjudged.

A `Standing` is all that the rule remembers of the fleet after some window. It is moved on by gold's
rows in order of time, and comes out the same however those rows are divided.

docs/dashboard.md defines the states and their reasons, and `daylight` says when night excuses a
window. tests/fleet/oracle.py restates the rule one window at a time, and must change with it.
"""

import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stefdi.fleet import daylight
from stefdi.fleet.daylight import DAY_SECONDS, SHORTEST_NIGHT_SECONDS, Light, windows_in
from stefdi.fleet.gold import NO_VERDICT, is_healthy
from stefdi.fleet.grid import Grid
from stefdi.fleet.steps import NEVER, Flags, Steps, step_ends
from stefdi.support.arrays import Integers
from stefdi.telemetry.windows import LONGEST_GAP

RULE = 1  # Raise it when the rule changes, so that stored standings are worked out again.
# A device may miss one window fewer than this, which is as long as a fault may take to confirm.
LASTING_WINDOWS = 3
# A new model starts with no evidence, so it needs this many healthy windows on end to end a fault.
CLEARING_WINDOWS = 2
RETIRED_SECONDS = 30 * DAY_SECONDS  # A device with no fault is forgotten after this much silence.
MAX_CELLS = 250_000  # Steps times devices that are taken at once, which bounds the memory.

STATES = ("faulty", "silent", "unjudged", "healthy")
# What a window says, and then the other reasons for which evidence can be lacking.
WORDS = (
    None,
    "healthy",
    "fault",
    "dark",
    "invalid",
    "unknown",
    "no light",
    "unconfirmed",
    "silent",
)
NOTHING, HEALTHY, FAULT, DARK, INVALID, UNKNOWN, SUNLESS, UNCONFIRMED, SILENT = range(len(WORDS))
# What is remembered of each device. The step that names a mark says what it holds.
FAULT_TIMES = ("faulty_since", "fault_since")
_FAULT_MEMORY = ("model", "model_changed", "streak", "proven", *FAULT_TIMES)
_EVIDENCE_MEMORY = ("judged", "missed", "is_settled", "cause", "said", "reason", "was_well")
_TIME_MEMORY = ("seen", "first", "heard", "slept", "is_healthy", "healthy_since", "vouched")
MARKS = (*_FAULT_MEMORY, *_EVIDENCE_MEMORY, *_TIME_MEMORY, *daylight.MEMORY)
COLUMNS = ["deviceID", "window_start", "diagnosis", "confirmed", "samples", "model"]


class _Windows(NamedTuple):
    """Gold's rows, as a list or laid out by step and device."""

    said: Integers  # one of `WORDS`, as is the next
    confirmed: Integers
    name: NDArray[np.object_]  # of what is confirmed
    model: Integers
    is_heard: Flags

    @classmethod
    def of(cls, rows: pa.Table, healthy: Sequence[str]) -> "_Windows":
        def meaning(name: str | None) -> int:
            if name is None or name in NO_VERDICT:
                return WORDS.index(NO_VERDICT.get(name or ""))
            return HEALTHY if is_healthy(name, healthy) else FAULT

        def mapped(column: str, convert: Any, kind: type) -> NDArray[Any]:
            coded = pc.dictionary_encode(rows[column].combine_chunks(), "encode")
            values: NDArray[Any] = np.array(
                [convert(each) for each in coded.dictionary.to_pylist()], kind
            )
            return values[np.asarray(coded.indices)]

        return cls(
            mapped("diagnosis", meaning, np.int8),
            mapped("confirmed", meaning, np.int8),
            mapped("confirmed", lambda name: name, object),
            mapped("model", lambda name: zlib.crc32(str(name).encode()), np.int64),
            rows["samples"].to_numpy() > 0,
        )

    @property
    def is_judged(self) -> Flags:
        return np.asarray((self.said == HEALTHY) | (self.said == FAULT))

    @property
    def is_well(self) -> Flags:
        return np.asarray((self.said == HEALTHY) & (self.confirmed == HEALTHY))


def _faults(steps: Steps, windows: _Windows) -> NDArray[np.object_]:
    """A fault stands from when it is confirmed until a window is judged and confirmed healthy."""
    model = steps.hold("model", windows.is_judged, windows.model)
    changed = steps.last("model_changed", (model.before != NEVER) & (model.before != model.after))
    is_against = (windows.said == FAULT) | (windows.said == UNKNOWN)
    streak = steps.count("streak", windows.said == HEALTHY, is_against, CLEARING_WINDOWS)
    proven = steps.last("proven", windows.is_well & (streak.after == CLEARING_WINDOWS))
    is_cleared = windows.is_well & (proven.after >= changed.after)
    is_raised = windows.confirmed == FAULT
    fault = steps.hold("fault", is_raised | is_cleared, np.where(is_raised, windows.name, ""))
    steps.last("faulty_since", is_raised & (fault.before == ""))
    steps.last("fault_since", is_raised & (fault.before != fault.after))
    return fault.after


def _reasons(steps: Steps, windows: _Windows, light: Light, grid: Grid) -> Integers:
    """Why each device has no fresh evidence, as one of `WORDS`, or `NOTHING` if it has."""
    now, said, is_judged = steps.number, windows.said, windows.is_judged
    day = max(windows_in(DAY_SECONDS, grid), LASTING_WINDOWS)
    seen = steps.last("seen", said != NOTHING)
    first = steps.last("first", (said != NOTHING) & (seen.before == NEVER)).after
    sky = daylight.daylight(steps, is_judged | (said == UNKNOWN), said == DARK, light, grid)

    # Evidence is a window that is healthy, or that is judged while a fault is confirmed. It lapses
    # when windows that should have given some did not, and goes stale in a day.
    is_evidence = (said == HEALTHY) | (is_judged & (windows.confirmed == FAULT))
    misses = sky.windows * (~is_evidence & (first != NEVER))
    missed = steps.count("missed", misses, is_evidence, LASTING_WINDOWS)
    is_lapsed = missed.after == LASTING_WINDOWS
    judged = steps.last("judged", is_judged).after
    is_stale = (now - np.maximum(judged, first) > day) & ~is_lapsed

    # A device is settled from evidence that bears out its confirmed state until that is in doubt.
    is_doubted = (windows.confirmed > FAULT) & (is_judged | ((misses > 0) & windows.is_heard))
    is_unsettled = is_lapsed | is_stale | is_doubted
    is_unsettled |= (said == FAULT) & (windows.confirmed == NOTHING)
    is_settling = is_evidence & (windows.confirmed != NOTHING)
    is_settled = steps.hold("is_settled", is_unsettled | is_settling, ~is_unsettled).after == 1
    causes = np.select(
        [is_judged & is_doubted, is_judged, said == UNKNOWN, sky.is_sunless],
        [windows.confirmed, UNCONFIRMED, UNKNOWN, SUNLESS],
        INVALID,
    )
    # A device that comes back from an outage at night is not blamed for the dark.
    is_night = sky.is_sunless & ~sky.is_due & (missed.before == LASTING_WINDOWS)
    cause = steps.hold("cause", is_judged | ((misses > 0) & ~is_night), causes).after
    # If missed sun is not why it is unjudged, its last window with a reading gives the cause.
    last_said = np.maximum(steps.hold("said", windows.is_heard, said).after, DARK)
    cause = np.where(is_stale | ((judged == NEVER) & ~is_lapsed), last_said, cause)

    # Some inverters send nothing at night. One that did so last night is not missed until morning.
    heard = steps.last("heard", windows.is_heard)
    was_away = now - heard.before > windows_in(SHORTEST_NIGHT_SECONDS, grid)
    was_away &= windows.is_heard & (now - heard.before <= day)
    slept = steps.last("slept", was_away & ~sky.is_due).after
    is_asleep = (slept != NEVER) & (heard.after - slept <= day) & ~is_lapsed & ~is_stale
    is_silent = (now - np.maximum(heard.after, first - 1) >= LASTING_WINDOWS) & ~is_asleep
    return np.select([is_silent, is_settled], [SILENT, NOTHING], cause)


def _step(steps: Steps, windows: _Windows, light: Light, grid: Grid) -> NDArray[np.object_]:
    """Returns the fault that stands after each step, which is empty if there is none."""
    fault, reason = _faults(steps, windows), _reasons(steps, windows, light, grid)
    steps.memory["reason"] = reason[-1]
    is_sound = (fault == "") & (reason == NOTHING)
    was_sound = steps.hold("is_healthy", np.ones_like(is_sound), is_sound).before == 1
    steps.last("healthy_since", is_sound & ~was_sound)
    # An unjudged device has been so since the last window that vouched for it.
    steps.last("vouched", is_sound & (windows.said == HEALTHY))
    steps.last("was_well", windows.is_well)
    return fault


@dataclass(frozen=True)
class Standing:
    grid: Grid
    healthy: Sequence[str]  # the classes that mean no fault
    number: int  # of the last window that it has taken in
    devices: pd.Index  # in order
    marks: Integers  # devices x `MARKS`
    faults: NDArray[np.object_]  # empty where there is none

    @classmethod
    def fresh(cls, grid: Grid, healthy: Sequence[str]) -> "Standing":
        nobody, marks = pd.Index([], dtype=str), np.empty((0, len(MARKS)), np.int64)
        return cls(grid, healthy, NEVER, nobody, marks, np.empty(0, object))

    @property
    def edition(self) -> bytes:
        """What a stored standing must have been worked out with, to be of use."""
        return json.dumps([RULE, MARKS, sorted(self.healthy)]).encode()

    def mark(self, name: str) -> Integers:
        return self.marks[:, MARKS.index(name)]

    def including(self, devices: Iterable[str]) -> "Standing":
        every = self.devices.union(pd.Index(devices, dtype=str).unique()).sort_values()
        if len(every) == len(self.devices):
            return self
        marks, faults = np.full((len(every), len(MARKS)), NEVER), np.full(len(every), "", object)
        known = every.get_indexer(self.devices)
        marks[known], faults[known] = self.marks, self.faults
        return replace(self, devices=every, marks=marks, faults=faults)

    @property
    def last_heard(self) -> Integers:
        """For a device that has never sent a reading, it is its first window."""
        return np.maximum(self.mark("heard"), self.mark("first"))

    def is_long_silent(self, number: int) -> Flags:
        """Whether each device had been silent for long enough to retire, by that window."""
        longest = max(windows_in(RETIRED_SECONDS, self.grid), LONGEST_GAP + 1)
        return (self.last_heard != NEVER) & (self.last_heard < number - longest)

    def without_retired(self, tile: int) -> "Standing":
        """As that tile of gold begins."""
        kept = ~self.is_long_silent(tile * self.grid.tile_windows) | (self.faults != "")
        return replace(
            self, devices=self.devices[kept], marks=self.marks[kept], faults=self.faults[kept]
        )

    def after(
        self, rows: pa.Table, light: Light, last: int
    ) -> tuple["Standing", NDArray[np.object_]]:
        """The standing after window `last`, and the fault that stood after each of these rows.

        The rows are all that gold has between the two standings, and `light` is theirs.
        """
        coded = rows["deviceID"].combine_chunks().dictionary_encode()
        names = coded.dictionary.to_pandas()
        known, stood = self.including(names), np.full(len(rows), "", object)
        columns = known.devices.get_indexer(names)[np.asarray(coded.indices)]
        numbers = self.grid.numbers(rows["window_start"].cast(pa.int64()).to_numpy())
        ends, windows = step_ends(numbers, self.number, last), _Windows.of(rows, self.healthy)
        firsts, places = np.append(self.number, ends[:-1]) + 1, ends.searchsorted(numbers)
        memory = {**dict(zip(MARKS, known.marks.T, strict=True)), "fault": known.faults}
        size = max(MAX_CELLS // max(len(known.devices), 1), 1)
        for start in range(0, len(ends) if len(known.devices) else 0, size):
            part = slice(start, start + size)
            own = np.flatnonzero((start <= places) & (places < start + size))
            cells, shape = (
                (places[own] - start, columns[own]),
                (len(ends[part]), len(known.devices)),
            )
            laid = _Windows._make(np.zeros(shape, each.dtype) for each in windows)
            sky = Light.unread(shape)
            for target, source in zip((*laid, *sky), (*windows, *light), strict=True):
                target[cells] = source[own]
            steps = Steps(firsts[part, None], ends[part, None], memory)
            stood[own] = _step(steps, laid, sky, self.grid)[cells]
        marks = np.stack([memory[name] for name in MARKS], axis=1)
        return replace(known, number=last, marks=marks, faults=memory["fault"]), stood

    @property
    def knows_health(self) -> bool:
        """With no healthy class, nothing can be called a fault."""
        return bool(self.healthy) or bool((self.mark("was_well") != NEVER).any())

    def states(self) -> pd.DataFrame:
        """By device. `reason` says why evidence is lacking, and a faulty device may have one too.

        The times are numbers of windows, or `NEVER`.
        """
        mark, reason = self.mark, np.array(WORDS, object)[np.maximum(self.mark("reason"), 0)]
        is_silent = mark("reason") == SILENT
        is_faulty = (self.faults != "") & self.knows_health
        if not self.knows_health:
            reason[np.isin(mark("reason"), [NOTHING, UNCONFIRMED])] = "no healthy class"
        cases = [is_faulty, is_silent, mark("is_healthy") != 1]
        ended = [np.maximum(mark(name) + 1, mark("first")) for name in ("heard", "vouched")]
        found = {
            "state": np.select(cases, STATES[:-1], STATES[-1]),
            "fault": np.where(is_faulty, self.faults, np.array(None)),
            "since": np.select(cases, [mark("faulty_since"), *ended], mark("healthy_since")),
            "reason": reason,
            "fault_since": np.where(is_faulty, mark("fault_since"), NEVER),
            "last_heard": mark("heard"),
            "last_judged": mark("judged"),
        }
        return pd.DataFrame(found, self.devices.rename("deviceID"))[mark("first") != NEVER]

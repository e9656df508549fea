"""Finding the rows of telemetry that events cover, from only each row's run and time."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import PurePath
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.support.arrays import Floats, Integers
from stefdi.support.files import PathLike
from stefdi.telemetry.event_times import Interpretation
from stefdi.telemetry.formats.frames import cell_text
from stefdi.telemetry.runs import LONE_RUN, RunReader
from stefdi.telemetry.time.conventions import DAY
from stefdi.telemetry.time.timestamps import HOUR, SECOND

TIME_TOLERANCE = 2e-6  # seconds, which times since 1970 lose in print and in floating point
_MOMENT = 5e-4  # seconds; less than a millisecond, and well above the tolerance

Owners = dict[tuple[str, str], list[int]]  # the events of each run and module


class RowTimes(Protocol):
    """All that events need to know of the rows, which are in order of their runs."""

    @property
    def run(self) -> Integers: ...
    @property
    def time(self) -> Floats: ...


class Placed(NamedTuple):
    """A span of rows for each run that an event covers."""

    event: Integers
    first: Integers
    last: Integers
    is_sure: NDArray[np.bool_]  # An event with no end that starts before its run would fit any.


class _Line:
    """The rows of runs that follow each other in time, on one rising clock."""

    def __init__(self, clocks: Sequence[Floats], first_rows: Sequence[int]) -> None:
        self.clock, lengths = np.concatenate(clocks), list(map(len, clocks))
        self.ends = np.cumsum(lengths)  # on the line, for each run
        self.starts = self.ends - lengths
        self.shifts = first_rows - self.starts  # from a place on the line to its row

    def place(self, events: Integers, edges: Floats, tolerance: float) -> Placed:
        first = np.searchsorted(self.clock, edges[:, 0] - tolerance)
        last = np.searchsorted(self.clock, edges[:, 1] + tolerance, "right") - 1
        first_run, is_open = np.searchsorted(self.ends[:-1], first, "right"), np.isnan(edges[:, 1])
        last[is_open] = self.ends[first_run[is_open]] - 1
        runs = (np.searchsorted(self.ends, last, "right") - first_run + 1) * (first <= last)
        own = np.repeat(np.arange(len(edges)), runs)
        run = first_run[own] + np.arange(len(own)) - (np.cumsum(runs) - runs)[own]
        return Placed(
            events[own],
            np.maximum(first[own], self.starts[run]) + self.shifts[run],
            np.minimum(last[own], self.ends[run] - 1) + self.shifts[run],
            ~is_open[own] | (edges[own, 0] >= self.clock[0] - tolerance),
        )


def _as_number(name: str) -> str:
    try:
        return cell_text(float(name)) or name
    except ValueError:
        return name


class Timeline:
    """Finds events among the rows that `reader` has read from `files`."""

    def __init__(self, rows: RowTimes, reader: RunReader, files: Sequence[PathLike]) -> None:
        self.time, self.reader = rows.time, reader
        self.edges = np.searchsorted(rows.run, np.arange(len(reader.runs) + 1))
        # A lone run answers to its file's name too.
        paths = [PurePath(file) for file in files]
        stems = {name for own in paths for name in (own.name, own.stem, own.name.partition(".")[0])}
        # Each module of a run is a stream. An empty name stands for any run, or any module.
        self.streams: dict[tuple[str, str], list[int]] = defaultdict(list)
        for stream in np.flatnonzero(np.diff(self.edges)).tolist():
            run, module = str(reader.runs[stream]), str(reader.modules[stream])
            for name in {"", run, *(stems if run == LONE_RUN else ())}:
                for key in {(name, ""), (name, module)}:
                    self.streams[key].append(stream)

    def owner(self, run: str, module: str) -> tuple[str, str]:
        """A spreadsheet may have turned the run 7 into 7.0, or into 7.00E+00."""
        if (run, module) in self.streams:
            return run, module
        return _as_number(run), _as_number(module)

    def clock(self, stream: int, is_elapsed: bool = False) -> Floats:
        """In seconds: since the first row, or else as the file shows them, from 1970 if dated."""
        times = self.time[self.edges[stream] : self.edges[stream + 1]]
        advice = "so give the events' first_row and last_row."
        require(np.isfinite(times).all(), f"The telemetry has no times, {advice}")
        require((np.diff(times) >= 0).all(), f"The telemetry's clock restarts, {advice}")
        origin = self.reader.origins[stream]
        if is_elapsed or origin is None:
            return times - times[0] if is_elapsed else times
        # When summer time ends, a time within the repeated hour means its first pass. So the rows
        # of the second pass are all put in that hour's last moment.
        shown = origin.on_clock(times)
        for before, setback in enumerate(origin.setbacks):
            second_pass = setback - origin.nanoseconds / SECOND - TIME_TOLERANCE
            first, end = np.searchsorted(times, [second_pass, second_pass + HOUR])
            if first:
                shown[first:end] = setback - before * HOUR - _MOMENT
        return np.maximum.accumulate(shown)

    def _line(self, streams: Sequence[int], given: Interpretation) -> _Line | None:
        """None if the streams overlap, so that a time does not say which is meant."""
        clocks: dict[int, Floats] = {}
        for stream in streams:
            length = self.edges[stream + 1] - self.edges[stream]
            if given.is_rows:
                own = np.arange(length, dtype=float)
            else:
                own = self.clock(stream, given.is_elapsed)
            is_on_the_day = given.is_undated and not given.is_elapsed
            clocks[stream] = own + self.reader.undated_starts[stream] * is_on_the_day
        order = sorted(streams, key=lambda stream: clocks[stream][0])
        if any(clocks[one][-1] >= clocks[other][0] for one, other in pairwise(order)):
            return None
        return _Line([clocks[stream] for stream in order], self.edges[order].tolist())

    def place(self, owners: Owners, given: Interpretation) -> Placed | None:
        """In order of the events. None if one of them could be in several runs."""
        tolerance = min(TIME_TOLERANCE, (self.reader.period or 1) / 4)
        none = np.empty(0, np.int64)
        parts = [Placed(none, none, none, np.empty(0, bool))]
        for key in owners.keys() & self.streams.keys():
            if (line := self._line(self.streams[key], given)) is None:
                return None
            edges = given.edges[owners[key]]
            if given.is_undated and line.clock[0] < DAY <= line.clock[-1]:
                # The telemetry passes midnight, so a time before its first is of the next day.
                edges[np.fmax(*edges.T) < line.clock[0] - tolerance] += DAY
            parts.append(line.place(np.array(owners[key]), edges, tolerance))
        columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Placed(*(each[order] for each in columns))

"""A monitor's results as tables: a row for each alarm, each incident, or each row of telemetry.

A table comes in pages, so that a long one need never be in memory. It is made after the last row
has been read, since a late row may change the columns, the decimals or the dates of the first.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.monitor_engine import NOT_JUDGED, SCORE_ONE
from stefdi.core.monitor_stage import REASONS
from stefdi.inference.alarm_log import LoggedAlarm, LoggedIncident
from stefdi.inference.alarm_spans import Alarm
from stefdi.inference.monitoring import Monitor
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.rows import RowReader, Rows
from stefdi.telemetry.time.timestamps import Origin

_MICROSECONDS = 1_000_000, 1000  # in a second, and in a millisecond
Item = TypeVar("Item")
Members = Callable[[LoggedIncident], Iterable[Alarm]]
Pages = Callable[[], Iterator[pd.DataFrame]]  # Each call starts again from the first page.
Span = LoggedAlarm | LoggedIncident


class RowScores(NamedTuple):
    """What the table of rows says of some rows, in the order in which they were read."""

    run: Integers
    number: Integers  # within its run
    time: Floats
    reason: NDArray[np.integer]  # that of the most severe alarm
    shown: Integers  # the watch that scores highest, among those with that reason
    scores: NDArray[np.int16]  # rows x watches

    @classmethod
    def of(
        cls, rows: Rows, numbers: Integers, reasons: NDArray[Any], scores: NDArray[np.int16]
    ) -> "RowScores":
        reason = reasons.max(axis=1)
        shown = np.where(reasons == reason[:, None], scores, NOT_JUDGED - 1).argmax(axis=1)
        return cls(rows.run, numbers, rows.time, reason, shown, scores).subset(
            np.argsort(rows.place)
        )

    def subset(self, rows: Integers | slice) -> "RowScores":
        columns: list[Any] = [each[rows] for each in self]
        return RowScores(*columns)


def _in_pages(items: Iterable[Item], size: int | None) -> Iterator[list[Item]]:
    """There is a first page even if there is no item."""
    rest = iter(items)
    yield list(islice(rest, size))
    while page := list(islice(rest, size)):
        yield page


def _rows_in_pages(parts: Iterable[RowScores], size: int | None) -> Iterator[RowScores]:
    def joined() -> RowScores:
        return RowScores(*map(np.concatenate, zip(*held, strict=True)))

    held: list[RowScores] = []
    count = 0
    for part in parts:
        held.append(part)
        count += len(part.run)
        if size and count >= size:
            whole, full = joined(), count - count % size
            for start in range(0, full, size):
                yield whole.subset(slice(start, start + size))
            held, count = [whole.subset(slice(full, None))], count - full
    if count:
        whole, held = joined(), []
        yield whole


class _Times:
    """Writes a column of times page by page, with the decimals that the whole column needs."""

    def __init__(self, reader: RowReader, column: Iterable[tuple[Integers, Floats]]) -> None:
        """`column` is the runs and the seconds of all its rows, in parts."""
        self._reader = reader
        # For each origin, a time that is no whole second and one that is no whole millisecond.
        self._fine: dict[tuple[Origin | None, int], float] = {}
        for runs, seconds in column if any(reader.origins) else ():
            for run, rows in pd.Series(runs).groupby(runs).indices.items():
                if origin := reader.origins[run]:
                    self._note_fine(origin, seconds[rows])

    def _note_fine(self, origin: Origin, seconds: Floats) -> None:
        micro = origin.microseconds(seconds)
        for unit in _MICROSECONDS:
            if len(fine := seconds[micro % unit != 0]):
                self._fine[origin, unit] = fine[0]

    def __call__(self, runs: Integers, seconds: Floats) -> NDArray[Any]:
        """The reader gives times the decimals of the finest, so that joins them for a moment."""
        count = len(runs)
        origins = {self._reader.origins[run]: run for run in np.unique(runs).tolist()}
        if finest := [
            (run, self._fine[origin, unit])
            for origin, run in origins.items()
            for unit in _MICROSECONDS
            if (origin, unit) in self._fine
        ]:
            more_runs, more_seconds = zip(*finest, strict=True)
            runs, seconds = np.r_[runs, more_runs], np.r_[seconds, more_seconds]
        return self._reader.as_written(runs, seconds)[:count]


def _times_of(page: Sequence[Span], name: str) -> tuple[Integers, Floats]:
    """The runs, and the seconds in which these "start" or "end"."""
    runs = np.array([each.timing.run for each in page], np.int64)
    return runs, np.array([getattr(each.timing, name) for each in page], float)


def _texts(values: Iterable[str]) -> NDArray[np.object_]:
    return np.array(list(values), object)


class MonitorTables:
    """Makes tables in pages of `size` rows, or in one page if that is None.

    A table is gone through more than once, so its content is given as a function.
    """

    def __init__(self, monitor: Monitor, reader: RowReader, size: int | None = None) -> None:
        self._monitor, self._reader, self._size = monitor, reader, size

    @cached_property
    def _names(self) -> dict[str, NDArray[Any]]:
        """Each run's name, and its module if any run has one."""
        names = {"run": self._reader.runs}
        if any(module is not None for module in self._reader.modules):
            names["module"] = self._reader.modules
        return {column: pd.Series(own).to_numpy() for column, own in names.items()}

    def _run_and_module(self, runs: Integers) -> tuple[dict[str, Any], dict[str, Any]]:
        """The column `run`, and the column `module` if the table has it."""
        columns = {column: own[runs] for column, own in self._names.items()}
        return {"run": columns.pop("run")}, columns

    def _span_times(self, spans: Callable[[], Iterable[Span]]) -> dict[str, _Times]:
        def column(name: str) -> Iterator[tuple[Integers, Floats]]:
            for page in _in_pages(spans(), self._size):
                yield _times_of(page, name)

        return {name: _Times(self._reader, column(name)) for name in ("start", "end")}

    def alarms(self, alarms: Callable[[], Iterable[LoggedAlarm]]) -> Pages:
        times = self._span_times(alarms)
        return lambda: (self._alarms(page, times) for page in _in_pages(alarms(), self._size))

    def incidents(
        self, incidents: Callable[[], Iterable[LoggedIncident]], members: Members
    ) -> Pages:
        times, size = self._span_times(incidents), self._size
        return lambda: (self._incidents(p, times, members) for p in _in_pages(incidents(), size))

    def rows(self, parts: Callable[[], Iterable[RowScores]]) -> Pages:
        times = _Times(self._reader, ((part.run, part.time) for part in parts()))
        return lambda: (self._rows(page, times) for page in _rows_in_pages(parts(), self._size))

    def _alarms(self, page: Sequence[LoggedAlarm], times: dict[str, _Times]) -> pd.DataFrame:
        run, module = self._run_and_module(np.array([each.timing.run for each in page], np.int64))
        explained = [self._monitor.explain(a.watch, a.finding, a.reading) for a in page]
        return pd.DataFrame(
            {
                **run,
                "channel": _texts(self._monitor.names[each.watch] for each in page),
                **_span_columns(page, times),
                "reason": _texts(each.reason for each in explained),
                "score": np.array([each.score for each in explained], float),
                "detail": _texts(each.detail for each in explained),
                **module,
                "settled_row": _in_runs(page, [each.settled for each in page]),
                "incident": pd.Series([each.incident for each in page], dtype="Int64"),
            }
        )

    def _incidents(
        self, page: Sequence[LoggedIncident], times: dict[str, _Times], members: Members
    ) -> pd.DataFrame:
        monitor, names = self._monitor, self._monitor.names
        run, module = self._run_and_module(np.array([each.timing.run for each in page], np.int64))
        telling = [cast(LoggedAlarm, each.telling_alarm(monitor, members(each))) for each in page]
        channels = (
            {names[first.watch]: None} | {names[alarm.watch]: None for alarm in members(each)}
            for first, each in zip(telling, page, strict=True)
        )
        explained = (monitor.explain(a.watch, a.finding, a.reading) for a in telling)
        return pd.DataFrame(
            {
                **run,
                "incident": np.array([each.number for each in page], np.int64),
                "kind": _texts("novel" if each.is_novel else "fault" for each in page),
                "cause": _texts(names[each.watch] for each in telling),
                **_span_columns(page, times),
                "channels": _texts(map(", ".join, channels)),
                "detail": _texts(each.detail for each in explained),
                **module,
            }
        )

    def _rows(self, page: RowScores, times: _Times) -> pd.DataFrame:
        names = self._monitor.names
        run, module = self._run_and_module(page.run)
        scores = np.divide(page.scores.T, SCORE_ONE, order="C")
        scores[page.scores.T == NOT_JUDGED] = np.nan
        highest = np.fmax.reduce(scores, axis=0)
        is_named = (page.reason != 0) | (highest > 0)
        columns = {
            **run,
            "row": page.number,
            "time": times(page.run, page.time),
            "score": highest,
            "channel": pd.Series(np.array([*names, None])[np.where(is_named, page.shown, -1)]),
            "reason": pd.Series(np.array([None, *REASONS[1:]])[page.reason]),
            **module,
        }
        own = pd.DataFrame(scores.T, columns=[f"{name}_score" for name in names], copy=False)
        return pd.concat([pd.DataFrame(columns), own], axis=1)


def _span_columns(page: Sequence[Span], times: dict[str, _Times]) -> dict[str, Any]:
    lasts = _in_runs(page, [each.last for each in page])
    return {
        "first_row": np.array([each.first - each.timing.run_first for each in page], np.int64),
        "last_row": lasts,
        "start": times["start"](*_times_of(page, "start")),
        "end": pd.Series(times["end"](*_times_of(page, "end"))).mask(lasts.isna()),
    }


def _in_runs(page: Sequence[Span], rows: list[int | None]) -> pd.Series:
    """Rows that count through all runs, as they count within their own."""
    return pd.Series(rows, dtype="Int64") - np.array([e.timing.run_first for e in page], np.int64)

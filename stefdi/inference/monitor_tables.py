"""A monitor's results as tables: a row for each alarm, each incident, or each row of telemetry.

A table comes in pages, so that a long one need never be in memory.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.monitor_engine import NOT_JUDGED, SCORE_ONE
from stefdi.core.monitor_stage import REASONS
from stefdi.errors import require
from stefdi.inference.alarm_log import LoggedAlarm, LoggedIncident
from stefdi.inference.alarm_spans import Alarm
from stefdi.inference.monitoring import Monitor
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.rows import RowReader, Rows
from stefdi.telemetry.time.timestamps import Origin

Item = TypeVar("Item")
Members = Callable[[LoggedIncident], Iterable[Alarm]]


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
    """Writes a column of times page by page, and never with fewer decimals than the page before."""

    def __init__(self, reader: RowReader) -> None:
        self._reader = reader
        self._finest: tuple[Integers, Floats] = np.empty(0, np.int64), np.empty(0)
        self._origin: Origin | None = None  # that of the finest, when it was written

    def __call__(self, runs: Integers, seconds: Floats) -> NDArray[Any]:
        carried, origins = len(self._finest[0]), self._reader.origins
        require(
            not carried or origins[self._finest[0][0]] == self._origin,
            "Later dates show that the rows so far have their day and month the wrong way round. "
            "Give --date-order.",
        )
        runs, seconds = np.r_[self._finest[0], runs], np.r_[self._finest[1], seconds]
        written = self._reader.as_written(runs, seconds)
        # Only the last file's rows can go on in the next page.
        if len(runs) and (origin := origins[runs[-1]]):
            digits = [
                len((text or "").rstrip("Z0")) if origins[run] == origin else -1
                for run, text in zip(runs.tolist(), written, strict=True)
            ]
            at = [np.argmax(digits)]
            self._finest, self._origin = (runs[at], seconds[at]), origin
        return written[carried:]


def _by_run(names: list[Any], runs: Integers) -> NDArray[Any]:
    return np.asarray(pd.Series(names).to_numpy()[runs])


def _texts(values: Iterable[str]) -> NDArray[np.object_]:
    return np.array(list(values), object)


class MonitorTables:
    """Makes one table, in pages of `size` rows, or in one page if that is None."""

    def __init__(self, monitor: Monitor, reader: RowReader, size: int | None = None) -> None:
        self._monitor, self._reader, self._size = monitor, reader, size
        self._starts, self._ends = _Times(reader), _Times(reader)
        self._has_modules: bool | None = None  # The first page settles the columns.

    def _whose(self, runs: Integers) -> tuple[dict[str, Any], dict[str, Any]]:
        """The column `run`, and the column `module` if the table has it."""
        names, modules = self._reader.runs, self._reader.modules
        has_modules = any(module is not None for module in modules)
        if self._has_modules is None:
            self._has_modules = has_modules
        if has_modules and not self._has_modules:
            self._reader.notes.add(
                "The first rows had no modules, so each later module follows the name of its run. "
                "For a column of modules, put a file that has them first."
            )
            pairs = zip(names, modules, strict=True)
            names = [run if module is None else f"{run}/{module}" for run, module in pairs]
        module = {"module": _by_run(modules, runs)} if self._has_modules else {}
        return {"run": _by_run(names, runs)}, module

    def _spans(
        self, page: Sequence[LoggedAlarm | LoggedIncident], runs: Integers
    ) -> dict[str, Any]:
        timings = [each.timing for each in page]
        lasts = _in_runs(page, [each.last for each in page])
        ends = self._ends(runs, np.array([each.end for each in timings], float))
        return {
            "first_row": np.array([each.first - each.timing.run_first for each in page], np.int64),
            "last_row": lasts,
            "start": self._starts(runs, np.array([each.start for each in timings], float)),
            "end": pd.Series(ends).mask(lasts.isna()),
        }

    def alarms(self, alarms: Iterable[LoggedAlarm]) -> Iterator[pd.DataFrame]:
        for page in _in_pages(alarms, self._size):
            runs = np.array([each.timing.run for each in page], np.int64)
            run, module = self._whose(runs)
            explained = [self._monitor.explain(a.watch, a.finding, a.reading) for a in page]
            yield pd.DataFrame(
                {
                    **run,
                    "channel": _texts(self._monitor.names[each.watch] for each in page),
                    **self._spans(page, runs),
                    "reason": _texts(each.reason for each in explained),
                    "score": np.array([each.score for each in explained], float),
                    "detail": _texts(each.detail for each in explained),
                    **module,
                    "settled_row": _in_runs(page, [each.settled for each in page]),
                    "incident": pd.Series([each.incident for each in page], dtype="Int64"),
                }
            )

    def incidents(
        self, incidents: Iterable[LoggedIncident], members: Members
    ) -> Iterator[pd.DataFrame]:
        monitor, names = self._monitor, self._monitor.names
        for page in _in_pages(incidents, self._size):
            runs = np.array([each.timing.run for each in page], np.int64)
            run, module = self._whose(runs)
            telling = [cast(LoggedAlarm, each.telling(monitor, members(each))) for each in page]
            channels = (
                {names[first.watch]: None} | {names[alarm.watch]: None for alarm in members(each)}
                for first, each in zip(telling, page, strict=True)
            )
            explained = (monitor.explain(a.watch, a.finding, a.reading) for a in telling)
            yield pd.DataFrame(
                {
                    **run,
                    "incident": np.array([each.number for each in page], np.int64),
                    "kind": _texts("novel" if each.is_novel else "fault" for each in page),
                    "cause": _texts(names[each.watch] for each in telling),
                    **self._spans(page, runs),
                    "channels": _texts(map(", ".join, channels)),
                    "detail": _texts(each.detail for each in explained),
                    **module,
                }
            )

    def rows(self, parts: Iterable[RowScores]) -> Iterator[pd.DataFrame]:
        names = self._monitor.names
        for page in _rows_in_pages(parts, self._size):
            run, module = self._whose(page.run)
            scores = np.divide(page.scores.T, SCORE_ONE, order="C")
            scores[page.scores.T == NOT_JUDGED] = np.nan
            highest = np.fmax.reduce(scores, axis=0)
            is_named = (page.reason != 0) | (highest > 0)
            columns = {
                **run,
                "row": page.number,
                "time": self._starts(page.run, page.time),
                "score": highest,
                "channel": pd.Series(np.array([*names, None])[np.where(is_named, page.shown, -1)]),
                "reason": pd.Series(np.array([None, *REASONS[1:]])[page.reason]),
                **module,
            }
            own = pd.DataFrame(scores.T, columns=[f"{name}_score" for name in names], copy=False)
            yield pd.concat([pd.DataFrame(columns), own], axis=1)


def _in_runs(page: Sequence[LoggedAlarm | LoggedIncident], rows: list[int | None]) -> pd.Series:
    """Rows that count through all runs, as they count within their own."""
    return pd.Series(rows, dtype="Int64") - np.array([e.timing.run_first for e in page], np.int64)

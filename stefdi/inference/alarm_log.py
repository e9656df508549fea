"""A monitor's alarms and incidents, kept in a temporary database so that any number of them fit.

None can be listed until the last row is read: they are in order of their runs, which may be
interleaved, and the first alarm may be the last to end.
"""

import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import accumulate, groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from stefdi.core.monitor_engine import FINDING, NO_CAUSE, NOVEL
from stefdi.inference.alarm_spans import Alarm, follow
from stefdi.inference.finding_changes import CHANGE, Judged
from stefdi.inference.incidents import Incident
from stefdi.support.temporary import no_temporary_room

# In every table but `changes`, rows count through all runs. An alarm is known by its first row
# and its watch. `links` has the cause of each alarm at its first row, and at each change of that.
_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE changes (watch, run, row, record, PRIMARY KEY (watch, run, row)) WITHOUT ROWID;
CREATE TABLE alarms (
    first, watch, finding, settled, last, reading, run, start, finish, PRIMARY KEY (first, watch)
) WITHOUT ROWID;
CREATE TABLE spans (cause, first, last, run, start, finish);
CREATE TABLE links (first, watch, row, cause);
"""
# A link is to its cause's latest incident, or to the first if none has begun by then.
_GATHER = """
CREATE TABLE incidents AS SELECT * FROM spans ORDER BY first, cause;
CREATE INDEX by_cause ON incidents (cause, first);
CREATE TABLE members AS SELECT first, watch, row, coalesce(
    (SELECT rowid FROM incidents AS i WHERE i.cause = links.cause AND i.first <= links.row
        ORDER BY i.first DESC LIMIT 1),
    (SELECT rowid FROM incidents AS i WHERE i.cause = links.cause ORDER BY i.first LIMIT 1)
) - 1 AS incident FROM links;
CREATE INDEX by_alarm ON members (first, watch);
CREATE INDEX by_incident ON members (incident, first, watch);
"""
_ALARMS = """
SELECT a.*, (SELECT max(incident) FROM members AS m WHERE m.first = a.first AND m.watch = a.watch)
FROM alarms AS a ORDER BY a.first, a.watch
"""
_MEMBERS = """
SELECT a.*, m.incident FROM members AS m JOIN alarms AS a USING (first, watch)
WHERE m.incident = ? ORDER BY m.first, m.watch
"""


class Timing(NamedTuple):
    """Where and when an alarm or an incident was. Times are None if the run has none."""

    run: int
    run_first: int  # the run's first row, counted through all runs
    start: float | None
    end: float | None  # the same as `start` while it stands


@dataclass(kw_only=True)
class LoggedAlarm(Alarm):
    timing: Timing
    reading: float  # in its first row; NaN for a pack
    incident: int | None  # the number of the last that it was part of


@dataclass(kw_only=True)
class LoggedIncident(Incident):
    timing: Timing
    number: int


class AlarmLog:
    """`add` every batch, then `finish`, and then read it."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._sizes: Counter[int] = Counter()  # of each run, in rows
        self._run_firsts: list[int] = []
        database.executescript(_SCHEMA)

    def _insert(self, table: str, *row: Any) -> None:
        self._database.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def add(self, batch: Judged) -> None:
        runs, sizes = np.unique(batch.rows.run, return_counts=True)
        self._sizes.update(dict(zip(runs.tolist(), sizes.tolist(), strict=True)))
        changes = batch.changes
        keys = changes["watch"], changes["run"], changes["row"]
        columns = [each.tolist() for each in (*keys, changes.view(f"V{CHANGE.itemsize}"))]
        rows = zip(*columns, strict=True)
        self._database.executemany("INSERT INTO changes VALUES (?, ?, ?, ?)", rows)

    def _add_watch(self, watch: int, run: int, changes: Iterable[bytes]) -> None:
        """From one watch's `CHANGE` records in one run, holding only the alarms that stand."""
        standing: list[Alarm] = []
        onsets: dict[int, tuple[float, float]] = {}  # by first row: the reading and the time
        cause, cause_first, cause_start = NO_CAUSE, 0, 0.0

        def store(alarms: Iterable[Alarm], end: float | None) -> None:
            for alarm in alarms:
                reading, start = onsets.pop(alarm.first)
                onset = alarm.first, watch, alarm.finding.tobytes()
                timing = run, start, start if end is None else end
                self._insert("alarms", *onset, alarm.settled, alarm.last, reading, *timing)

        for change in (np.frombuffer(each, CHANGE)[0] for each in changes):
            _, _, row, time, time_before, reading, is_of_alarm, _ = change.item()
            row, finding = row + self._run_firsts[run], change["finding"]
            # The cause changes when a novelty turns out to be a fault, or an alarm outlasts it.
            if has_new_cause := int(finding["cause"]) != cause:
                if cause == watch:
                    span = cause_first, row - 1, run, cause_start, time_before
                    self._insert("spans", watch, *span)
                cause, cause_first, cause_start = int(finding["cause"]), row, time
            if is_of_alarm and watch != NOVEL:
                store(follow(standing, watch, row, finding), time_before)
            if standing and standing[-1].first == row:
                onsets[row] = reading, time
            for alarm in standing if has_new_cause else standing[-1:]:
                if has_new_cause or alarm.first == row:
                    self._insert("links", alarm.first, watch, row, cause)
        store(standing, None)
        if cause == watch:
            self._insert("spans", watch, cause_first, None, run, cause_start, cause_start)

    def finish(self) -> None:
        sizes = (self._sizes[run] for run in range(max(self._sizes, default=0)))
        self._run_firsts = list(accumulate(sizes, initial=0))
        in_order = "SELECT watch, run, record FROM changes ORDER BY watch, run, row"
        for (watch, run), changes in groupby(self._database.execute(in_order), itemgetter(0, 1)):
            self._add_watch(watch, run, map(itemgetter(2), changes))
        self._database.executescript(_GATHER)

    def _timing(self, run: int, start: float | None, end: float | None) -> Timing:
        return Timing(run, self._run_firsts[run], start, end)

    def _alarms(self, found: Iterable[Any]) -> Iterator[LoggedAlarm]:
        for first, watch, finding, settled, last, reading, *timing, incident in found:
            yield LoggedAlarm(
                watch,
                first,
                np.frombuffer(finding, FINDING)[0],
                settled,
                last,
                timing=self._timing(*timing),
                reading=np.nan if reading is None else reading,
                incident=incident,
            )

    def alarms(self) -> Iterator[LoggedAlarm]:
        """In order of their first rows, and then of their watches."""
        return self._alarms(self._database.execute(_ALARMS))

    def incidents(self) -> Iterator[LoggedIncident]:
        """In order of their first rows. They come without their alarms, which `members` gives."""
        found = self._database.execute("SELECT * FROM incidents ORDER BY rowid")
        for number, (cause, first, last, *timing) in enumerate(found):
            yield LoggedIncident(cause, first, last, timing=self._timing(*timing), number=number)

    def members(self, incident: LoggedIncident) -> Iterator[LoggedAlarm]:
        """An alarm is given once for each time that it was put down to the incident."""
        return self._alarms(self._database.execute(_MEMBERS, [incident.number]))

    def settled_watches(self) -> list[int]:
        """The watches on which an alarm that has settled stands at the end of a run."""
        standing = "SELECT DISTINCT watch FROM alarms WHERE last IS NULL AND settled ORDER BY watch"
        return [watch for (watch,) in self._database.execute(standing)]


@contextmanager
def alarm_log() -> Iterator[AlarmLog]:
    # A database with no name is in memory while it is small, and leaves no file behind.
    with closing(sqlite3.connect("")) as database:
        try:
            yield AlarmLog(database)
        except sqlite3.OperationalError as error:
            raise no_temporary_room(error) from None

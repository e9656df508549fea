"""From the rows of a marked table to the rows of telemetry that each alarm covers.

A run's name alone cannot place an alarm. A lone file's run is called 0 until other files are read
with it, and a spreadsheet may take a name for a number or a date.
"""

from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from stefdi.core.monitor_stage import REASONS
from stefdi.errors import require
from stefdi.inference.alarm_spans import Alarm
from stefdi.inference.alarm_table import Monitored
from stefdi.telemetry.rows import RowReader
from stefdi.telemetry.runs import LONE_RUN
from stefdi.telemetry.tables.headers import listed, name_key
from stefdi.telemetry.verdicts import MarkedRow, Verdict

DATE_TOLERANCE = 60  # A spreadsheet may save a date without its seconds.
_ADVICE = "Give the model and the files of telemetry that the table was made from."


class PastAlarm(NamedTuple):
    """Rows count through all runs. An alarm that stands has the last row of its run."""

    watch: int
    first: int
    last: int
    reason: str
    verdict: Verdict = Verdict.UNMARKED
    is_listed: bool = False  # whether a table has a row for it


def overlap(one: PastAlarm, other: PastAlarm) -> bool:
    return one.first <= other.last and other.first <= one.last


def past_alarms(monitored: Monitored) -> list[PastAlarm]:
    """In the order of `monitored.spans`, and all unmarked."""
    run = monitored.rows.run

    def last_of(alarm: Alarm) -> int:
        if alarm.last is None:
            return int(np.searchsorted(run, run[alarm.first], side="right")) - 1
        return max(alarm.last, alarm.first)

    return [
        PastAlarm(each.watch, each.first, last_of(each), REASONS[each.finding["reason"]])
        for each in monitored.spans
    ]


class _Placer:
    def __init__(self, before: Monitored, reader: RowReader) -> None:
        self.rows, self.reader, self.names = before.rows, reader, before.monitor.names
        self.raised = {(each.watch, each.first): each for each in past_alarms(before)}
        self.edges = np.searchsorted(self.rows.run, np.arange(len(reader.runs) + 1)).tolist()

    def watch(self, row: MarkedRow) -> int:
        if row.channel in self.names:
            return self.names.index(row.channel)
        alike = [
            at for at, name in enumerate(self.names) if name_key(name) == name_key(row.channel)
        ]
        require(
            len(alike) == 1,
            f"{row.where}: the model has no channel {row.channel!r} (found: {listed(self.names)}).",
        )
        return alike[0]

    def _is_on_time(self, row: MarkedRow, run: int) -> bool | None:
        """None if the table or the telemetry has no time."""
        origin = self.reader.origins[run]
        time = self.rows.time[self.edges[run] + row.first_row]
        apart = abs((origin.on_clock(time) if origin else time) - row.start)
        tolerance = DATE_TOLERANCE if origin else (self.reader.period or 1) / 2
        return None if np.isnan(apart) else bool(apart <= tolerance)

    def _fit(self, row: MarkedRow, run: int, is_beside_others: bool) -> tuple[bool, ...] | None:
        """The signs that an alarm is of this run, the surest first. None if too few hold."""
        first, module = self.edges[run] + row.first_row, self.reader.modules[run]
        if first >= self.edges[run + 1] or (row.module and row.module != str(module)):
            return None
        name = str(self.reader.runs[run])
        has_name = f"/{name}".endswith(f"/{row.run}") or row.run.endswith(f"/{name}")
        is_named = has_name and row.run != LONE_RUN
        is_raised, is_on_time = (self.watch(row), first) in self.raised, self._is_on_time(row, run)
        if is_raised or is_on_time or (is_on_time is None and (is_named or is_beside_others)):
            return is_named, is_raised, is_beside_others, bool(is_on_time), has_name
        return None

    def runs(self, row: MarkedRow, of_others: set[int]) -> list[int]:
        """The runs that fit it best. `of_others` hold its table's other alarms of that run."""
        fits = {run: self._fit(row, run, run in of_others) for run in range(len(self.edges) - 1)}
        best = max(filter(None, fits.values()), default=None)
        return [run for run, fit in fits.items() if fit and fit == best]

    def alarm(self, row: MarkedRow, run: int) -> PastAlarm:
        watch, first = self.watch(row), self.edges[run] + row.first_row
        run_end = self.edges[run + 1] - 1
        alarm = self.raised.get((watch, first), PastAlarm(watch, first, run_end, row.reason))
        last = alarm.last if row.last_row is None else min(self.edges[run] + row.last_row, run_end)
        return alarm._replace(last=last, verdict=row.verdict, is_listed=True)

    def check_false(self, row: MarkedRow, alarm: PastAlarm, keys: Set[tuple[int, int]]) -> None:
        """Refuse a false alarm that is not the model's. `keys` are the alarms that tables list."""
        run = int(self.rows.run[alarm.first])
        if (alarm.watch, alarm.first) in self.raised:
            require(
                row.reason == alarm.reason or row.reason not in REASONS,
                f"{row.where}: in these files the alarm on {row.channel} at row {row.first_row:,} "
                f"is {alarm.reason!r}, not {row.reason!r}. {_ADVICE}",
            )
            if self._is_on_time(row, run) is False:
                self.reader.notes.add(
                    f"The table's start times are not those of run {self.reader.runs[run]}. Unless "
                    "a spreadsheet has changed them, these are not the files that it was made from."
                )
            return
        for key, other in self.raised.items():
            require(
                key in keys or other.watch != alarm.watch or not overlap(alarm, other),
                f"{row.where}: in these files the alarm on {row.channel} begins at row "
                f"{other.first - self.edges[run]:,}, not {row.first_row:,}. Leave first_row as it "
                f"was. {_ADVICE}",
            )

    def table(self, rows: Sequence[MarkedRow]) -> list[PastAlarm]:
        sure: dict[str, set[int]] = {row.run: set() for row in rows}
        for row in rows:
            if len(runs := self.runs(row, set())) == 1:
                sure[row.run].update(runs)
        found = []
        for row in rows:
            runs = self.runs(row, sure[row.run])
            require(
                runs,
                f"{row.where}: these files have no alarm on {row.channel} at row "
                f"{row.first_row:,}, and no such row at its time. {_ADVICE}",
            )
            require(
                len(runs) == 1,
                f"{row.where} fits several runs. In its run column, write the name of the file or "
                "table that raised it, as one of these: "
                f"{listed([self.reader.runs[run] for run in runs])}.",
            )
            found.append(self.alarm(row, runs[0]))
        return found


def judged_alarms(
    tables: Sequence[Sequence[MarkedRow]], before: Monitored, reader: RowReader
) -> list[PastAlarm]:
    """The old model's alarms and those of the tables, with their verdicts, in order of time.

    An alarm that the tables leave out is unmarked. Of two tables, the later one's verdict counts.
    """
    placer = _Placer(before, reader)
    marked: dict[tuple[int, int], PastAlarm] = {}
    placed = [list(zip(table, placer.table(table), strict=True)) for table in tables]
    for table in placed:
        own: dict[tuple[int, int], PastAlarm] = {}
        for row, alarm in table:
            key = alarm.watch, alarm.first
            if alarm.verdict is not Verdict.UNMARKED:
                require(
                    own.setdefault(key, alarm).verdict is alarm.verdict,
                    f"{row.where}: this alarm is marked both false and real.",
                )
            else:
                marked.setdefault(key, alarm)
        marked |= own
    require(
        set(marked) & set(placer.raised),
        f"{before.monitor.model.subject} raises none of those alarms in these files. {_ADVICE}",
    )
    # Only the newest table need be this model's. Earlier ones may be those of its forebears.
    for row, alarm in placed[-1]:
        if alarm.verdict is Verdict.FALSE:
            placer.check_false(row, alarm, marked.keys())
    # A verdict says nothing of the rows after the last that its table gives.
    rests = [
        raised._replace(first=alarm.last + 1)
        for key, alarm in marked.items()
        if (raised := placer.raised.get(key)) and alarm.last < raised.last
    ]
    alarms = [*(placer.raised | marked).values(), *rests]
    return sorted(alarms, key=lambda each: (each.first, each.watch))

"""Monitoring telemetry as it is read, in memory that does not grow with its length."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.inference.alarm_log import AlarmLog, alarm_log
from stefdi.inference.finding_changes import Judged, judged
from stefdi.inference.monitor_tables import MonitorTables, Pages, RowScores
from stefdi.inference.monitoring import Monitor, batch_rows
from stefdi.support.temporary import Spool
from stefdi.telemetry.rows import RowReader, Rows

MAX_SHOWN = 8
MAX_SCORED_ROWS = 400_000_000  # Scoring holds each row's time, run and label.


def require_one_table(by_row: bool, by_incident: bool) -> None:
    require(not (by_row and by_incident), "Ask for the rows or the incidents, but not both.")


def closing_notes(
    monitor: Monitor, unread: int, readings: int, settled_watches: Sequence[int]
) -> list[str]:
    """What the tables could lead a reader to overlook."""
    notes = []
    if unread:
        # A model knows a slow channel's spacing only as the next power of two.
        bound = "At least " * bool(monitor.stage.watches["spacing"].any())
        notes.append(
            f"{bound}{unread:,} of {readings:,} readings are missing or out of range, and were not "
            "judged."
        )
    if names := [monitor.names[watch] for watch in settled_watches]:
        more = f" and {len(names) - MAX_SHOWN} more" if len(names) > MAX_SHOWN else ""
        notes.append(
            f"At the end of a run, an alarm on {', '.join(names[:MAX_SHOWN])}{more} has "
            "settled and still stands."
        )
    return notes


class MonitorStream:
    """One pass over a reader's rows, for one of `pages` and `alarm_flags`."""

    def __init__(
        self, monitor: Monitor, reader: RowReader, log: AlarmLog, scores: Spool[RowScores]
    ) -> None:
        self._monitor, self._reader, self._log, self._scores = monitor, reader, log, scores
        self._unread = self._readings = 0

    def _batches(self) -> Iterator[Judged]:
        for table in self._reader.tables(batch_rows(len(self._monitor.names))):
            for batch in judged(self._monitor, table):
                self._unread += batch.unread
                self._readings += batch.due
                self._log.add(batch)
                yield batch
        self._log.finish()

    def pages(self, by_row: bool, by_incident: bool, size: int | None) -> Pages:
        require_one_table(by_row, by_incident)
        for rows, numbers, findings, *_ in self._batches():
            if by_row:
                own = RowScores.of(rows, numbers, findings["reason"], findings["row_score"])
                self._scores.add(own)
        tables, log = MonitorTables(self._monitor, self._reader, size), self._log
        if by_incident:
            return tables.incidents(log.incidents, log.members)
        return tables.rows(lambda: self._scores) if by_row else tables.alarms(log.alarms)

    def alarm_flags(self) -> tuple[Rows, NDArray[np.bool_], NDArray[np.bool_]]:
        """The rows without their values, and for each row whether any watch has an alarm that has
        not settled, and whether any has one that has.
        """
        names = [entry.name for entry in fields(Rows) if entry.name != "values"]
        parts: list[list[NDArray[Any]]] = [[] for _ in range(len(names) + 2)]
        for rows, _, findings, *_ in self._batches():
            require(
                self._reader.rows <= MAX_SCORED_ROWS,
                f"At most {MAX_SCORED_ROWS:,} rows can be scored.",
            )
            is_settled = findings["is_accepted"] != 0
            flags = ((findings["reason"] != 0) & ~is_settled).any(axis=1), is_settled.any(axis=1)
            for part, own in zip(parts, [*(getattr(rows, n) for n in names), *flags], strict=True):
                part.append(own)
        order = np.argsort(np.concatenate(parts[names.index("run")]), kind="stable")
        # Each column lets go of its parts before the next is joined.
        *columns, is_new, is_settled = (
            np.concatenate(parts.pop(0))[order] for _ in range(len(parts))
        )
        rows = Rows(**dict(zip(names, columns, strict=True)), values=np.empty((len(order), 0)))
        return rows, is_new, is_settled

    def notes(self) -> list[str]:
        """They are known once the last row has been judged."""
        return closing_notes(
            self._monitor, self._unread, self._readings, self._log.settled_watches()
        )


@contextmanager
def monitor_stream(monitor: Monitor, reader: RowReader) -> Iterator[MonitorStream]:
    """Its results are in temporary files, and so must be used within the block."""
    with alarm_log() as log, Spool[RowScores]() as scores:
        yield MonitorStream(monitor, reader, log, scores)

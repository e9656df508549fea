"""A monitor's findings for rows that are all in memory, as a report and a trainer need them."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.inference.alarm_log import LoggedAlarm, LoggedIncident, alarm_log
from stefdi.inference.alarm_scores import AlarmScores, score_alarms
from stefdi.inference.alarm_spans import Alarm
from stefdi.inference.finding_changes import judged
from stefdi.inference.incidents import Incident
from stefdi.inference.monitor_stream import closing_notes, monitor_stream, require_one_table
from stefdi.inference.monitor_tables import MonitorTables, Pages, RowScores
from stefdi.inference.monitoring import Monitor, batches
from stefdi.support.arrays import Integers
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.rows import RowReader, Rows
from stefdi.telemetry.tables.table import ReadOptions


@dataclass(frozen=True)
class Monitored:
    """A monitor's findings, in the order of `rows`. Each array of two axes is rows x watches."""

    monitor: Monitor
    rows: Rows
    reasons: NDArray[np.uint8]
    scores: NDArray[np.int16]
    is_settled: NDArray[np.bool_]
    spans: Sequence[LoggedAlarm]  # in order of their first rows, and then of their watches
    incidents: Sequence[LoggedIncident]  # in order of their first rows
    unread: int = 0  # how many readings were due, and were not judged
    due: int = 0

    @property
    def is_on(self) -> NDArray[np.bool_]:
        """For each row, whether any watch has an alarm that stands, settled or not."""
        return np.asarray(self.reasons.any(axis=1))

    @property
    def is_new(self) -> NDArray[np.bool_]:
        """For each row, whether any watch has an alarm that has not settled."""
        return np.asarray(((self.reasons != 0) & ~self.is_settled).any(axis=1))

    def scored(self, events: Integers) -> AlarmScores:
        """Against each known event's first and last row."""
        is_settled = np.asarray(self.is_settled.any(axis=1))
        return score_alarms(self.is_new, self.rows.run, events, is_settled)

    @property
    def alarmed(self) -> list[str]:
        """The watches that are ever in alarm."""
        return list(compress(self.monitor.names, self.reasons.max(axis=0).tolist()))

    def telling_alarm(self, incident: Incident) -> Alarm:
        return incident.telling_alarm(self.monitor, incident.alarms)

    def _row_scores(self) -> Iterator[RowScores]:
        order, numbers = np.argsort(self.rows.place), self.rows.in_run
        for own in (order[batch] for batch in batches(*self.scores.shape)):
            rows = self.rows.subset(own)
            yield RowScores.of(rows, numbers[own], self.reasons[own], self.scores[own])

    def pages(
        self, reader: RowReader, by_row: bool, by_incident: bool, size: int | None = None
    ) -> Pages:
        require_one_table(by_row, by_incident)
        tables = MonitorTables(self.monitor, reader, size)
        if by_incident:
            return tables.incidents(lambda: self.incidents, lambda each: each.alarms)
        return tables.rows(self._row_scores) if by_row else tables.alarms(lambda: self.spans)

    def alarms(self, reader: RowReader) -> pd.DataFrame:
        return next(self.pages(reader, False, False)())

    def by_incident(self, reader: RowReader) -> pd.DataFrame:
        return next(self.pages(reader, False, True)())

    def notes(self) -> list[str]:
        settled = {each.watch for each in self.spans if each.last is None and each.settled}
        return closing_notes(self.monitor, self.unread, self.due, sorted(settled))


def monitor_rows(monitor: Monitor, rows: Rows, progress: Progress = silent) -> Monitored:
    """Run a monitor over all the rows."""
    shape = len(rows), len(monitor.names)
    reasons, scores = np.empty(shape, np.uint8), np.empty(shape, np.int16)
    is_settled, slices = np.empty(shape, bool), list(batches(*shape))
    unread = due = 0
    with alarm_log() as log:
        for own, batch in zip(slices, judged(monitor, map(rows.subset, slices)), strict=True):
            progress("Monitoring", own.start / len(rows))
            reasons[own], scores[own] = batch.findings["reason"], batch.findings["row_score"]
            is_settled[own] = batch.findings["is_accepted"]
            unread, due = unread + batch.unread, due + batch.due
            log.add(batch)
        log.finish()
        spans = {(each.first, each.watch): each for each in log.alarms()}
        incidents = list(log.incidents())
        for incident in incidents:
            incident.alarms = [spans[each.first, each.watch] for each in log.members(incident)]
    alarms = list(spans.values())
    return Monitored(monitor, rows, reasons, scores, is_settled, alarms, incidents, unread, due)


def monitor_anything(
    model: LoadedModel,
    data: pd.DataFrame | PathLike,
    target: str,
    columns: Mapping[str, str],
    by_row: bool,
    by_incident: bool,
) -> pd.DataFrame:
    """The work of `Model.monitor`."""
    data = data.to_frame() if isinstance(data, pd.Series) else data
    require(
        isinstance(data, pd.DataFrame | str | os.PathLike),
        "A monitor needs a data frame, or a table's path.",
    )
    monitor = Monitor(model, target)
    reader = monitor.reader(
        data if isinstance(data, pd.DataFrame) else [data], ReadOptions(columns)
    )
    with monitor_stream(monitor, reader) as stream:
        (table,) = stream.pages(by_row, by_incident, None)()
    for note in reader.notes:
        warnings.warn(note, stacklevel=3)
    return table

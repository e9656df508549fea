"""A monitor's results as tables: a row for each alarm, or for each row of telemetry."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.loaded import LoadedModel
from stefdi.core.monitor_engine import FINDING, NOT_JUDGED, SCORE_ONE
from stefdi.core.monitor_stage import REASONS
from stefdi.core.relation_stage import RELATION_TEST
from stefdi.errors import require
from stefdi.inference.alarm_scores import AlarmScores, score_alarms
from stefdi.inference.alarm_spans import Alarm, alarms_of
from stefdi.inference.incidents import Incident, incidents_of
from stefdi.inference.monitoring import Monitor
from stefdi.support.arrays import Integers
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.rows import RowReader, Rows
from stefdi.telemetry.tables.table import ReadOptions

MAX_SHOWN = 8


@dataclass(frozen=True)
class Monitored:
    """A monitor's findings, in the order of `rows`. Each array of two axes is rows x watches."""

    monitor: Monitor
    rows: Rows
    reasons: NDArray[np.uint8]
    scores: NDArray[np.int16]
    is_settled: NDArray[np.bool_]
    spans: list[Alarm]  # in order of their first rows, and then of their watches
    incidents: list[Incident]  # in order of their first rows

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

    def alarms(self, reader: RowReader) -> pd.DataFrame:
        def column(name: str) -> tuple[Integers, NDArray[np.bool_]]:
            """One field of every alarm, with 0 where it is empty; and where that is."""
            found = [getattr(alarm, name) for alarm in self.spans]
            is_empty = np.array([each is None for each in found], bool)
            return np.array([each or 0 for each in found], np.int64), is_empty

        firsts, watches = column("first")[0], column("watch")[0]
        (lasts, stands), (settled, is_unsettled) = column("last"), column("settled")
        lasts = np.maximum(lasts, firsts)
        values = np.pad(self.rows.values[firsts], ((0, 0), (0, 1)), constant_values=np.nan)
        readings = values[np.arange(len(firsts)), watches.clip(0, values.shape[1] - 1)]
        onsets = [alarm.finding for alarm in self.spans]
        explained = list(map(self.monitor.explain, watches.tolist(), onsets, readings))
        run, number, time = self.rows.run[firsts], self.rows.in_run, self.rows.time
        columns = {
            "run": _by_run(reader.runs, run),
            "channel": np.array(self.monitor.names, object)[watches],
            "first_row": number[firsts],
            "last_row": pd.Series(number[lasts], dtype="Int64").mask(stands),
            "start": reader.as_written(run, time[firsts]),
            "end": pd.Series(reader.as_written(run, time[lasts])).mask(stands),
            "reason": np.array([each.reason for each in explained], object),
            "score": np.array([each.score for each in explained], float),
            "detail": np.array([each.detail for each in explained], object),
        }
        settled_row = pd.Series(number[settled], dtype="Int64").mask(is_unsettled)
        numbers = {id(a): n for n, each in enumerate(self.incidents) for a in each.alarms}
        incident = pd.Series([numbers.get(id(alarm)) for alarm in self.spans], dtype="Int64")
        later = {"settled_row": settled_row, "incident": incident}
        return pd.DataFrame({**columns, **_modules(reader, run), **later})

    def telling_alarm(self, incident: Incident) -> Alarm:
        """The alarm that says best why there is an incident: its cause's, or an unseen mode's."""
        is_context = self.monitor.relations.is_context
        return min(
            incident.alarms,
            key=lambda each: (
                each.watch != incident.cause,
                not is_context(each.watch),
                abs(each.first - incident.first) if each.watch == incident.cause else each.first,
            ),
        )

    def by_incident(self, reader: RowReader) -> pd.DataFrame:
        names, rows = self.monitor.names, self.rows
        telling = [self.telling_alarm(each) for each in self.incidents]
        places = {id(alarm): at for at, alarm in enumerate(self.spans)}
        details = self.alarms(reader).detail.iloc[[places[id(each)] for each in telling]]
        firsts = np.array([each.first for each in self.incidents], np.int64)
        stands = np.array([each.last is None for each in self.incidents], bool)
        lasts = np.maximum([each.last or 0 for each in self.incidents], firsts).astype(np.int64)
        run = rows.run[firsts]
        columns = {
            "run": _by_run(reader.runs, run),
            "incident": np.arange(len(firsts)),
            "kind": np.array(
                ["novel" if each.is_novel else "fault" for each in self.incidents], object
            ),
            "cause": np.array([names[each.watch] for each in telling], object),
            "first_row": rows.in_run[firsts],
            "last_row": pd.Series(rows.in_run[lasts], dtype="Int64").mask(stands),
            "start": reader.as_written(run, rows.time[firsts]),
            "end": pd.Series(reader.as_written(run, rows.time[lasts])).mask(stands),
            "channels": np.array(
                [
                    ", ".join(dict.fromkeys(names[a.watch] for a in (first, *each.alarms)))
                    for first, each in zip(telling, self.incidents, strict=True)
                ],
                object,
            ),
            "detail": details.to_numpy(),
        }
        return pd.DataFrame({**columns, **_modules(reader, run)})

    def by_row(self, reader: RowReader) -> pd.DataFrame:
        """In the order in which the rows were read."""
        rows, names = self.rows, np.array(self.monitor.names, object)
        scores = np.where(self.scores == NOT_JUDGED, np.nan, self.scores / SCORE_ONE)
        reason = self.reasons.max(axis=1)
        # Show the watch that scores highest, among those with the row's most severe alarm.
        shown = np.where(self.reasons == reason[:, None], self.scores, NOT_JUDGED - 1).argmax(
            axis=1
        )
        highest = np.fmax.reduce(scores, axis=1)
        columns = {
            "run": _by_run(reader.runs, rows.run),
            "row": rows.in_run,
            "time": reader.as_written(rows.run, rows.time),
            "score": highest,
            "channel": pd.Series(np.where((reason != 0) | (highest > 0), names[shown], None)),
            "reason": pd.Series(np.array([None, *REASONS[1:]])[reason]),
            **_modules(reader, rows.run),
            **{f"{name}_score": own for name, own in zip(names, scores.T, strict=True)},
        }
        return pd.DataFrame(columns).iloc[np.argsort(rows.place)].reset_index(drop=True)

    def table(self, reader: RowReader, by_row: bool, by_incident: bool) -> pd.DataFrame:
        require(not (by_row and by_incident), "Ask for the rows or the incidents, but not both.")
        if by_incident:
            return self.by_incident(reader)
        return self.by_row(reader) if by_row else self.alarms(reader)

    def notes(self) -> list[str]:
        """What the table could lead a reader to overlook."""
        channels, notes = self.rows.values.shape[1], []
        if unread := int((self.scores[:, :channels] == NOT_JUDGED).sum()):
            notes.append(
                f"{unread:,} of {self.rows.values.size:,} readings are missing or out of range, "
                "and were not judged."
            )
        settled = {each.watch for each in self.spans if each.last is None and each.settled}
        if names := [self.monitor.names[watch] for watch in sorted(settled)]:
            more = f" and {len(names) - MAX_SHOWN} more" if len(names) > MAX_SHOWN else ""
            notes.append(
                f"At the end of a run, an alarm on {', '.join(names[:MAX_SHOWN])}{more} has "
                "settled and still stands."
            )
        return notes


def _by_run(names: list[Any], runs: Integers) -> NDArray[Any]:
    return np.asarray(pd.Series(names).to_numpy()[runs])


def _modules(reader: RowReader, runs: Integers) -> dict[str, NDArray[Any]]:
    has_modules = any(module is not None for module in reader.modules)
    return {"module": _by_run(reader.modules, runs)} if has_modules else {}


def monitor_rows(monitor: Monitor, rows: Rows, progress: Progress = silent) -> Monitored:
    """Run a monitor over all the rows."""
    shape, starts_run = (len(rows), len(monitor.names)), rows.starts_run
    reasons, scores = np.zeros(shape, np.uint8), np.empty(shape, np.int16)
    is_settled, causes = np.zeros(shape, bool), np.empty(shape, np.uint8)
    last = np.zeros((1, shape[1]), FINDING)
    changes = []
    for batch, found in monitor.run(rows):
        progress("Monitoring", batch.start / len(rows))
        reasons[batch], scores[batch] = found["reason"], found["row_score"]
        is_settled[batch], causes[batch] = found["is_accepted"], found["cause"]
        # A relation that breaks takes the place of an alarm, perhaps with the same reason.
        is_replaced = (found["test"] == RELATION_TEST) & (reasons[batch] != 0)
        is_replaced &= found["test"] != np.concatenate([last["test"], found["test"][:-1]])
        last = found[-1:]
        before, goes_on = np.arange(batch.start, batch.stop) - 1, ~starts_run[batch, None]
        row, watch = np.nonzero(
            (reasons[batch] != reasons[before] * goes_on)
            | is_replaced
            | (is_settled[batch] != (is_settled[before] & goes_on))
        )
        changes.append((batch.start + row, watch, rows.run[batch][row], found[row, watch]))
    spans = alarms_of(*map(np.concatenate, zip(*changes, strict=True)))
    incidents = incidents_of(causes, starts_run, spans)
    return Monitored(monitor, rows, reasons, scores, is_settled, spans, incidents)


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
    monitored = monitor_rows(monitor, reader.load())
    for note in reader.notes:
        warnings.warn(note, stacklevel=3)
    return monitored.table(reader, by_row, by_incident)

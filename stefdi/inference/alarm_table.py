"""A monitor's results as tables: a row for each alarm, or for each row of telemetry."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.loaded import LoadedModel
from stefdi.core.monitor_engine import NOT_JUDGED, SCORE_ONE, Findings
from stefdi.core.monitor_stage import REASONS
from stefdi.errors import require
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
    onsets: Findings  # the findings that raised an alarm, in the order of `np.nonzero`
    # For each watch, whether some run ended with its bounds widened for a lasting change.
    is_accepted: NDArray[np.bool_]
    expected: NDArray[np.int16] | None  # rows x watches x (low, high), if it was asked for

    @property
    def is_on(self) -> NDArray[np.bool_]:
        """For each row, whether any watch is in alarm."""
        return np.asarray(self.reasons.any(axis=1))

    @property
    def alarmed(self) -> list[str]:
        """The watches that are ever in alarm."""
        return list(compress(self.monitor.names, self.reasons.max(axis=0).tolist()))

    @cached_property
    def spans(self) -> tuple[Integers, Integers, Integers]:
        """Each alarm's first row, watch and last row, in order of the first two."""
        is_new = _changes(self.reasons, self.rows.starts_run)
        is_on = self.reasons != 0
        watches, firsts = np.nonzero((is_new & is_on).T)
        lasts = np.nonzero((np.roll(is_new, -1, axis=0) & is_on).T)[1]
        order = np.lexsort([watches, firsts])
        return firsts[order], watches[order], lasts[order]

    def alarms(self, reader: RowReader) -> pd.DataFrame:
        firsts, watches, lasts = self.spans
        values = np.pad(self.rows.values[firsts], ((0, 0), (0, 1)), constant_values=np.nan)
        readings = values[np.arange(len(firsts)), watches.clip(0, values.shape[1] - 1)]
        explained = list(map(self.monitor.explain, watches.tolist(), self.onsets, readings))
        stands = np.roll(self.rows.starts_run, -1)[lasts]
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
        return pd.DataFrame(columns | _modules(reader, run))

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

    def notes(self) -> list[str]:
        """Warnings that having no alarm may not mean health."""
        channels, notes = self.rows.values.shape[1], []
        if unread := int((self.scores[:, :channels] == NOT_JUDGED).sum()):
            notes.append(
                f"{unread:,} of {self.rows.values.size:,} readings are missing or out of range, "
                "and were not judged."
            )
        if names := np.array(self.monitor.names)[self.is_accepted].tolist():
            more = f" and {len(names) - MAX_SHOWN} more" if len(names) > MAX_SHOWN else ""
            notes.append(
                f"At the end of a run the bounds of {', '.join(names[:MAX_SHOWN])}{more} still "
                "allow for a lasting change, which was reported once."
            )
        return notes


def _by_run(names: list[Any], runs: Integers) -> NDArray[Any]:
    return np.asarray(pd.Series(names).to_numpy()[runs])


def _modules(reader: RowReader, runs: Integers) -> dict[str, NDArray[Any]]:
    has_modules = any(module is not None for module in reader.modules)
    return {"module": _by_run(reader.modules, runs)} if has_modules else {}


def _changes(reasons: NDArray[Any], starts_run: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.asarray((reasons != np.roll(reasons, 1, axis=0)) | starts_run[:, None])


def monitor_rows(
    monitor: Monitor, rows: Rows, detailed: bool = False, progress: Progress = silent
) -> Monitored:
    """Run a monitor over all the rows. `detailed` keeps the expected ranges, for a report."""
    shape, starts_run = (len(rows), len(monitor.names)), rows.starts_run
    ends_run = np.roll(starts_run, -1)
    reasons, scores = np.zeros(shape, np.uint8), np.empty(shape, np.int16)
    expected = np.empty((*shape, 2), np.int16) if detailed else None
    onsets, is_accepted = [], np.zeros(shape[1], bool)
    for batch, found in monitor.run(rows):
        progress("Monitoring", batch.start / len(rows))
        reasons[batch], scores[batch] = found["reason"], found["row_score"]
        before = reasons[np.arange(batch.start, batch.stop) - 1] * ~starts_run[batch, None]
        onsets.append(found[(reasons[batch] != before) & (reasons[batch] != 0)])
        is_accepted |= found["is_accepted"][ends_run[batch]].any(axis=0)
        if expected is not None:
            expected[batch, :, 0], expected[batch, :, 1] = found["low"], found["high"]
    return Monitored(monitor, rows, reasons, scores, np.concatenate(onsets), is_accepted, expected)


def monitor_anything(
    model: LoadedModel,
    data: pd.DataFrame | PathLike,
    target: str,
    columns: Mapping[str, str],
    by_row: bool,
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
    return monitored.by_row(reader) if by_row else monitored.alarms(reader)

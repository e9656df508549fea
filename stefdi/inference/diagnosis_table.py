"""A classifier's results as a table, with a row for each window, and the notes that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.engine import (
    INVALID,
    REASONS,
    UNKNOWN,
    Counts,
    Outputs,
    Timeouts,
)
from stefdi.core.loaded import LoadedModel
from stefdi.inference.reading import LoneRun
from stefdi.telemetry.window_reader import WindowReader

STANDING_ALARMS = {
    "drift": "A followed gain or timing has reached its bound",
    "common_mode": "All siblings give less than their sensors say they should",
    "sensor": "A sensor has failed",
    "lasting_dark": "Darkness has lasted past its timeout",
    "lasting_missing": "Data has been missing past its timeout",
}


def with_locations(model: LoadedModel, table: pd.DataFrame) -> pd.DataFrame:
    """Add a `location` beside each `diagnosis`, if the model knows where its faults are."""
    if places := dict(zip(model.classes, model.description.locations, strict=False)):
        found = [places.get(name) or None for name in table["diagnosis"]]
        table["location"] = pd.Series(found, table.index, object)
    return table


class ExampleWindow(NamedTuple):
    """One window, kept whole for a report."""

    confidence: float
    run: int
    number: int
    samples: Counts
    features: NDArray[np.int32]


def _named(names: Sequence[Any], codes: NDArray[np.integer], rows: pd.Index) -> pd.Series:
    """A column of these entries of `names`, whose type is found once and not for each row."""
    return pd.Series(pd.Series(names).array.take(codes), rows, copy=False)


def _objects(names: NDArray[np.object_], codes: NDArray[np.integer], rows: pd.Index) -> pd.Series:
    return pd.Series(names.take(codes), rows, object, copy=False)


@dataclass(frozen=True)
class Diagnosed:
    """Every window's result, module by module. Only a few windows' samples are kept."""

    model: LoadedModel
    source: WindowReader | LoneRun
    timeouts: Timeouts
    run: NDArray[np.int64]  # into the source's runs, modules and groups
    index: NDArray[np.int64]
    label: NDArray[np.int64]
    time: NDArray[np.float64]  # in seconds
    outputs: Outputs
    envelope: NDArray[np.float32]  # each window's lowest, mean and highest sample, by channel
    examples: dict[int, ExampleWindow]  # the surest window of each class

    @cached_property
    def label_names(self) -> list[Any]:
        return list(self.source.labels)

    @cached_property
    def run_names(self) -> list[Any]:
        """For titles: each run's name, with its module's if it has one."""
        pairs = zip(self.source.runs, self.source.modules, strict=True)
        return [run if module is None else f"{run}, module {module}" for run, module in pairs]

    @cached_property
    def table(self) -> pd.DataFrame:
        model, outputs, source = self.model, self.outputs, self.source
        inputs = dict(enumerate((*model.description.channels, *model.description.conditions)))
        channels = np.array(
            [inputs[at].name if at in inputs else None for at in range(256)], object
        )
        reasons = np.array([None, *(REASONS[code] for code in range(1, len(REASONS)))], object)
        rows = pd.RangeIndex(len(self.run))  # one for all columns, so that pandas aligns none
        columns = {
            "run": _named(source.runs, self.run, rows),
            "window": self.index,
            "diagnosis": _objects(model.state_names, outputs.diagnosis, rows),
            "confidence": outputs.confidence,
            "confirmed": _objects(model.state_names, outputs.confirmed, rows),
        }
        later = {
            "time": source.as_written(self.run, self.time),
            "channel": _objects(channels, outputs.channel, rows),
            "reason": _objects(reasons, outputs.reason, rows),
            "score": np.where(outputs.diagnosis == UNKNOWN, outputs.score, np.nan),
            **({"gain": outputs.gain} if model.engine.has_modes else {}),
        }
        for role, names in (("module", source.modules), ("group", source.groups)):
            if any(name is not None for name in names):
                later[role] = _named(names, self.run, rows)
        if model.description.locations:
            columns = dict(with_locations(model, pd.DataFrame(columns)))
        return pd.DataFrame(columns | later, rows, copy=False)

    def invalid_note(self) -> list[str]:
        count = int((self.outputs.diagnosis == INVALID).sum())
        note = f"{count:,} of {len(self.run):,} windows are invalid: too much is missing from them."
        return [note] if count else []

    def alarm_notes(self) -> list[str]:
        """Notes on standing alarms, which belong to no one window and so are easily missed."""
        notes = []
        for code in np.flatnonzero(np.bincount(self.outputs.reason)).tolist():
            if text := STANDING_ALARMS.get(REASONS[code]):
                rows = np.flatnonzero(self.outputs.reason == code)
                notes.append(f"{text}: {len(rows):,} windows, {self._place(rows[0])}.")
        skipped = np.where(np.diff(self.run) == 0, np.diff(self.index) - 1, 0)
        if self.timeouts.missing and len(rows := np.flatnonzero(skipped >= self.timeouts.missing)):
            notes.append(
                f"{STANDING_ALARMS['lasting_missing']}: {len(rows):,} gaps with no rows, "
                f"{self._place(rows[0])}."
            )
        return notes

    def _place(self, row: int) -> str:
        return f"first in run {self.run_names[self.run[row]]} at window {self.index[row]}"

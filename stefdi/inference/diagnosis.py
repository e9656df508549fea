"""Running a classifier over windows of telemetry, on the host or on an emulated target."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.engine import (
    UNKNOWN,
    Counts,
    Evidence,
    Outputs,
    Timeouts,
    to_counts,
)
from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.inference.diagnosis_table import Diagnosed, ExampleWindow
from stefdi.inference.reading import LoneRun, array_windows, reader_for
from stefdi.inference.siblings import HeldWindows, group_numbers
from stefdi.inference.targets import engine_for
from stefdi.inference.timeouts import timeouts_for
from stefdi.telemetry.tables.table import ReadOptions
from stefdi.telemetry.window_reader import WindowReader
from stefdi.telemetry.windows import Windows

TIME_PLACES = 6


class _Batch(NamedTuple):
    """What a result's table needs to know of some windows. Their samples are not kept."""

    run: NDArray[np.int64]
    number: NDArray[np.int64]
    label: NDArray[np.int64]
    time: NDArray[np.float64]
    conditions: Counts
    envelope: NDArray[np.float32]

    @classmethod
    def join(cls, parts: Sequence["_Batch"]) -> "_Batch":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def subset(self, rows: NDArray[Any]) -> "_Batch":
        return _Batch(*(column[rows] for column in self))


def _envelope(samples: NDArray[np.float64]) -> NDArray[np.float32]:
    """Each window's lowest, mean and highest sample by channel, leaving out missing samples."""
    with np.errstate(all="ignore"):
        mean = np.nansum(samples, axis=2) / (~np.isnan(samples)).sum(axis=2)
        parts = np.fmin.reduce(samples, axis=2), mean, np.fmax.reduce(samples, axis=2)
        return np.stack(parts, axis=2).astype(np.float32)


class _Judge:
    """Runs batches through the core, and keeps their results."""

    def __init__(self, model: LoadedModel, target: str, timeouts: Timeouts, detailed: bool) -> None:
        self.model, self.detailed = model, detailed
        self.engine, self.evidence = engine_for(model, target), Evidence(timeouts)
        self.batches: list[_Batch] = []
        self.outputs: list[Outputs] = []
        self.examples: dict[int, ExampleWindow] = {}

    def __call__(
        self, batch: _Batch, samples: NDArray[Any], periods: NDArray[np.int64] | None = None
    ) -> None:
        """`samples` are in their units, or in counts."""
        channels = None if samples.dtype == np.int16 else self.model.description.channels
        if channels and (self.detailed or self.engine is not self.model.engine):
            samples, channels = to_counts(samples, channels), None
        options: dict[str, Any] = (
            {"periods": periods} if channels is None else {"channels": channels}
        )
        outputs = self.engine.run(
            samples,
            batch.conditions,
            batch.run,
            self.evidence,
            with_features=self.detailed,
            **options,
        )
        if self.detailed:
            self._keep_examples(batch, samples, outputs)
        self.batches.append(batch)
        self.outputs.append(replace(outputs, scores=outputs.scores[:, :0].copy()))

    def _keep_examples(self, batch: _Batch, samples: Counts, outputs: Outputs) -> None:
        for code in np.unique(outputs.diagnosis[outputs.diagnosis < UNKNOWN]).tolist():
            row = np.where(outputs.diagnosis == code, outputs.confidence, -1).argmax()
            if (
                code not in self.examples
                or outputs.confidence[row] > self.examples[code].confidence
            ):
                place = batch.run[row], batch.number[row]
                self.examples[code] = ExampleWindow(
                    outputs.confidence[row], *place, samples[row].copy(), outputs.features[row]
                )

    def in_order(self) -> tuple[_Batch, Outputs]:
        batch = _Batch.join(self.batches)
        parts = ([getattr(each, entry.name) for each in self.outputs] for entry in fields(Outputs))
        columns = [np.concatenate(part) for part in parts]
        steps = np.diff(batch.run)
        if ((steps > 0) | ((steps == 0) & (np.diff(batch.number) > 0))).all():
            return batch, Outputs(*columns)
        order = np.lexsort([batch.number, batch.run])
        return batch.subset(order), Outputs(*(column[order] for column in columns))


def _diagnose_windows(
    model: LoadedModel,
    batches: Iterable[Windows],
    source: WindowReader | LoneRun,
    target: str,
    detailed: bool,
    timeouts: Timeouts,
) -> Diagnosed:
    judge = _Judge(model, target, timeouts, detailed)
    held = HeldWindows((len(model.channels), model.window))
    waiting: list[_Batch] = []
    for windows in batches:
        batch = _Batch(
            windows.run,
            windows.index,
            windows.label,
            windows.time,
            to_counts(windows.conditions, model.description.conditions),
            _envelope(windows.samples) if detailed else np.empty((len(windows), 0, 3), np.float32),
        )
        # Once a table has modules, all that follows waits too, so that each run keeps its order.
        if waiting or (model.engine.has_modes and any(each is not None for each in source.modules)):
            held.add(to_counts(windows.samples, model.description.channels))
            waiting.append(batch)
        else:
            judge(batch, windows.samples)
    if waiting:
        batch = _Batch.join(waiting)
        for rows, samples, periods in held.release(source, batch.run, batch.number):
            judge(batch.subset(rows), samples, periods)
    batch, outputs = judge.in_order()
    seconds = (batch.time * (source.period or np.nan)).round(TIME_PLACES)
    return Diagnosed(
        model, source, timeouts, *batch[:3], seconds, outputs, batch.envelope, judge.examples
    )


def diagnose_reader(
    model: LoadedModel,
    reader: WindowReader,
    target: str = "host",
    detailed: bool = False,
    timeouts: Timeouts | None = None,
) -> Diagnosed:
    """`detailed` keeps what a report draws."""
    timeouts = timeouts or timeouts_for(model)
    diagnosed = _diagnose_windows(model, reader, reader, target, detailed, timeouts)
    if not model.engine.has_modes and group_numbers(reader).max() + 1 < len(reader.runs):
        reader.notes.add(
            f"{model.subject} judges each module alone. Siblings are each other's reference only "
            "for a matched filter, such as `panel`, which then needs no sensors."
        )
    return diagnosed


def diagnose_anything(
    model: LoadedModel,
    data: Any,
    target: str,
    columns: Mapping[str, str],
    conditions: Mapping[str, Any],
    timeouts: tuple[float | None, float | None] = (None, None),
) -> pd.DataFrame:
    """The work of `Model.diagnose`. `timeouts` are those of darkness and of missing data."""
    model.require_kind(ModelKind.CLASSIFIER)
    limits = timeouts_for(model, *timeouts)
    if not isinstance(data, pd.DataFrame | str | os.PathLike):
        windows = array_windows(model, data, conditions)
        source = LoneRun(model.description.period)
        return _diagnose_windows(model, [windows], source, target, False, limits).table
    for name, value in conditions.items():
        require(np.ndim(value) == 0, f"With a table, {name} must be one number, or a column of it.")
    options = ReadOptions(columns, constants={name: float(v) for name, v in conditions.items()})
    reader = reader_for(model, data if isinstance(data, pd.DataFrame) else [data], options)
    diagnosed = diagnose_reader(model, reader, target, timeouts=limits)
    for note in (*reader.notes, *diagnosed.alarm_notes()):
        warnings.warn(note, stacklevel=3)
    return diagnosed.table

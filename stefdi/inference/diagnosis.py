"""Running a model over telemetry, on the host or on the emulated flight processor."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from stefdi.core.engine import (
    INVALID,
    REASONS,
    UNKNOWN,
    Counts,
    Engine,
    Evidence,
    Outputs,
    Timeouts,
    to_counts,
)
from stefdi.core.features import as_numbers
from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.flight.hardware import PROCESSORS
from stefdi.inference.siblings import HeldWindows, group_numbers
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.columns.by_name import Signals
from stefdi.telemetry.runs import LONE_RUN
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.table import Notes, ReadOptions
from stefdi.telemetry.window_reader import WindowReader
from stefdi.telemetry.windows import NO_LABEL, Windows

if TYPE_CHECKING:
    from stefdi.flight.emulated import EmulatedEngine
    from stefdi.flight.fpga.engine import FpgaEngine

TARGETS = ("host", *PROCESSORS)
UNTIMED_PERIOD = 0.001  # seconds a sample, as the flight task takes it for a model with no rate
TIME_PLACES = 6
STANDING_ALARMS = {
    "drift": "A followed gain or timing has reached its bound",
    "common_mode": "All siblings give less than their sensors say they should",
    "sensor": "A sensor has failed",
    "lasting_dark": "Darkness has lasted past its timeout",
    "lasting_missing": "Data has been missing past its timeout",
}


def signals_of(model: LoadedModel) -> Signals:
    channels, conditions = model.description.channels, model.description.conditions
    return Signals(
        [Header(channel.name, channel.unit) for channel in channels],
        [Header(condition.name, condition.unit) for condition in conditions],
        f"{model.name} needs",
        f", or use --model {model.alternative}" if model.alternative else "",
        siblings_suffice=model.engine.has_modes,
    )


def check_constants(model: LoadedModel, options: ReadOptions) -> None:
    known = {Header.parse(name).key for name in model.conditions}
    for name in options.constants:
        require(Header.parse(name).key in known, f"{name!r} is not a condition of {model.name}.")


def reader_for(
    model: LoadedModel,
    data: Sequence[PathLike] | pd.DataFrame,
    options: ReadOptions,
    progress: Progress = silent,
) -> WindowReader:
    """A reader of files, or of a data frame, for the model's inputs at the model's rate."""
    model.require_classifier()
    notes = Notes()
    check_constants(model, options)
    return WindowReader(
        open_sources(data, options, notes),
        model.window,
        options,
        notes,
        signals=signals_of(model),
        period=model.description.period,
        progress=progress,
    )


def engine_for(model: LoadedModel, target: str) -> "Engine | EmulatedEngine | FpgaEngine":
    targets = *TARGETS, "fpga"
    require(target in targets, f"The target must be one of {', '.join(targets)}, not {target!r}.")
    if target == "host":
        return model.engine
    if target == "fpga":
        from stefdi.flight.fpga.engine import FpgaEngine

        return FpgaEngine(model.engine)
    from stefdi.flight.emulated import EmulatedEngine

    return EmulatedEngine(model.engine, PROCESSORS[target])


def with_locations(model: LoadedModel, table: pd.DataFrame) -> pd.DataFrame:
    """With a `location` beside each `diagnosis`, if the model knows where its faults are."""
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


class _Batch(NamedTuple):
    """What is kept of some windows until they are judged, and after."""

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


@dataclass
class _LoneRun:
    """Stands in for a reader, where the windows come as an array."""

    period: float | None
    runs: list[Any] = field(default_factory=lambda: [LONE_RUN])
    modules: list[Any] = field(default_factory=lambda: [None])
    groups: list[Any] = field(default_factory=lambda: [None])
    labels: tuple[Any, ...] = ()

    def as_written(self, runs: NDArray[np.int64], seconds: NDArray[np.float64]) -> NDArray[Any]:
        return seconds


def _named(names: Sequence[Any], codes: NDArray[np.integer], rows: pd.Index) -> pd.Series:
    """A column of these entries of `names`, whose type is found once and not for each row."""
    return pd.Series(pd.Series(names).array.take(codes), rows, copy=False)


def _objects(names: NDArray[np.object_], codes: NDArray[np.integer], rows: pd.Index) -> pd.Series:
    return pd.Series(names.take(codes), rows, object, copy=False)


@dataclass(frozen=True)
class Diagnosed:
    """Every window's result, module by module. Only a few windows' samples are kept."""

    model: LoadedModel
    source: WindowReader | _LoneRun
    timeouts: Timeouts
    run: NDArray[np.int64]  # into the source's runs, modules and groups
    index: NDArray[np.int64]
    label: NDArray[np.int64]
    time: NDArray[np.float64]  # in seconds
    outputs: Outputs
    envelope: NDArray[np.float32]  # each window's lowest, mean and highest sample, by channel
    examples: dict[int, ExampleWindow]  # of each class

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
        """Of what concerns no one window, and could pass for silence."""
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


def _envelope(samples: NDArray[np.float64]) -> NDArray[np.float32]:
    """Of the samples that are there."""
    with np.errstate(all="ignore"):
        mean = np.nansum(samples, axis=2) / (~np.isnan(samples)).sum(axis=2)
        parts = np.fmin.reduce(samples, axis=2), mean, np.fmax.reduce(samples, axis=2)
        return np.stack(parts, axis=2).astype(np.float32)


def timeouts_for(
    model: LoadedModel, dark: float | None = None, missing: float | None = None
) -> Timeouts:
    """From seconds to windows. None is the usual time, and 0 is never."""
    seconds = model.window * (model.description.period or UNTIMED_PERIOD)
    windows = list(Timeouts.usual(round(1000 * seconds)))
    for place, given in enumerate((dark, missing)):
        if given is not None:
            require(
                isinstance(given, Real) and given >= 0,
                f"A timeout must be a number of seconds, from 0 up, not {given!r}.",
            )
            windows[place] = math.ceil(min(given / seconds, 2**32 - 1) - 1e-9)
    return Timeouts(*windows)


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
    source: WindowReader | _LoneRun,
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


def _array_windows(
    model: LoadedModel, data: ArrayLike, conditions: Mapping[str, ArrayLike]
) -> Windows:
    samples = as_numbers(data, "The samples")
    shape = len(model.channels), model.window
    if samples.ndim == 1 and shape[0] == 1:
        tail = len(samples) % model.window
        if tail and len(samples) > tail:
            warnings.warn(f"The last {tail} samples do not fill a window.", stacklevel=4)
        samples = samples[: len(samples) - tail].reshape(-1, *shape)
    elif samples.ndim == 2:
        samples = samples[:, None] if shape[0] == 1 else samples[None]
    require(
        samples.ndim == 3 and samples.shape[1:] == shape and len(samples),
        f"An array for {model.name} must be cases x {shape[0]} x {shape[1]}, with at least one "
        f"case; this one is {np.shape(data)}.",
    )
    names = [condition.name for condition in model.description.conditions]
    if set(conditions) != set(names):
        raise model.wrong_conditions()
    values = np.empty((len(samples), len(names)))
    for column, name in enumerate(names):
        given = as_numbers(conditions[name], name)
        require(given.shape in ((), (len(samples),)), f"Give one {name}, or one for each window.")
        values[:, column] = given
    zeros = np.zeros(len(samples), np.int64)
    index = np.arange(len(samples))
    return Windows(
        zeros, index, zeros + NO_LABEL, samples, values, index.astype(float) * model.window
    )


def diagnose_anything(
    model: LoadedModel,
    data: Any,
    target: str,
    columns: Mapping[str, str],
    conditions: Mapping[str, Any],
    timeouts: tuple[float | None, float | None] = (None, None),
) -> pd.DataFrame:
    """The work of `Model.diagnose`. `timeouts` are those of darkness and of missing data."""
    model.require_classifier()
    limits = timeouts_for(model, *timeouts)
    if not isinstance(data, pd.DataFrame | str | os.PathLike):
        windows = _array_windows(model, data, conditions)
        source = _LoneRun(model.description.period)
        return _diagnose_windows(model, [windows], source, target, False, limits).table
    for name, value in conditions.items():
        require(np.ndim(value) == 0, f"With a table, {name} must be one number, or a column of it.")
    options = ReadOptions(columns, constants={name: float(v) for name, v in conditions.items()})
    reader = reader_for(model, data if isinstance(data, pd.DataFrame) else [data], options)
    diagnosed = diagnose_reader(model, reader, target, timeouts=limits)
    for note in (*reader.notes, *diagnosed.alarm_notes()):
        warnings.warn(note, stacklevel=3)
    return diagnosed.table

"""Running a model over telemetry, on the host or on the emulated flight processor."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from stefdi.core.engine import INVALID, UNKNOWN, Counts, Engine, Evidence, Outputs
from stefdi.core.features import as_numbers
from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.flight.hardware import PROCESSORS
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.headers import Header
from stefdi.telemetry.reader import WindowReader
from stefdi.telemetry.runs import LONE_RUN
from stefdi.telemetry.selection import Signals
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.table import Notes, ReadOptions
from stefdi.telemetry.windows import NO_LABEL, Windows

if TYPE_CHECKING:
    from stefdi.flight.emulated import EmulatedEngine

TARGETS = ("host", *PROCESSORS)


def signals_of(model: LoadedModel) -> Signals:
    channels, conditions = model.description.channels, model.description.conditions
    return Signals(
        [Header(channel.name, channel.unit) for channel in channels],
        [Header(condition.name, condition.unit) for condition in conditions],
        f"{model.name} needs",
        f", or use --model {model.alternative}" if model.alternative else "",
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


def engine_for(model: LoadedModel, target: str) -> "Engine | EmulatedEngine":
    require(target in TARGETS, f"The target must be {' or '.join(TARGETS)}, not {target!r}.")
    if target == "host":
        return model.engine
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


def _keep_examples(
    examples: dict[int, ExampleWindow], batch: Windows, samples: Counts, outputs: Outputs
) -> None:
    for code in np.unique(outputs.diagnosis[outputs.diagnosis < UNKNOWN]).tolist():
        row = np.where(outputs.diagnosis == code, outputs.confidence, -1).argmax()
        if code not in examples or outputs.confidence[row] > examples[code].confidence:
            place = batch.run[row], batch.index[row]
            examples[code] = ExampleWindow(
                outputs.confidence[row], *place, samples[row].copy(), outputs.features[row]
            )


@dataclass(frozen=True)
class Diagnosed:
    """Every window's result, run by run. Only a few windows' samples are kept."""

    model: LoadedModel
    run_names: Sequence[Any]
    label_names: Sequence[Any]
    run: NDArray[np.int64]
    index: NDArray[np.int64]
    label: NDArray[np.int64]
    outputs: Outputs
    envelope: NDArray[np.float32]  # each window's lowest, mean and highest sample, by channel
    examples: dict[int, ExampleWindow]  # of each class

    def table(self) -> pd.DataFrame:
        names = self.model.state_names
        table = pd.DataFrame(
            {
                "run": pd.Series(self.run_names).to_numpy()[self.run],
                "window": self.index,
                "diagnosis": pd.Series(names[self.outputs.diagnosis], dtype=object),
                "confidence": self.outputs.confidence,
                "confirmed": pd.Series(names[self.outputs.confirmed], dtype=object),
            }
        )
        return with_locations(self.model, table)

    def invalid_note(self) -> list[str]:
        count = int((self.outputs.diagnosis == INVALID).sum())
        note = (
            f"{count:,} of {len(self.run):,} windows are invalid: a sample is missing, not finite "
            "or beyond the model's range."
        )
        return [note] if count else []


def _envelope(samples: NDArray[np.float64]) -> NDArray[np.float32]:
    with np.errstate(all="ignore"):
        parts = samples.min(axis=2), samples.mean(axis=2), samples.max(axis=2)
        return np.stack(parts, axis=2).astype(np.float32)


def diagnose_windows(
    model: LoadedModel,
    batches: Iterable[Windows],
    run_names: Sequence[Any],
    label_names: Iterable[Any] = (),
    target: str = "host",
    detailed: bool = False,
) -> Diagnosed:
    """The names may fill in as `batches` is read. `detailed` keeps what a report draws."""
    engine, evidence = engine_for(model, target), Evidence()
    parts = []
    examples: dict[int, ExampleWindow] = {}
    for batch in batches:
        counts = model.counts(batch.samples, batch.conditions)
        outputs = engine.run(*counts, batch.run, evidence, with_features=detailed)
        if detailed:
            _keep_examples(examples, batch, counts[0], outputs)
        envelope = (
            _envelope(batch.samples) if detailed else np.empty((len(batch), 0, 3), np.float32)
        )
        parts.append(
            (
                batch.run,
                batch.index,
                batch.label,
                outputs.verdicts,
                outputs.features,
                envelope,
            )
        )
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.lexsort([columns[1], columns[0]])
    run, index, label, verdicts, features, envelope = (column[order] for column in columns)
    outputs = Outputs(verdicts, np.empty((len(run), 0), np.int16), features)
    return Diagnosed(
        model, run_names, list(label_names), run, index, label, outputs, envelope, examples
    )


def diagnose_reader(
    model: LoadedModel, reader: WindowReader, target: str = "host", detailed: bool = False
) -> Diagnosed:
    return diagnose_windows(model, reader, reader.runs, reader.labels, target, detailed)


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
    return Windows(zeros, np.arange(len(samples)), zeros + NO_LABEL, samples, values)


def diagnose_anything(
    model: LoadedModel,
    data: Any,
    target: str,
    columns: Mapping[str, str],
    conditions: Mapping[str, Any],
) -> pd.DataFrame:
    """The work of `Model.diagnose`."""
    model.require_classifier()
    if not isinstance(data, pd.DataFrame | str | os.PathLike):
        windows = _array_windows(model, data, conditions)
        return diagnose_windows(model, [windows], [LONE_RUN], target=target).table()
    for name, value in conditions.items():
        require(np.ndim(value) == 0, f"With a table, {name} must be one number, or a column of it.")
    options = ReadOptions(columns, constants={name: float(v) for name, v in conditions.items()})
    reader = reader_for(model, data if isinstance(data, pd.DataFrame) else [data], options)
    diagnosed = diagnose_reader(model, reader, target)
    for note in reader.notes:
        warnings.warn(note, stacklevel=3)
    return diagnosed.table()

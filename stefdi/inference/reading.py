"""Reading a model's inputs from files, a data frame or an array."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from stefdi.core.features import as_numbers
from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel
from stefdi.core.monitor_stage import MonitorStage
from stefdi.errors import require
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.columns.by_name import Signals
from stefdi.telemetry.columns.states import Vocabulary
from stefdi.telemetry.precedent import open_like
from stefdi.telemetry.rows import RowReader
from stefdi.telemetry.runs import LONE_RUN
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.table import Notes, ReadOptions
from stefdi.telemetry.window_reader import WindowReader
from stefdi.telemetry.windows import NO_LABEL, Windows


def signals_of(model: LoadedModel) -> Signals:
    channels, conditions = model.description.channels, model.description.conditions
    return Signals(
        [Header(channel.name, channel.unit) for channel in channels],
        [Header(condition.name, condition.unit) for condition in conditions],
        f"{model.name} needs",
        f", or use --model {model.alternative}" if model.alternative else "",
        siblings_suffice=model.engine.has_modes,
        states={name: Vocabulary(words) for name, words in model.description.states.items()},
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
    model.require_kind(ModelKind.CLASSIFIER)
    notes = Notes()
    check_constants(model, options)
    sources, options = open_like(model.description.reading, data, options, notes)
    return WindowReader(
        sources,
        model.window,
        options,
        notes,
        condition_scales=model.description.conditions,
        signals=signals_of(model),
        period=model.description.period,
        progress=progress,
    )


def row_reader_for(
    reader: type[RowReader],
    model: LoadedModel,
    data: Sequence[PathLike] | pd.DataFrame,
    options: ReadOptions,
    progress: Progress,
) -> RowReader:
    """A reader of files, or of a data frame, for the channels of a monitor or a forecaster."""
    check_constants(model, options)
    notes, period, signals = Notes(), model.description.period, signals_of(model)
    sources, options = open_like(model.description.reading, data, options, notes)
    made = reader(sources, options, notes, signals=signals, period=period, progress=progress)
    if model.kind is ModelKind.MONITOR:
        # A monitor that learnt from a value of each channel in every row has bounds only for that.
        made.holds_slow_channels = not MonitorStage.of(model.engine).watches["spacing"].any()
    return made


@dataclass
class LoneRun:
    """Stands in for a reader, where the windows come as an array."""

    period: float | None
    runs: list[Any] = field(default_factory=lambda: [LONE_RUN])
    modules: list[Any] = field(default_factory=lambda: [None])
    groups: list[Any] = field(default_factory=lambda: [None])
    labels: tuple[Any, ...] = ()

    def as_written(self, runs: NDArray[np.int64], seconds: NDArray[np.float64]) -> NDArray[Any]:
        return seconds


def array_windows(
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

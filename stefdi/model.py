"""A trained model, as Python users meet it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stefdi import resources
from stefdi.core import modelfile
from stefdi.core.engine import (
    MAX_MODEL_BYTES,
    NON_CLASSES,
    Engine,
    Outputs,
    SingleWindow,
    to_counts,
)
from stefdi.core.features import as_numbers
from stefdi.core.forecast_stages import ForecasterStage, watch_names
from stefdi.core.modelfile import Label
from stefdi.errors import StefdiError, require
from stefdi.files import PathLike, read_bytes, write_bytes

if TYPE_CHECKING:
    import pandas as pd


class Diagnosis(NamedTuple):
    diagnosis: Label
    confidence: float


class Model:
    """A checked model file. Get one from `stefdi.load`, or as a fitted estimator's `model_`."""

    def __init__(self, data: bytes, name: str = "the model") -> None:
        self._name = name
        self._engine = Engine(data, name)
        self._description = modelfile.decode(self._engine, name)
        # Indexed by the core's codes. None stands for "nothing confirmed".
        names = dict(enumerate(self._description.classes)) | NON_CLASSES
        self._names = np.array([names.get(code) for code in range(256)], object)

    @property
    def method(self) -> str:
        return self._description.method

    @property
    def window(self) -> int:
        """Samples in a window."""
        return self._description.window

    @property
    def channels(self) -> tuple[str, ...]:
        """The waveforms that it needs, with their units."""
        return tuple(channel.header for channel in self._description.channels)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The slow values that it needs, with their units."""
        return tuple(condition.header for condition in self._description.conditions)

    @property
    def classes(self) -> tuple[Label, ...]:
        return self._description.classes

    def __repr__(self) -> str:
        inputs = ", ".join(self.channels + self.conditions)
        return (
            f"<Model {self.method}: {self.window} samples of {inputs}; {len(self.classes)} classes>"
        )

    def __bytes__(self) -> bytes:
        return self._engine.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (bytes(self), self._name)

    def save(self, path: PathLike) -> None:
        write_bytes(path, bytes(self))

    def diagnose(
        self,
        data: "pd.DataFrame | PathLike | ArrayLike",
        *,
        target: str = "host",
        columns: Mapping[str, str] | None = None,
        **conditions: ArrayLike,
    ) -> "pd.DataFrame":
        """A row for each window: `run`, `window`, `diagnosis`, `confidence` and `confirmed`;
        and `location`, if the model knows where its faults are.

        `data` is a telemetry table, a path to one, or an array of one run's windows in the model's
        units (cases x channels x time, cases x time, or one long signal). With an array, give each
        condition by name: one number, or one for each window. `columns` maps the model's names to a
        table's. `target="r3000"` runs the flight build under QEMU.
        """
        from stefdi.diagnosis import diagnose_anything

        return diagnose_anything(self, data, target, columns or {}, conditions)

    def forecast(
        self,
        data: "pd.DataFrame | PathLike",
        *,
        target: str = "host",
        columns: Mapping[str, str] | None = None,
        show: str | Sequence[str] = (),
    ) -> "pd.DataFrame":
        """For a forecaster, a row for each row of a telemetry table: `run`, `row`, `time`,
        `channel`, `value`, `ahead_1` and on, `warning`, `limit` and `steps`.

        The targets that `show` names or matches also get columns of their own. `columns` and
        `target` are as for `diagnose`.
        """
        from stefdi.forecast_table import forecast_anything

        return forecast_anything(self, data, target, columns or {}, show)

    @cached_property
    def _forecaster(self) -> ForecasterStage | None:
        if not self._engine.is_forecaster:
            return None
        return ForecasterStage.read(modelfile.stages_of(bytes(self))[0].body)

    @cached_property
    def _watch_names(self) -> list[str]:
        return watch_names(self._engine, self._description)

    def _require_classifier(self) -> None:
        require(
            not self._engine.is_forecaster,
            f"{self._name[0].upper()}{self._name[1:]} makes forecasts. Use `stefdi forecast`.",
        )

    def diagnose_window(self, samples: ArrayLike, **conditions: float) -> Diagnosis:
        """The diagnosis and confidence of one window, channels x time, in a few microseconds."""
        is_ready = type(samples) is np.ndarray and samples.dtype == np.float64
        values = np.ascontiguousarray(samples if is_ready else as_numbers(samples, "The samples"))
        shapes, names, run = self._single
        if values.shape not in shapes:
            raise StefdiError(f"A window for {self._name} is {shapes[0]}, not {values.shape}.")
        if len(conditions) != len(names):
            raise self._wrong_conditions()
        try:
            code, confidence = run(values, [float(conditions[name]) for name in names])
        except (KeyError, TypeError, ValueError):
            raise self._wrong_conditions() from None
        return Diagnosis(self._names[code], confidence)

    @cached_property
    def _single(self) -> tuple[list[tuple[int, ...]], list[str], SingleWindow]:
        self._require_classifier()
        channels, conditions = self._description.channels, self._description.conditions
        shapes: list[tuple[int, ...]] = [(len(channels), self.window)]
        shapes += [(self.window,)] * (len(channels) == 1)
        names = [condition.name for condition in conditions]
        return shapes, names, SingleWindow(self._engine, channels + conditions)

    def _wrong_conditions(self) -> StefdiError:
        names = ", ".join(f"{condition.name}=" for condition in self._description.conditions)
        return StefdiError(
            f"Give {self._name} its conditions as numbers: {names or 'it has none'}."
        )

    def _with_locations(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """With a `location` beside each `diagnosis`, if the model knows where its faults are."""
        places = dict(zip(self.classes, self._description.locations, strict=False))
        if places:
            import pandas as pd

            found = [places.get(name) or None for name in table["diagnosis"]]
            table["location"] = pd.Series(found, table.index, object)
        return table

    def _with_training(self, facts: dict[str, Any]) -> "Model":
        """The same model, with more on record about how it was trained."""
        described = replace(self._description, training=self._description.training | facts)
        return Model(modelfile.redescribe(bytes(self), described), self._name)

    def _counts(self, samples: NDArray[Any], conditions: NDArray[Any]) -> tuple[Any, Any]:
        wanted = len(self.channels), self.window
        require(
            samples.shape[1:] == wanted,
            f"Windows for {self._name} are channels x time = {wanted}, not {samples.shape[1:]}.",
        )
        description = self._description
        return to_counts(samples, description.channels), to_counts(
            conditions, description.conditions
        )

    def _run(self, samples: NDArray[Any], conditions: NDArray[Any], **options: Any) -> Outputs:
        """The core's outputs for windows in the model's units; `options` as for `Engine.run`."""
        return self._engine.run(*self._counts(samples, conditions), **options)


def load(model: PathLike = "panel") -> Model:
    """Open a model file, or a shipped model by its name."""
    shipped = resources.shipped_models()
    is_shipped = isinstance(model, str) and model in shipped
    path = resources.WEIGHTS / f"{model}.stef" if is_shipped else Path(model)
    require(
        path.exists(),
        f"There is no model file {path}, and the shipped models are: {', '.join(shipped)}.",
    )
    return Model(read_bytes(path, MAX_MODEL_BYTES), f"the model '{model}'")

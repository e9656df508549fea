"""A trained model, as Python users meet it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stefdi.core.engine import SingleWindow
from stefdi.core.features import as_numbers
from stefdi.core.loaded import LoadedModel, ModelFace, open_model
from stefdi.core.modelfile import Label
from stefdi.errors import StefdiError
from stefdi.support.files import PathLike, write_bytes

if TYPE_CHECKING:
    import pandas as pd


class Diagnosis(NamedTuple):
    diagnosis: Label
    confidence: float


class Model(ModelFace):
    """A checked model file. Get one from `stefdi.load`, or as a fitted estimator's `model_`."""

    def __init__(self, data: bytes, name: str = "the model") -> None:
        self._loaded = LoadedModel(data, name)

    @property
    def method(self) -> str:
        return self._loaded.method

    @property
    def window(self) -> int:
        """Samples in a window."""
        return self._loaded.window

    @property
    def channels(self) -> tuple[str, ...]:
        """The waveforms that it needs, with their units."""
        return self._loaded.channels

    @property
    def conditions(self) -> tuple[str, ...]:
        """The slow values that it needs, with their units."""
        return self._loaded.conditions

    @property
    def classes(self) -> tuple[Label, ...]:
        return self._loaded.classes

    def __repr__(self) -> str:
        inputs = ", ".join(self.channels + self.conditions)
        return (
            f"<Model {self.method}: {self.window} samples of {inputs}; {len(self.classes)} classes>"
        )

    def __bytes__(self) -> bytes:
        return self._loaded.engine.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (bytes(self), self._loaded.name)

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
        from stefdi.inference.diagnosis import diagnose_anything

        return diagnose_anything(self._loaded, data, target, columns or {}, conditions)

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
        from stefdi.inference.forecast_table import forecast_anything

        return forecast_anything(self._loaded, data, target, columns or {}, show)

    def diagnose_window(self, samples: ArrayLike, **conditions: float) -> Diagnosis:
        """The diagnosis and confidence of one window, channels x time, in a few microseconds."""
        is_ready = type(samples) is np.ndarray and samples.dtype == np.float64
        values = np.ascontiguousarray(samples if is_ready else as_numbers(samples, "The samples"))
        shapes, names, run = self._single
        if values.shape not in shapes:
            raise StefdiError(
                f"A window for {self._loaded.name} is {shapes[0]}, not {values.shape}."
            )
        if len(conditions) != len(names):
            raise self._loaded.wrong_conditions()
        try:
            code, confidence = run(values, [float(conditions[name]) for name in names])
        except (KeyError, TypeError, ValueError):
            raise self._loaded.wrong_conditions() from None
        return Diagnosis(self._loaded.state_names[code], confidence)

    @cached_property
    def _single(self) -> tuple[list[tuple[int, ...]], list[str], SingleWindow]:
        self._loaded.require_classifier()
        description = self._loaded.description
        channels, conditions = description.channels, description.conditions
        shapes: list[tuple[int, ...]] = [(len(channels), self.window)]
        shapes += [(self.window,)] * (len(channels) == 1)
        names = [condition.name for condition in conditions]
        return shapes, names, SingleWindow(self._loaded.engine, channels + conditions)


def face_of(loaded: LoadedModel) -> Model:
    model = Model.__new__(Model)
    model._loaded = loaded
    return model


def load(model: PathLike = "panel") -> Model:
    """Open a model file, or a shipped model by its name."""
    return face_of(open_model(model))

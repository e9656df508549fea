"""A trained model, as Python users meet it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stefdi.core.engine import SingleWindow
from stefdi.core.features import as_numbers
from stefdi.core.kinds import ModelKind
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
    """A checked model file. Get one from `stefdi.load`, or as a fitted estimator's `model_`.

    Parameters
    ----------
    data : bytes
        A whole `.stef` file. `bytes(model)` gives it back.
    name : str
        What messages call it.

    Examples
    --------
    >>> copy = Model(bytes(load("panel")))
    >>> copy.window, copy.channels
    (500, ('power [W]',))
    """

    def __init__(self, data: bytes, name: str = "the model") -> None:
        self._loaded = LoadedModel(data, name)

    @property
    def method(self) -> str:
        """As `stefdi train --method` has it."""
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
        """The labels, in the order of their numbers in C and in packets."""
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
        """Write the model file, atomically.

        Parameters
        ----------
        path : str or path
            By custom it ends in `.stef`.

        Examples
        --------
        >>> load("panel").save("copy.stef")
        >>> load("copy.stef").method
        'ste-prony'
        """
        write_bytes(path, bytes(self))

    def diagnose(
        self,
        data: "pd.DataFrame | PathLike | ArrayLike",
        *,
        target: str = "host",
        columns: Mapping[str, str] | None = None,
        dark_timeout: float | None = None,
        missing_timeout: float | None = None,
        **conditions: ArrayLike,
    ) -> "pd.DataFrame":
        """Classify each window, and confirm a state once its CUSUM suffices.

        Parameters
        ----------
        data : DataFrame, path or array_like
            A telemetry table, or one run's windows as cases x channels x time, cases x time, or one
            long signal. [an array has the units of `channels`]
        target : str
            `"host"`, or a processor such as `"r3000"`, whose flight build then runs under QEMU.
        columns : mapping, optional
            From the model's names to a table's.
        dark_timeout, missing_timeout : float, optional
            How long darkness, or missing data, may last before it is confirmed `unknown`: 4500 and
            30, or 20 windows if that is longer. 0 is for ever. [s]
        **conditions : array_like
            With an array, each condition by name: one number, or one for each window. With a table,
            one number for a condition that has no column. [the units of `conditions`]

        Returns
        -------
        DataFrame
            A row for each window, with the columns of `stefdi diagnose`.

        Examples
        --------
        >>> import stefdi
        >>> telemetry = stefdi.simulate_panel(faults=["B1"], runs=1, windows=10, noise=0.1)
        >>> stefdi.load("panel").diagnose(telemetry).confirmed.iloc[-1]
        'B1'
        """
        from stefdi.inference.diagnosis import diagnose_anything

        timeouts = dark_timeout, missing_timeout
        return diagnose_anything(self._loaded, data, target, columns or {}, conditions, timeouts)

    def forecast(
        self,
        data: "pd.DataFrame | PathLike",
        *,
        target: str = "host",
        columns: Mapping[str, str] | None = None,
        show: str | Sequence[str] = (),
    ) -> "pd.DataFrame":
        """Forecast each row's next steps, and warn of a limit that will be crossed.

        Parameters
        ----------
        data : DataFrame or path
            A telemetry table.
        target, columns
            As for `diagnose`.
        show : str or sequence of str
            Names or patterns of targets whose forecasts get columns of their own.

        Returns
        -------
        DataFrame
            A row for each row: `run`, `row`, `time` [s], `channel`, `value`, `ahead_1` and on [the
            channel's unit], `warning`, `limit` and `steps` [rows].

        Examples
        --------
        >>> import pandas as pd, stefdi
        >>> noise = np.random.default_rng(0).normal(0, 0.001, 600)
        >>> history = pd.DataFrame({"cell [V]": 3.7 + 0.05 * np.sin(np.arange(600) / 20) + noise})
        >>> model = stefdi.MenTdForecaster("cell", horizon=2).fit(history).model_
        >>> round(float(model.forecast(history).ahead_2.iloc[-1]), 2)
        3.65
        """
        from stefdi.inference.forecast_table import forecast_anything

        return forecast_anything(self._loaded, data, target, columns or {}, show)

    def monitor(
        self,
        data: "pd.DataFrame | PathLike",
        *,
        rows: bool = False,
        incidents: bool = False,
        target: str = "host",
        columns: Mapping[str, str] | None = None,
    ) -> "pd.DataFrame":
        """For a monitor, the alarms that it raises on a telemetry table.

        Parameters
        ----------
        data : DataFrame or path
            A telemetry table. Each run starts from a fresh state.
        rows : bool
            Give each row's scores, in place of the alarms.
        incidents : bool
            Give a row for each cause, in place of the alarms.
        target : str
            `"host"`, or a processor such as `"r3000"` to run the flight build under QEMU.
        columns : mapping, optional
            The table's name for each of the model's that it spells otherwise.

        Returns
        -------
        DataFrame
            A row for each alarm: `run`, `channel`, `first_row`, `last_row` (missing while it
            stands), `start`, `end`, `reason`, `score`, `detail`, `settled_row` and `incident`. With
            `rows`: `run`, `row`, `time`, `score`, `channel`, `reason`, and each channel's score.
            With `incidents`: `run`, `incident`, `kind`, `cause`, `first_row`, `last_row`, `start`,
            `end`, `channels` and `detail`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, stefdi
        >>> bus = pd.DataFrame({"bus [V]": 28 + np.sin(np.arange(2000) / 10)})
        >>> model = stefdi.TelemetryMonitor().fit(bus).model_
        >>> bus.loc[700:720, "bus [V]"] -= 5
        >>> int(model.monitor(bus).first_row.item())
        700
        """
        from stefdi.inference.alarm_table import monitor_anything

        return monitor_anything(self._loaded, data, target, columns or {}, rows, incidents)

    def diagnose_window(self, samples: ArrayLike, **conditions: float) -> Diagnosis:
        """Classify one window, in a few microseconds, with no evidence over time.

        Parameters
        ----------
        samples : array_like
            Channels x time, or time alone for one channel. [the units of `channels`]
        **conditions : float
            Each of the model's conditions, by name. [the units of `conditions`]

        Returns
        -------
        diagnosis : str or number
            A class, `unknown`, `dark` or `invalid`.
        confidence : float
            The class's probability, from 0 to 1.

        Examples
        --------
        >>> no_power = np.zeros(500)
        >>> load("panel").diagnose_window(no_power, irradiance=1200, temperature=28).diagnosis
        'A5'
        """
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
        self._loaded.require_kind(ModelKind.CLASSIFIER)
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
    """Open a model, and check its CRC, its sizes and its known answers.

    Parameters
    ----------
    model : str or path
        A model file, or the name of a shipped model.

    Returns
    -------
    Model

    Examples
    --------
    >>> load("panel").conditions
    ('irradiance [W/m²]', 'temperature [°C]')
    """
    return face_of(open_model(model))

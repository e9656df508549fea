"""The models that score a fleet: its own network, or any model of the flight core."""

import json
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.loaded import LoadedModel, open_model
from stefdi.core.modelfile import MAGIC
from stefdi.errors import StefdiError, require
from stefdi.fleet import need
from stefdi.inference.diagnosis import signals_of
from stefdi.support import resources
from stefdi.support.files import read_bytes
from stefdi.telemetry.headers import Header
from stefdi.telemetry.selection import Signals

SHIPPED = "fleet"
NETWORK_FORMAT = 1
METADATA_KEY = "stefdi"
MAX_NETWORK_BYTES = 1 << 26
BATCH = 64  # always this many, so that a window's bits do not depend on its company
WINDOW, PERIOD = 64, 20.0
SIGNALS = Signals(
    [
        Header("voltage", "V"), Header("current", "A"), Header("temperature", "°C"),
        Header("irradiance", "W/m²"),
    ],
    [],
    "the fleet's model needs",
)  # fmt: skip
DARK_BELOW = 100  # W/m², of a window's mean

Verdicts = tuple[NDArray[np.object_], NDArray[np.float64]]  # each window's diagnosis and confidence


def is_dark(windows: NDArray[np.floating]) -> NDArray[np.bool_]:
    return np.asarray(windows[:, -1].mean(axis=1, dtype=float) < DARK_BELOW)


class Scorer:
    """What a model reads. Windows are cases x `inputs` x time, not finite where missing."""

    signals: Signals = SIGNALS
    window: int = WINDOW
    period: float | None = PERIOD
    dtype: type[np.floating] = np.float32
    data: bytes
    classes: Sequence[str]
    healthy: str | None

    @property
    def inputs(self) -> list[Header]:
        return [*self.signals.channels, *self.signals.conditions]

    @property
    def identity(self) -> str:
        # Without the last bytes, since a file that ends in its own CRC always has the same one.
        return f"{zlib.crc32(self.data[:-4]):08x}"

    def score(self, windows: NDArray[np.floating]) -> Verdicts:
        raise NotImplementedError


class CoreScorer(Scorer):
    """Each window as the flight code would judge it on its own."""

    dtype = np.float64

    def __init__(self, model: LoadedModel) -> None:
        self._model, description = model, model.description
        self.data, self.signals = bytes(model), signals_of(model)
        self.window, self.period = model.window, description.period
        self.classes = [str(label) for label in model.classes]
        self.healthy = None if description.healthy is None else self.classes[description.healthy]

    def score(self, windows: NDArray[np.floating]) -> Verdicts:
        samples, slow = np.split(windows, [len(self.signals.channels)], axis=1)
        with np.errstate(all="ignore"):
            conditions = np.nansum(slow, axis=2) / (~np.isnan(slow)).sum(axis=2)
        outputs = self._model.run(samples, conditions)
        names = np.array([str(name) for name in self._model.state_names], object)
        return names[outputs.diagnosis], outputs.confidence


class NetworkScorer(Scorer):
    """An ONNX graph that holds the normalisation, the wavelets and the network."""

    def __init__(self, data: bytes, name: str = "The model") -> None:
        need("onnxruntime")
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # tiles are what runs side by side
        options.log_severity_level = 4
        self.data = data
        try:
            self._session = onnxruntime.InferenceSession(data, options, ["CPUExecutionProvider"])
            self.facts = json.loads(self._session.get_modelmeta().custom_metadata_map[METADATA_KEY])
            require(self.facts["format"] == NETWORK_FORMAT, f"{name} may need a newer stefdi.")
            self.classes = [str(label) for label in self.facts["classes"]]
            self.healthy = self.facts["healthy"]
            probabilities, _ = self._run(np.ones((1, len(self.inputs), WINDOW)))
            fits = probabilities.shape == (1, len(self.classes))
        except StefdiError:
            raise
        except Exception:  # onnxruntime's own share no other base
            fits = False
        require(fits, f"{name} is neither a .stef file nor a network from `stefdi fleet train`.")

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkScorer, (self.data,)

    def _run(self, windows: NDArray[np.floating]) -> list[NDArray[Any]]:
        """Up to `BATCH` windows' probabilities, and whether each is within the training range."""
        full = np.resize(windows, (BATCH, *windows.shape[1:])).astype(np.float32)
        return [each[: len(windows)] for each in self._session.run(None, {"windows": full})]

    def score(self, windows: NDArray[np.floating]) -> Verdicts:
        diagnosis, confidence = np.full(len(windows), "invalid", object), np.zeros(len(windows))
        whole = np.flatnonzero(np.isfinite(windows).all(axis=(1, 2)))
        diagnosis[whole] = "dark"
        lit, names = whole[~is_dark(windows[whole])], np.array(self.classes, object)
        for start in range(0, len(lit), BATCH):
            rows = lit[start : start + BATCH]
            probabilities, is_known = self._run(windows[rows])
            is_known = is_known & np.isfinite(probabilities).all(axis=1)
            diagnosis[rows] = np.where(is_known, names[probabilities.argmax(axis=1)], "unknown")
            confidence[rows] = np.where(is_known, probabilities.max(axis=1), 0)
        return diagnosis, confidence


def load_scorer(model: str = SHIPPED) -> Scorer:
    """From a shipped name, or the path of a .stef or .onnx file."""
    if model in resources.shipped_models():
        return CoreScorer(open_model(model))
    path = resources.WEIGHTS / f"{SHIPPED}.onnx" if model == SHIPPED else Path(model)
    if not path.exists():
        shipped = ", ".join([SHIPPED, *resources.shipped_models()])
        raise StefdiError(f"There is no model file {path}, and the shipped models are: {shipped}.")
    data, name = read_bytes(path, MAX_NETWORK_BYTES), f"the model '{model}'"
    return (
        CoreScorer(LoadedModel(data, name)) if data.startswith(MAGIC) else NetworkScorer(data, name)
    )

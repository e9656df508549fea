"""The models that score a fleet: its own network, or any model of the flight core."""

import json
import os
import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stefdi.core.engine import Evidence
from stefdi.core.loaded import LoadedModel
from stefdi.errors import StefdiError, require
from stefdi.fleet import cusum, need
from stefdi.fleet.gold import healthy_among
from stefdi.inference.reading import signals_of
from stefdi.support.arrays import Integers
from stefdi.telemetry.columns.by_name import Signals
from stefdi.telemetry.conditions import condition_means
from stefdi.telemetry.tables.headers import Header

NETWORK_FORMAT = 2  # format 1 states no window or period, and has those below
METADATA_KEY = "stefdi"
BATCH = 64  # always this many, so that a window's bits do not depend on its company
WINDOW, PERIOD = 64, 20.0
SIGNALS = Signals(
    [
        Header("voltage", "V"),
        Header("current", "A"),
        Header("temperature", "°C"),
        Header("irradiance", "W/m²"),
    ],
    [],
    "the fleet's model needs",
)
DARK_BELOW = 100  # W/m², of a window's mean
COARSE_STEP = 0.5  # V or W/m². A sensor that resolves less is never still for a whole window.
COARSE_SHARE = 0.25  # A coarse sensor may hide a change of up to this share of its reading.

Verdicts = tuple[NDArray[np.object_], NDArray[np.float64]]  # each window's diagnosis and confidence
Columns = dict[str, Any]  # columns of the gold table


class Sequel(NamedTuple):
    """The next windows of some devices, in order of device and then of time."""

    gold: pa.Table
    devices: Integers  # each one's row in the evidence
    numbers: Integers  # on the grid
    windows: Callable[[], NDArray[np.floating]]  # reads them from silver


def unjudged(count: int) -> Columns:
    return {"diagnosis": np.full(count, "invalid", object), "confidence": np.zeros(count)}


def is_dark(windows: NDArray[np.floating]) -> NDArray[np.bool_]:
    return np.asarray(windows[:, -1].mean(axis=1, dtype=float) < DARK_BELOW)


def is_frozen(windows: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Whether the light, or the voltage and current together, repeat a reading that is not live.

    Temperature may be steady, clipping may hold the current, and a dead string reads a true zero.
    A sensor whose reading is a multiple of `COARSE_STEP` may only be coarse, so it counts as frozen
    only if it should have followed another reading, or if the light and the output are all still.
    """
    low, high = windows.min(axis=2).T, windows.max(axis=2).T
    is_still, has_moved = low == high, high - low > COARSE_SHARE * np.abs(high)
    is_fine = high % COARSE_STEP != 0
    voltage, current, _, light = range(len(low))
    is_output_still = is_still[voltage] & is_still[current] & (high[current] > 0)
    return np.asarray(
        is_still.all(axis=0)
        | (is_output_still & (is_fine[voltage] | has_moved[light] | is_still[light]))
        | (is_still[light] & (is_fine[light] | has_moved[current]))
    )


class Scorer:
    """What a model reads. Windows are cases x `inputs` x time, not finite where missing."""

    signals: Signals = SIGNALS
    window: int | None = WINDOW  # None if any will do
    period: float | None = PERIOD
    dtype: type[np.floating] = np.float32
    predicts_labels = True
    fresh_evidence: bytes  # what is known of a device before its first window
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

    def judge(self, windows: NDArray[np.floating]) -> Columns:
        """What can be said of each window alone, in any order and on any machine."""
        return unjudged(len(windows))

    def score(self, windows: NDArray[np.floating]) -> Verdicts:
        found = self.judge(windows)
        return found["diagnosis"], found["confidence"]

    def follow(self, sequel: Sequel, evidence: NDArray[np.uint8]) -> Columns:
        """What depends on a device's past. `evidence` has a row a device, and is updated."""
        raise NotImplementedError


class CoreScorer(Scorer):
    """Each device's windows in turn, as the flight code would take them."""

    dtype = np.float64

    def __init__(self, model: LoadedModel) -> None:
        self._model, description = model, model.description
        self.data, self.signals = bytes(model), signals_of(model)
        self.window, self.period = model.window, description.period
        self.classes = [str(label) for label in model.classes]
        index = description.healthy
        self.healthy = healthy_among(self.classes) if index is None else self.classes[index]
        fresh = Evidence()
        fresh.reserve(1)
        self.fresh_evidence = fresh.states[0].tobytes()

    def follow(self, sequel: Sequel, evidence: NDArray[np.uint8]) -> Columns:
        windows = sequel.windows()
        windows[np.isinf(windows)] = np.nan  # a sample in doubt is missing, not out of range
        samples, slow = np.split(windows, [len(self.signals.channels)], axis=1)
        conditions = condition_means(slow, self._model.description.conditions)
        kept = Evidence()
        kept.states = evidence
        outputs = self._model.run(samples, conditions, runs=sequel.devices, evidence=kept)
        names = np.array([None if n is None else str(n) for n in self._model.state_names], object)
        return {
            "diagnosis": names[outputs.diagnosis],
            "confidence": outputs.confidence,
            "confirmed": names[outputs.confirmed],
        }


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
            version = self.facts["format"]
            shape = {"window": WINDOW, "period": PERIOD} if version == 1 else self.facts
            is_known = version in range(1, NETWORK_FORMAT + 1) and "period" in shape
            require(is_known, f"{name} may need a newer stefdi.")
            self.window, self.period = int(shape["window"]), float(shape["period"])
            self.classes = [str(label) for label in self.facts["classes"]]
            self.healthy = self.facts["healthy"] or healthy_among(self.classes)
            self._healthy = None if self.healthy is None else self.classes.index(self.healthy)
            probabilities, _ = self._run(np.ones((1, len(self.inputs), self.window)))
            fits = probabilities.shape == (1, len(self.classes))
        except StefdiError:
            raise
        except Exception:  # onnxruntime's own share no other base
            fits = False
        require(fits, f"{name} is neither a .stef file nor a network from `stefdi fleet train`.")
        self._states = [*self.classes, "unknown"]
        self.fresh_evidence = bytes(cusum.state_type(len(self._states)).itemsize)

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkScorer, (self.data,)

    def _run(self, windows: NDArray[np.floating]) -> list[NDArray[Any]]:
        """Up to `BATCH` windows' probabilities, and whether each is within the training range."""
        full = np.resize(windows, (BATCH, *windows.shape[1:])).astype(np.float32)
        return [each[: len(windows)] for each in self._session.run(None, {"windows": full})]

    def judge(self, windows: NDArray[np.floating]) -> Columns:
        found, faults = unjudged(len(windows)), np.full(len(windows), np.nan)
        diagnosis, confidence = found.values()
        # An inverter that sleeps gives no voltage or current, so the light alone tells of night.
        is_night = is_dark(windows) & ~np.isinf(windows).any(axis=(1, 2))
        diagnosis[is_night] = "dark"
        lit = np.flatnonzero(np.isfinite(windows).all(axis=(1, 2)) & ~is_night)
        lit = lit[~is_frozen(windows[lit])]
        names = np.array(self.classes, object)
        for start in range(0, len(lit), BATCH):
            rows = lit[start : start + BATCH]
            probabilities, is_known = self._run(windows[rows])
            is_known = is_known & np.isfinite(probabilities).all(axis=1)
            diagnosis[rows] = np.where(is_known, names[probabilities.argmax(axis=1)], "unknown")
            confidence[rows] = np.where(is_known, probabilities.max(axis=1), 0)
            if self._healthy is not None:
                faults[rows] = np.where(is_known, 1 - probabilities[:, self._healthy], np.nan)
        return {**found, "fault_probability": pa.array(faults, from_pandas=True)}

    def follow(self, sequel: Sequel, evidence: NDArray[np.uint8]) -> Columns:
        gold, states = sequel.gold, self._states
        said = pc.index_in(gold["diagnosis"], pa.array(states)).fill_null(cusum.NOTHING).to_numpy()
        confidence = np.where(said == len(self.classes), 1, gold["confidence"].to_numpy())
        # Where gold has no such probability, as in format 1, the confidence is a bound on it.
        bound = np.where(said == self._healthy, 1 - confidence, confidence)
        faults = gold["fault_probability"].to_numpy()
        confirmed = cusum.confirm(
            evidence.view(cusum.state_type(len(states)))[:, 0],
            sequel.devices,
            said,
            confidence,
            np.where(np.isnan(faults), bound, faults),
            self._healthy,
        )
        return {"confirmed": np.array([*states, None], object)[confirmed]}

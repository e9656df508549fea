"""A model file opened by the C core, run on batches of windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stefdi.core._native import ffi, lib
from stefdi.core.kinds import ModelKind
from stefdi.errors import StefdiError

Counts = NDArray[np.int16]

UNKNOWN: int = lib.STEFDI_UNKNOWN
INVALID: int = lib.STEFDI_INVALID
DARK: int = lib.STEFDI_DARK
NONE: int = lib.STEFDI_NONE
CERTAIN: int = lib.STEFDI_CERTAIN
MISSING: int = lib.STEFDI_MISSING
UNDER_RANGE: int = lib.STEFDI_UNDER_RANGE
OVER_RANGE: int = lib.STEFDI_OVER_RANGE
MID_COUNT: int = lib.STEFDI_MID_COUNT
MAX_COUNT: int = lib.STEFDI_MAX_COUNT
FORMAT_VERSION: int = lib.STEFDI_FORMAT_VERSION
MAX_MODEL_BYTES: int = lib.STEFDI_MAX_MODEL_BYTES
MIN_WINDOW: int = lib.STEFDI_MIN_WINDOW
MAX_WINDOW: int = lib.STEFDI_MAX_WINDOW
MAX_CHANNELS: int = lib.STEFDI_MAX_CHANNELS
MAX_CONDITIONS: int = lib.STEFDI_MAX_CONDITIONS
MAX_CLASSES: int = lib.STEFDI_MAX_CLASSES

NON_CLASSES = {UNKNOWN: "unknown", INVALID: "invalid", DARK: "dark"}
REFUSALS = {
    lib.STEFDI_NOT_A_MODEL: "it is not a stefdi model file",
    lib.STEFDI_NEWER_FORMAT: f"its format is not version {FORMAT_VERSION}; try a newer stefdi",
    lib.STEFDI_WRONG_SIZE: "it is cut short, or not the size that it states",
    lib.STEFDI_BAD_CRC: "it is damaged (its CRC does not match)",
    lib.STEFDI_MALFORMED: "it is malformed (it holds an impossible size or index)",
    lib.STEFDI_MISSING_STAGE: "it uses a stage that this build lacks; it may need a newer stefdi",
    lib.STEFDI_WRONG_ANSWER: "it does not give the known answers that it carries",
    lib.STEFDI_INCOMPATIBLE: "it is for other inputs than the task's",
}


def pointer(kind: str, array: NDArray[Any] | None) -> Any:
    """A C pointer that keeps the contiguous `array` alive."""
    return ffi.NULL if array is None else ffi.from_buffer(f"{kind}[]", array)


@dataclass(frozen=True)
class Input:
    """A channel or a condition, whose value is (count - MID_COUNT + offset) · 2^exponent."""

    name: str
    unit: str = ""
    exponent: int = 0
    offset: int = 0

    @property
    def header(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    def values(self, counts: ArrayLike) -> NDArray[np.float64]:
        return (np.asarray(counts, float) - MID_COUNT + self.offset) * 2.0**self.exponent

    def counts(self, values: ArrayLike) -> NDArray[np.float64]:
        """Not rounded, and not held within their range."""
        return np.asarray(values, float) / 2.0**self.exponent + MID_COUNT - self.offset


def _scales(inputs: Sequence[Input]) -> tuple[Any, Any]:
    gains = np.array([2.0**-entry.exponent for entry in inputs], float)
    offsets = np.array([entry.offset for entry in inputs], float)
    return pointer("double", gains), pointer("double", offsets)


def to_counts(values: NDArray[Any], inputs: Sequence[Input]) -> Counts:
    """Round `values`, shaped cases x inputs (x time), to ADC counts.

    NaN becomes `MISSING`, and what no count can hold `UNDER_RANGE` or `OVER_RANGE`.
    """
    values = np.ascontiguousarray(values, float)
    if values.shape[1] != len(inputs):
        raise StefdiError(f"Got {values.shape[1]} inputs where {len(inputs)} are needed.")
    counts = np.empty(values.shape, np.int16)
    length = values.shape[2] if values.ndim == 3 else 1
    lib.batch_to_counts(
        pointer("double", values), len(values), len(inputs), length, *_scales(inputs),
        pointer("int16_t", counts),
    )  # fmt: skip
    return counts


@dataclass(frozen=True)
class Outputs:
    """What the core made of each window, in its own integers."""

    verdicts: NDArray[np.uint16]
    scores: NDArray[np.int16]
    features: NDArray[np.int32]  # has no columns unless they were asked for

    @property
    def diagnosis(self) -> NDArray[np.uint16]:
        return self.verdicts[:, 0]

    @property
    def confidence(self) -> NDArray[np.float64]:
        return self.verdicts[:, 1] / CERTAIN

    @property
    def confirmed(self) -> NDArray[np.uint16]:
        return self.verdicts[:, 3]

    @property
    def probabilities(self) -> NDArray[np.float64]:
        odds = np.exp2(self.scores / 256)
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))


class Evidence:
    """The evidence of each run so far, kept from one batch to the next."""

    def __init__(self) -> None:
        self.states = np.empty((0, ffi.sizeof("stefdi_evidence")), np.uint8)

    def reserve(self, runs: int) -> Any:
        if runs > len(self.states):
            fresh = np.empty((max(runs, 2 * len(self.states)), self.states.shape[1]), np.uint8)
            lib.batch_reset(pointer("stefdi_evidence", fresh), len(fresh))
            fresh[: len(self.states)] = self.states
            self.states = fresh
        return pointer("stefdi_evidence", self.states)


class Engine:
    """An open model. Safe to share between threads, since each call has its own scratch."""

    def __init__(self, data: bytes, name: str = "The model") -> None:
        self.data = bytes(data)
        self.handle = ffi.new("stefdi_model *")
        status = lib.stefdi_model_open(self.handle, self.data, len(self.data))
        if status != lib.STEFDI_OK:
            raise StefdiError(f"{name} cannot be used: {REFUSALS[status]}.")
        self.window: int = self.handle.window
        self.channels: int = self.handle.channels
        self.conditions: int = self.handle.conditions
        self.classes: int = self.handle.classes
        self.healthy: int = self.handle.healthy
        self.features: int = self.handle.features
        self.work_words: int = self.handle.work_words
        self.crc: int = self.handle.crc
        is_monitor = lib.stefdi_forecast_watches(self.handle) != 0
        self.kind = ModelKind.MONITOR if is_monitor else ModelKind.CLASSIFIER
        # The samples of a channel in one period of the task: a monitor takes a row.
        self.period_samples = 1 if is_monitor else self.window

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.data,)

    def run(
        self,
        samples: Counts,
        conditions: Counts,
        runs: NDArray[np.integer] | None = None,
        evidence: Evidence | None = None,
        *,
        with_features: bool = False,
    ) -> Outputs:
        """Diagnose windows. `runs` numbers each window's run from 0, and turns the evidence on."""
        cases = len(samples)
        shapes = (cases, self.channels, self.window), (cases, self.conditions)
        if (samples.shape, conditions.shape) != shapes:
            raise StefdiError(f"Got shapes {samples.shape} and {conditions.shape}, not {shapes}.")
        stream, states = None, ffi.NULL
        if runs is not None and cases:
            stream = np.ascontiguousarray(runs, np.int64)
            if stream.shape != (cases,) or stream.min() < 0:
                raise StefdiError("Each window needs the number of its run.")
            states = (evidence or Evidence()).reserve(int(stream.max()) + 1)
        outputs = Outputs(
            np.empty((cases, 4), np.uint16),
            np.empty((cases, self.classes), np.int16),
            np.empty((cases, self.features if with_features else 0), np.int32),
        )
        lib.batch_diagnose(
            self.handle,
            cases,
            pointer("int16_t", np.ascontiguousarray(samples, np.int16)),
            pointer("int16_t", np.ascontiguousarray(conditions, np.int16)),
            pointer("int64_t", stream),
            states,
            ffi.new("int32_t[]", self.work_words),
            pointer("uint16_t", outputs.verdicts),
            pointer("int16_t", outputs.scores),
            pointer("int32_t", outputs.features if with_features else None),
        )
        return outputs

    def known_answers(self) -> list[tuple[int, int]]:
        """For each test window in the file, the digest that it states and the one computed here."""
        samples = ffi.new("int16_t[]", self.channels * self.window)
        work = ffi.new("int32_t[]", self.work_words)
        return [
            (
                lib.stefdi_answer_expected(self.handle, index),
                lib.stefdi_answer_compute(self.handle, index, samples, work),
            )
            for index in range(lib.stefdi_answer_count(self.handle))
        ]


class SingleWindow:
    """The shortest path from one window, in its units, to a diagnosis and a confidence."""

    def __init__(self, engine: Engine, inputs: Sequence[Input]) -> None:
        self._engine = engine
        self._gains, self._offsets = _scales(inputs)
        self._doubles = ffi.typeof("double[]")
        self._counts = ffi.typeof(f"int16_t[{engine.channels * engine.window + engine.conditions}]")
        self._work = ffi.typeof(f"int32_t[{engine.work_words}]")

    def __call__(self, values: NDArray[np.float64], conditions: list[float]) -> tuple[int, float]:
        """The caller has checked that `values` is contiguous, and both sizes."""
        packed = lib.batch_diagnose_one(
            self._engine.handle, ffi.from_buffer(self._doubles, values), conditions, self._gains,
            self._offsets, ffi.new(self._counts), ffi.new(self._work),
        )  # fmt: skip
        return packed & 255, (packed >> 8) / CERTAIN

"""A model file opened by the C core, run on batches of windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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
MAX_MODES: int = lib.STEFDI_MAX_MODES
MAX_SIBLINGS: int = lib.STEFDI_MAX_SIBLINGS
AT_LIMIT: int = lib.STEFDI_AT_LIMIT
NOMINAL_GAIN: int = lib.STEFDI_NOMINAL_GAIN

# By the core's numbers: why a window is unknown or invalid, or why a module is in alarm.
REASONS: dict[int, str] = {
    getattr(lib, name): name.removeprefix("STEFDI_REASON_").lower()
    for name in dir(lib)
    if name.startswith("STEFDI_REASON_")
}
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

    What is not finite becomes `MISSING`, and what no count can hold `UNDER_RANGE` or `OVER_RANGE`.
    """
    values = np.asarray(values)
    if values.ndim == 2 and 0 < values.strides[0] < values.strides[1]:
        # A reader's values lie channel by channel, and counts cost less to transpose than they do.
        return np.ascontiguousarray(to_counts(values.T[None], inputs)[0].T)
    values = np.ascontiguousarray(values, float)
    if values.shape[1] != len(inputs):
        raise StefdiError(f"Got {values.shape[1]} inputs where {len(inputs)} are needed.")
    counts = np.empty(values.shape, np.int16)
    length = values.shape[2] if values.ndim == 3 else 1
    lib.batch_to_counts(
        pointer("double", values),
        len(values),
        len(inputs),
        length,
        *_scales(inputs),
        pointer("int16_t", counts),
    )
    return counts


@dataclass(frozen=True)
class Outputs:
    """What the core made of each window, in its own integers."""

    verdicts: NDArray[np.uint16]
    scores: NDArray[np.int16]
    features: NDArray[np.int32]  # has no columns unless they were asked for
    details: NDArray[np.uint16]  # reason, channel, score and gain

    @classmethod
    def blank(cls, cases: int, classes: int, features: int) -> "Outputs":
        return cls(
            np.empty((cases, 4), np.uint16),
            np.zeros((cases, classes), np.int16),
            np.empty((cases, features), np.int32),
            np.empty((cases, 4), np.uint16),
        )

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
    def reason(self) -> NDArray[np.uint16]:
        return self.details[:, 0]

    @property
    def channel(self) -> NDArray[np.uint16]:
        """The input that is at fault, as an index into the channels and then the conditions, or
        `NONE`."""
        return self.details[:, 1]

    @property
    def score(self) -> NDArray[np.float64]:
        return self.details[:, 2] / AT_LIMIT

    @property
    def gain(self) -> NDArray[np.float64]:
        return self.details[:, 3] / NOMINAL_GAIN

    @property
    def probabilities(self) -> NDArray[np.float64]:
        odds = np.exp2(self.scores / 256)
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))


class Timeouts(NamedTuple):
    """After how many windows darkness, or missing data, is itself reported. 0 is never."""

    dark: int = 0
    missing: int = 0

    @classmethod
    def usual(cls, period_ms: int) -> "Timeouts":
        """The default timeouts for windows that last `period_ms`, which is 0 if it is not known."""
        timeouts = ffi.new("stefdi_timeouts *")
        lib.stefdi_usual_timeouts(timeouts, min(period_ms, 2**32 - 1))
        return cls(timeouts.dark, timeouts.missing)


def _grown(states: NDArray[np.uint8], count: int) -> NDArray[np.uint8]:
    if count <= len(states):
        return states
    return np.pad(states, ((0, max(count - len(states), len(states))), (0, 0)))


class Evidence:
    """What is remembered of each module and group, from one batch to the next."""

    def __init__(self, timeouts: Timeouts | None = None) -> None:
        self.timeouts = timeouts or Timeouts()
        self.states, self.trackers, self.groups = (
            np.empty((0, ffi.sizeof(f"stefdi_{name}")), np.uint8)
            for name in ("evidence", "tracker", "group")
        )

    def reserve(self, modules: int, groups: int = 0) -> None:
        known = len(self.states)
        self.states, self.trackers = _grown(self.states, modules), _grown(self.trackers, modules)
        self.groups = _grown(self.groups, groups)
        if fresh := len(self.states) - known:
            lib.batch_reset(pointer("stefdi_evidence", self.states[known:]), fresh)


def _as_structures(results: NDArray[np.void]) -> NDArray[np.uint8]:
    structures = np.zeros((len(results), ffi.sizeof("stefdi_result")), np.uint8)
    for name, field in ffi.typeof("stefdi_result").fields:
        if name in (results.dtype.names or ()):
            kind = f"u{ffi.sizeof(field.type)}" if field.type.kind == "primitive" else "i2"
            values = np.ascontiguousarray(results[name], kind).reshape(len(results), -1)
            structures[:, field.offset : field.offset + values[:1].nbytes] = values.view(np.uint8)
    return structures


def _history(
    cases: int, runs: NDArray[np.integer], periods: NDArray[np.integer] | None, evidence: Evidence
) -> dict[str, Any]:
    """The fields of a `batch_windows` that carry state."""
    if np.shape(runs) != (cases,) or np.min(runs) < 0:
        raise StefdiError("Each window needs the number of its run.")
    if periods is not None and (periods.shape != (cases, 2) or periods[:, 0].min() < 0):
        raise StefdiError("Each window needs the number of its group and its period.")
    evidence.reserve(int(np.max(runs)) + 1, 0 if periods is None else int(periods[:, 0].max()) + 1)
    return {
        "module": pointer("int64_t", np.ascontiguousarray(runs, np.int64)),
        "periods": pointer(
            "int64_t", None if periods is None else np.ascontiguousarray(periods, np.int64)
        ),
        "evidence": pointer("stefdi_evidence", evidence.states),
        "trackers": pointer("stefdi_tracker", evidence.trackers),
        "groups": pointer("stefdi_group", evidence.groups),
        "timeouts": tuple(evidence.timeouts),
    }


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
        # Only a matched filter has modes. It also follows each module's gain, and uses siblings.
        self.has_modes: bool = self.handle.modes != ffi.NULL
        self.kind = ModelKind.of(self.handle.stages[0])
        # How many samples of each channel the flight task takes in one period.
        self.period_samples = 1 if self.kind.takes_rows else self.window

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.data,)

    def run(
        self,
        samples: NDArray[Any],
        conditions: Counts,
        runs: NDArray[np.integer] | None = None,
        evidence: Evidence | None = None,
        *,
        periods: NDArray[np.integer] | None = None,
        channels: Sequence[Input] | None = None,
        results: NDArray[np.void] | None = None,
        with_features: bool = False,
    ) -> Outputs:
        """Diagnose windows, which are in counts unless `channels` gives their scales.

        `runs` numbers each window's module from 0, and turns the evidence on. `periods` gives each
        window's group, numbered from 0, and its period there; siblings must be next to each other.
        `results`, with fields as in a `stefdi_result`, go to the evidence in place of the stages'.
        """
        cases = len(samples)
        shapes = (cases, self.channels, self.window), (cases, self.conditions)
        if (samples.shape, conditions.shape) != shapes:
            raise StefdiError(f"Got shapes {samples.shape} and {conditions.shape}, not {shapes}.")
        outputs = Outputs.blank(cases, self.classes, self.features if with_features else 0)
        fields = {
            "conditions": pointer("int16_t", np.ascontiguousarray(conditions, np.int16)),
            "verdicts": pointer("uint16_t", outputs.verdicts),
            "details": pointer("uint16_t", outputs.details),
            "scores": pointer("int16_t", outputs.scores),
            "features": pointer("int32_t", outputs.features if with_features else None),
        }
        if channels is None:
            fields["samples"] = pointer("int16_t", np.ascontiguousarray(samples, np.int16))
        else:
            most = 1 if periods is None or not self.has_modes else MAX_SIBLINGS
            fields["values"] = pointer("double", np.ascontiguousarray(samples, float))
            fields["gain"], fields["offset"] = _scales(channels)
            fields["counts"] = ffi.new("int16_t[]", most * self.channels * self.window)
        if results is not None:
            if runs is None or periods is not None or len(results) != cases:
                raise StefdiError("Results from elsewhere need a run each, and no siblings.")
            fields["results"] = pointer("stefdi_result", _as_structures(results))
        if runs is not None and cases:
            fields |= _history(cases, runs, periods, evidence or Evidence())
        lib.batch_diagnose(
            self.handle,
            ffi.new("batch_windows *", {"cases": cases, **fields}),
            ffi.new("int32_t[]", lib.stefdi_group_work_words(self.handle, MAX_SIBLINGS)),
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
            self._engine.handle,
            ffi.from_buffer(self._doubles, values),
            conditions,
            self._gains,
            self._offsets,
            ffi.new(self._counts),
            ffi.new(self._work),
        )
        return packed & 255, (packed >> 8) / CERTAIN

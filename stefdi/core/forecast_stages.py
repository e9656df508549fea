"""The forecaster's section, and reading what it leaves in the features. See docs/model-file.md."""

import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import Engine, lib
from stefdi.core.kinds import ModelKind
from stefdi.core.modelfile import stages_of
from stefdi.core.sections import Kind, Section
from stefdi.support.arrays import Integers

LIMITS = ("healthy", "no reading", "above the pack", "high", "low", "below the pack")
HIGH: int = lib.STEFDI_HIGH
FORECAST_ONE: int = lib.STEFDI_FORECAST_ONE
NOT_NOW: int = lib.STEFDI_NOT_NOW
MAX_HORIZON = NOT_NOW - 1
MAX_PERSISTENCE = 127
MAX_TERMS = 255
MAX_FEATURES: int = lib.STEFDI_MAX_FEATURES
WARNED, CROSSING, NOW = range(3)  # a watch's features; its forecasts follow
_HEADER = struct.Struct(">BB?BH")
_DEVIATION = struct.Struct(">BBBH")
_MEANS, _CELL = struct.Struct(">BHH"), struct.Struct(">bhH")
_TARGET = struct.Struct(">hhhhBB")


class Deviation(NamedTuple):
    """A channel's last sample less the mean of its last `span`, in counts times 2^(8 - shift), and
    held within `limit` either way."""

    channel: int
    span: int
    shift: int
    limit: int


class Limits(NamedTuple):
    """A target's limits, in counts. `below` and `above` are distances from the pack's median."""

    low: int
    high: int
    below: int = -32768
    above: int = 32767


@dataclass(frozen=True)
class Target:
    """Its change at each step is Σ input · weight, in counts times 2^(16 + shift)."""

    limits: Limits
    inputs: list[int]
    weights: Integers  # horizon x inputs
    shift: int


@dataclass(frozen=True)
class ForecasterStage:
    is_pack: bool
    persistence: int
    inputs: list[Deviation]
    targets: list[Target]  # the model's first channels; in a pack, all with the first's weights

    @property
    def horizon(self) -> int:
        return len(self.targets[0].weights)

    def section(self) -> Section:
        counts = self.horizon, len(self.targets), self.is_pack, self.persistence, len(self.inputs)
        parts = [_HEADER.pack(*counts), *(_DEVIATION.pack(*each) for each in self.inputs)]
        for index, target in enumerate(self.targets):
            parts.append(_TARGET.pack(*target.limits, len(target.inputs), target.shift))
            parts.append(bytes(target.inputs))
            if index == 0 or not self.is_pack:
                parts.append(target.weights.astype(">i2").tobytes())
        return Section(Kind.FORECASTER, b"".join(parts))

    @classmethod
    def read(cls, body: bytes) -> "ForecasterStage":
        """Parse a section that the core has accepted."""
        horizon, count, is_pack, persistence, inputs = _HEADER.unpack_from(body)
        at = _HEADER.size + inputs * _DEVIATION.size
        deviations = [Deviation(*each) for each in _DEVIATION.iter_unpack(body[_HEADER.size : at])]
        targets = []
        for index in range(count):
            *limits, terms, shift = _TARGET.unpack_from(body, at)
            at += _TARGET.size + terms
            own = list(body[at - terms : at])
            if index == 0 or not is_pack:
                weights = np.frombuffer(body, ">i2", horizon * terms, at).reshape(horizon, terms)
                at += weights.nbytes
            targets.append(Target(Limits(*limits), own, weights.astype(np.int64), shift))
        return cls(is_pack, persistence, deviations, targets)


class PackMeans(NamedTuple):
    """Bounds on the mean offsets of a pack's cells. This stage may follow a pack's forecaster."""

    stride: int
    reach: int
    norm: int
    cells: NDArray[Any]  # cells x (pattern, usual distance, bound)

    def section(self) -> Section:
        cells = (_CELL.pack(*map(int, cell)) for cell in self.cells)
        return Section(Kind.PACK_MEANS, _MEANS.pack(*self[:3]) + b"".join(cells))


def forecaster_of(engine: Engine) -> ForecasterStage | None:
    """Returns None for a model of another kind."""
    if engine.kind is not ModelKind.FORECASTER:
        return None
    return ForecasterStage.read(stages_of(engine.data)[0].body)


class Watches:
    """The core's features for some steps, each property shaped steps x watches."""

    def __init__(self, features: NDArray[np.int32], horizon: int) -> None:
        self._words = features.reshape(len(features), -1, NOW + 1 + horizon)

    @property
    def warned(self) -> NDArray[np.int32]:
        """The limit that each watch warns of, as an index into `LIMITS`."""
        return self._words[..., WARNED]

    @property
    def is_crossing(self) -> NDArray[np.bool_]:
        return np.asarray(self._words[..., CROSSING] != 0)

    @property
    def steps(self) -> NDArray[np.int32]:
        return NOT_NOW - self._words[..., CROSSING] % 256

    @property
    def counts(self) -> NDArray[np.float64]:
        """The forecasts, with a last axis for now and each step ahead. NaN means no reading."""
        words = self._words[..., NOW:]
        return np.where(words == lib.STEFDI_NO_FORECAST, np.nan, words / FORECAST_ONE)

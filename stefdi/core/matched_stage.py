"""The matched-filter stage's bytes. docs/model-file.md is the specification."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.sections import Kind, Section

KNOTS = 5
SWEEP_BLOCK = 8  # the samples that are summed together
SCALE_ONE = 4096
SHAPE_NORM = 16384
OFFSET_STEP = 4
TREND_ONE = 65536  # an octave of gain, or a stretch of 1
BOUND_STEP = 256  # of a trend's bound
SWAY_STEP = 8
REACH_ONE = 8  # a bin
RESPONSE_ONE = 2**26  # of stretch; a gain's is 2^24
MEASURED = ("scale", "noise", "spread", "sway", "misfit", "strongest", "timing")

_HEADER = struct.Struct(">6B3Hh14B")
_RESPONSE = struct.Struct(">4hH")
_SHAPE = struct.Struct(f">BB?{KNOTS}h")
_MODE = struct.Struct(">hbBBB")


class Binning(NamedTuple):
    """How a window becomes time bins."""

    light: int
    skip: int
    bins: int
    bin_shift: int
    width: int
    white_scale: int
    max_lost: int
    dark_feature: int
    reach: int


class Limits(NamedTuple):
    """What the sensors' tolerances allow."""

    sway: int = 0
    sway_fall: int = 0
    level_floor: int = 0
    shape_floor: int = 0
    tolerance: int = 0
    weight: int = 0
    rate: int = 0
    light_slack: int = 0
    gain_fall: int = 0
    gain_rise: int = 0
    sibling_fall: int = 0
    sibling_rise: int = 0
    stretch_bound: int = 0


class Response(NamedTuple):
    """For d = a condition's feature - `centre`: the gain is 2^(d·gain / 2^24), and the sweep
    stretches by d·stretch / 2^26."""

    centre: int
    gain: int
    stretch: int
    typical: int
    agreement: int


def hinges(bins: int, first_knot: int) -> NDArray[np.int64]:
    """Bins x knots: what a shape is a weighted sum of."""
    return np.maximum(first_knot + np.arange(KNOTS) - np.arange(bins)[:, None], 0)


class Shape(NamedTuple):
    first_knot: int
    misfit: int
    weights: tuple[int, ...]

    @property
    def is_wide(self) -> bool:
        """Whether it needs its outer knots, which cost the core two more multiplies."""
        return bool(self.weights[0] or self.weights[-1])

    def curve(self, bins: int) -> NDArray[np.float64]:
        return np.asarray(hinges(bins, self.first_knot) @ self.weights / SHAPE_NORM)


class Mode(NamedTuple):
    """Its level is `level` times the scale, plus `offset` times `OFFSET_STEP`."""

    level: int
    offset: int
    shape: int
    label: int
    prior: int


@dataclass(frozen=True)
class MatchedFilter:
    binning: Binning
    limits: Limits
    responses: tuple[Response, ...]
    probe: Shape
    shapes: tuple[Shape, ...]
    modes: tuple[Mode, ...]

    def feature(self, name: str) -> int:
        return len(self.responses) + MEASURED.index(name)

    @property
    def correlations(self) -> slice:
        """Where those are among the features."""
        first = len(self.responses) + len(MEASURED)
        return slice(first, first + len(self.shapes))

    def section(self) -> Section:
        counts = len(self.shapes), len(self.modes)
        parts = [
            _HEADER.pack(*self.binning[:4], *counts, *self.binning[4:], *self.limits),
            *(_RESPONSE.pack(*each) for each in self.responses),
            *(_SHAPE.pack(*s[:2], s.is_wide, *s.weights) for s in (self.probe, *self.shapes)),
            *(_MODE.pack(*each) for each in self.modes),
        ]
        return Section(Kind.MATCHED_FILTER, b"".join(parts))

    @classmethod
    def parse(cls, body: bytes) -> "MatchedFilter":
        """From a section that the core has accepted."""
        header = _HEADER.unpack_from(body)
        modes_at = len(body) - header[5] * _MODE.size
        shapes_at = modes_at - (1 + header[4]) * _SHAPE.size
        probe, *shapes = (
            Shape(first_knot, misfit, tuple(weights))
            for first_knot, misfit, _, *weights in _SHAPE.iter_unpack(body[shapes_at:modes_at])
        )
        return cls(
            Binning(*header[:4], *header[6:11]),
            Limits(*header[11:]),
            tuple(
                Response(*each) for each in _RESPONSE.iter_unpack(body[_HEADER.size : shapes_at])
            ),
            probe,
            tuple(shapes),
            tuple(Mode(*each) for each in _MODE.iter_unpack(body[modes_at:])),
        )

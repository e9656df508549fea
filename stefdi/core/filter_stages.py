"""The filters' stage and the linear head, and their sections' bytes. See docs/model-file.md."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MID_COUNT
from stefdi.core.sections import Kind, Section
from stefdi.core.stages import SCALER_ENTRY, Scaler
from stefdi.support.arrays import Integers

Taps = tuple[int, int, int, int]  # offsets: two points that are added, then two that are subtracted

LEVEL: Taps = (0, 0, 0, 0)  # the series itself
SLOPE: Taps = (0, 1, 0, 0)
CURVATURE: Taps = (0, 2, 1, 1)
FILTER = struct.Struct(">5BHHB")
POOLING = struct.Struct(">BBh")
LINEAR_HEADER = struct.Struct(">HB")
BIAS_BYTES = 3


class Statistic(IntEnum):
    COUNT_ABOVE = 0
    SUM = 1
    DEVIATION = 2
    HIGHEST = 3
    LOWEST = 4


class Pooling(NamedTuple):
    """One feature: a statistic of a filter's responses, shifted right."""

    statistic: Statistic
    shift: int = 0
    threshold: int = 0


class Filter(NamedTuple):
    channel: int
    halvings: int  # how many times its stage's series is halved before it is read
    taps: Taps
    start: int
    places: int
    poolings: tuple[Pooling, ...] = ()

    def responses(self, series: NDArray[Any]) -> NDArray[Any]:
        """Apply the filter to a series that is already halved, with time on its last axis."""
        a, b, c, d = (series[..., self.start + tap :][..., : self.places] for tap in self.taps)
        return np.asarray(a - MID_COUNT if self.taps == LEVEL else a + b - c - d)


def halved(series: NDArray[Any]) -> NDArray[np.int32]:
    even = series.shape[-1] // 2 * 2
    return np.asarray((series[..., 0:even:2].astype(np.int32) + series[..., 1:even:2]) >> 1)


def filter_sections(filters: Sequence[Filter], block_shift: int) -> list[Section]:
    """A stage for each channel. `filters` are in order of channel, and then of halvings."""
    sections = []
    for channel, own in groupby(filters, lambda each: each.channel):
        body, done = bytearray([channel, block_shift]), 0
        for _, halvings, taps, start, places, poolings in own:
            body += FILTER.pack(halvings - done, *taps, start, places, len(poolings))
            body += b"".join(POOLING.pack(*pooling) for pooling in poolings)
            done = halvings
        sections.append(Section(Kind.FILTERS, bytes(body)))
    return sections


def filters_in(body: bytes) -> Iterator[Filter]:
    """Parse a section that the core has accepted."""
    at, halvings = 2, 0
    while at < len(body):
        more, a, b, c, d, start, places, count = FILTER.unpack_from(body, at)
        halvings += more
        at += FILTER.size + count * POOLING.size
        entries = POOLING.iter_unpack(body[at - count * POOLING.size : at])
        poolings = tuple(Pooling(Statistic(kind), *rest) for kind, *rest in entries)
        yield Filter(body[0], halvings, (a, b, c, d), start, places, poolings)


@dataclass(frozen=True)
class LinearHead:
    """Adds bias + (weights · inputs >> shift) to each output. An input is the scaler's >> 8."""

    scaler: Scaler
    weights: Integers  # classes x inputs, in 8 bits
    bias: Integers  # in 24 bits
    shift: int

    def section(self) -> Section:
        body = LINEAR_HEADER.pack(len(self.scaler.index), self.shift) + bytes(self.scaler)
        for bias, weights in zip(self.bias.tolist(), self.weights, strict=True):
            body += bias.to_bytes(BIAS_BYTES, "big", signed=True)
            body += weights.astype(np.int8).tobytes()
        return Section(Kind.LINEAR, body)

    @classmethod
    def read(cls, body: bytes) -> "LinearHead":
        """Parse a section that the core has accepted."""
        inputs, shift = LINEAR_HEADER.unpack_from(body)
        at = LINEAR_HEADER.size + inputs * SCALER_ENTRY.size
        entries = np.array(list(SCALER_ENTRY.iter_unpack(body[LINEAR_HEADER.size : at])), np.int64)
        rows = np.frombuffer(body, np.int8, offset=at).reshape(-1, BIAS_BYTES + inputs)
        bias = [int.from_bytes(row[:BIAS_BYTES].tobytes(), "big", signed=True) for row in rows]
        return cls(Scaler(*entries.T), rows[:, BIAS_BYTES:].astype(np.int64), np.array(bias), shift)

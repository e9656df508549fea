"""A channel shortened to the means of blocks, and its points as features (features/series.c)."""

from collections.abc import Sequence
from typing import NamedTuple

from stefdi.core.engine import MAX_COUNT, MID_COUNT
from stefdi.flight.fpga.program import Output, When
from stefdi.flight.fpga.stages.window import Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, bounds, equal, select, within


def _average(row: Row, count: Number, shift: Number, mask: Number) -> Sequence[Number]:
    before = row.recall(1, 0, MAX_COUNT << bounds(shift)[1])
    block = select(equal(row.sample & mask, 0), 0, before) + count
    return within(block >> shift, 0, MAX_COUNT), block


def _halve(_: Row, older: Number, newer: Number) -> Sequence[Number]:
    return [within((older + newer) >> 1, 0, MAX_COUNT)]


def _centre(_: Row, point: Number) -> Sequence[Number]:
    return [point - MID_COUNT]


class Series(NamedTuple):
    latest: Output
    shift: int  # a point stands for 2^this samples
    points: int

    @classmethod
    def of(cls, window: Window, channel: int, shift: int) -> "Series":
        latest, points = window.counts(channel), window.length >> shift
        if shift:
            rows, when = [(latest, shift, (1 << shift) - 1)], When(0, (points << shift) - 1)
            latest = window.add(_average, rows, when, point_shift=shift)[0]
        return cls(latest, shift, points)

    def halved(self, window: Window) -> "Series":
        shift, points = self.shift + 1, self.points // 2
        when = When.of_points(0, points, shift)
        task = window.add(_halve, [self.stretch(2)], when, point_shift=shift)
        return Series(task[0], shift, points)

    def stretch(self, length: int) -> list[Output]:
        """The latest points, oldest first."""
        return [self.latest.aged(age) for age in reversed(range(length))]

    def when(self, first: int, count: int | None = None) -> When:
        """At each of `count` points from `first`, or to the end."""
        return When.of_points(first, self.points - first if count is None else count, self.shift)


def points(window: Window, body: bytes) -> None:
    series = Series.of(window, *body)
    window.features += [
        window.add(_centre, [[series.latest]], series.when(index, 1))[0]
        for index in range(series.points)
    ]

"""Each new point completes a stretch, which is compared with each shapelet (shapelets.c)."""

from collections.abc import Sequence

from stefdi.core.engine import MAX_COUNT
from stefdi.core.shapelet_stages import Distance, Shapelet, shapelets_in
from stefdi.flight.fpga.fixed import divide
from stefdi.flight.fpga.program import Operand, Task
from stefdi.flight.fpga.stages.series import Series
from stefdi.flight.fpga.stages.window import Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, bit_length, bounds, equal, magnitude, select, within

FULL_RANGE = 255  # that a stretch is scaled to
RECIPROCAL_BITS = 24
FEATURE_BITS = 15


def _nearest(row: Row, distance: Number, shift: Number, length: Number) -> Sequence[Number]:
    """The least distance so far, and its first place."""
    least, place = row.recall(0, *bounds(distance)), row.recall(1, *bounds(row.sample))
    is_nearer = row.is_fresh | (distance < least)
    here = (row.sample >> shift) - (length - 1)
    return select(is_nearer, distance, least), select(is_nearer, here, place)


def _moving_mean(
    row: Row, newest: Number, dropped: Number, full_from: Number, reciprocal: Number
) -> Sequence[Number]:
    most = MAX_COUNT * -(-(1 << RECIPROCAL_BITS) // (bounds(reciprocal)[0] - 1))
    change = newest - select(row.sample > full_from, dropped, 0)
    stretch = within(select(row.is_fresh, 0, row.recall(1, 0, most)) + change, 0, most)
    return within((stretch * reciprocal) >> RECIPROCAL_BITS, 0, MAX_COUNT), stretch


def _slide_by_count(
    row: Row, point: Number, level: Number, mean: Number, shift: Number, length: Number
) -> Sequence[Number]:
    return _nearest(row, row.total(magnitude(point - level - mean)), shift, length)


def _range(row: Row, point: Number) -> Sequence[Number]:
    low, high = row.least(point), row.greatest(point)
    span = within(high - low, 0, MAX_COUNT) | equal(high, low)
    left = 16 - bit_length(within(span, 1, MAX_COUNT))
    return low, left, divide(FULL_RANGE << 16, within(span << left, 1 << 15, 0xFFFF), 9) + 1


def _slide_by_range(
    row: Row,
    point: Number,
    shape: Number,
    low: Number,
    left: Number,
    scale: Number,
    shift: Number,
    length: Number,
) -> Sequence[Number]:
    above = within(within(point - low, 0, MAX_COUNT) << left, 0, 0xFFFF)
    miss = ((above * scale) >> 16) - shape
    return _nearest(row, row.total(within(miss * miss, 0, 1 << 18)), shift, length)


def _mean_distance(_: Row, least: Number, is_squared: Number, length: Number) -> Sequence[Number]:
    return [divide(select(is_squared, least >> 1, least << 2), length, FEATURE_BITS)]


def _slide(window: Window, series: Series, shapelet: Shapelet) -> Task:
    length = len(shapelet.points)
    stretch, when = series.stretch(length), series.when(length - 1)
    pairs = zip(stretch, shapelet.points, strict=True)
    rows: list[list[Operand]]
    if shapelet.distance is Distance.BY_RANGE:
        scaling = window.add(_range, [[point] for point in stretch], when).outputs(3)
        rows = [[point, shape, *scaling, series.shift, length] for point, shape in pairs]
        return window.add(_slide_by_range, rows, when)
    mean: Operand = 0
    if shapelet.distance is Distance.BY_SHAPE:
        ends = series.latest, series.latest.aged(length)
        moving = *ends, when.first, (1 << RECIPROCAL_BITS) // length + 1
        mean = window.add(_moving_mean, [moving], series.when(0))[0]
    rows = [
        [point, shapelet.base + (shape << shapelet.step_shift), mean, series.shift, length]
        for point, shape in pairs
    ]
    return window.add(_slide_by_count, rows, when)


def shapelets(window: Window, body: bytes) -> None:
    series = Series.of(window, *body[:2])
    for shapelet in shapelets_in(body):
        least, place = _slide(window, series, shapelet).outputs(2)
        row = least, int(shapelet.distance is Distance.BY_RANGE), len(shapelet.points)
        window.features += [window.add(_mean_distance, [row])[0], place]

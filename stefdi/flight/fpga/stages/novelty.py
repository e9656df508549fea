"""Novelty bounds that all classes share, as the shapelet methods' do (heads/novelty.c)."""

import struct
from collections.abc import Sequence

from stefdi.core.engine import NONE
from stefdi.flight.fpga.fixed import clamp
from stefdi.flight.fpga.program import Operand
from stefdi.flight.fpga.stages.doubts import MAX_SCORE, SCORE_BITS, Rank, doubt, score_of
from stefdi.flight.fpga.stages.window import NoHardwareError, Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, select

HEADER, DIMENSION = struct.Struct(">HB"), struct.Struct(">HBhB")
SLACK = 4  # it has as long as the forest takes
WIDTH_BITS = 8


def _check_bounds(
    row: Row, feature: Number, channel: Number, precedence: Number, *bounds: Number
) -> Sequence[Number]:
    """The first dimension that is missed gives the score."""
    origin, shift, low, high, width = bounds
    steps = (feature - origin) >> shift
    miss = select(steps > high, steps - high, low - steps)
    packed = (precedence << SCORE_BITS | clamp(miss, 0, MAX_SCORE)) << WIDTH_BITS | width
    first = row.greatest(select(miss > 0, packed, 0))
    whole = (first & (1 << WIDTH_BITS) - 1) + 1
    score = score_of(whole + 2 * (first >> WIDTH_BITS & MAX_SCORE), whole)
    return [doubt(first > 0, Rank.NOVELTY, score, channel)]


def novelty(window: Window, body: bytes) -> None:
    modes = HEADER.size + HEADER.unpack_from(body)[1] * DIMENSION.size
    dimensions = list(DIMENSION.iter_unpack(body[HEADER.size : modes]))
    box = body[modes + 2 * window.classes :]
    if body[modes : modes + 2 * window.classes] != b"\0\1" * window.classes:
        raise NoHardwareError("has bounds for each class")
    if any(allowance for _, allowance, _, _ in dimensions):
        raise NoHardwareError("depends on the noise")
    channel = window.bounded if window.bounded < window.channels else NONE
    window.bounded += 1
    rows: list[Sequence[Operand]] = []
    for index, (feature, _, origin, shift) in enumerate(dimensions):
        low, high = box[2 * index : 2 * index + 2]
        bounds = origin, shift, low, high, max(high - low, ~(high - low))
        rows.append([window.features[feature], channel, len(dimensions) - index, *bounds])
    window.doubts.append(window.add(_check_bounds, rows, slack=SLACK)[0])

"""The conditions, which come with the last sample (features/conditions.c)."""

import struct
from collections.abc import Sequence

from stefdi.core.engine import MID_COUNT
from stefdi.flight.fpga.fixed import log2
from stefdi.flight.fpga.stages.doubts import Rank, doubt, score_of
from stefdi.flight.fpga.stages.window import Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, magnitude, select


def _condition(
    _: Row, count: Number, index: Number, is_light: Number, dark_below: Number, *range_: Number
) -> Sequence[Number]:
    lowest, span = range_
    centred = count - MID_COUNT
    above = centred - lowest
    score = score_of(magnitude(2 * above - span), span)
    return (
        select(is_light, log2(magnitude(centred)) >> 2, centred),
        doubt((above < 0) | (above > span), Rank.CONDITION, score, index),
        doubt(is_light & (centred < dark_below), Rank.DARK),
    )


def conditions(window: Window, body: bytes) -> None:
    rules = struct.iter_unpack(">?hHh", body)
    for index, (is_light, lowest, span, dark_below) in enumerate(rules, window.channels):
        row = window.counts(index), index, int(is_light), dark_below, lowest, span
        feature, outside, dark = window.add(_condition, [row]).outputs(3)
        window.features.append(feature)
        window.doubts += [outside, dark]
        window.darks += [dark] * is_light

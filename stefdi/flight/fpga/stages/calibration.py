"""From a head's outputs to a class, its probability and the scores (heads/calibration.c)."""

import struct
from collections.abc import Sequence

from stefdi.core.engine import CERTAIN, MAX_CLASSES
from stefdi.flight.fpga.fixed import EXP2_TABLE, clamp, divide, exp2, minimum
from stefdi.flight.fpga.stages.window import NoHardwareError, Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, bounds, look_up, select, within

OUTPUT_LIMIT = 1 << 23
MAX_LAG = 32767
NEGLIGIBLE = 12 * 256
ODDS_ONE = 1 << 14
INDEX_BITS = (MAX_CLASSES - 1).bit_length()
# By sixteenths of a bit behind the best class.
ODDS = [EXP2_TABLE[16 - lag % 16] >> (lag // 16 + 1) for lag in range(NEGLIGIBLE // 16 + 1)]


def _sharpen(_: Row, output: Number, *, sharpness: int) -> Sequence[Number]:
    return [(clamp(output, -OUTPUT_LIMIT, OUTPUT_LIMIT - 1) * sharpness) >> 24]


def _best(row: Row, score: Number, rank: Number) -> Sequence[Number]:
    """The rank falls with the class's index, so that the first of equals wins."""
    best = row.greatest((score << INDEX_BITS) + rank)
    return best >> INDEX_BITS, MAX_CLASSES - 1 - (best & (MAX_CLASSES - 1))


def _lag(best: Number, score: Number) -> Number:
    return within(best - score, 0, bounds(best)[1] - bounds(score)[0])


def _confidence(row: Row, best: Number, score: Number) -> Sequence[Number]:
    lag = _lag(best, score)
    odds = look_up(ODDS, within(lag + 8, 0, NEGLIGIBLE + 7) >> 4)
    summed = within(row.total(select(lag < NEGLIGIBLE, odds, 0)), ODDS_ONE, MAX_CLASSES * ODDS_ONE)
    return [divide(CERTAIN * ODDS_ONE, summed, 16)]


def _score(_: Row, best: Number, score: Number) -> Sequence[Number]:
    return [-minimum(_lag(best, score), MAX_LAG)]


def calibration(window: Window, body: bytes) -> None:
    _, slope, _, log_sharpness, _ = struct.unpack(">HBhhh", body)
    if slope:
        raise NoHardwareError("depends on the noise")
    sharpness = exp2(4 * log_sharpness)
    scores = [window.add(_sharpen, [[each]], sharpness=sharpness)[0] for each in window.outputs]
    ranked = [(score, MAX_CLASSES - 1 - index) for index, score in enumerate(scores)]
    best, window.diagnosis = window.add(_best, ranked).outputs(2)
    window.confidence = window.add(_confidence, [[best, score] for score in scores])[0]
    window.scores = [window.add(_score, [[best, score]])[0] for score in scores]

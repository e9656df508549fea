"""The core's fixed-point helpers (csrc/numeric/fixed.c) and its divisions, for wires."""

from collections.abc import Sequence
from itertools import pairwise
from math import log2 as exact_log2

from stefdi.core.stages import FEATURE_LIMIT
from stefdi.flight.fpga.wires import (
    Number,
    bit_length,
    bounds,
    is_negative,
    look_up,
    select,
    within,
)

LOG_BITS = 12
LOG_ONE = 1 << LOG_BITS
LOG2_TABLE = [round(LOG_ONE * exact_log2(1 + i / 16)) for i in range(17)]
EXP2_TABLE = [round(16384 * 2 ** (i / 16)) for i in range(17)]


def minimum(a: Number, b: Number) -> Number:
    return within(select(a < b, a, b), *map(min, bounds(a), bounds(b)))


def maximum(a: Number, b: Number) -> Number:
    return within(select(a < b, b, a), *map(max, bounds(a), bounds(b)))


def clamp(value: Number, low: int, high: int) -> Number:
    return within(select(value < low, low, select(value > high, high, value)), low, high)


def saturate(value: Number) -> Number:
    return clamp(value, ~FEATURE_LIMIT, FEATURE_LIMIT)


def absolute(value: Number) -> Number:
    return within(select(is_negative(value), -value, value), 0, max(map(abs, bounds(value))))


def with_sign_of(signed: Number, size: Number) -> Number:
    return select(is_negative(signed), -size, size)


def divide(dividend: Number, divisor: Number, bits: int, scale: int = 0) -> Number:
    """(dividend · 2^scale) // divisor, or the most that `bits` hold.

    Neither is negative, `divisor` is not 0, and `scale` is at most `bits`.
    """
    if isinstance(divisor, int):
        return minimum(divide_by(dividend << scale, divisor), (1 << bits) - 1)
    top = dividend >> (bits - scale)
    overflows, remainder = top >= divisor, within(top, 0, divisor.high - 1)
    quotient: Number = 0
    for bit in reversed(range(bits)):
        widened = remainder << 1 | ((dividend >> (bit - scale)) & 1 if bit >= scale else 0)
        difference = widened - divisor
        is_short = is_negative(difference)
        remainder = within(select(is_short, widened, difference), 0, divisor.high - 1)
        quotient = quotient << 1 | is_short
    return select(overflows, (1 << bits) - 1, (1 << bits) - 1 - quotient)


def divide_by(dividend: Number, divisor: int) -> Number:
    """Exactly, by a reciprocal that is rounded up. `dividend` is not negative."""
    shift = bounds(dividend)[1].bit_length() + (divisor - 1).bit_length()
    return (dividend * -(-(1 << shift) // divisor)) >> shift


def _interpolate(table: Sequence[int], position: Number) -> Number:
    steps = [above - below for below, above in pairwise(table)]
    index = position >> 8
    return look_up(table[:-1], index) + ((look_up(steps, index) * (position & 255)) >> 8)


def log2(value: Number) -> Number:
    whole = bit_length(value >> 1)
    fraction = ((value << LOG_BITS) >> whole) & (LOG_ONE - 1)
    return whole * LOG_ONE + _interpolate(LOG2_TABLE, fraction)


def exp2(logarithm: int) -> int:
    if logarithm < 0:
        return 0
    mantissa, _ = bounds(_interpolate(EXP2_TABLE, logarithm % LOG_ONE))
    return (mantissa << 16) >> (30 - logarithm // LOG_ONE)

"""The four STE-Prony features, in the core's two precisions (prony.c and short_prony.c)."""

import operator
import struct
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from stefdi.core.engine import MID_COUNT
from stefdi.flight.fpga.fixed import (
    LOG_ONE,
    absolute,
    clamp,
    divide,
    divide_by,
    log2,
    maximum,
    saturate,
    with_sign_of,
)
from stefdi.flight.fpga.program import When
from stefdi.flight.fpga.stages.window import Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import (
    Number,
    bit_length,
    bounds,
    equal,
    magnitude,
    select,
    total,
    tree,
    within,
)

WORD = (1 << 32) - 1
SINGULAR_BELOW, SHORT_SINGULAR_BELOW = 256, 16384
SHORT_ENERGY_BITS = 14


class Sums(NamedTuple):
    """rjk is the sum of e[i - j] · e[i - k], over i from 2."""

    r01: Number
    r02: Number
    r11: Number
    r12: Number
    r22: Number
    spread: Number  # the count times the variance, about the mean rounded down
    trapezoid: Number  # twice the trapezoid sum

    @classmethod
    def of(cls, energy: Sequence[Number]) -> "Sums":
        squares, next_to, apart = (
            [a * b for a, b in zip(energy, energy[lag:], strict=False)] for lag in range(3)
        )
        whole, all_squares = total(energy), total(squares)
        mean = divide_by(whole, len(energy))
        spread = all_squares - mean * (2 * whole - mean * len(energy))
        trapezoid = 2 * whole - energy[0] - energy[-1]
        return cls(
            total(next_to[1:]),
            total(apart),
            total(squares[1:-1]),
            total(next_to[:-1]),
            total(squares[:-2]),
            within(spread, 0, bounds(all_squares)[1]),
            within(trapezoid, 0, bounds(trapezoid)[1]),
        )


def _short_log(value: Number, exponent: Number, shift: int) -> Number:
    return select(equal(value, 0), 0, maximum(log2(value) + exponent * LOG_ONE, 0) >> shift)


def short_prony(_: Row, *means: Number) -> Sequence[Number]:
    left = 15 - bit_length(tree(operator.or_, [magnitude(mean) for mean in means]))
    right = 30 - SHORT_ENERGY_BITS
    exponent = right - 2 * left
    scaled = [within(mean << left, -(1 << 15), 1 << 15) for mean in means]
    sums = Sums.of([within(each * each, 0, 1 << 30) >> right for each in scaled])

    def cross(a: Number, b: Number, c: Number, d: Number) -> Number:
        return ((a * b) >> 32) - ((c * d) >> 32)

    determinant = cross(sums.r11, sums.r22, sums.r12, sums.r12)
    divisor = within(determinant >> 10, 1, WORD)

    def coefficient(numerator: Number) -> Number:
        quotient = with_sign_of(numerator, divide(absolute(numerator), divisor, 14))
        return select(determinant >= SHORT_SINGULAR_BELOW, saturate(4 * quotient), 0)

    return (
        coefficient(cross(sums.r12, sums.r02, sums.r22, sums.r01)),
        coefficient(cross(sums.r12, sums.r01, sums.r11, sums.r02)),
        _short_log(divide_by(sums.spread, len(means)), 2 * exponent, 4),
        _short_log(sums.trapezoid, exponent - 1, 3),
    )


class Scaled(NamedTuple):
    """As `stefdi_scaled`: mantissa · 2^exponent, with the top one of 32 bits set."""

    mantissa: Number
    exponent: Number

    @classmethod
    def of(cls, value: Number, exponent: Number = 0) -> "Scaled":
        length = bit_length(value)
        mantissa = within((value << 32) >> length, 0, WORD)
        return cls(mantissa, select(equal(value, 0), -1, exponent + length - 32))

    def log(self, shift: int) -> Number:
        logarithm = maximum(log2(self.mantissa) + self.exponent * LOG_ONE, 0)
        return saturate(logarithm >> shift)


def _high_product(a: Number, b: Number) -> Number:
    middle = (((a >> 32) * (b & WORD)) >> 32) + (((a & WORD) * (b >> 32)) >> 32)
    return ((a >> 32) * (b >> 32) + middle) >> 1


def _ratio(numerator: Number, denominator: Scaled) -> Number:
    top = Scaled.of(absolute(numerator))
    quotient = divide(top.mantissa, within(denominator.mantissa >> 16, 1 << 15, WORD), 17)
    shift = denominator.exponent - top.exponent + 14
    size = select(
        (shift > 0) | equal(quotient, 0), (quotient << 14) >> clamp(shift, 0, 31), 1 << 30
    )
    return saturate(with_sign_of(numerator, size) >> 4)


def _solve(sums: Sums) -> tuple[Number, Number]:
    def cross(a: Number, b: Number, c: Number, d: Number) -> Number:
        return _high_product(a, b) - _high_product(c, d)

    determinant = cross(sums.r11, sums.r22, sums.r12, sums.r12)
    is_singular = determinant < SINGULAR_BELOW
    divisor = select(is_singular, (sums.r11 >> 2) + (sums.r22 >> 2) + 1, determinant)
    first = select(is_singular, -(sums.r01 >> 2), cross(sums.r12, sums.r02, sums.r22, sums.r01))
    second = select(is_singular, -(sums.r02 >> 2), cross(sums.r12, sums.r01, sums.r11, sums.r02))
    denominator = Scaled.of(within(divisor, 1, bounds(divisor)[1]))
    return _ratio(first, denominator), _ratio(second, denominator)


def _prony(_: Row, *energies: Number) -> Sequence[Number]:
    union = tree(operator.or_, energies)
    excess = bit_length(union >> 32)
    left = 32 - bit_length(within(union >> excess, 0, WORD) | 1)
    right = ((len(energies) - 1).bit_length() + 1) // 2
    exponent = excess + right - left
    left = within(left, 0, 31)
    sums = Sums.of(
        [within(within(each >> excess, 0, WORD) << left, 0, WORD) >> right for each in energies]
    )
    spread = Scaled.of(sums.spread, 2 * exponent)
    variance = Scaled.of(divide_by(spread.mantissa, len(energies)), spread.exponent)
    return *_solve(sums), variance.log(4), Scaled.of(sums.trapezoid, exponent - 1).log(3)


def _energy(row: Row, count: Number, *, longest: int) -> Sequence[Number]:
    centred = count - MID_COUNT
    before = row.recall(0, 0, longest * MID_COUNT**2)
    return [select(row.is_fresh, 0, before) + centred * centred]


def ste_prony(window: Window, body: bytes) -> None:
    channel, segments = struct.unpack(">BH", body)
    starts = [index * window.length // segments for index in range(segments + 1)]
    rows, longest = [[window.counts(channel)]], -(-window.length // segments)
    energies = [
        window.add(_energy, rows, When(start, stop - 1), longest=longest)[0]
        for start, stop in pairwise(starts)
    ]
    window.features += window.add(_prony, [energies]).outputs(4)

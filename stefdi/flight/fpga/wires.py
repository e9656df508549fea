"""Integer arithmetic that becomes a pipeline.

A `Wire` stands for an integer in hardware. It knows its range, so no operation can overflow and
none is wider than it need be, and the clock of the pipeline in which it is ready. Every function
here takes plain integers too, and gives one where the result is known.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import count
from typing import Any, TypeAlias

from amaranth.hdl import Cat, Const, Mux, Shape, Value

# Rough delays in nanoseconds, for 100 MHz on a recent FPGA. They only place the registers.
PERIOD = 9
GATE, ADDER, SHIFTER, MEMORY, MULTIPLIER = 1, 2, 2, 2, 5
# One DSP block makes a product of this many bits. A wider product gets a whole clock.
MULTIPLIER_BITS = 45

Number: TypeAlias = "Wire | int"
_serial = count()


@dataclass(eq=False)
class Wire:
    low: int
    high: int
    build: Callable[..., Value]  # from a lane, and the values of `inputs`
    inputs: tuple[Number, ...] = ()
    taken: int = 0  # the clock in which it takes its inputs
    ready: int = 0
    delay: int = 0  # within the clock in which it is ready
    serial: int = field(default_factory=lambda: next(_serial))

    def __bool__(self) -> bool:
        raise TypeError("A wire's value is not known yet. Use `select`.")

    def __add__(self, other: Number) -> Number:
        return self if is_constant(other, 0) else _monotonic(operator.add, self, other, ADDER)

    def __sub__(self, other: Number) -> Number:
        return self if is_constant(other, 0) else _monotonic(operator.sub, self, other, ADDER)

    def __rsub__(self, other: int) -> Number:
        return _monotonic(operator.sub, other, self, ADDER)

    def __neg__(self) -> Number:
        return 0 - self

    def __mul__(self, other: Number) -> Number:
        if isinstance(other, int) and other > 0 and other.bit_count() == 1:
            return self << (other.bit_length() - 1)
        is_wide = shape_of(self).width + shape_of(other).width > MULTIPLIER_BITS
        return _monotonic(operator.mul, self, other, PERIOD if is_wide else MULTIPLIER)

    def __lshift__(self, by: Number) -> Number:
        if isinstance(by, Wire):
            return _monotonic(operator.lshift, self, by, SHIFTER)
        return logic(lambda a: a.shift_left(by), [self], self.low << by, self.high << by, 0)

    def __rshift__(self, by: Number) -> Number:
        if isinstance(by, Wire):
            return _monotonic(operator.rshift, self, by, SHIFTER)
        return logic(lambda a: a.shift_right(by), [self], self.low >> by, self.high >> by, 0)

    def __rlshift__(self, value: int) -> Number:
        return _monotonic(operator.lshift, value, self, SHIFTER)

    def __and__(self, mask: Number) -> Number:
        """`mask` is not negative."""
        return logic(operator.and_, [self, mask], 0, bounds(mask)[1], GATE * isinstance(mask, Wire))

    def __or__(self, other: Number) -> Number:
        """Neither is negative."""
        if is_constant(other, 0):
            return self
        bits = max(self.high, bounds(other)[1]).bit_length()
        return logic(operator.or_, [self, other], 0, (1 << bits) - 1, GATE)

    def __lt__(self, other: Number) -> Number:
        return _monotonic(operator.lt, self, other, ADDER)

    def __le__(self, other: Number) -> Number:
        return _monotonic(operator.le, self, other, ADDER)

    def __gt__(self, other: Number) -> Number:
        return _monotonic(operator.gt, self, other, ADDER)

    def __ge__(self, other: Number) -> Number:
        return _monotonic(operator.ge, self, other, ADDER)

    __radd__, __rmul__, __ror__ = __add__, __mul__, __or__

    def __rrshift__(self, value: int) -> Number:
        return _monotonic(operator.rshift, value, self, SHIFTER)

    def __rand__(self, value: int) -> Number:
        return self & value


def bounds(*numbers: Number) -> tuple[int, int]:
    ends = [end for n in numbers for end in ((n.low, n.high) if isinstance(n, Wire) else [n])]
    return int(min(ends)), int(max(ends))


def shape_of(*numbers: Number) -> Shape:
    low, high = bounds(*numbers)
    if low < 0:
        return Shape(max(~low, high).bit_length() + 1, signed=True)
    return Shape(max(high.bit_length(), 1))


def is_constant(number: Number, value: int) -> bool:
    return isinstance(number, int) and number == value


def component(
    build: Callable[..., Value],
    inputs: Sequence[Number],
    low: int,
    high: int,
    delay: int,
    clocks: int = 0,
) -> Number:
    """A part that `build` adds to a lane. If it takes `clocks`, its `delay` follows them."""
    if low == high:
        return low
    wires = [each for each in inputs if isinstance(each, Wire)]
    taken, before = max(((each.ready, each.delay) for each in wires), default=(0, 0))
    if before + (GATE if clocks else delay) > PERIOD:
        taken, before = taken + 1, 0
    after = delay if clocks else before + delay
    return Wire(low, high, build, tuple(inputs), taken, taken + clocks, after)


def logic(
    function: Callable[..., Any], inputs: Sequence[Number], low: int, high: int, delay: int
) -> Number:
    return component(lambda _, *values: function(*values), inputs, low, high, delay)


def _monotonic(function: Callable[..., Any], a: Number, b: Number, delay: int) -> Number:
    """For a function that is least and greatest at the ends of its arguments' ranges."""
    corners = [function(x, y) for x in bounds(a) for y in bounds(b)]
    return logic(function, [a, b], *bounds(*corners), delay)


def within(number: Number, low: int, high: int) -> Number:
    """Narrowed to a range that the caller knows it to be in, whenever it is used."""
    own_low, own_high = bounds(number)
    if isinstance(number, int) or (low <= own_low and own_high <= high):
        return number
    low = min(max(low, own_low), high)
    return logic(lambda a: a, [number], low, max(min(high, own_high), low), 0)


def select(condition: Number, if_true: Number, if_false: Number) -> Number:
    if isinstance(condition, int):
        return if_true if condition else if_false
    return logic(Mux, [condition, if_true, if_false], *bounds(if_true, if_false), GATE)


def equal(a: Number, b: Number) -> Number:
    if isinstance(a, int) and isinstance(b, int):
        return int(a == b)
    return logic(operator.eq, [a, b], 0, 1, GATE)


def is_negative(number: Number) -> Number:
    low, high = bounds(number)
    return logic(lambda a: a[-1], [number], int(high < 0), int(low < 0), 0)


def magnitude(number: Number) -> Number:
    """The magnitude as the core takes it: |number|, less 1 where the number is negative."""
    low, high = bounds(number)
    if low >= 0:
        return number
    most = max(~low, high)
    least = most if low == high else 0
    return logic(lambda a: a ^ a[-1].replicate(len(a)), [number], least, most, GATE)


def bit_length(number: Number) -> Number:
    def top_bit(value: Value) -> Value:
        if len(value) == 2:
            return value[1]
        lower, upper = value[: len(value) // 2], value[len(value) // 2 :]
        return Cat(Mux(upper.any(), top_bit(upper), top_bit(lower)), upper.any())

    def build(value: Value) -> Value:
        padding = (1 << len(value).bit_length()) - len(value) - 1
        return top_bit(Cat(Const(1, 1), value, Const(0, padding)))

    low, high = bounds(number)
    return logic(build, [number], low.bit_length(), high.bit_length(), SHIFTER)


def look_up(table: Sequence[int], index: Number) -> Number:
    """From a ROM of entries that are not negative."""
    if isinstance(index, int):
        return table[index]
    return component(lambda lane, at: lane.rom(table, at), [index], *bounds(*table), MEMORY, 1)


def tree(function: Callable[[Number, Number], Number], numbers: Sequence[Number]) -> Number:
    """Like `reduce`, but balanced, so that it is ready sooner."""
    if len(numbers) <= 2:
        return reduce(function, numbers)
    half = len(numbers) // 2
    return function(tree(function, numbers[:half]), tree(function, numbers[half:]))


def total(numbers: Sequence[Number]) -> Number:
    return tree(operator.add, numbers)

"""An R3000 whose registers and memory each hold a set of possible values, or any value."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import Self

from stefdi.flight.cycles import LATENCY
from tools.verify import mips

Values = frozenset[int] | None  # None is any value
MAX_VALUES = 128  # more become any value; a pointer to any of a window's blocks must fit
MASK = 0xFFFFFFFF
HI, LO = 32, 33


class NoBoundError(Exception):
    """The analysis cannot follow the code, so it claims nothing."""


def signed(value: int, bits: int = 32) -> int:
    return value - (value >> (bits - 1) << bits)


def _divide(a: int, b: int) -> int:
    """The remainder above the quotient, as in HI and LO."""
    quotient = abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)
    return (a - quotient * b) << 32 | quotient & MASK


def _less(a: int, b: int) -> int:
    return int(signed(a) < signed(b))


_ARITHMETIC: dict[str, Callable[..., int]] = {
    name: function
    for names, function in {
        "addu addiu": operator.add,
        "subu": operator.sub,
        "and andi": operator.and_,
        "or ori": operator.or_,
        "xor xori": operator.xor,
        "nor": lambda a, b: ~(a | b),
        "lui": lambda a: a << 16,
        "slt slti": _less,
        "sltu sltiu": lambda a, b: int(a < b),
        "sll sllv": lambda a, b: a << b % 32,
        "srl srlv": lambda a, b: a >> b % 32,
        "sra srav": lambda a, b: signed(a) >> b % 32,
        "mult": lambda a, b: signed(a) * signed(b),
        "multu": operator.mul,
        "div": lambda a, b: _divide(signed(a), signed(b)),
        "divu": _divide,
    }.items()
    for name in names.split()
}


def only(value: int) -> Values:
    return frozenset([value & MASK])


def union(each: Iterable[Values]) -> Values:
    found: frozenset[int] = frozenset()
    for values in each:
        if values is None:
            return None
        found |= values
    return found if len(found) <= MAX_VALUES else None


def apply(function: Callable[..., int], *arguments: Values) -> Values:
    known = [values for values in arguments if values is not None]
    if len(known) < len(arguments) or prod(map(len, known)) > 4 * MAX_VALUES:
        return None
    return union([frozenset(function(*each) & MASK for each in product(*known))])


@dataclass
class Machine:
    """Memory that is neither in `rom` nor has been written holds any value."""

    rom: dict[int, int]
    registers: list[Values] = field(default_factory=lambda: [only(0), *[None] * LO])
    memory: dict[int, tuple[int, Values]] = field(default_factory=dict)  # a size, and its values
    cycles: int = 0  # the most that any path to here takes
    multiplier_ready: int = 0  # likewise

    def copy(self) -> Self:
        return replace(self, registers=self.registers.copy(), memory=self.memory.copy())

    def join(self, other: Self) -> None:
        """Stand for `other` too."""
        self.registers = [
            a if a is b else union((a, b))
            for a, b in zip(self.registers, other.registers, strict=True)
        ]
        for address, (size, _) in self.memory.items() - other.memory.items():
            self._keep(address, size, union(each._read(address, size) for each in (self, other)))
        self.cycles = max(self.cycles, other.cycles)
        self.multiplier_ready = max(self.multiplier_ready, other.multiplier_ready)

    def _keep(self, address: int, size: int, values: Values) -> None:
        if values is None:
            self.memory.pop(address, None)
        else:
            self.memory[address] = size, values

    def _read(self, address: int, size: int) -> Values:
        if address in self.rom:
            return only(int.from_bytes(self.rom.get(address + i, 0) for i in range(size)))
        for start in range(address & ~3, address + 1):
            length, values = self.memory.get(start, (0, None))
            if (below := start + length - address - size) >= 0:
                return apply(lambda word: word >> 8 * below & (1 << 8 * size) - 1, values)  # noqa: B023
        if size == 1:
            return None
        halves = (self._read(address + at, size // 2) for at in (0, size // 2))
        return apply(lambda high, low: high << 4 * size | low, *halves)

    def write(self, address: int, size: int, values: Values) -> None:
        for start in range(address & ~3, address + size):
            if start in self.memory and start + self.memory[start][0] > address:
                del self.memory[start]
        self._keep(address, size, values)

    def _access(self, operation: mips.Operation) -> Values:
        mnemonic = operation.mnemonic
        size = (mips.LOADS | mips.STORES)[mnemonic]
        base = self.registers[operation.reads[-1]]
        addresses = apply(operator.add, base, only(operation.constant or 0))
        is_partial = mnemonic in ("lwl", "lwr", "swl", "swr")
        if mnemonic in mips.LOADS:
            if addresses is None or is_partial:
                return None
            values = union(self._read(address, size) for address in addresses)
            is_signed = mnemonic in ("lb", "lh")
            return apply(lambda value: signed(value, 8 * size), values) if is_signed else values
        if addresses is None:
            raise NoBoundError("a store could go anywhere")
        values = apply(lambda value: value % (1 << 8 * size), self.registers[operation.reads[0]])
        for address in addresses:
            if is_partial:
                self.write(address & ~3, size, None)
            elif len(addresses) == 1:
                self.write(address, size, values)
            else:
                self.write(address, size, union((values, self._read(address, size))))
        return None

    def _multiply(self, mnemonic: str, a: Values, b: Values) -> None:
        function = _ARITHMETIC[mnemonic]
        if mnemonic.startswith("div") and b is not None and 0 in b:
            b = None
        self.registers[HI] = apply(lambda x, y: function(x, y) >> 32, a, b)
        self.registers[LO] = apply(function, a, b)
        self.multiplier_ready = self.cycles + LATENCY[mnemonic]

    def execute(self, operation: mips.Operation) -> None:
        """Any instruction but a branch or a jump."""
        mnemonic = operation.mnemonic
        operands = [self.registers[register] for register in operation.reads]
        result = None
        if mnemonic in mips.LOADS or mnemonic in mips.STORES:
            result = self._access(operation)
        elif mnemonic in mips.MULTIPLIES:
            self._multiply(mnemonic, *operands)
        elif mnemonic in ("mfhi", "mflo"):
            self.cycles = max(self.cycles, self.multiplier_ready)
            result = self.registers[HI if mnemonic == "mfhi" else LO]
        elif mnemonic in _ARITHMETIC:
            if operation.constant is not None:
                operands.append(only(operation.constant))
            result = apply(_ARITHMETIC[mnemonic], *operands)
        else:
            raise NoBoundError(f"{mnemonic} is not modelled")
        if operation.writes != mips.ZERO:
            self.registers[operation.writes] = result
        self.cycles += 1

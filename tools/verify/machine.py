"""An R3000 that stands for many at once: each register and word of memory holds `Values`."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import NamedTuple, Self

from stefdi.flight.cycles import LATENCY
from tools.verify import mips
from tools.verify.values import (
    ANY,
    Values,
    apply,
    cases,
    constant,
    largest_of,
    listed,
    only,
    shifted,
    signed,
    union,
    up_to,
)

HI, LO = 32, 33
SIZES = mips.LOADS | mips.STORES
SCALING = ("sll", "addu", "subu", "addiu", "or")  # GCC multiplies by a constant with these


class NoBoundError(Exception):
    """The analysis cannot follow the code, so it claims nothing."""


def _divide(a: int, b: int) -> int:
    """The remainder above the quotient, as in HI and LO."""
    quotient = abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)
    return (a - quotient * b) << 32 | quotient & ANY


_BY_NAMES: dict[str, Callable[..., int]] = {
    "addu addiu": operator.add,
    "subu": operator.sub,
    "and andi": operator.and_,
    "or ori": operator.or_,
    "xor xori": operator.xor,
    "nor": lambda a, b: ~(a | b),
    "lui": lambda a: a << 16,
    "slt slti": lambda a, b: signed(a) < signed(b),
    "sltu sltiu": operator.lt,
    "sll sllv": lambda a, b: a << b % 32,
    "srl srlv": lambda a, b: a >> b % 32,
    "sra srav": lambda a, b: signed(a) >> b % 32,
    "mult": lambda a, b: signed(a) * signed(b),
    "multu": operator.mul,
    "div": lambda a, b: _divide(signed(a), signed(b)),
    "divu": _divide,
    "beq": operator.eq,
    "bne": operator.ne,
    "bgez": lambda a: signed(a) >= 0,
    "bgtz": lambda a: signed(a) > 0,
    "blez": lambda a: signed(a) <= 0,
    "bltz": lambda a: signed(a) < 0,
}
MEANINGS = {name: function for names, function in _BY_NAMES.items() for name in names.split()}


def _compute(mnemonic: str, operands: list[Values]) -> Values:
    result = apply(MEANINGS[mnemonic], *operands)
    if result != ANY:
        return result
    a, b = operands[0], operands[-1]
    if mnemonic in ("or", "addu") and constant(b) == 0:
        return a
    if mnemonic == "srl":
        return up_to(largest_of(a) >> largest_of(b))
    return up_to(1) if mnemonic.startswith("slt") else ANY


def _by_register(
    operation: mips.Operation, choices: list[tuple[tuple[int, ...], int]]
) -> dict[int, Values]:
    return {
        register: listed((choice[place], lead) for choice, lead in choices)
        for place, register in enumerate(operation.reads)
    }


class Scaled(NamedTuple):
    """A register's value, for each value that an index may have had."""

    source: object  # stands for that index: one register at one moment
    values: dict[int, int]


@dataclass
class Machine:
    """Memory that is neither in `rom` nor has been written holds any value."""

    rom: dict[int, int]
    registers: list[Values] = field(default_factory=lambda: [only(0), *[ANY] * LO])
    memory: dict[int, tuple[int, Values]] = field(default_factory=dict)  # a size, and its values
    # The operations whose result and operands are all still in their registers, by the result's.
    origins: dict[int, mips.Operation] = field(default_factory=dict)
    # The registers that were made from an index, so that `2 * i + i` is not taken for `2 * i + j`.
    scaled: dict[int, Scaled] = field(default_factory=dict)
    cycles: int = 0  # the most that any path to here takes
    ready: int = 0  # the most cycles until the multiplier is free; never under `cycles`

    def copy(self) -> Self:
        return replace(self, registers=self.registers.copy(), memory=self.memory.copy())

    def spend(self, cycles: int) -> None:
        self.cycles += cycles
        self.ready = max(self.ready, self.cycles)

    def join(self, other: Self) -> None:
        """Stand for `other` too."""
        cycles, ready = max(self.cycles, other.cycles), max(self.ready, other.ready)
        own, others = (min(cycles - each.cycles, ready - each.ready) for each in (self, other))

        def either(a: Values, b: Values) -> Values:
            return a if a == b else union((shifted(a, own), shifted(b, others)))

        self.registers = list(map(either, self.registers, other.registers))
        differing = [at for at, kept in self.memory.items() if kept != other.memory.get(at)]
        for address in differing:
            size, values = self.memory[address]
            self.write(address, size, either(values, other.read(address, size)))
        self.origins = dict(self.origins.items() & other.origins.items())
        self.scaled = {at: each for at, each in self.scaled.items() if other.scaled.get(at) == each}
        self.cycles, self.ready = cycles, ready

    def knowing(self, known: dict[int, Values]) -> Self:
        """A copy in which these registers have just these of their values."""
        copy = self.copy()
        lead = 0
        for register, values in known.items():
            copy.registers[register] = values
            lead = max(lead, min(values.values()) if isinstance(values, dict) else 0)
        if lead:
            copy.cycles -= lead
            copy.ready -= lead
            copy.registers = [shifted(values, -lead) for values in copy.registers]
            copy.memory = {at: (n, shifted(kept, -lead)) for at, (n, kept) in copy.memory.items()}
        return copy

    def branching(self, branch: mips.Operation, is_taken: bool) -> Self | None:
        """A copy with just the values that go this way; None if there are none."""
        choices = cases(self.registers[register] for register in branch.reads)
        if choices is None:
            return self.copy()
        choices = [each for each in choices if MEANINGS[branch.mnemonic](*each[0]) == is_taken]
        if not choices:
            return None
        known = _by_register(branch, choices)
        for register in branch.reads:
            if register in self.origins:
                known = self._operands_giving(self.origins[register], known[register]) | known
        return self.knowing(known)

    def _operands(self, operation: mips.Operation) -> list[Values]:
        immediate = [] if operation.constant is None else [only(operation.constant)]
        return [self.registers[register] for register in operation.reads] + immediate

    def _operands_giving(self, operation: mips.Operation, results: Values) -> dict[int, Values]:
        """What an operation's registers must hold, if its result is among `results`."""
        operands, function = self._operands(operation), MEANINGS[operation.mnemonic]
        if (choices := cases(operands)) and isinstance(results, dict):
            kept = [each for each in choices if function(*each[0]) & ANY in results]
            return _by_register(operation, kept) if kept else {}
        if operation.mnemonic in ("sltu", "sltiu"):  # how a clamp bounds a loop's turns
            low, high = operands
            if constant(results) == 1 and isinstance(low, int):
                return {operation.reads[0]: up_to(min(low, max(largest_of(high) - 1, 0)))}
            if constant(results) == 0 and isinstance(high, int):
                return {operation.reads[1]: up_to(min(high, largest_of(low)))}
        return {}

    def read(self, address: int, size: int) -> Values:
        if all(at in self.rom for at in range(address, address + size)):
            return only(int.from_bytes(self.rom[at] for at in range(address, address + size)))
        for start in range(address & ~3, address + 1):
            length, values = self.memory.get(start, (0, ANY))
            below = start + length - address - size
            if below >= 0:
                part = apply(operator.rshift, values, only(8 * below))
                return values if length == size else apply(operator.mod, part, only(256**size))
        if size == 1:
            return ANY
        high, low = (self.read(address + at, size // 2) for at in (0, size // 2))
        return apply(lambda a, b: a << 4 * size | b, high, low)

    def write(self, address: int, size: int, values: Values) -> None:
        """A store into part of a wider value leaves its other bytes known."""
        end = address + size
        cells = {address: (size, values)}
        for start in range(address & ~3, end):
            if start in self.memory and (stop := start + self.memory[start][0]) > address:
                beside = *range(start, address), *range(end, stop)
                cells |= {at: (1, self.read(at, 1)) for at in beside}
                del self.memory[start]
        self.memory.update((at, cell) for at, cell in cells.items() if cell[1] != ANY)

    def _access(self, operation: mips.Operation) -> Values:
        mnemonic, size = operation.mnemonic, SIZES[operation.mnemonic]
        base = self.registers[operation.reads[-1]]
        addresses = apply(operator.add, base, only(operation.constant or 0))
        is_partial = mnemonic in ("lwl", "lwr", "swl", "swr")
        if mnemonic in mips.LOADS:
            if isinstance(addresses, int) or is_partial:
                return ANY
            values = union(self.read(at, size) for at in addresses)
            is_signed = mnemonic in ("lb", "lh")
            return apply(lambda value: signed(value, 8 * size), values) if is_signed else values
        if isinstance(addresses, int):
            raise NoBoundError("a store could go anywhere")
        values = self.registers[operation.reads[0]]
        if size < 4:
            values = apply(operator.mod, values, only(256**size))
        for address in addresses:
            if is_partial:
                self.write(address & ~3, size, ANY)
            elif len(addresses) == 1:
                self.write(address, size, values)
            else:
                self.write(address, size, union((values, self.read(address, size))))
        return ANY

    def _multiply(self, mnemonic: str, a: Values, b: Values) -> None:
        function = MEANINGS[mnemonic]
        if mnemonic.startswith("div") and isinstance(b, dict) and 0 in b:
            b = ANY
        self.registers[HI] = apply(lambda x, y: function(x, y) >> 32, a, b)
        self.registers[LO] = apply(function, a, b)
        self.ready = self.cycles + LATENCY[mnemonic]

    def _scale(self, operation: mips.Operation, operands: list[Values]) -> Scaled | None:
        """The result for each value of the one index that all open operands were made from."""
        lists = [values for values in operands if isinstance(values, dict)]
        if len(lists) < len(operands):
            return None
        opened = {
            at: each for at, each in zip(operation.reads, lists, strict=False) if len(each) > 1
        }
        if len(opened) == 1 and (register := min(opened)) not in self.scaled:
            same = Scaled(object(), {value: value for value in opened[register]})
            self.scaled = self.scaled | {register: same}
        known = [self.scaled[register] for register in opened if register in self.scaled]
        if len(known) < len(opened) or len({each.source for each in known}) != 1:
            return None
        results = {}
        for index in known[0].values:
            chosen = [
                self.scaled[at].values.get(index) if at in opened else constant(values)
                for at, values in zip_longest(operation.reads, lists)
            ]
            if all(value in values for value, values in zip(chosen, lists, strict=True)):
                results[index] = MEANINGS[operation.mnemonic](*chosen) & ANY
        return Scaled(known[0].source, results) if results else None

    def _assign(self, operation: mips.Operation, result: Values, scaled: Scaled | None) -> None:
        target, limit = operation.writes, constant(self.registers[operation.writes])
        # A comparison that overwrites a known bound still says as much of its other operand.
        if operation.mnemonic == "sltu" and operation.reads[1] == target and limit is not None:
            operation = mips.Operation("sltiu", target, operation.reads[:1], limit)
        self.registers[target] = result
        self.origins = {
            at: each
            for at, each in self.origins.items()
            if target != at and target not in each.reads
        }
        if scaled:
            self.scaled = self.scaled | {target: scaled}
        elif target in self.scaled:
            self.scaled = {at: each for at, each in self.scaled.items() if at != target}
        is_open = isinstance(result, dict) and len(result) > 1
        if is_open and operation.mnemonic in MEANINGS and target not in operation.reads:
            self.origins[target] = operation

    def execute(self, operation: mips.Operation) -> None:
        """Any instruction but a branch or a jump."""
        mnemonic = operation.mnemonic
        operands = self._operands(operation)
        result: Values = ANY
        scaled = self._scale(operation, operands) if mnemonic in SCALING else None
        if mnemonic in SIZES:
            result = self._access(operation)
        elif mnemonic in mips.MULTIPLIES:
            self._multiply(mnemonic, *operands)
        elif mnemonic in ("mfhi", "mflo"):
            self.cycles = self.ready
            result = self.registers[HI if mnemonic == "mfhi" else LO]
        elif mnemonic in MEANINGS:
            result = _compute(mnemonic, operands)
            if scaled:
                leads = result if isinstance(result, dict) else {}
                result = {value: leads.get(value, 0) for value in scaled.values.values()}
        else:
            raise NoBoundError(f"{mnemonic} is not modelled")
        if operation.writes != mips.ZERO:
            self._assign(operation, result, scaled)
        self.spend(1)

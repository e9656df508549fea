"""One copy of a kernel's pipeline, with the ROM of its rows and a memory for each output."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal, Value
from amaranth.lib.memory import Memory

from stefdi.flight.fpga.program import Operand, Output, Task, Word
from stefdi.flight.fpga.tracing import Pipeline
from stefdi.flight.fpga.wires import Number, Wire, shape_of

Picker = Callable[[Task, int], Any]  # something of a task's row


def choose(index: Value, values: Sequence[Value]) -> Value:
    if len(values) == 1:
        return values[0]
    bit = (len(values) - 1).bit_length() - 1
    return Mux(index[bit], choose(index, values[1 << bit :]), choose(index, values[: 1 << bit]))


class Bank:
    """One output of a lane's tasks. Each has a ring of words: one, unless its history is read."""

    def __init__(self, shape: Shape, rings: Mapping[Task, int]) -> None:
        self.rings, self.bases, self._size = rings, {}, 0
        # The largest first, so that each ring starts at a multiple of its size.
        for task in sorted(rings, key=lambda task: -rings[task]):
            self.bases[task] = self._size
            self._size += rings[task]
        self._data = Signal(shape, reset_less=True, name="written")
        self._address = Signal(range(max(self._size, 2)), name="written_at")
        self._enable = Signal(name="is_written")

    def read(self, lane: "Lane", address: Value) -> Value:
        """In the next clock, from a copy of the reader's own: a RAM that any tool can infer."""
        if self._size == 1:
            return self._data
        memory = lane.memory("ram", shape=self._data.shape(), depth=self._size, init=[])
        writer, reader = memory.write_port(), memory.read_port()
        lane.module.d.comb += [
            writer.addr.eq(self._address),
            writer.data.eq(self._data),
            writer.en.eq(self._enable),
            reader.addr.eq(address),
        ]
        return reader.data

    def write(self, module: Module, address: Value, data: Value, enable: Value) -> None:
        if self._size == 1:
            with module.If(enable):
                module.d.sync += self._data.eq(data)
        else:
            module.d.comb += [
                self._address.eq(address),
                self._data.eq(data),
                self._enable.eq(enable),
            ]


@dataclass
class Frame:
    """What all lanes share."""

    sample: Signal  # its number in the window; steady through the frame, as are the next two
    words: list[Value]
    is_cut: Signal
    clock: Signal
    is_running: Signal
    banks: dict[tuple[Task, int], Bank] = field(default_factory=dict)


class Lane:
    def __init__(self, frame: Frame, pipeline: Pipeline, clocks: Mapping[Task, int]) -> None:
        self.frame, self.module, self.tasks = frame, Module(), list(clocks)
        self._pipeline = pipeline
        self._rows = {
            clock + row * task.kernel.stride: (task, row)
            for task, clock in clocks.items()
            for row in range(len(task.rows))
        }
        self._span = range(min(self._rows), max(self._rows) + 1)
        self._columns: dict[tuple[int, ...], Signal] = {}
        self._memories = count()
        self._delayed: dict[int, list[Value]] = {}

    def named(self, value: Value, name: str, shape: Shape | None = None) -> Signal:
        signal = Signal(shape or value.shape(), name=name)
        self.module.d.comb += signal.eq(value)
        return signal

    def delayed(self, value: Value, clocks: int = 1) -> Value:
        if isinstance(value, Const) or value is self.frame.sample or value is self.frame.is_cut:
            return value
        chain = self._delayed.setdefault(id(value), [value])
        while len(chain) <= clocks:
            register = Signal(value.shape(), reset_less=True, name="delayed")
            self.module.d.sync += register.eq(chain[-1])
            chain.append(register)
        return chain[clocks]

    def accumulate(self, step: Callable[[Value], Value], low: int, high: int) -> Value:
        held = Signal(shape_of(low, high), reset_less=True, name="so_far")
        value = self.named(step(held), "folded", held.shape())
        self.module.d.sync += held.eq(value)
        return value

    def memory(self, kind: str, **options: Any) -> Memory:
        self.module.submodules[f"{kind}_{next(self._memories)}"] = memory = Memory(**options)
        return memory

    def rom(self, table: Sequence[int], address: Value) -> Value:
        """In the next clock."""
        shape, depth = shape_of(max(table)), max(len(table), 2)
        port = self.memory("rom", shape=shape, depth=depth, init=table).read_port()
        self.module.d.comb += port.addr.eq(address)
        return port.data

    def unpacked(self, columns: Sequence[Sequence[int]], address: Value) -> list[Value]:
        """One entry of each column, in the next clock, from a single ROM."""
        shapes = [shape_of(min(column), max(column)) for column in columns]
        words, starts = [0] * len(columns[0]), [0]
        for column, shape in zip(columns, shapes, strict=True):
            mask, start = (1 << shape.width) - 1, starts[-1]
            words = [
                word | (each & mask) << start for word, each in zip(words, column, strict=True)
            ]
            starts.append(start + shape.width)
        word = self.named(self.rom(words, address), "entry", Shape(starts[-1]))
        return [
            self.named(word[start : start + shape.width], "field", shape)
            for start, shape in zip(starts, shapes, strict=False)
        ]

    def column(self, pick: Picker, idle: int | None = None) -> Value:
        """A constant for each row. None is any value, and `idle` is for clocks without a row."""
        values = [pick(*self._rows[at]) if at in self._rows else idle for at in self._span]
        known = {int(value) for value in values if value is not None} or {0}
        spare = min(known)
        if len(known) == 1:
            return Const(spare)
        entries = tuple(spare if value is None else int(value) for value in values)
        return self._columns.setdefault(entries, Signal(shape_of(*known), name="constant"))

    def is_fresh(self) -> Value:
        return self.frame.sample == self.column(lambda task, _: task.when.first)

    def bank_of(self, output: Output) -> Bank:
        return self.frame.banks[output.task, output.place]

    def _address(self, pick: Callable[[Task, int], Operand]) -> Value:
        def column(of: Callable[[Output, Bank], int | None]) -> Value:
            def entry(task: Task, row: int) -> int | None:
                each = pick(task, row)
                return of(each, self.bank_of(each)) if isinstance(each, Output) else None

            return self.column(entry)

        base = column(lambda each, bank: bank.bases[each.task])
        mask = column(lambda each, bank: bank.rings[each.task] - 1)
        if isinstance(mask, Const) and mask.value == 0:
            return base
        point = self.frame.sample >> column(lambda each, _: each.task.point_shift)
        return self.named(base | (point - column(lambda each, _: each.age)) & mask, "address")

    def operand(self, pick: Callable[[Task, int], Operand]) -> Value:
        """Each row's operand, in the next clock."""

        def source_of(task: Task, row: int) -> Bank | Word | None:
            each = pick(task, row)
            if isinstance(each, Output):
                return self.bank_of(each)
            return each if isinstance(each, Word) else None

        def constant(task: Task, row: int) -> Operand | None:
            return pick(task, row) if source_of(task, row) is None else None

        def value_of(source: Bank | Word | None) -> Value:
            if isinstance(source, Bank):
                return source.read(self, address)
            return self.frame.words[source.place] if source else self.delayed(self.column(constant))

        address = self._address(pick)
        sources = list(dict.fromkeys(source_of(*row) for row in self._rows.values()))
        which = self.column(lambda task, row: sources.index(source_of(task, row)))
        return choose(self.delayed(which), [value_of(source) for source in sources])

    def _values(self) -> dict[int, Value]:
        """The kernel's outputs, in the clock in which they are written."""
        wires: set[Wire] = set()
        pending = list(self._pipeline.outputs.values())
        while pending:
            if isinstance(wire := pending.pop(), Wire) and wire not in wires:
                wires.add(wire)
                pending += wire.inputs
        built: dict[Wire, Value] = {}

        def at(number: Number, clock: int) -> Value:
            if isinstance(number, int):
                return Const(number)
            return self.delayed(built[number], clock - number.ready)

        for wire in sorted(wires, key=lambda wire: wire.serial):
            value = wire.build(self, *(at(each, wire.taken) for each in wire.inputs))
            is_named = isinstance(value, Signal | Const) and value.shape() == shape_of(wire)
            built[wire] = value if is_named else self.named(value, "wire", shape_of(wire))
        depth = self._pipeline.depth
        return {place: at(number, depth) for place, number in self._pipeline.outputs.items()}

    def _is_due(self) -> Value:
        """At the last row of a task that runs in this frame."""
        frame, span = self.frame, self._span
        is_fetched = Signal(reset_less=True)
        is_ours = (frame.clock >= span.start) & (frame.clock < span.stop)
        self.module.d.sync += is_fetched.eq(frame.is_running & is_ours)
        conditions = [
            is_fetched,
            self.column(lambda task, row: row == len(task.rows) - 1, idle=0),
            frame.sample >= self.column(lambda task, _: task.when.first),
            frame.sample <= self.column(lambda task, _: task.when.last),
            (~frame.sample & self.column(lambda task, _: (1 << task.when.shift) - 1)) == 0,
        ]
        return self.named(Cat(*conditions).all(), "is_due")

    def build(self, results: Sequence[tuple[Output, Value]]) -> Module:
        """`results` are registers that also take some of the outputs."""
        depth, values = self._pipeline.depth, self._values()
        enable, addresses = self.delayed(self._is_due(), depth), {}
        for place, value in values.items():
            address = self._address(lambda task, _, place=place: task[place])  # type: ignore[misc]
            addresses[place] = self.delayed(address, depth)
            self.bank_of(self.tasks[0][place]).write(self.module, addresses[place], value, enable)
        for output, register in results:
            base = self.bank_of(output).bases[output.task]
            with self.module.If(enable & (addresses[output.place] == base)):
                self.module.d.sync += register.eq(values[output.place])
        if self._columns:
            fields = self.unpacked(list(self._columns), self.frame.clock - self._span.start)
            self.module.d.comb += map(Signal.eq, self._columns.values(), fields)
        return self.module

"""Each kernel's function, run once on wires that cover the operands of all its tasks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from amaranth.hdl import Mux, Value

from stefdi.core.stages import FEATURE_LIMIT
from stefdi.flight.fpga.program import Kernel, Operand, Output, Program, Task, Word
from stefdi.flight.fpga.wires import ADDER, GATE, MEMORY, Number, Wire, bounds, component, within

SIXTEEN_BITS = ~FEATURE_LIMIT, FEATURE_LIMIT
READ_DELAY = MEMORY + 2 * GATE  # The delay of reading a memory, and of choosing between several.


class Row:
    """What a kernel can know beyond its operands."""

    def __init__(self, tasks: Sequence[Task], window: int) -> None:
        self._max_rows = max(len(task.rows) for task in tasks)
        self.recalled: dict[int, tuple[int, int]] = {}
        self.sample = component(lambda lane: lane.frame.sample, [], 0, window - 1, 0)
        # TLAST came before the window's end.
        self.is_cut = component(lambda lane: lane.frame.is_cut, [], 0, 1, 0)
        # The task runs for the first time in this window.
        self.is_fresh = component(lambda lane: lane.is_fresh(), [], 0, 1, MEMORY + GATE)
        self._is_first = component(lambda lane: lane.column(lambda _, i: i == 0), [], 0, 1, MEMORY)

    def recall(self, place: int, low: int, high: int) -> Number:
        """The task's own output when it last ran, which stays in this range. See `is_fresh`."""
        self.recalled[place] = low, high
        return component(
            lambda lane: lane.operand(lambda task, _: task[place]), [], low, high, READ_DELAY, 1
        )

    def _fold(self, step: Callable[..., Value], value: Number, low: int, high: int) -> Number:
        if self._max_rows == 1:
            return value

        def build(lane: Any, is_first: Value, new: Value) -> Value:
            return lane.accumulate(lambda held: Mux(is_first, new, step(held, new)), low, high)

        return component(build, [self._is_first, value], low, high, ADDER + GATE)

    def total(self, value: Number) -> Number:
        """Over the task's rows, as are the two that follow."""
        low, high = bounds(value)
        ends = bounds(low, high, low * self._max_rows, high * self._max_rows)
        return self._fold(lambda a, b: a + b, value, *ends)

    def least(self, value: Number) -> Number:
        return self._fold(lambda a, b: Mux(a < b, a, b), value, *bounds(value))

    def greatest(self, value: Number) -> Number:
        return self._fold(lambda a, b: Mux(a < b, b, a), value, *bounds(value))


@dataclass(frozen=True)
class Pipeline:
    """A kernel's tasks, and the outputs that some task reads."""

    tasks: list[Task]
    outputs: dict[int, Number]

    @property
    def depth(self) -> int:
        """The clock, from a row's own, in which the outputs are written."""
        return max(each.ready if isinstance(each, Wire) else 0 for each in self.outputs.values())


def _operand(column: int, ends: Sequence[int], is_read: bool) -> Number:
    def build(lane: Any) -> Value:
        return (lane.operand if is_read else lane.column)(lambda task, i: task.rows[i][column])

    return component(build, [], *bounds(*ends), READ_DELAY if is_read else MEMORY, is_read)


def trace(program: Program) -> dict[Kernel, Pipeline]:
    tasks: dict[Kernel, list[Task]] = {}
    read = {(output.task.kernel, output.place) for output, _ in program.results}
    for task in program.live_tasks():
        tasks.setdefault(task.kernel, []).append(task)
        read.update((output.task.kernel, output.place) for _, output in task.reads())
    pipelines: dict[Kernel, Pipeline | None] = {}

    def ends_of(operand: Operand) -> tuple[int, int]:
        if isinstance(operand, int):
            return operand, operand
        # Kernels that feed themselves, such as the halving of a series, make 16-bit values.
        if isinstance(operand, Word) or not (source := pipeline_of(operand.task.kernel)):
            return SIXTEEN_BITS
        return bounds(source.outputs[operand.place])

    def pipeline_of(kernel: Kernel) -> Pipeline | None:
        if kernel in pipelines:
            return pipelines[kernel]
        pipelines[kernel] = None
        columns = zip(*(row for task in tasks[kernel] for row in task.rows), strict=True)
        operands = [
            _operand(
                index,
                [end for each in column for end in ends_of(each)],
                any(isinstance(each, Output | Word) for each in column),
            )
            for index, column in enumerate(map(dict.fromkeys, columns))
        ]
        row = Row(tasks[kernel], program.window)
        outputs = {
            place: within(value, *row.recalled.get(place, bounds(value)))
            for place, value in enumerate(kernel.function(row, *operands, **dict(kernel.settings)))
            if place in row.recalled or (kernel, place) in read
        }
        pipelines[kernel] = Pipeline(tasks[kernel], outputs)
        return pipelines[kernel]

    return {kernel: pipeline for kernel in tasks if (pipeline := pipeline_of(kernel))}

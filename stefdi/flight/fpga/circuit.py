"""The whole design: its lanes, and the AXI4-Stream ports that start and end their frames."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

from amaranth.back import verilog
from amaranth.hdl import Cat, ClockDomain, Module, Mux, Signal
from amaranth.lib.memory import Memory

from stefdi.flight.fpga.lanes import Bank, Frame, Lane
from stefdi.flight.fpga.program import Kernel, Task
from stefdi.flight.fpga.schedule import Schedule
from stefdi.flight.fpga.wires import shape_of

WORD_BITS = 16
# Amaranth gives every RAM a line of zeros for each word. None is used, and they slow every tool.
RAM_CONTENTS = re.compile(r" *initial begin\n(?: *ram_\d+\[\d+\] = .*\n)+ *end\n")


class Stream(NamedTuple):
    tdata: Signal
    tvalid: Signal
    tready: Signal
    tlast: Signal

    @classmethod
    def named(cls, prefix: str, bits: int) -> "Stream":
        widths = zip(cls._fields, (bits, 1, 1, 1), strict=True)
        return cls(*(Signal(width, name=f"{prefix}_{name}") for name, width in widths))


def _add_lanes(module: Module, frame: Frame, plan: Schedule) -> list[Signal]:
    """Returns the registers that hold the result."""
    clocks: dict[tuple[Kernel, int], dict[Task, int]] = defaultdict(dict)
    rings: dict[tuple[Task, int], int] = defaultdict(lambda: 1)
    for task, slot in plan.slots.items():
        clocks[task.kernel, slot.lane][task] = slot.clock
        for _, (source, place, age) in task.reads():
            rings[source, place] = max(rings[source, place], 1 << age.bit_length())
    for (kernel, _), tasks in clocks.items():
        for place, number in plan.pipelines[kernel].outputs.items():
            bank = Bank(shape_of(number), {task: rings[task, place] for task in tasks})
            frame.banks.update({(task, place): bank for task in tasks})

    results = [
        (output, Signal(bits, reset_less=True, name="result"))
        for output, bits in plan.program.results
    ]
    names: Counter[str] = Counter()
    for (kernel, _), tasks in clocks.items():
        name = kernel.function.__name__.lstrip("_")
        lane = Lane(frame, plan.pipelines[kernel], tasks)
        own = [result for result in results if result[0].task in tasks]
        module.submodules[f"{name}_{names[name]}"] = lane.build(own)
        names[name] += 1
    return [register for _, register in results]


def to_verilog(plan: Schedule, name: str) -> str:
    module, last = Module(), plan.program.window - 1
    aclk, aresetn = Signal(name="aclk"), Signal(name="aresetn")
    source = Stream.named("s_axis", WORD_BITS * plan.program.words)
    sink = Stream.named("m_axis", sum(bits for _, bits in plan.program.results))
    module.domains.sync = domain = ClockDomain()
    module.d.comb += [domain.clk.eq(aclk), domain.rst.eq(~aresetn)]

    held = Signal.like(source.tdata, reset_less=True)
    frame = Frame(
        sample=Signal(range(last + 1), init=last, name="sample"),
        words=[held.word_select(i, WORD_BITS).as_signed() for i in range(plan.program.words)],
        is_cut=Signal(name="is_cut"),
        clock=Signal(range(max(plan.frame_ends) + 1), name="clock"),
        is_running=Signal(name="is_running"),
    )
    module.submodules.frame_ends = ends = Memory(
        shape=len(frame.clock), depth=last + 1, init=plan.frame_ends
    )
    end = ends.read_port()
    has_sample, has_result, is_last = (
        Signal(name=n) for n in ("has_sample", "has_result", "is_last")
    )
    following = Mux(is_last, 0, frame.sample + 1)
    module.d.comb += [
        end.addr.eq(frame.sample),
        is_last.eq(frame.sample == last),
        # Only the last frame writes the result, so only it waits for the one before to be taken.
        frame.is_running.eq(has_sample & ~(is_last & has_result)),
        source.tready.eq(aresetn & ~has_sample),
        sink.tvalid.eq(aresetn & has_result),
        sink.tlast.eq(1),
        sink.tdata.eq(Cat(*_add_lanes(module, frame, plan))),
    ]
    with module.If(sink.tready):
        module.d.sync += has_result.eq(0)
    with module.If(source.tvalid & source.tready):
        module.d.sync += [
            held.eq(source.tdata),
            has_sample.eq(1),
            frame.sample.eq(Mux(source.tlast, last, following)),
            frame.is_cut.eq(source.tlast & (following != last)),
        ]
    with module.If(frame.is_running):
        module.d.sync += frame.clock.eq(frame.clock + 1)
        # In clock 0 `end` is still the frame before's, but no frame ends so soon.
        with module.If(frame.clock == end.data):
            module.d.sync += [frame.clock.eq(0), has_sample.eq(0)]
            with module.If(is_last):
                module.d.sync += has_result.eq(1)

    ports = [aclk, aresetn, *source, *sink]
    text = verilog.convert(module, name, ports=ports, emit_src=False, strip_internal_attrs=True)
    return RAM_CONTENTS.sub("", text)

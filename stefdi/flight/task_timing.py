"""What the whole flight task costs a processor: a period, the interrupt, a command, and memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stefdi.flight import toolchain
from stefdi.flight.cycles import CLOCK_HZ, cycles_of
from stefdi.flight.flying import Plan, Step, tailored, work_words
from stefdi.flight.hardware import R3000, Board, Processor, sized_board, traced_board
from stefdi.flight.image import Image
from stefdi.flight.instruction_sets import MIPS
from stefdi.flight.traces import follow_trace, tracing_tools
from stefdi.support.arrays import Integers

CALLS = ("step", "command", "sample", "hand_over")  # the task's, none of which calls another
HOOKS = ("send_packet", "report_fault", "kick_watchdog", "read_clock")
# The Mongoose-V's instruction cache. That it is direct-mapped, and its refill time, are assumed.
CACHE_BYTES, LINE_BYTES, CYCLES_A_WORD = 4096, 32, 7
HEADROOM_SHARE = 10  # the task has a tenth of a window for its work
BUILDS = (
    "The plain figures are of a task that runs its model from flash and finishes within `headroom` "
    "ticks; a monitor's is built with STEFDI_MONITOR_PLACES, and keeps 8 rows from before an "
    "alarm. The exported and DMA ones take uploads, and keep two whole windows. A total is one "
    "period with its sampling calls"
)
ASSUMPTIONS = (
    f"{BUILDS}; add `entry_cycles` for each interrupt. The cold figures empty "
    f"a direct-mapped {CACHE_BYTES // 1024} KB instruction cache before every call, and refill "
    f"{LINE_BYTES // 4} words at {CYCLES_A_WORD} cycles each."
)


@dataclass(frozen=True)
class TaskCost:
    """Measured WCET and memory of the smallest task that samples by interrupt: its model stays in
    flash, and it has a `headroom` of a tenth of a window."""

    modules: int
    periods: int  # how many were timed
    period_cycles: int  # the slowest `stefdi_task_step`, with its packets and hooks
    period_milliseconds: float  # an estimate, at 12 MHz
    sample_cycles: int  # the usual `stefdi_task_sample`
    worst_sample_cycles: int
    command_cycles: int  # the slowest command of an upload and a self-test
    flash_bytes: int  # the whole image for GXemul's R3000
    ram_bytes: int  # that image's, with its samples and its stack
    stack_bytes: int  # the deepest call, with the deepest interrupt on top
    total_cycles: int  # the slowest step, and the slowest period's sampling interrupts
    cold_period_cycles: int  # see ASSUMPTIONS
    cold_total_cycles: int
    headroom: int  # ticks
    entry_cycles: int  # to enter and leave each interrupt on that board; in no total
    # As exported: with room to upload any model of its kind, and a whole window's headroom.
    exported_total_cycles: int
    exported_flash_bytes: int
    exported_ram_bytes: int
    dma_total_cycles: int  # `exported_total_cycles`, with each window handed over from DMA
    # Each is the most instructions of the calls whose cycles are above.
    period_instructions: int
    sample_instructions: int
    worst_sample_instructions: int
    command_instructions: int
    total_instructions: int
    exported_total_instructions: int
    dma_total_instructions: int


@dataclass(frozen=True)
class TaskInstructionCost:
    """The fields of `TaskCost` that need no model of a processor's cycles."""

    modules: int
    periods: int
    period_instructions: int
    sample_instructions: int
    worst_sample_instructions: int
    command_instructions: int
    flash_bytes: int
    ram_bytes: int
    stack_bytes: int
    total_instructions: int
    headroom: int
    exported_total_instructions: int
    exported_flash_bytes: int
    exported_ram_bytes: int
    dma_total_instructions: int


def _call_spans(image: Image, addresses: Integers, function: str) -> tuple[Integers, Integers]:
    """Where in a trace each call of `function` starts, and where it has returned."""
    starts = np.flatnonzero(addresses == image.symbols[function].address)
    # Before an entry comes the call or its delay slot, and the return lands just past that.
    callers = addresses[starts - 1]
    ends = np.empty_like(starts)
    for caller in np.unique(callers).tolist():
        visits = np.flatnonzero(addresses == image.after(caller))
        ends[callers == caller] = visits[np.searchsorted(visits, starts[callers == caller])]
    return starts, ends


def _sums(prices: Integers, starts: Integers, ends: Integers) -> Integers:
    total = np.concatenate([[0], np.cumsum(prices)])
    return np.asarray(total[ends] - total[starts])


def call_cycles(image: Image, addresses: Integers, cycles: Integers, function: str) -> Integers:
    """The sum of a trace's `cycles` over each call of `function`."""
    return _sums(cycles, *_call_spans(image, addresses, function))


class TracedFlight:
    def __init__(self, plan: Plan, processor: Processor = R3000) -> None:
        self.periods = len(plan.samples)
        self.image = Image(plan.image(traced_board(processor)), processor)
        self._functions = {
            name: function
            for name in CALLS
            if (function := f"stefdi_task_{name}") in self.image.symbols
        }
        self._has_cycles = processor.instruction_set is MIPS
        measures = ["instructions", *(("cycles", "cold cycles") if self._has_cycles else ())]
        self._calls: dict[tuple[str, str], list[int]] = {
            (name, measure): [] for name in CALLS for measure in measures
        }
        # The instruction before a call's entry shows where it returns to.
        follow_trace(self.image, b"", list(self._functions.values()), self._add, lead=1)

    def _add(self, addresses: Integers) -> None:
        prices = {"instructions": np.ones_like(addresses)}
        if self._has_cycles:
            entries = [self.image.symbols[each].address for each in self._functions.values()]
            refills = refill_cycles(addresses, np.flatnonzero(np.isin(addresses, entries)))
            cycles = cycles_of(self.image, addresses)
            prices |= {"cycles": cycles, "cold cycles": cycles + refills}
        for name, function in self._functions.items():
            starts, ends = _call_spans(self.image, addresses, function)
            if not len(starts):
                continue
            for measure, own in prices.items():
                self._calls[name, measure] += _sums(own, starts, ends).tolist()

    def call_instructions(self, name: str) -> Integers:
        """The instructions of each call of `stefdi_task_NAME`."""
        return np.array(self._calls[name, "instructions"], np.int64)

    def period_instructions(self, name: str) -> int:
        return self._most_in_a_period(self.call_instructions(name))

    def _most_in_a_period(self, calls: Integers) -> int:
        return int(calls.reshape(self.periods, -1).sum(axis=1).max())

    def call_cycles(self, name: str, is_cold: bool = False) -> Integers:
        """The cycles of each call of `stefdi_task_NAME`."""
        return np.array(self._calls[name, "cold cycles" if is_cold else "cycles"], np.int64)

    def period_cycles(self, name: str, is_cold: bool = False) -> int:
        """The most that the calls of `stefdi_task_NAME` take together in one period."""
        return self._most_in_a_period(self.call_cycles(name, is_cold))

    def total_cycles(self, interrupt: str, is_cold: bool = False) -> int:
        return self.period_cycles("step", is_cold) + self.period_cycles(interrupt, is_cold)


def refill_cycles(addresses: Integers, flushes: Integers) -> Integers:
    """What each instruction waits for the cache, which is emptied at the places `flushes`."""
    lines = addresses // LINE_BYTES
    order = np.argsort((lines % (CACHE_BYTES // LINE_BYTES)).astype(np.uint8), kind="stable")
    since = np.searchsorted(flushes, order, side="right")
    is_miss = (np.diff(lines[order], prepend=-1) != 0) | (np.diff(since, prepend=-1) != 0)
    cycles = np.zeros(len(addresses), np.int64)
    cycles[order[is_miss]] = LINE_BYTES // 4 * CYCLES_A_WORD
    return cycles


def stack_bound(image: Image, board: Board) -> int:
    task = board.start_frame + image.stack_bytes("main", HOOKS)
    return task + board.interrupt_frame + image.stack_bytes(board.interrupt)


def _flash_and_ram(image: Image) -> tuple[int, int]:
    flash = image.section_bytes(".vectors", ".text", ".rodata", ".data")
    return flash, image.section_bytes(".data", ".bss", ".stack")


def lean(plan: Plan) -> Plan:
    """With the least RAM: no room for an upload, and no second window of samples. A monitor keeps
    the fewest rows from before an alarm, and has a library that is tailored to it."""
    engine = plan.engine
    sizes = replace(
        plan.sizes,
        slot_bytes=0,
        work_words=work_words(engine),
        window=engine.window,
        headroom=engine.period_samples // HEADROOM_SHARE,
        settings=tailored(engine, plan.samples.shape[1]),
    )
    return replace(plan, sizes=sizes)


class TracedTask:
    """The flights and the images that a task's cost is read from."""

    def __init__(self, plan: Plan, upload: Sequence[Step], processor: Processor = R3000) -> None:
        toolchain.need(*tracing_tools(processor))
        self._small, self._board = lean(plan), sized_board(processor)
        self._sampled = TracedFlight(self._small, processor)
        with_dma = replace(plan, steps=[*plan.steps, *upload], uses_dma=True)
        self._handed = TracedFlight(with_dma, processor)
        # Sampling takes the same time whatever the samples, and a period for each buffer shows it.
        self._both_buffers = TracedFlight(plan.first_periods(2), processor)
        self._images = [Image(each.image(self._board), processor) for each in (self._small, plan)]

    def instruction_cost(self) -> TaskInstructionCost:
        sampled, handed = self._sampled, self._handed
        periods, samples = sampled.call_instructions("step"), sampled.call_instructions("sample")
        (flash, ram), (exported_flash, exported_ram) = map(_flash_and_ram, self._images)
        exported_step = handed.period_instructions("step")
        return TaskInstructionCost(
            modules=self._small.samples.shape[1],
            periods=len(periods),
            period_instructions=int(periods.max()),
            sample_instructions=int(np.median(samples)),
            worst_sample_instructions=int(samples.max()),
            command_instructions=int(handed.call_instructions("command").max(initial=0)),
            flash_bytes=flash,
            ram_bytes=ram,
            stack_bytes=max(stack_bound(each, self._board) for each in self._images),
            total_instructions=int(periods.max()) + sampled.period_instructions("sample"),
            headroom=self._small.sizes.headroom,
            exported_total_instructions=exported_step
            + self._both_buffers.period_instructions("sample"),
            exported_flash_bytes=exported_flash,
            exported_ram_bytes=exported_ram,
            dma_total_instructions=exported_step + handed.period_instructions("hand_over"),
        )

    def cost(self) -> TaskCost:
        sampled, handed = self._sampled, self._handed
        periods, samples = sampled.call_cycles("step"), sampled.call_cycles("sample")
        functions = [each.function for each in self._images[0].instructions.values()]
        return TaskCost(
            **vars(self.instruction_cost()),
            period_cycles=int(periods.max()),
            period_milliseconds=round(int(periods.max()) / CLOCK_HZ * 1000, 2),
            sample_cycles=int(np.median(samples)),
            worst_sample_cycles=int(samples.max()),
            command_cycles=int(handed.call_cycles("command").max(initial=0)),
            total_cycles=sampled.total_cycles("sample"),
            cold_period_cycles=sampled.period_cycles("step", is_cold=True),
            cold_total_cycles=sampled.total_cycles("sample", is_cold=True),
            entry_cycles=functions.count("interrupt"),
            exported_total_cycles=handed.period_cycles("step")
            + self._both_buffers.period_cycles("sample"),
            dma_total_cycles=handed.total_cycles("hand_over"),
        )

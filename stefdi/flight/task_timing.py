"""What the whole flight task costs an R3000: a period, the interrupt, a command, and memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stefdi.flight import toolchain
from stefdi.flight.cycles import CLOCK_HZ, cycles_of
from stefdi.flight.emulated import TOOLS, trace
from stefdi.flight.flying import Plan, Step, tailored, work_words
from stefdi.flight.hardware import BOARDS, TRACED_BOARD
from stefdi.flight.image import Image
from stefdi.support.arrays import Integers

START_FRAME = 16  # the argument slots that the start-up code leaves for `main`
HOOKS = ("send_packet", "report_fault", "kick_watchdog", "read_clock")
# The Mongoose-V's instruction cache. That it is direct-mapped, and its refill time, are assumed.
CACHE_BYTES, LINE_BYTES, CYCLES_A_WORD = 4096, 32, 7
HEADROOM_SHARE = 10  # the task has a tenth of a window for its work
ASSUMPTIONS = (
    "The plain figures are of a task that runs its model from flash and finishes within `headroom` "
    "ticks; a monitor's is built with STEFDI_MONITOR_PLACES, and keeps 8 rows from before an "
    "alarm. The exported and DMA ones take uploads, and keep two whole windows. A total is one "
    "period with its sampling calls; add `entry_cycles` for each interrupt. The cold figures empty "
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


def call_cycles(image: Image, addresses: Integers, cycles: Integers, function: str) -> Integers:
    """The sum of a trace's `cycles` over each call of `function`."""
    starts = np.flatnonzero(addresses == image.symbols[function].address)
    # Before an entry comes the call's delay slot, and the return lands just past that.
    returns = addresses[starts - 1] + 4
    ends = np.empty_like(starts)
    for address in np.unique(returns):
        visits = np.flatnonzero(addresses == address)
        ends[returns == address] = visits[np.searchsorted(visits, starts[returns == address])]
    total = np.concatenate([[0], np.cumsum(cycles)])
    return np.asarray(total[ends] - total[starts])


class TracedFlight:
    def __init__(self, plan: Plan) -> None:
        self.periods = len(plan.samples)
        self.image = Image(plan.image(TRACED_BOARD))
        self.addresses = trace(self.image.path, b"")
        self.cycles = cycles_of(self.image, self.addresses)

    def call_cycles(self, name: str, is_cold: bool = False) -> Integers:
        """The cycles of each call of `stefdi_task_NAME`."""
        function, cycles = f"stefdi_task_{name}", self.cycles
        if is_cold:
            entries = np.flatnonzero(self.addresses == self.image.symbols[function].address)
            cycles = cycles + refill_cycles(self.addresses, entries)
        return call_cycles(self.image, self.addresses, cycles, function)

    def period_cycles(self, name: str, is_cold: bool = False) -> int:
        """The most that the calls of `stefdi_task_NAME` take together in one period."""
        return int(self.call_cycles(name, is_cold).reshape(self.periods, -1).sum(axis=1).max())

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


def stack_bound(image: Image) -> int:
    return START_FRAME + image.stack_bytes("main", HOOKS) + image.stack_bytes("interrupt")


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


def measure_task(plan: Plan, upload: Sequence[Step]) -> TaskCost:
    toolchain.need(*TOOLS)
    small = lean(plan)
    sampled = TracedFlight(small)
    handed = TracedFlight(replace(plan, steps=[*plan.steps, *upload], uses_dma=True))
    periods, samples = sampled.call_cycles("step"), sampled.call_cycles("sample")
    # Sampling takes the same time whatever the samples, and a period for each buffer shows it.
    both_buffers = TracedFlight(plan.first_periods(2))
    images = [Image(each.image(BOARDS["gxemul"])) for each in (small, plan)]
    (flash, ram), (exported_flash, exported_ram) = map(_flash_and_ram, images)
    functions = [each.function for each in images[0].instructions.values()]
    return TaskCost(
        modules=plan.samples.shape[1],
        periods=len(periods),
        period_cycles=int(periods.max()),
        period_milliseconds=round(int(periods.max()) / CLOCK_HZ * 1000, 2),
        sample_cycles=int(np.median(samples)),
        worst_sample_cycles=int(samples.max()),
        command_cycles=int(handed.call_cycles("command").max(initial=0)),
        flash_bytes=flash,
        ram_bytes=ram,
        stack_bytes=max(map(stack_bound, images)),
        total_cycles=sampled.total_cycles("sample"),
        cold_period_cycles=sampled.period_cycles("step", is_cold=True),
        cold_total_cycles=sampled.total_cycles("sample", is_cold=True),
        headroom=small.sizes.headroom,
        entry_cycles=functions.count("interrupt"),
        exported_total_cycles=handed.period_cycles("step") + both_buffers.period_cycles("sample"),
        exported_flash_bytes=exported_flash,
        exported_ram_bytes=exported_ram,
        dma_total_cycles=handed.total_cycles("hand_over"),
    )

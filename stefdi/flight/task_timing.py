"""What the whole flight task costs an R3000: a period, the interrupt, a command, and memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stefdi.flight import toolchain
from stefdi.flight.cycles import CLOCK_HZ, cycles_of
from stefdi.flight.emulated import TOOLS, trace
from stefdi.flight.flying import Plan
from stefdi.flight.hardware import BOARDS, TRACED_BOARD
from stefdi.flight.image import Image

START_FRAME = 16  # the argument slots that the start-up code leaves for `main`
HOOKS = ("send_packet", "report_fault", "kick_watchdog", "read_clock")


@dataclass(frozen=True)
class TaskCost:
    modules: int
    periods: int  # how many were timed
    period_cycles: int  # the slowest `stefdi_task_step`, with its packets and hooks
    period_milliseconds: float  # an estimate, at 12 MHz
    sample_cycles: int  # the usual `stefdi_task_sample`
    worst_sample_cycles: int  # the one that hands a window over
    command_cycles: int  # the slowest command in the plan
    flash_bytes: int  # of the whole image for GXemul's R3000
    ram_bytes: int  # likewise, with its stack
    stack_bytes: int  # the deepest call, with the deepest interrupt on top


def call_cycles(
    image: Image, addresses: NDArray[np.int64], cycles: NDArray[np.int64], function: str
) -> NDArray[np.int64]:
    """The cycles of each call of `function`, from its entry to its return."""
    starts = np.flatnonzero(addresses == image.symbols[function].address)
    # The instruction before an entry is the call's delay slot, and the return lands just past that.
    returns = addresses[starts - 1] + 4
    ends = np.empty_like(starts)
    for address in np.unique(returns):
        visits = np.flatnonzero(addresses == address)
        ends[returns == address] = visits[np.searchsorted(visits, starts[returns == address])]
    total = np.concatenate([[0], np.cumsum(cycles)])
    return np.asarray(total[ends] - total[starts])


def stack_bound(image: Image) -> int:
    return START_FRAME + image.stack_bytes("main", HOOKS) + image.stack_bytes("interrupt")


def measure_task(plan: Plan) -> TaskCost:
    toolchain.need(*TOOLS)
    traced = Image(plan.image(TRACED_BOARD))
    addresses = trace(traced.path, b"")
    cycles = cycles_of(traced, addresses)
    periods, samples, commands = (
        call_cycles(traced, addresses, cycles, f"stefdi_task_{name}")
        for name in ("step", "sample", "command")
    )
    image = Image(plan.image(BOARDS["gxemul"]))
    return TaskCost(
        modules=plan.samples.shape[1],
        periods=len(periods),
        period_cycles=int(periods.max()),
        period_milliseconds=round(int(periods.max()) / CLOCK_HZ * 1000, 2),
        sample_cycles=int(np.median(samples)),
        worst_sample_cycles=int(samples.max()),
        command_cycles=int(commands.max(initial=0)),
        flash_bytes=image.section_bytes(".vectors", ".text", ".rodata", ".data"),
        ram_bytes=image.section_bytes(".data", ".bss", ".stack"),
        stack_bytes=stack_bound(image),
    )

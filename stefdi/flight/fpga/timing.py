"""What `timing --target fpga` reports."""

from dataclasses import dataclass

import numpy as np

from stefdi.core.engine import Engine
from stefdi.flight import toolchain
from stefdi.flight.fpga.design import Design
from stefdi.flight.fpga.simulation import TOOLS, Simulation
from stefdi.flight.fpga.synthesis import ultrascale_resources
from stefdi.flight.timing import probe_windows
from stefdi.support.progress import Progress, silent

TIMED_WINDOWS = 3  # no timing depends on the data, so these are only to run end to end


@dataclass(frozen=True)
class HardwareCost:
    latency_cycles: int  # from the transfer of a window's last sample to that of its result
    sample_interval_cycles: int  # the shortest at which no sample ever waits
    luts: int
    flip_flops: int
    brams: int
    dsps: int


def simulated_clocks(design: Design) -> tuple[int, int]:
    """The latency and the sample interval, with samples offered as fast as they are taken."""
    samples, conditions = probe_windows(design.engine)
    with Simulation(design) as simulation:
        seen = simulation.run(samples[:TIMED_WINDOWS], conditions[:TIMED_WINDOWS])
    lasts = seen.sample_clocks.reshape(TIMED_WINDOWS, -1)[:, -1]
    return int((seen.result_clocks - lasts).max()), int(np.diff(seen.sample_clocks).max())


def measure(engine: Engine, progress: Progress = silent) -> HardwareCost:
    design = Design(engine)
    toolchain.need(*TOOLS, "yosys")
    progress("Simulating", None)
    clocks = simulated_clocks(design)
    progress("Synthesising, which can take minutes", None)
    return HardwareCost(*clocks, *ultrascale_resources(design))

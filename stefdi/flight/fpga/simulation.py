"""The generated Verilog, run clock by clock in Verilator."""

import struct
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from enum import IntEnum
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stefdi.core.engine import Counts
from stefdi.errors import StefdiError
from stefdi.flight import toolchain
from stefdi.flight.fpga.design import Design
from stefdi.support.resources import TARGET

TOOLS = ("verilator", "c++")
HARNESS = TARGET / "fpga" / "harness.cpp"


class Action(IntEnum):
    """As in target/fpga/harness.cpp."""

    SEND = 0
    SEND_LAST = 1
    RESET = 2
    DRAIN = 3


class Transfers(NamedTuple):
    """What crossed the ports during one request, and at which clocks."""

    sample_clocks: NDArray[np.int64]
    result_clocks: NDArray[np.int64]
    results: NDArray[np.void]  # records of the type `Design.result`


@cache
def _includes() -> Path:
    return Path(
        toolchain.run(["verilator", "--getenv", "VERILATOR_ROOT"]).decode().strip(), "include"
    )


def _object(sources: Iterable[Path], *flags: str) -> Path:
    """All as one unit, since Verilator's headers take longer to compile than most of its files."""
    target = toolchain.build_folder() / "unit.o"
    folders = [f"-I{_includes()}", f"-I{_includes() / 'vltstd'}"]
    unit = b"".join(b'#include "%b"\n' % bytes(source) for source in sources)
    toolchain.run(["c++", "-std=c++17", *folders, *flags, "-xc++", "-c", "-", "-o", target], unit)
    return target


@cache
def _runtime() -> Path:
    return _object(_includes() / name for name in ("verilated.cpp", "verilated_threads.cpp"))


@lru_cache(maxsize=8)
def _compiled(verilog: str, sample_bytes: int, result_bytes: int) -> Path:
    folder = toolchain.build_folder()
    source, program = folder / "design.v", folder / "simulation"
    source.write_text(verilog, encoding="utf-8")
    toolchain.run(
        ["verilator", "--cc", "-Wno-lint", "--prefix", "Vdesign", "--Mdir", folder, source]
    )
    # Only what runs at every clock repays the optimiser's time.
    once = sorted(folder.glob("*Slow.cpp"))
    clocked = [HARNESS, *sorted(set(folder.glob("*.cpp")) - set(once))]
    sizes = f"-DSAMPLE_BYTES={sample_bytes}", f"-DRESULT_BYTES={result_bytes}"
    objects = _object(once), _object(clocked, "-Og", f"-I{folder}", *sizes), _runtime()
    toolchain.run(["c++", *objects, "-pthread", "-o", program])
    return program


class Simulation:
    """A design just out of reset, whose clock runs only during a call. Use it with `with`."""

    def __init__(self, design: Design) -> None:
        toolchain.need(*TOOLS)
        self._design = design
        program = _compiled(design.verilog, design.sample.itemsize, design.result.itemsize)
        pipe = subprocess.PIPE
        self._process = subprocess.Popen([program], stdin=pipe, stdout=pipe, stderr=pipe)
        self.reset()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()

    def _read(self, dtype: np.dtype[np.generic], count: int) -> NDArray[np.void]:
        assert self._process.stdout
        data = self._process.stdout.read(count * dtype.itemsize)
        if len(data) != count * dtype.itemsize:
            said = self._process.communicate()[1].decode(errors="replace")
            raise StefdiError(f"The simulation of the hardware stopped. {said}")
        return np.frombuffer(data, dtype)

    def _perform(
        self, actions: ArrayLike, samples: ArrayLike, idle: ArrayLike, stall: int
    ) -> Transfers:
        layout = [("idle", "<u4"), ("action", "<u4"), ("sample", self._design.sample)]
        steps = np.zeros(np.size(actions), layout)
        steps["idle"], steps["action"], steps["sample"] = idle, actions, samples
        assert self._process.stdin
        with suppress(BrokenPipeError):  # reading then says why
            self._process.stdin.write(struct.pack("<II", len(steps), stall) + steps.tobytes())
            self._process.stdin.flush()
        clocks = self._read(np.dtype("<i8"), 1 + len(steps)).astype(np.int64)
        results = self._read(np.dtype([("at", "<i8"), ("data", self._design.result)]), clocks[0])
        return Transfers(clocks[1:], results["at"], results["data"])

    def send(
        self, samples: Counts, is_last: ArrayLike = False, idle: ArrayLike = 0, stall: int = 0
    ) -> Transfers:
        """Offer each sample `idle` clocks after the one before was taken, with TLAST if `is_last`.

        Each result is left waiting for `stall` clocks.
        """
        is_last = np.broadcast_to(is_last, len(samples))
        return self._perform(np.where(is_last, Action.SEND_LAST, Action.SEND), samples, idle, stall)

    def drain(self, stall: int = 0) -> Transfers:
        """Run until the design is idle."""
        return self._perform(Action.DRAIN, 0, 0, stall)

    def reset(self, after: int = 0, stall: int = 0) -> Transfers:
        """Hold ARESETn low for one clock, `after` so many."""
        return self._perform(Action.RESET, 0, after, stall)

    def run(self, samples: Counts, conditions: Counts, idle: int = 0, stall: int = 0) -> Transfers:
        """Whole windows, end to end, and all their results."""
        stream, window = self._design.stream(samples, conditions), self._design.engine.window
        sent = self.send(stream, np.arange(1, len(stream) + 1) % window == 0, idle, stall)
        rest = self.drain(stall)
        clocks = np.concatenate([sent.result_clocks, rest.result_clocks])
        return Transfers(sent.sample_clocks, clocks, np.concatenate([sent.results, rest.results]))

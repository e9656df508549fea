"""An export's example task, run under an emulator one period or one command at a time."""

import struct
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from enum import IntEnum
from pathlib import Path

from stefdi.core.engine import Counts
from stefdi.core.kinds import ModelKind
from stefdi.errors import StefdiError, require
from stefdi.flight import boards, toolchain
from stefdi.flight.flying import DAY_MS
from stefdi.flight.hardware import PROCESSORS, Processor

MAX_RELAYED_BYTES = 65_542  # the longest space packet, so that the task is what refuses one
DAYS_BEFORE_UNIX = (date(1970, 1, 1) - date(1958, 1, 1)).days


class Request(IntEnum):
    """As in target/qemu-user/relay.c."""

    START = 0
    COMMAND = 1
    SAMPLES = 2
    SKIP_TICKS = 3


class LiveTask:
    """Each method takes the task's clock, in Unix milliseconds, and gives the packets sent."""

    def __init__(self, process: "subprocess.Popen[bytes]", order: str) -> None:
        assert process.stdin and process.stdout
        self._input, self._output, self._order = process.stdin, process.stdout, order

    def _ask(self, kind: Request, size: int, now: int, data: bytes = b"") -> bytes:
        days, milliseconds = divmod(now, DAY_MS)
        head = struct.pack(f"{self._order}4I", kind, size, days + DAYS_BEFORE_UNIX, milliseconds)
        packets: list[bytes] = []
        with suppress(BrokenPipeError):
            self._input.write(head + data)
            self._input.flush()
            while length := self._output.read(1):
                if length == b"\0":
                    return b"".join(packets)
                packets.append(self._output.read(length[0]))
        raise StefdiError("The emulated task has stopped.")

    def start(self, now: int) -> bytes:
        return self._ask(Request.START, 0, now)

    def command(self, now: int, packet: bytes) -> bytes:
        return self._ask(Request.COMMAND, len(packet), now, packet)

    def period(self, now: int, samples: Counts, conditions: Counts) -> bytes:
        """`samples` is modules x channels x ticks, and `conditions` is modules x conditions."""
        parts = conditions, samples.transpose(2, 0, 1)
        data = b"".join(part.astype(f"{self._order}i2").tobytes() for part in parts)
        return self._ask(Request.SAMPLES, samples.shape[2], now, data)

    def skip(self, now: int, ticks: int) -> bytes:
        return self._ask(Request.SKIP_TICKS, ticks % 2**32, now)


def processor_for(target: str) -> Processor | None:
    """None for the host. Stops unless the tools are there."""
    names = ["host", *PROCESSORS]
    require(target in names, f"The target must be one of {', '.join(names)}, not {target!r}.")
    processor = PROCESSORS.get(target)
    toolchain.need(*((processor.compiler, processor.emulator) if processor else ["cc"]))
    return processor


def _command(
    export: Path, kind: ModelKind, modules: int, processor: Processor | None
) -> list[str | Path]:
    program: list[str | Path] = [
        toolchain.QEMU_USER / "relay.c",
        export / "example.c",
        export / "model.c",
        f"-I{export}",
        f"-DEXAMPLE_MODULES={modules}",
        f"-DMAX_RELAYED_BYTES={MAX_RELAYED_BYTES}",
    ]
    if processor:
        library = toolchain.library(boards.STAGES[kind], processor)
        image = toolchain.link_harness([*program, *library], processor)
        return toolchain.harness_command(image, processor)
    return [toolchain.link_for_host([*program, "-Dlinux_read=read", "-Dlinux_write=write"])]


@contextmanager
def live_task(
    export: Path, kind: ModelKind, modules: int, processor: Processor | None
) -> Iterator[LiveTask]:
    """The task of the folder `export`, whose model has the default name."""
    process = subprocess.Popen(
        _command(export, kind, modules, processor),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    with suppress(BrokenPipeError), process:
        try:
            yield LiveTask(process, processor.order if processor else "=")
        finally:
            process.kill()

"""The flight program's boards: how to build for each, and how to read its console."""

import os
import select
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from stefdi.core.stages import Kind
from stefdi.errors import StefdiError, require
from stefdi.flight import toolchain
from stefdi.resources import CSRC, TARGET

FLIGHT = TARGET / "flight"
TOOLS = {
    "qemu": (toolchain.GCC, "qemu-system-mips"),
    "gxemul": (toolchain.GCC, "gxemul"),
    "host": ("cc",),
}
_PORTS = {"qemu": "qemu-mipssim", "gxemul": "gxemul-testmips", "qemu-user": "qemu-user"}
MEMORY_MEGABYTES = 256
SILENT_SECONDS = 60
# 2^8 ns an instruction: a 12 MHz part that takes 3 cycles for each. The port's timer relies on it.
ICOUNT_SHIFT = 8


def need(board: str) -> None:
    require(board in TOOLS, f"The board must be one of {', '.join(TOOLS)}, not {board!r}.")
    toolchain.need(*TOOLS[board])


def build(board: str, folder: Path, forecasts: bool, host_flags: Sequence[str] = ()) -> Path:
    """The image, from the plan, the model and the configuration in `folder`.

    It has every stage of a model that could be uploaded: a forecaster and a classifier cannot
    replace each other. All MIPS boards link the same objects.
    """
    program: list[str | Path] = [
        f"-I{folder}",
        f"-Wa,-I{folder}",
        FLIGHT / "flight.c",
        FLIGHT / "data.S",
    ]
    if board == "host":
        sources = [TARGET / "host" / "board.c", *sorted(CSRC.glob("*/*.c"))]
        image = folder / "flight"
        toolchain.run(
            ["cc", "-O1", *host_flags, f"-I{CSRC / 'include'}", *program, *sources, "-o", image]
        )
        return image
    port = TARGET / _PORTS[board]
    script = [] if board == "qemu-user" else ["-T", str(FLIGHT / "image.ld")]
    stages = 1 << Kind.FORECASTER ^ (0 if forecasts else toolchain.ALL_STAGES)
    return toolchain.link(
        [port / "start.S", port / "board.c", *program, *toolchain.library(stages), *script]
    )


def _command(board: str, image: Path) -> list[str]:
    memory = str(MEMORY_MEGABYTES)
    if board == "gxemul":
        return ["gxemul", "-q", "-E", "testmips", "-C", "R3000", "-M", memory, str(image)]
    if board == "qemu":
        return [
            "qemu-system-mips", "-M", "mipssim", "-m", memory, "-kernel", str(image),
            "-nic", "none", "-display", "none", "-monitor", "none", "-serial", "stdio",
            "-icount", f"shift={ICOUNT_SHIFT},sleep=off",
        ]  # fmt: skip
    return [str(image)]


@contextmanager
def _running(command: list[str]) -> Iterator[int]:
    """The console: a terminal, which GXemul needs, and which hangs up if this process is killed."""
    console, terminal = os.openpty()
    try:
        process = subprocess.Popen(command, preexec_fn=partial(os.login_tty, terminal))
    finally:
        os.close(terminal)
    try:
        yield console
    finally:
        process.kill()
        process.wait()
        os.close(console)


def console_lines(board: str, image: Path) -> Iterator[str]:
    """What the program prints, up to its last line, which starts with a full stop."""
    held, recent = b"", b""
    with _running(_command(board, image)) as console:
        while select.select([console], [], [], SILENT_SECONDS)[0]:
            data = b""
            with suppress(OSError):  # how Linux says that the other end has closed
                data = os.read(console, 1 << 16)
            if not data:
                break
            recent = (recent + data)[-300:]
            *lines, held = (held + data).split(b"\n")
            for line in (each.decode(errors="replace").strip() for each in lines):
                yield line
                if line.startswith("."):
                    return
    raise StefdiError(
        f"The {board} board stopped early. It last said: {recent.decode(errors='replace')}"
    )

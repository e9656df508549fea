"""The flight program's boards: how to build for each, and how to read its console."""

import os
import select
import subprocess
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from stefdi.core.kinds import ModelKind
from stefdi.core.sections import Kind
from stefdi.errors import StefdiError, require
from stefdi.flight import toolchain
from stefdi.flight.hardware import BOARDS, Board
from stefdi.support.installation import need_posix
from stefdi.support.resources import TARGET

FLIGHT = TARGET / "flight"
SILENT_SECONDS = 60

# The section types from the forecaster's up to this one belong to the models that take rows.
_LAST_ROW_STAGE = 19
_ROW_STAGES = (2 << _LAST_ROW_STAGE) - (1 << Kind.FORECASTER)
# An image has every stage of any model that could be uploaded. A model that takes rows never
# replaces one that takes windows, nor the other way round.
STAGES = {
    kind: _ROW_STAGES if kind.takes_rows else toolchain.ALL_STAGES ^ _ROW_STAGES
    for kind in ModelKind
}


def tools_for(board: Board) -> tuple[str, ...]:
    return (board.processor.compiler if board.processor else "cc", *board.command[:1])


def need(name: str) -> Board:
    require(name in BOARDS, f"The board must be one of {', '.join(BOARDS)}, not {name!r}.")
    need_posix("Flying the task")
    toolchain.need(*tools_for(BOARDS[name]))
    return BOARDS[name]


def build(
    board: Board,
    folder: Path,
    kind: ModelKind,
    host_flags: Sequence[str] = (),
    stages: int | None = None,
    settings: toolchain.Settings = (),
) -> Path:
    """The image, from the plan, the model and the configuration in `folder`.

    It has every stage of that `kind` of model, unless `stages` says which.
    """
    port = TARGET / board.port
    program: list[str | Path] = [
        *toolchain.defining(settings),
        f"-I{folder}",
        f"-Wa,-I{folder}",
        FLIGHT / "flight.c",
        FLIGHT / "data.S",
    ]
    if board.processor is None:
        return toolchain.link_for_host([port / "board.c", *program], host_flags, settings)
    size = (folder / "plan.bin").stat().st_size
    require(
        size <= board.plan_bytes,
        f"This flight's samples take {size:,} bytes, and the board has {board.plan_bytes:,} for "
        f"them. Fly a part of the file, or use `stefdi diagnose --target {board.processor.name}`.",
    )
    script = toolchain.script_flags(TARGET / board.script if board.script else port / "image.ld")
    library = toolchain.library(stages or STAGES[kind], board.processor, settings=settings)
    return toolchain.link(
        [port / board.start, port / "board.c", *program, *library, *script], board.processor
    )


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


def console_lines(board: str, image: Path) -> Generator[str, None, None]:
    """What the program prints, up to its last line, which starts with a full stop."""
    held, recent = b"", b""
    with _running([*BOARDS[board].command, str(image)]) as console:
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

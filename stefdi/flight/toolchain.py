"""Finding and running the cross-compiler and the emulators."""

import atexit
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from stefdi.core.modelfile import stages_of
from stefdi.errors import StefdiError, require
from stefdi.flight.hardware import BOARDS, PROCESSORS, R3000, R3000_LITTLE, Processor
from stefdi.support.resources import CSRC, TARGET

QEMU_USER = TARGET / "qemu-user"
GCC = R3000.compiler
OBJDUMP = R3000.objdump
PACKAGES = {
    "cc": "gcc",
    "c++": "g++",
    "java": "openjdk-17-jre-headless",
    **{tool: tool for tool in ("make", "verilator", "yosys", "nextpnr-ice40")},
    **{each.objdump: each.packages[0] for each in PROCESSORS.values()},
    **{
        tool: package
        for each in (*PROCESSORS.values(), R3000_LITTLE)
        for tool, package in zip((each.compiler, each.emulator), each.packages, strict=True)
    },
    **{each.command[0]: each.package for each in BOARDS.values() if each.command},
}
# Without jump tables every jump is direct, so the call graph gives the stack's bound.
TUNING_FLAGS = ("-O2", "-fno-jump-tables")
C_FLAGS = (
    "-std=c99",
    "-ffreestanding",
    "-fno-stack-protector",
    "-ffunction-sections",
    "-fdata-sections",
    *TUNING_FLAGS,
)
# Debian's libgcc and libc are MIPS32r2, so neither may be linked.
LINK_FLAGS = ("-nostdlib", "-static", "-no-pie", "-Wl,--gc-sections", "-Wl,--build-id=none")
ALL_STAGES = 0xFFFFFFFF
Settings = tuple[tuple[str, int | str], ...]  # macros that a build defines, with their values
TASK_FOLDERS = ("link", "task")  # The other folders of csrc are the core.


def missing_tools(*tools: str) -> list[str]:
    return [tool for tool in tools if shutil.which(tool) is None]


def need(*tools: str) -> None:
    """Stop, naming the packages to install, unless all of `tools` are on the path."""
    missing = missing_tools(*tools)
    if missing:
        linux_only = [tool for tool in missing if re.fullmatch(r"qemu-(?!system).*", tool)]
        require(
            sys.platform == "linux" or not linux_only,
            f"This needs Linux, since {', '.join(linux_only)} runs nowhere else.",
        )
        packages = " ".join(dict.fromkeys(PACKAGES[tool] for tool in missing))
        raise StefdiError(
            f"This needs {', '.join(missing)}. On Debian or Ubuntu: sudo apt-get install {packages}"
        )


def check_status(tool: str | Path, status: int, stderr: bytes) -> None:
    said = stderr.decode(errors="replace").strip()[-2000:]
    cause = f": a signal ended it ({signal.strsignal(-status)})" if status < 0 else ""
    require(status == 0, f"{tool} failed with status {status}{cause}. {said}".rstrip())


def environment() -> dict[str, str]:
    """For a tool, whose temporary files then go when ours do, even if it is killed."""
    return {**os.environ, "TMPDIR": str(_build_root())}


def run(command: Sequence[str | Path], stdin: bytes = b"") -> bytes:
    """A tool's standard output."""
    done = subprocess.run(command, input=stdin, capture_output=True, check=False, env=environment())
    check_status(command[0], done.returncode, done.stderr)
    return done.stdout


@cache
def _build_root() -> Path:
    root = Path(tempfile.mkdtemp(prefix="stefdi-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def build_folder() -> Path:
    """A new folder that lasts until this process ends."""
    return Path(tempfile.mkdtemp(dir=_build_root()))


def stage_mask(*models: bytes) -> int:
    """The value of `STEFDI_STAGES` that builds just what these models use."""
    return sum({1 << section.kind for model in models for section in stages_of(model)})


def compiler(processor: Processor = R3000) -> list[str]:
    return [processor.compiler, *C_FLAGS, *processor.flags, f"-I{CSRC / 'include'}"]


@cache
def _reads(source: Path, macro: str) -> bool:
    """Whether a file, or any that it includes, depends on one of the library's settings."""
    text = source.read_text(encoding="utf-8")
    names = re.findall(r'#include "(.+?)"', text)
    included = (folder / name for name in names for folder in (source.parent, CSRC / "include"))
    use = r"(?<!#define )\bBUILT\(" if macro == "STEFDI_STAGES" else macro
    return bool(re.search(use, text)) or any(
        _reads(path.resolve(), macro) for path in included if path.exists()
    )


@cache
def _object(source: Path, *command: str) -> Path:
    target = build_folder() / f"{source.parent.name}-{source.stem}.o"
    run([*command, "-c", source, "-o", target])
    return target


def defining(settings: Settings) -> list[str]:
    return [f"-D{macro}={value}" for macro, value in settings]


def _objects(
    command: list[str], stages: int, with_task: bool = True, settings: Settings = ()
) -> tuple[Path, ...]:
    """Builds that differ only in their settings share the objects that do not depend on those."""
    need(command[0])
    _build_root()  # before the threads race to make it
    settings = (("STEFDI_STAGES", f"{stages:#x}u"), *settings)

    def build(source: Path) -> Path:
        own = tuple(each for each in settings if _reads(source, each[0]))
        return _object(source, *command, *defining(own))

    sources = sorted(CSRC.glob("*/*.c"))
    wanted = [each for each in sources if with_task or each.parent.name not in TASK_FOLDERS]
    with ThreadPoolExecutor() as pool:
        return tuple(pool.map(build, wanted))


def library(
    stages: int = ALL_STAGES,
    processor: Processor = R3000,
    *,
    with_task: bool = True,
    settings: Settings = (),
) -> tuple[Path, ...]:
    """The flight library's object files."""
    return _objects(compiler(processor), stages, with_task, settings)


def link_for_host(
    program: Iterable[str | Path], flags: Sequence[str] = (), settings: Settings = ()
) -> Path:
    """`program` and the whole library, as a process of this computer. `flags` apply to both."""
    image, command = build_folder() / "program", ["cc", "-O1", *flags, f"-I{CSRC / 'include'}"]
    run([*command, *program, *_objects(command, ALL_STAGES, settings=settings), "-o", image])
    return image


def link(inputs: Iterable[str | Path], processor: Processor = R3000) -> Path:
    """An image from sources, objects and further flags."""
    image = build_folder() / "image.elf"
    run([*compiler(processor), *LINK_FLAGS, *inputs, "-o", image])
    return image


def script_flags(script: Path) -> list[str | Path]:
    """For the linker's `script`, if there is one. It may include those of target/common."""
    return [f"-L{TARGET / 'common'}", "-T", script] if script.exists() else []


def link_harness(program: Iterable[str | Path], processor: Processor) -> Path:
    """`program` as an image that reads and writes through qemu-user/linux.h."""
    start = QEMU_USER / processor.start
    return link([start, *program, *script_flags(start.with_suffix(".ld"))], processor)


@cache
def _linked_with_core(source: Path, stages: int, processor: Processor) -> Path:
    return link_harness([source, *library(stages, processor, with_task=False)], processor)


def harness(source: Path, stages: int, processor: Processor = R3000) -> Path:
    """`source` and the core, without the task."""
    need(processor.compiler, processor.emulator)
    return _linked_with_core(source, stages, processor)


def harness_command(image: Path, processor: Processor) -> list[str | Path]:
    return [processor.emulator, *processor.options.split(), image]


def run_harness(image: Path, processor: Processor, stdin: bytes) -> bytes:
    return run(harness_command(image, processor), stdin)

"""Building the flight library into a host program, under the address and behaviour sanitizers."""

from collections.abc import Sequence
from pathlib import Path

from stefdi.flight import toolchain
from stefdi.support.resources import CSRC

PROGRAMS = Path(__file__).parent / "c"
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
WARNINGS = ("-Wall", "-Wextra", "-Werror")

# By the flags, the headers and the source, so that a changed copy of the core shares the rest.
_objects: dict[tuple[tuple[str, ...], int, bytes], Path] = {}


def library(compiler: tuple[str, ...], sources: Path = CSRC) -> list[Path]:
    """The core's object files. `compiler` is a command with its flags."""
    headers = hash(tuple(path.read_bytes() for path in sorted(sources.rglob("*.h"))))
    folder, objects = toolchain.build_folder(), []
    for source in sorted(sources.glob("*/*.c")):
        key = compiler, headers, source.read_bytes()
        if key not in _objects:
            target = folder / f"{source.parent.name}-{source.stem}.o"
            toolchain.run([*compiler, f"-I{sources / 'include'}", "-c", source, "-o", target])
            _objects[key] = target
        objects.append(_objects[key])
    return objects


def build_sanitized(
    program: Path, *flags: str, sources: Path = CSRC, others: Sequence[Path] = ()
) -> Path:
    """`others` are the program's further files."""
    binary = toolchain.build_folder() / program.stem
    compiler = ("clang", "-g", "-O1", *SANITIZERS, *WARNINGS, *flags)
    objects = library(compiler, sources)
    toolchain.run([*compiler, f"-I{sources / 'include'}", program, *others, *objects, "-o", binary])
    return binary

"""Building the flight library into a host program, under the address and behaviour sanitizers."""

from pathlib import Path

from stefdi.flight import toolchain
from stefdi.support.resources import CSRC

PROGRAMS = Path(__file__).parent / "c"
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
WARNINGS = ("-Wall", "-Wextra", "-Werror")


def build_sanitized(program: Path, *flags: str, sources: Path = CSRC) -> Path:
    binary = toolchain.build_folder() / program.stem
    library = sorted(sources.glob("*/*.c"))
    options = ["-g", "-O1", *SANITIZERS, *WARNINGS, *flags, f"-I{sources / 'include'}"]
    toolchain.run(["clang", *options, program, *library, "-o", binary])
    return binary

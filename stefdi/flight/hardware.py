"""The processors that the core is built for, and the boards that the task flies on."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Processor:
    compiler: str
    flags: tuple[str, ...]
    order: str  # of its bytes, as numpy writes it
    emulator: str  # runs the core's harness, with windows on standard input
    packages: tuple[str, str]  # Debian's, of the compiler and of the emulator


@dataclass(frozen=True)
class Board:
    port: str  # its folder in target/
    processor: Processor | None = None  # None for the host
    command: tuple[str, ...] = ()  # starts its emulator; the image's path follows
    package: str = ""  # Debian's, of that emulator
    script: str | None = None  # the linker's, in target/


R3000_FLAGS = (
    "-march=r3000", "-mabi=32", "-mfp32", "-msoft-float", "-mno-abicalls", "-fno-pic", "-G0",
    "-mno-check-zero-division",
)  # fmt: skip
R3000 = Processor(
    "mips-linux-gnu-gcc", ("-EB", *R3000_FLAGS), ">", "qemu-mips",
    ("gcc-mips-linux-gnu", "qemu-user"),
)  # fmt: skip
R3000_LITTLE = replace(R3000, flags=("-EL", *R3000_FLAGS), order="<", emulator="qemu-mipsel")

# What `--target` takes, beside the host.
PROCESSORS = {"r3000": R3000}

# 2^8 ns an instruction: a 12 MHz part that takes 3 cycles for each. The port's timer relies on it.
_MIPSSIM = (
    "qemu-system-mips", "-M", "mipssim", "-m", "256", "-nic", "none", "-display", "none",
    "-monitor", "none", "-serial", "stdio", "-icount", "shift=8,sleep=off", "-kernel",
)  # fmt: skip
_TESTMIPS = ("gxemul", "-q", "-E", "testmips", "-C", "R3000", "-M", "256")

# What `--board` takes.
BOARDS = {
    "qemu": Board("qemu-mipssim", R3000, _MIPSSIM, "qemu-system-mips", "flight/image.ld"),
    "gxemul": Board("gxemul-testmips", R3000, _TESTMIPS, "gxemul", "flight/image.ld"),
    "host": Board("host"),
}

# Timing analysis traces the task as a Linux process, since only qemu-user logs every instruction.
TRACED_BOARD = Board("qemu-user", R3000)

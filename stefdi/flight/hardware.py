"""The boards that the task flies on, and their processors, which the core is built for."""

from dataclasses import dataclass, replace

from stefdi.flight.instruction_sets import MIPS, RISCV, SPARC, THUMB, InstructionSet


@dataclass(frozen=True)
class Processor:
    name: str  # what `--target` takes
    compiler: str
    flags: tuple[str, ...]
    order: str  # its byte order, as numpy writes it
    emulator: str  # runs a harness, which has standard input and output
    packages: tuple[str, str]  # Debian's, of the compiler and of the emulator
    options: str = ""  # the emulator's. They name the part, so that another's instructions trap
    start: str = "start.S"  # a harness's entry and system calls, in target/qemu-user
    instruction_set: InstructionSet = MIPS

    @property
    def objdump(self) -> str:
        return self.compiler.replace("gcc", "objdump")


@dataclass(frozen=True)
class Board:
    port: str  # its folder in target/
    processor: Processor | None = None  # None for the host
    command: tuple[str, ...] = ()  # starts its emulator; the image's path follows
    package: str = ""  # Debian's, of that emulator
    script: str | None = None  # the linker's, in target/; by default its port's image.ld, if any
    plan_bytes: int = 240 << 20  # the memory that it has for a flight's samples and commands
    start: str = "start.S"  # in its folder
    start_frame: int = 0  # the bytes of stack that the start-up code leaves for `main`
    interrupt: str = "interrupt"  # the function at which the call graph of an interrupt begins
    interrupt_frame: int = 0  # the bytes of stack that an interrupt takes before that function


_HEADLESS = "-nic none -display none -monitor none"


def _qemu(system: str, machine: str) -> tuple[str, ...]:
    """2^8 ns an instruction, whatever the host: a 12 MHz part that takes 3 cycles for each."""
    options = f"{machine} {_HEADLESS} -serial stdio -icount shift=8,sleep=off -kernel"
    return (f"qemu-system-{system}", *options.split())


R3000_FLAGS = (
    "-march=r3000",
    "-mabi=32",
    "-mfp32",
    "-msoft-float",
    "-mno-abicalls",
    "-fno-pic",
    "-G0",
    "-mno-check-zero-division",
)
R3000 = Processor(
    name="r3000",
    compiler="mips-linux-gnu-gcc",
    flags=("-EB", *R3000_FLAGS),
    order=">",
    emulator="qemu-mips",
    packages=("gcc-mips-linux-gnu", "qemu-user"),
)
R3000_LITTLE = replace(R3000, flags=("-EL", *R3000_FLAGS), order="<", emulator="qemu-mipsel")
CORTEX_M4 = Processor(
    name="cortex-m4",
    compiler="arm-none-eabi-gcc",
    flags=("-mcpu=cortex-m4", "-mthumb"),
    order="<",
    emulator="qemu-system-arm",
    packages=("gcc-arm-none-eabi", "qemu-system-arm"),
    options=f"-M mps2-an386 {_HEADLESS} -serial none -semihosting -kernel",
    start="start-cortex-m.S",
    instruction_set=THUMB,
)
# Without register windows (-mflat) a call's time does not depend on the calls above it.
LEON3 = Processor(
    name="leon3",
    compiler="sparc64-linux-gnu-gcc",
    flags=("-m32", "-mcpu=leon3", "-mflat", "-msoft-float", "-fno-pic"),
    order=">",
    emulator="qemu-sparc",
    packages=("gcc-sparc64-linux-gnu", "qemu-user"),
    options="-cpu LEON3",
    start="start-sparc.S",
    instruction_set=SPARC,
)
RISCV32 = Processor(
    name="riscv32",
    compiler="riscv64-unknown-elf-gcc",
    flags=("-march=rv32imc", "-mabi=ilp32"),
    order="<",
    emulator="qemu-riscv32",
    packages=("gcc-riscv64-unknown-elf", "qemu-user"),
    options="-cpu sifive-e31",
    start="start-riscv.S",
    instruction_set=RISCV,
)

_MIPSSIM = _qemu("mips", "-M mipssim -m 256")
_MPS2 = _qemu("arm", "-M mps2-an386")
_LEON3_GENERIC = _qemu("sparc", "-M leon3_generic -m 256")
_RISCV_VIRT = _qemu("riscv32", "-M virt -cpu sifive-e31 -m 256 -bios none")
_TESTMIPS = ("gxemul", "-q", "-E", "testmips", "-C", "R3000", "-M", "256")

# What `--board` takes.
BOARDS = {
    "qemu": Board(
        "qemu-mipssim", R3000, _MIPSSIM, "qemu-system-mips", "flight/image.ld", start_frame=16
    ),
    "gxemul": Board(
        "gxemul-testmips", R3000, _TESTMIPS, "gxemul", "flight/image.ld", start_frame=16
    ),
    "cortex-m4": Board(
        "qemu-mps2",
        CORTEX_M4,
        _MPS2,
        "qemu-system-arm",
        plan_bytes=16 << 20,
        interrupt="board_interrupt",
        # The processor stacks eight registers, and may add a word to align. With its FPU in use it
        # stacks 72 bytes more, which this leaves out.
        interrupt_frame=36,
    ),
    "leon3": Board(
        "qemu-leon3",
        LEON3,
        _LEON3_GENERIC,
        "qemu-system-sparc",
        start_frame=96,
        interrupt="board_interrupt",
        interrupt_frame=128,
    ),
    "riscv32": Board(
        "qemu-riscv-virt",
        RISCV32,
        _RISCV_VIRT,
        "qemu-system-misc",
        interrupt="board_interrupt",
        interrupt_frame=64,
    ),
    "host": Board("host"),
}

PROCESSORS = {each.processor.name: each.processor for each in BOARDS.values() if each.processor}
# What `--target` takes. The software targets run the C core, and so can run every model.
SOFTWARE_TARGETS = ("host", *PROCESSORS)
TARGETS = (*SOFTWARE_TARGETS, "fpga")


def traced_board(processor: Processor) -> Board:
    """The task as a harness with no timer, so that no interrupt breaks into a traced call."""
    script = f"qemu-user/{processor.start.removesuffix('.S')}.ld"
    return Board("qemu-user", processor, script=script, start=processor.start)


def sized_board(processor: Processor) -> Board:
    """The board whose image gives the task's sizes. Only GXemul's MIPS is a true R3000."""
    return BOARDS["gxemul" if processor == R3000 else processor.name]

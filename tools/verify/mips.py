"""What each MIPS I instruction of an image reads and writes, and where it may jump."""

import re
from typing import NamedTuple

from stefdi.flight.image import Image, Instruction

_NAMES = (
    "zero at v0 v1 a0 a1 a2 a3 t0 t1 t2 t3 t4 t5 t6 t7 "
    "s0 s1 s2 s3 s4 s5 s6 s7 t8 t9 k0 k1 gp sp s8 ra"
)
REGISTERS = {name: number for number, name in enumerate(_NAMES.split())}
ZERO, V0, SP, RA = (REGISTERS[name] for name in ("zero", "v0", "sp", "ra"))

# The bytes that each load reads, and that each store writes.
LOADS = {"lb": 1, "lbu": 1, "lh": 2, "lhu": 2, "lw": 4, "lwl": 4, "lwr": 4}
STORES = {"sb": 1, "sh": 2, "sw": 4, "swl": 4, "swr": 4}
BRANCHES = ("beq", "bne", "bgez", "bgtz", "blez", "bltz", "bgezal", "bltzal")
JUMPS = ("j", "jal", "jr", "jalr")
MULTIPLIES = ("mult", "multu", "div", "divu")
_ONLY_READ = {*STORES, *BRANCHES, *JUMPS, *MULTIPLIES, "mthi", "mtlo", "mtc0"}


class Operation(NamedTuple):
    mnemonic: str
    writes: int  # a register; ZERO for none
    reads: tuple[int, ...]
    constant: int | None  # an immediate, an offset, or the address that it jumps to


def decode(instruction: Instruction) -> Operation:
    mnemonic = instruction.mnemonic
    fields = re.findall(r"[-\w]+", instruction.operands.partition(" <")[0])
    constant = None
    if mnemonic in (*BRANCHES, "j", "jal"):
        constant = int(fields.pop(), 16)
    elif numbers := [field for field in fields if re.fullmatch(r"-?\d+|0x[0-9a-f]+", field)]:
        constant = int(numbers[0], 0)
    registers = [REGISTERS[field] for field in fields if field in REGISTERS]
    if mnemonic in ("div", "divu"):  # objdump writes a `zero` before their operands
        registers = registers[-2:]
    if mnemonic in ("neg", "negu"):
        return Operation("subu", registers[0], (ZERO, registers[1]), None)
    if mnemonic in _ONLY_READ or not registers:
        is_call = mnemonic in ("jal", "jalr", "bgezal", "bltzal")
        return Operation(mnemonic, RA if is_call else ZERO, tuple(registers), constant)
    return Operation(mnemonic, registers[0], tuple(registers[1:]), constant)


def operations(image: Image) -> dict[int, Operation]:
    return {address: decode(each) for address, each in image.instructions.items()}


def is_transfer(operation: Operation) -> bool:
    """Whether a delay slot follows it."""
    return operation.mnemonic in BRANCHES or operation.mnemonic in JUMPS


def may_fall_through(operation: Operation) -> bool:
    is_always = operation.mnemonic == "beq" and operation.reads[0] == operation.reads[1]
    return operation.mnemonic in BRANCHES and not is_always

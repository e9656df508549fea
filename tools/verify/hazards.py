"""The pipeline hazards that an R3000 has no interlock for, and that QEMU does not model."""

from collections.abc import Iterator

from stefdi.flight.image import Image
from tools.verify import mips

DELAYED = {*mips.LOADS, "mfc0"}  # the next instruction still sees the register's old value
# Within this many instructions of a read of HI or LO, a write to it can spoil the read.
HI_LO_DISTANCE = 2
SPOILERS = {"mfhi": {*mips.MULTIPLIES, "mthi"}, "mflo": {*mips.MULTIPLIES, "mtlo"}}


def _following(code: dict[int, mips.Operation], address: int, steps: int) -> Iterator[int | None]:
    """All that can run within `steps` after `address`. None is an indirect jump's target."""
    before = code.get(address - 4)
    after: list[int | None] = [address + 4]
    if before and mips.is_transfer(before):
        after = [before.constant, *after * mips.may_fall_through(before)]
    for each in after:
        yield each
        if each in code and steps > 1:
            yield from _following(code, each, steps - 1)


def _hazards_at(code: dict[int, mips.Operation], address: int) -> Iterator[str]:
    first = code[address]
    if first.mnemonic in DELAYED and first.writes != mips.ZERO:
        for each in _following(code, address, 1):
            if each not in code or first.writes in code[each].reads:
                yield "load delay"
    if first.mnemonic in SPOILERS:
        for each in _following(code, address, HI_LO_DISTANCE):
            if each not in code or code[each].mnemonic in SPOILERS[first.mnemonic]:
                yield "HI/LO"
    slot = code.get(address + 4)
    if mips.is_transfer(first) and slot and mips.is_transfer(slot):
        yield "jump in a delay slot"


def hazards(image: Image) -> list[str]:
    """Each hazard on any path. What cannot be followed, as through a pointer, counts as one."""
    code = mips.operations(image)
    return [
        f"{kind} at {address:#x} in {image.instructions[address].function}"
        for address in code
        for kind in dict.fromkeys(_hazards_at(code, address))
    ]

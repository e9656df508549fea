"""From executed instructions to R3000 cycles. The model leaves out cache misses."""

import numpy as np
from numpy.typing import NDArray

from stefdi.flight.image import Image
from stefdi.flight.instruction_sets import MIPS

CLOCK_HZ = 12_000_000
# These are the cycles until a result can be read, as GCC's description of the R3000 has them.
LATENCY = {"mult": 12, "multu": 12, "div": 35, "divu": 35}
READS_RESULT = ("mflo", "mfhi")


def cycles_of(image: Image, addresses: NDArray[np.int64]) -> NDArray[np.int64]:
    """The cycles that each instruction of a trace takes: 1, plus any wait for the multiplier."""
    assert image.processor.instruction_set is MIPS, "No other processor has a model of its cycles."
    distinct, which = np.unique(addresses, return_inverse=True)
    mnemonics = [image.instructions[address].mnemonic for address in distinct.tolist()]
    latency = np.array([LATENCY.get(mnemonic, 0) for mnemonic in mnemonics])[which]
    reads = np.array([mnemonic in READS_RESULT for mnemonic in mnemonics])[which]

    # Only the first read after a multiply or divide can wait, and nothing between them waits.
    events = np.flatnonzero(reads | (latency > 0))
    starts, ends = events[:-1], events[1:]
    cycles = np.ones(len(addresses), np.int64)
    cycles[ends] += reads[ends] * np.maximum(latency[starts] - (ends - starts), 0)
    return cycles

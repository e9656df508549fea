"""The flight build of the core, run on batches of windows under qemu-user."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import Counts, Engine, Evidence, Outputs
from stefdi.core.modelfile import flight_copy
from stefdi.flight import toolchain
from stefdi.flight.hardware import R3000, Processor
from stefdi.support.resources import TARGET

QEMU_USER = TARGET / "qemu-user"
TOOLS = (toolchain.GCC, toolchain.OBJDUMP, "qemu-mips")


@cache
def _harness(stages: int, processor: Processor) -> Path:
    sources = [QEMU_USER / "start.S", QEMU_USER / "diagnose.c"]
    return toolchain.link([*sources, *toolchain.library(stages, processor)], processor)


@cache
def _one_instruction_at_a_time() -> str:
    """QEMU renamed this option in 8.1."""
    is_new = b"one-insn-per-tb" in toolchain.run(["qemu-mips", "-h"])
    return "-one-insn-per-tb" if is_new else "-singlestep"


def trace(image: Path, stdin: bytes) -> NDArray[np.int64]:
    """The address of every instruction that a big-endian `image` executes."""
    log = toolchain.build_folder() / "trace.log"
    options = [_one_instruction_at_a_time(), "-d", "exec,nochain", "-D", str(log)]
    toolchain.run(["qemu-mips", *options, image], stdin)
    addresses = []
    with log.open("rb") as stream:
        while lines := b"".join(stream.readlines(1 << 24)):
            digits = b"".join(re.findall(rb"\[[0-9a-f]+/(?:0{8})?([0-9a-f]{8})/", lines))
            addresses.append(np.frombuffer(bytes.fromhex(digits.decode()), ">u4"))
    log.unlink()
    return np.concatenate(addresses).astype(np.int64)


class EmulatedEngine:
    """Has `Engine.run`, and gives the same bits."""

    def __init__(self, engine: Engine, processor: Processor = R3000) -> None:
        self._qemu = processor.emulator
        toolchain.need(processor.compiler, self._qemu)
        self._engine = engine
        self._order = processor.order
        self.image = _harness(toolchain.stage_mask(engine.data), processor)

    def request(self, samples: Counts, conditions: Counts, states: Sequence[bytes | None]) -> bytes:
        """The harness's input. A window's entry in `states` is None if it continues a run."""
        model = flight_copy(self._engine.data)
        counts = np.hstack([samples.reshape(len(samples), -1), conditions])
        records = (
            (b"\0" if state is None else b"\1" + state) + row.tobytes()
            for state, row in zip(states, counts.astype(f"{self._order}i2"), strict=True)
        )
        return np.array(len(model), f"{self._order}u4").tobytes() + model + b"".join(records)

    def run(
        self,
        samples: Counts,
        conditions: Counts,
        runs: NDArray[np.integer],
        evidence: Evidence | None = None,
        *,
        with_features: bool = False,
    ) -> Outputs:
        evidence = evidence or Evidence()
        evidence.reserve(int(runs.max()) + 1)
        order = np.argsort(runs, kind="stable")
        ordered = runs[order]
        is_first = np.diff(ordered, prepend=-1) != 0
        states = [
            evidence.states[run].tobytes() if first else None
            for run, first in zip(ordered, is_first, strict=True)
        ]
        reply = toolchain.run(
            [self._qemu, self.image], self.request(samples[order], conditions[order], states)
        )
        layout = [
            ("verdicts", f"{self._order}u2", (4,)),
            ("scores", f"{self._order}i2", (self._engine.classes,)),
            ("features", f"{self._order}i4", (self._engine.features,)),
            ("evidence", "u1", evidence.states.shape[1:]),
        ]
        records = np.frombuffer(reply, layout)
        is_last = np.roll(is_first, -1)
        evidence.states[ordered[is_last]] = records["evidence"][is_last]
        records = records[np.argsort(order)]
        return Outputs(
            records["verdicts"].astype(np.uint16),
            records["scores"].astype(np.int16),
            records["features"][:, : None if with_features else 0].astype(np.int32),
        )

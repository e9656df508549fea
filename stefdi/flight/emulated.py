"""The flight build of the core, run on batches of windows under qemu-user."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import Counts, Engine, Evidence, Input, Outputs, to_counts
from stefdi.core.modelfile import flight_copy
from stefdi.flight import toolchain
from stefdi.flight.hardware import R3000, Processor


class EmulatedEngine:
    """Has `Engine.run`, and gives the same bits."""

    def __init__(self, engine: Engine, processor: Processor = R3000) -> None:
        self._engine, self._processor, self._order = engine, processor, processor.order
        source = toolchain.QEMU_USER / "diagnose.c"
        self.image = toolchain.harness(source, toolchain.stage_mask(engine.data), processor)

    def request(
        self,
        samples: Counts,
        conditions: Counts,
        modules: NDArray[np.integer],
        evidence: Evidence,
        periods: NDArray[np.integer] | None = None,
    ) -> bytes:
        """The harness's input. It keeps one group's state at a time, so keep each group together.

        Without `periods` each module is a group of its own.
        """
        if periods is None:
            evidence.reserve(int(modules.max()) + 1)
            periods = np.stack([modules, np.arange(len(modules))], axis=1)
            groups = np.zeros((len(evidence.states), evidence.groups.shape[1]), np.uint8)
        else:
            evidence.reserve(int(modules.max()) + 1, int(periods[:, 0].max()) + 1)
            groups = evidence.groups
        model = flight_copy(self._engine.data)
        counts = np.hstack([samples.reshape(len(samples), -1), conditions])
        counts = counts.astype(f"{self._order}i2")
        header = np.array([*evidence.timeouts, len(model)], f"{self._order}u4")
        parts = [header.tobytes(), model]
        starts = np.flatnonzero(np.diff(periods, axis=0, prepend=-1).any(axis=1)).tolist()
        slots: dict[int, int] = {}
        for start, end in pairwise([*starts, len(periods)]):
            is_new = start == 0 or periods[start, 0] != periods[start - 1, 0]
            parts.append(bytes([end - start, bool(is_new)]))
            if is_new:
                slots = {}
                parts.append(groups[periods[start, 0]].tobytes())
            for row, module in enumerate(modules[start:end].tolist(), start):
                is_new = module not in slots
                parts.append(bytes([slots.setdefault(module, len(slots)), is_new]))
                if is_new:
                    parts += [
                        evidence.states[module].tobytes(),
                        evidence.trackers[module].tobytes(),
                    ]
                parts.append(counts[row].tobytes())
        return b"".join(parts)

    def run(
        self,
        samples: NDArray[Any],
        conditions: Counts,
        runs: NDArray[np.integer],
        evidence: Evidence | None = None,
        *,
        periods: NDArray[np.integer] | None = None,
        channels: Sequence[Input] | None = None,
        with_features: bool = False,
    ) -> Outputs:
        evidence = evidence or Evidence()
        samples = samples if channels is None else to_counts(samples, channels)
        periods = periods if self._engine.has_modes else None
        order = np.argsort(runs if periods is None else periods[:, 0], kind="stable")
        periods = None if periods is None else periods[order]
        request = self.request(samples[order], conditions[order], runs[order], evidence, periods)
        layout = [
            ("verdicts", f"{self._order}u2", (4,)),
            ("details", f"{self._order}u2", (4,)),
            ("scores", f"{self._order}i2", (self._engine.classes,)),
            ("features", f"{self._order}i4", (self._engine.features,)),
            ("states", "u1", evidence.states.shape[1:]),
            ("trackers", "u1", evidence.trackers.shape[1:]),
            ("groups", "u1", evidence.groups.shape[1:]),
        ]
        records = np.frombuffer(toolchain.run_harness(self.image, self._processor, request), layout)
        # Of several records for one place, the last stands.
        evidence.states[runs[order]] = records["states"]
        evidence.trackers[runs[order]] = records["trackers"]
        if periods is not None:
            evidence.groups[periods[:, 0]] = records["groups"]
        records = records[np.argsort(order)]
        return Outputs(
            records["verdicts"].astype(np.uint16),
            records["scores"].astype(np.int16),
            records["features"][:, : None if with_features else 0].astype(np.int32),
            records["details"].astype(np.uint16),
        )

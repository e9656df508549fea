"""The flight build of a monitor, run on batches of rows under QEMU."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import Counts, Engine
from stefdi.core.modelfile import flight_copy
from stefdi.core.monitor_engine import FINDING, Findings, MonitorEngine, States
from stefdi.flight import toolchain
from stefdi.flight.hardware import R3000, Processor


class EmulatedMonitor(MonitorEngine):
    """Its `step` gives the same bits as the host's."""

    def __init__(self, engine: Engine, processor: Processor = R3000) -> None:
        super().__init__(engine)
        self._processor = processor
        source = toolchain.QEMU_USER / "monitor.c"
        self.image = toolchain.harness(source, toolchain.stage_mask(engine.data), processor)

    def request(self, runs: list[tuple[NDArray[np.uint8], Counts, NDArray[Any]]]) -> bytes:
        """The harness's input, for each run's state, counts and ticks."""
        order, model = self._processor.order, flight_copy(self.engine.data)
        parts = [np.array(len(model), f"{order}u4").tobytes(), model]
        layout = [("ticks", f"{order}u4"), ("counts", f"{order}i2", (self.engine.channels,))]
        for state, counts, ticks in runs:
            rows = np.empty(len(counts), layout)
            rows["ticks"], rows["counts"] = ticks, counts
            parts += [np.array(len(rows), f"{order}u4").tobytes(), state.tobytes(), rows.tobytes()]
        return b"".join(parts)

    def step(
        self, counts: Counts, ticks: NDArray[Any], runs: NDArray[np.integer], states: States
    ) -> Findings:
        counts, ticks, runs, states = self._checked(counts, ticks, runs, states)
        order = np.argsort(runs, kind="stable")
        present, starts = np.unique(runs[order], return_index=True)
        by_run = list(zip(present, np.split(order, starts[1:]), strict=False))
        request = self.request([(states[run], counts[own], ticks[own]) for run, own in by_run])
        reply = toolchain.run_harness(self.image, self._processor, request)
        findings, at = np.empty((len(counts), self.watches), FINDING), 0
        layout = FINDING.newbyteorder(self._processor.order)  # type: ignore[arg-type]
        for run, own in by_run:
            found = np.frombuffer(reply, layout, len(own) * self.watches, at)
            findings[own] = found.reshape(len(own), self.watches)
            states[run] = np.frombuffer(reply, np.uint8, states.shape[1], at + found.nbytes)
            at += found.nbytes + states.shape[1]
        return findings

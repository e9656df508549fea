"""One model's hardware: its schedule, its Verilog, and the layout of its two streams."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import Counts, Engine
from stefdi.flight.fpga.circuit import to_verilog
from stefdi.flight.fpga.schedule import schedule
from stefdi.flight.fpga.stages import program_of
from stefdi.flight.fpga.stages.result import FIELDS


class Design:
    def __init__(
        self, engine: Engine, top: str = "stefdi_model", with_features: bool = False
    ) -> None:
        """`top` names the Verilog module. `with_features` adds them to each result, for tests."""
        self.engine, self.top = engine, top
        self.schedule = schedule(program_of(engine, with_features))
        self.sample = np.dtype(("<i2", (self.schedule.program.words,)))
        self.result = np.dtype(
            [
                *((name, f"<u{bits // 8}") for name, bits in FIELDS.items()),
                ("scores", "<i2", (engine.classes,)),
                ("features", "<i2", (engine.features * with_features,)),
            ]
        )

    @cached_property
    def verilog(self) -> str:
        return to_verilog(self.schedule, self.top)

    def stream(self, samples: Counts, conditions: Counts) -> Counts:
        """Windows as transfers: the channels' counts at one time, then the conditions'."""
        held = np.repeat(conditions[:, :, None], self.engine.window, axis=2)
        words = np.concatenate([samples, held], axis=1).transpose(0, 2, 1)
        return np.ascontiguousarray(words.reshape(-1, words.shape[2]), "<i2")

    def expected(self, samples: Counts, conditions: Counts) -> NDArray[np.void]:
        """The C core's results, as the hardware must give them."""
        with_features = self.result["features"].itemsize > 0
        outputs = self.engine.run(samples, conditions, with_features=with_features)
        results = np.zeros(len(samples), self.result)
        results["diagnosis"], results["confidence"], results["weight"] = outputs.verdicts.T[:3]
        results["reason"], results["channel"], results["score"] = outputs.details.T[:3]
        results["scores"], results["features"] = outputs.scores, outputs.features
        return results

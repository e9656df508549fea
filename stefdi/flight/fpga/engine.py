"""The generated hardware in the place of the core, for `diagnose`."""

from typing import Any

from stefdi.core.engine import Counts, Engine, Outputs, to_counts
from stefdi.flight.fpga.design import Design
from stefdi.flight.fpga.simulation import Simulation


class FpgaEngine:
    """Has `Engine.run`, and gives the same bits.

    Each window's result is the hardware's. The evidence over windows is the host's work, as it
    would be a processor's beside the FPGA, and so are the features that a report draws.
    """

    def __init__(self, engine: Engine) -> None:
        self._design = Design(engine)

    def run(self, samples: Counts, conditions: Counts, *history: Any, **options: Any) -> Outputs:
        channels = options.pop("channels", None)
        counts = samples if channels is None else to_counts(samples, channels)
        # These models judge each module alone, whatever its siblings.
        options.pop("periods", None)
        with Simulation(self._design) as simulation:
            results = simulation.run(counts, conditions).results
        return self._design.engine.run(counts, conditions, *history, results=results, **options)

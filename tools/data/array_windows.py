"""The array's windows, as examples."""

import numpy as np

from stefdi.methods.common.examples import Examples
from stefdi.plants.array import Circuit
from stefdi.plants.array_runs import FULL_SCALE, ArrayScenario
from stefdi.plants.converter import PERIOD
from stefdi.telemetry.tables.headers import Header


def array_examples(scenario: ArrayScenario) -> tuple[Examples, list[Circuit]]:
    """The scenario's windows, and each one's circuit."""
    signals, labels, circuits = zip(*scenario.batches(), strict=True)
    examples = Examples(
        [Header.parse(header) for header in FULL_SCALE],
        [],
        np.concatenate(signals),
        np.empty((scenario.count, 0)),
        np.concatenate(labels),
        np.arange(scenario.count),
        PERIOD,
    )
    return examples, [circuit for batch in circuits for circuit in batch]

"""The station's training and test instances, as examples."""

import numpy as np

from stefdi.methods.common.examples import Examples
from stefdi.plants.station import SIGNALS, STEP
from stefdi.plants.station_runs import CONDITIONS, StationScenario
from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.headers import Header

TRAINING_RUNS, TRAINING_SEED = 100, 1
TEST_RUNS, TEST_SEED = 60, 2030


def station_examples(runs: int, seed: int, spread: float = 1) -> tuple[Examples, Floats]:
    """`runs` instances of each condition, and each one's share of full sun."""
    batches = StationScenario(runs=runs, spread=spread, seed=seed).batches()
    signals, labels, light = map(np.concatenate, zip(*batches, strict=True))
    examples = Examples(
        [Header(*entry) for entry in SIGNALS.items()],
        [],
        signals,
        np.empty((len(labels), 0)),
        labels,
        np.arange(len(labels)),
        STEP,
        locations={label: condition.location for label, condition in CONDITIONS.items()},
    )
    return examples, light

"""`mtes` beside aeon's shapelet classifiers, on real data: `make bench-shapelets`.

Each runs with its defaults on one thread. aeon's code is compiled before it is timed.
"""

import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from aeon.classification.shapelet_based import RDSTClassifier, ShapeletTransformClassifier
from threadpoolctl import threadpool_limits

from stefdi import MtesClassifier
from stefdi.methods.common.examples import Examples
from tools.results import real_data
from tools.results.markdown import percent, print_table

SETS = ("GunPoint", "ItalyPowerDemand", "BasicMotions")
CONTENDERS: dict[str, Callable[..., Any]] = {
    "`mtes`": MtesClassifier,
    "STC": ShapeletTransformClassifier,
    "RDST": RDSTClassifier,
}
ROUNDS = 3
Measured = tuple[float, float, float, int]  # accuracy, seconds to fit and to predict, bytes
QUICK = {"STC": {"n_shapelet_samples": 20, "batch_size": 10}, "RDST": {"max_shapelets": 20}}


def _measure(name: str, training: Examples, tested: Examples) -> Measured:
    began = time.perf_counter()
    estimator = CONTENDERS[name](random_state=0).fit(training.samples, training.labels)
    fitted = time.perf_counter()
    said = estimator.predict(tested.samples)
    predicted = time.perf_counter()
    stored = bytes(estimator.model_) if name == "`mtes`" else pickle.dumps(estimator)
    return (said == tested.labels).mean(), fitted - began, predicted - fitted, len(stored)


def _compare(training: Examples, tested: Examples) -> dict[str, Measured]:
    """They take turns, so that a busy spell of the machine falls on all; then the medians."""
    for name, contender in CONTENDERS.items():
        warm = contender(random_state=0, **QUICK.get(name, {}))
        warm.fit(training.samples, training.labels).predict(tested.samples[:2])
    rounds = [[_measure(name, training, tested) for name in CONTENDERS] for _ in range(ROUNDS)]
    return dict(zip(CONTENDERS, map(tuple, np.median(rounds, axis=0)), strict=True))


def main(data: Path) -> None:
    rows = []
    for title in SETS:
        examples, split = real_data.ucr(data, title)
        parts = examples.subset(split == "TRAIN"), examples.subset(split == "TEST")
        with threadpool_limits(1):
            found = _compare(*parts)
        _, own_fit, own_predict, _ = found["`mtes`"]
        for name, (accuracy, fit, predict, size) in found.items():
            times = (
                f"{fit:.2f} ({fit / own_fit:.1f})",
                f"{predict:.3f} ({predict / own_predict:.1f})",
            )
            rows.append([title, name, percent(accuracy), *times, f"{size / 1024:,.0f}"])
            print(rows[-1], file=sys.stderr)
    header = [
        "Data",
        "Classifier",
        "Accuracy %",
        "Fit, s (× `mtes`)",
        "Predict, s (× `mtes`)",
        "KiB",
    ]
    print_table("The archives' own splits", header, rows)


if __name__ == "__main__":
    main(real_data.data_folder())

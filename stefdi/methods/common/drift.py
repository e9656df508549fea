"""A class that was recorded only once shows nothing of how runs differ, but may show a drift.

A motor warms and a pack ages, so such a class is taken to drift on for as long again.
"""

import numpy as np
from numpy.typing import NDArray

MIN_CORRELATION = 0.5  # A feature drifts if it correlates at least this well with time.
CHANCE_SIGMAS = 3  # With few windows, the correlation must also be this many sigmas above chance.


def drifts(
    values: NDArray[np.number], labels: NDArray[np.int64], runs: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Classes x features: how far each moved steadily from the start of the class's run to its end.

    `values` is cases x features, in the order of time. A class of several runs has no drift.
    """
    found = np.zeros((labels.max() + 1, values.shape[1]))
    for label in np.unique(labels):
        own = values[labels == label].astype(float)
        if len(own) > CHANCE_SIGMAS**2 and np.ptp(runs[labels == label]) == 0:
            time = np.linspace(-0.5, 0.5, len(own))
            slope = time @ own / (time @ time)
            least = max(MIN_CORRELATION, CHANCE_SIGMAS / np.sqrt(len(own)))
            found[label] = slope * (np.abs(slope) * time.std() > least * own.std(axis=0))
    return found

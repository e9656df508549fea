"""How far apart the classes' features lie.

The paper tests that the classes' mean vectors are linearly independent. More classes than features
can never be, and independence would not make them easy to tell apart, so each pair is measured too.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# This share of each feature's variance over all classes is added, to keep a covariance invertible.
SHRINKAGE = 1e-4


class Pair(NamedTuple):
    separation: float  # between the means, in standard deviations along the best direction
    first: int
    second: int


class Distinctness(NamedTuple):
    rank: int  # the rank of the classes' mean vectors
    features: int
    pairs: list[Pair]  # the closest first


def distinctness(features: NDArray[Any], labels: NDArray[np.int64]) -> Distinctness:
    scaled = features / np.maximum(features.std(axis=0), 1)
    groups = {int(label): scaled[labels == label] for label in np.unique(labels)}
    means = {label: own.mean(axis=0) for label, own in groups.items()}
    scatter = {
        label: (own - means[label]).T @ (own - means[label]) for label, own in groups.items()
    }
    count = scaled.shape[1]
    pairs = []
    for first, second in combinations(groups, 2):
        cases = len(groups[first]) + len(groups[second])
        pooled = (scatter[first] + scatter[second]) / max(cases - 2, 1)
        # With few windows for this many features, some direction would separate any two classes.
        pooled += np.diag(np.diag(pooled) * count / cases + SHRINKAGE)
        gap = means[first] - means[second]
        pairs.append(Pair(float(np.sqrt(gap @ np.linalg.solve(pooled, gap))), first, second))
    rank = np.linalg.matrix_rank(np.stack(list(means.values())))
    return Distinctness(int(rank), count, sorted(pairs))

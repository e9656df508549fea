"""Information gain, and correlation-based feature selection (Hall, 1999)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

MAX_STALE_STEPS = 5


def _binary_entropy(share: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray((entr(share) + entr(1 - share)) / np.log(2))


def optimal_split(distances: NDArray[Any], is_own: NDArray[np.bool_]) -> tuple[float, float]:
    """The greatest gain, in bits, from parting a class from the rest; and the threshold for it."""
    order = np.argsort(distances, kind="stable")
    ranked, count = distances[order].astype(float), len(order)
    near = np.flatnonzero(np.diff(ranked)) + 1
    if not len(near):
        return 0.0, float(ranked[0])
    own_near = np.cumsum(is_own[order])[near - 1]
    left = near * _binary_entropy(own_near / near)
    left += (count - near) * _binary_entropy((is_own.sum() - own_near) / (count - near))
    best = near[left.argmin()]
    gain = _binary_entropy(np.asarray(is_own.mean())) - left.min() / count
    return float(gain), float(ranked[best - 1] + ranked[best]) / 2


def _entropy(codes: NDArray[np.int64]) -> float:
    return float(entr(np.bincount(codes) / len(codes)).sum())


def symmetrical_uncertainty(first: NDArray[np.int64], second: NDArray[np.int64]) -> float:
    """0 for independent codes, and 1 where either gives the other."""
    apart = _entropy(first) + _entropy(second)
    return 2 * (1 - _entropy(first * (second.max() + 1) + second) / apart) if apart else 0.0


def select_features(table: NDArray[Any], labels: NDArray[np.int64]) -> list[int]:
    """Columns of few distinct values that tell much of the class, and little of each other.

    A forward search on Hall's merit. Then each other column, best first, is added if it tells more
    of the class than any chosen one tells of it, which keeps those that serve a single class.
    """
    columns = [np.unique(column, return_inverse=True)[1] for column in table.T]
    relevance = np.array([symmetrical_uncertainty(column, labels) for column in columns])
    chosen: list[int] = []
    overlap = np.zeros(len(columns))  # summed over the chosen columns
    total_relevance = shared = best_merit = 0.0
    best_size = 0
    while len(chosen) < min(best_size + MAX_STALE_STEPS, len(columns)):
        merit = (total_relevance + relevance) / np.sqrt(len(chosen) + 1 + 2 * (shared + overlap))
        merit[chosen] = -1
        pick = int(merit.argmax())
        chosen.append(pick)
        total_relevance, shared = total_relevance + relevance[pick], shared + overlap[pick]
        overlap += [symmetrical_uncertainty(column, columns[pick]) for column in columns]
        if merit[pick] > best_merit or not best_size:
            best_merit, best_size = merit[pick], len(chosen)
    del chosen[best_size:]
    for index in np.argsort(-relevance, kind="stable").tolist():
        if all(
            symmetrical_uncertainty(columns[index], columns[c]) < relevance[index] for c in chosen
        ):
            chosen += [index] * (index not in chosen)
    return sorted(chosen)

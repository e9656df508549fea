"""Removing the network's least useful terms, and moving the rest to make up for them.

This is the optimal brain surgeon's rule, on terms: one source's weights into a pair of units, which
is what costs the core one multiply. Band means are strongly correlated, so a weight's size alone
says little about what its loss would do.
"""

import numpy as np
from numpy.typing import NDArray

from stefdi.methods.common.network import Network, TrainingCases

DAMPING = 1e-4  # a share of the mean curvature
MAX_WEIGHTS = 1500  # beyond this the curvature is too slow to invert, and size alone decides


def _terms(network: Network) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each live term's two places in `network.values`, and its input (-1 in the second layer)."""
    places, sources = [], []
    w1, _, w2, *_ = network.parts(np.arange(len(network.values)))
    for layer in (w1, w2):
        even = np.pad(layer, ((0, 0), (0, layer.shape[1] % 2)), mode="edge")
        places.append(even.reshape(-1, 2))
        source = np.repeat(np.arange(len(layer)), even.shape[1] // 2)
        sources.append(source if layer is w1 else np.full(len(source), -1))
    is_live = network.is_free[np.concatenate(places)[:, 0]] > 0
    return np.concatenate(places)[is_live], np.concatenate(sources)[is_live]


def term_count(network: Network) -> int:
    return len(_terms(network)[0])


def _curvature(
    network: Network, training: TrainingCases, rng: np.random.Generator
) -> NDArray[np.float64]:
    """The Fisher information of the free parameters, from labels drawn as the network predicts."""
    logits = network.logits(training.inputs, training.octaves)
    odds = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -30))
    probabilities = odds / odds.sum(axis=1, keepdims=True)
    drawn = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    error = probabilities - np.eye(logits.shape[1], dtype=np.float32)[drawn]
    rows = network.case_gradients(training, error)[:, network.is_free > 0]
    return np.asarray(rows.T @ rows, float) / len(rows)


def _remove(network: Network, places: NDArray[np.int64]) -> None:
    network.values[places] = 0
    network.is_free[places] = 0


def prune(
    network: Network,
    training: TrainingCases,
    keep: int,
    kept_inputs: list[int],
    rng: np.random.Generator,
) -> None:
    """Fix at 0 all but `keep` terms. Each of `kept_inputs` keeps at least one."""
    places, sources = _terms(network)
    if len(places) <= keep:
        return
    free = np.flatnonzero(network.is_free)
    slots = np.searchsorted(free, places)
    values = network.values[free].astype(float)
    inverse = None
    if len(free) <= MAX_WEIGHTS:
        curvature = _curvature(network, training, rng)
        damping = DAMPING * np.trace(curvature) / len(free) + 1e-9
        inverse = np.linalg.inv(curvature + damping * np.eye(len(free)))

    is_gone = np.zeros(len(places), bool)
    is_kept = np.isin(sources, kept_inputs)
    for _ in range(len(places) - keep):
        first, second = values[slots].T
        loss = first**2 + second**2
        if inverse is not None:
            # w' B^-1 w for the term's 2 x 2 block B. The floor serves a pair with one unit.
            a, b, c = (inverse[slots[:, i], slots[:, j]] for i, j in ((0, 0), (0, 1), (1, 1)))
            b = b * (1 - 1e-6)
            loss = (c * first**2 - 2 * b * first * second + a * second**2) / (
                a * c - b * b + 1e-300
            )
        left = np.bincount(sources[~is_gone] + 1, minlength=sources.max() + 2)[sources + 1]
        term = np.where(is_gone | (is_kept & (left == 1)), np.inf, loss).argmin()
        is_gone[term] = True
        if inverse is not None:
            for slot in set(slots[term].tolist()):
                column = inverse[:, slot] / inverse[slot, slot]
                values -= values[slot] * column
                inverse -= np.outer(column, inverse[slot])
    network.values[free] = values
    _remove(network, places[is_gone].ravel())

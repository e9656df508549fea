"""From features to the core's forest and calibration stages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import softmax

from stefdi.core.sections import Section
from stefdi.core.shapelet_stages import (
    MAX_DEPTH,
    MAX_TREE_BYTES,
    TREE_VOTES,
    forest_section,
    tree_bytes,
)
from stefdi.core.stages import OCTAVE, Calibration

MAX_LEAVES = MAX_TREE_BYTES // 20
# Limits under which any tree that scikit-learn grows fits the core.
TREE_LIMITS = {"max_depth": MAX_DEPTH - 8, "max_leaf_nodes": MAX_LEAVES}
BASE_SHARE = 0.002  # of all the votes, for each class
DEFAULT_POWER = 2.0
POWERS = (0.5, 5.0)


@dataclass(frozen=True)
class FloatForest:
    """scikit-learn's own forest. The trainer uses it only to measure what the conversion costs."""

    forest: Any
    inputs: Sequence[int]

    def predict(self, features: NDArray[np.int32]) -> NDArray[np.intp]:
        return np.asarray(self.forest.predict(features[:, self.inputs]))


def _power(held_out: NDArray[np.float64] | None, labels: NDArray[np.int64]) -> float:
    """The power of the votes' shares that makes them probabilities."""
    if held_out is None:
        return DEFAULT_POWER
    logs, truth = np.log(held_out + BASE_SHARE), np.eye(held_out.shape[1])[labels]

    def error(power: float) -> float:
        return float(((softmax(power * logs, axis=1) - truth) ** 2).sum())

    return float(minimize_scalar(error, bounds=POWERS, method="bounded").x)


def forest_head(
    forest: Any,
    inputs: Sequence[int],
    most_bytes: int,
    labels: NDArray[np.int64],
    held_out: NDArray[np.float64] | None,
) -> tuple[list[Section], FloatForest]:
    """As many of a fitted forest's trees as fit. `held_out` is its shares for unseen windows."""
    trees: list[bytes] = []
    for estimator in forest.estimators_:
        tree = tree_bytes(estimator.tree_, inputs)
        most_bytes -= len(tree) + 2
        if most_bytes < 0 and trees:
            break
        trees.append(tree)
    forest.estimators_, forest.n_estimators = forest.estimators_[: len(trees)], len(trees)
    base_votes = max(round(BASE_SHARE * TREE_VOTES * len(trees)), 1)
    # An output is 4096 log2 of the votes, and a score is 256 log2, so a power of 1 is 2^-4.
    sharpness = round(OCTAVE * (24 - 4 + np.log2(_power(held_out, labels))))
    sections = [forest_section(trees, base_votes), Calibration(sharpness).section()]
    return sections, FloatForest(forest, inputs)

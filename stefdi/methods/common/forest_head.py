"""From features to the core's forest, linear head and calibration."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.tree import ExtraTreeClassifier

from stefdi.core.sections import Section
from stefdi.core.shapelet_stages import (
    MAX_DEPTH,
    MAX_TREE_BYTES,
    TREE_VOTES,
    forest_section,
    tree_bytes,
)
from stefdi.core.stages import OCTAVE, Calibration
from stefdi.methods.common.linear_head import FloatLinear
from stefdi.methods.common.network_head import best_inverse_temperature
from stefdi.methods.common.training_set import TrainingSet
from stefdi.support.arrays import Floats

MAX_LEAVES = MAX_TREE_BYTES // 20
# Limits under which any tree that scikit-learn grows fits the core.
TREE_LIMITS = {"max_depth": MAX_DEPTH - 8, "max_leaf_nodes": MAX_LEAVES}
# Each class starts with a share of all the votes. A lone forest's is just enough to rule none out.
# Beside a linear head it is so large that the log of the votes is nearly their share: the sum of
# the two heads is then their mean, which is more robust than their product.
BASE_SHARES = (0.002, 1.0)
# The power of the votes that makes them probabilities, where no held-out windows can tell it.
USUAL_POWERS = (2.0, 8.0)
MAX_OCTAVES = 1.3  # from the usual power; a few held-out windows that are all right prove no more


def joint_scores(shares: Floats, linear: Floats | None) -> Floats:
    """The head's outputs, in bits."""
    if linear is None:
        return np.asarray(np.log2(shares + BASE_SHARES[0]))
    return np.asarray(np.log2(shares + BASE_SHARES[1]) + linear)


def extra_trees(
    table: NDArray[Any],
    data: TrainingSet,
    split_share: float | str,
    rng: np.random.Generator,
    most_leaves: int = MAX_LEAVES,
) -> Iterator[Any]:
    """Extremely randomised trees without end. Each split tries that share of the columns."""
    table = np.asfortranarray(table, np.float32)
    # Weights are for leaves that mix classes. A tree that is grown whole has none, and there they
    # would only let a rare class's few windows steer the splits.
    weights = data.balance.astype(float) if len(data) > most_leaves else None
    limits = TREE_LIMITS | {"max_leaf_nodes": min(most_leaves, MAX_LEAVES)}
    while True:
        tree = ExtraTreeClassifier(
            max_features=split_share, random_state=int(rng.integers(2**31)), **limits
        )
        yield tree.fit(table, data.labels, weights, check_input=False)


def vote_shares(trees: Sequence[Any], table: NDArray[Any]) -> Floats:
    table = np.ascontiguousarray(table, np.float32)
    return np.asarray(
        sum(each.predict_proba(table, check_input=False) for each in trees) / len(trees)
    )


def tree_cycles(grown: Any) -> int:
    """An upper bound on the R3000 cycles of a scikit-learn `tree_`.

    It counts the longest path, and the leaf with the most classes.
    """
    votes = (grown.value[grown.children_left < 0, 0] > 0).sum(axis=1).max()
    return int(32 + 26 * grown.max_depth + 14 * votes)


def fitting(
    trees: Iterable[Any], inputs: Sequence[int], most_bytes: float, most_cycles: float = np.inf
) -> dict[Any, bytes]:
    """The first trees, and their bytes: at least one, and as many as fit."""
    kept: dict[Any, bytes] = {}
    for tree in trees:
        body = tree_bytes(tree.tree_, inputs)
        most_bytes -= len(body) + 2
        most_cycles -= tree_cycles(tree.tree_)
        if kept and min(most_bytes, most_cycles) < 0:
            break
        kept[tree] = body
    return kept


@dataclass(frozen=True)
class FloatHead:
    """Both heads as fitted. The trainer predicts with them only to measure what rounding costs."""

    trees: dict[Any, bytes]
    inputs: Sequence[int]
    linear: FloatLinear | None = None

    def predict(self, features: NDArray[np.int32]) -> NDArray[np.intp]:
        shares = vote_shares(list(self.trees), features[:, self.inputs])
        linear = self.linear.scores(features) if self.linear else None
        return np.asarray(joint_scores(shares, linear).argmax(axis=1))

    def sections(self, data: TrainingSet, held_out: Floats | None) -> list[Section]:
        """`held_out` is the `joint_scores` of `data`, each window's as if it were unseen."""
        trees = list(self.trees.values())
        linear = [self.linear.quantised().section()] if self.linear else []
        base_votes = max(round(BASE_SHARES[bool(linear)] * TREE_VOTES * len(trees)), 1)
        power = USUAL_POWERS[bool(linear)]
        if held_out is not None:
            logits = (power * np.log(2) * held_out).astype(np.float32)
            octaves = best_inverse_temperature(logits, data.targets, data.balance)[1]
            power *= 2 ** min(octaves, MAX_OCTAVES)
        # An output is 4096 log2 of the votes, and a score is 256 log2, so a power of 1 is 2^-4.
        calibration = Calibration(round(OCTAVE * (24 - 4 + np.log2(power))))
        return [forest_section(trees, base_votes), *linear, calibration.section()]

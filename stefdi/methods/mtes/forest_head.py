"""From features to the core's forest, linear head and calibration."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.sections import Section
from stefdi.core.shapelet_stages import (
    MAX_DEPTH,
    MAX_TREE_BYTES,
    TREE_VOTES,
    forest_section,
    tree_bytes,
)
from stefdi.core.stages import OCTAVE, Calibration
from stefdi.methods.common.network_head import best_inverse_temperature
from stefdi.methods.common.training_set import TrainingSet
from stefdi.methods.mtes.linear_head import FloatLinear

Floats = NDArray[np.float64]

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


@dataclass(frozen=True)
class FloatHead:
    """scikit-learn's own forest. The trainer uses it only to measure what the conversion costs."""

    forest: Any
    inputs: Sequence[int]
    linear: FloatLinear | None = None

    def predict(self, features: NDArray[np.int32]) -> NDArray[np.intp]:
        shares = self.forest.predict_proba(features[:, self.inputs])
        linear = self.linear.scores(features) if self.linear else None
        return np.asarray(joint_scores(shares, linear).argmax(axis=1))

    def sections(
        self, most_bytes: int, data: TrainingSet, held_out: Floats | None
    ) -> list[Section]:
        """Drops the trees that do not fit. `held_out` is `joint_scores` of `data`, as if unseen."""
        linear = [self.linear.quantised().section()] if self.linear else []
        most_bytes -= sum(len(section.body) for section in linear)
        trees: list[bytes] = []
        for estimator in self.forest.estimators_:
            tree = tree_bytes(estimator.tree_, self.inputs)
            most_bytes -= len(tree) + 2
            if most_bytes < 0 and trees:
                break
            trees.append(tree)
        del self.forest.estimators_[len(trees) :]
        self.forest.n_estimators = len(trees)
        base_votes = max(round(BASE_SHARES[bool(linear)] * TREE_VOTES * len(trees)), 1)
        power = USUAL_POWERS[bool(linear)]
        if held_out is not None:
            logits = (power * np.log(2) * held_out).astype(np.float32)
            octaves = best_inverse_temperature(logits, data.targets, data.balance)[1]
            power *= 2 ** min(octaves, MAX_OCTAVES)
        # An output is 4096 log2 of the votes, and a score is 256 log2, so a power of 1 is 2^-4.
        calibration = Calibration(round(OCTAVE * (24 - 4 + np.log2(power))))
        return [forest_section(trees, base_votes), *linear, calibration.section()]

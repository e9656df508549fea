"""Training the small network in floating point.

scikit-learn's networks cannot distil from probabilities, hold weights fixed, or scale
their outputs by a window's noise, and this needs all three.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stefdi.methods.common.adam import Weights
from stefdi.support.arrays import Reals


@dataclass(frozen=True)
class TrainingCases:
    """What a network learns from."""

    inputs: Reals  # cases x inputs, each with a spread near 1
    targets: Reals  # cases x classes
    weights: Reals  # each case's weight; their mean is 1
    # Each case's octaves of noise above the usual, if the outputs are to fade with the noise.
    octaves: Reals | None

    def subset(self, rows: NDArray[np.integer] | NDArray[np.bool_]) -> "TrainingCases":
        octaves = None if self.octaves is None else self.octaves[rows]
        return TrainingCases(self.inputs[rows], self.targets[rows], self.weights[rows], octaves)


class Network(Weights):
    """logits = (relu(x·w1 + b1)·w2 + b2) · 2^(gain - slope·octaves).

    Its parts are w1, b1, w2, b2 and (gain, slope). Its loss is the cross-entropy.
    """

    def __init__(self, inputs: int, hidden: int, classes: int, rng: np.random.Generator) -> None:
        super().__init__([(inputs, hidden), (hidden,), (hidden, classes), (classes,), (2,)])
        w1, b1, w2, *_ = self.parts()
        w1[:] = rng.normal(0, inputs**-0.5, w1.shape)
        b1[:] = rng.uniform(0, 1, hidden)
        w2[:] = rng.normal(0, hidden**-0.5, w2.shape)

    def logits(self, inputs: Reals, octaves: Reals | None) -> Reals:
        w1, b1, w2, b2, (gain, slope) = self.parts()
        sharpness = np.exp2(gain if octaves is None else gain - slope * octaves[:, None])
        return np.asarray((np.maximum(inputs @ w1 + b1, 0) @ w2 + b2) * sharpness)

    def gradient(
        self, training: TrainingCases, decay: float, parts: list[Reals], out: list[Reals]
    ) -> None:
        w1, b1, w2, b2, (gain, slope) = parts
        # Cases go along the last axis, where numpy's sums over classes are fastest.
        hidden = np.maximum(w1.T @ training.inputs.T + b1[:, None], 0)
        sharpness = np.exp2(gain if training.octaves is None else gain - slope * training.octaves)
        logits = (w2.T @ hidden + b2[:, None]) * sharpness
        odds = np.exp(np.maximum(logits - logits.max(axis=0), -30))
        error = (odds / odds.sum(axis=0) - training.targets.T) * (
            training.weights / hidden.shape[1]
        )
        if training.octaves is not None:
            by_gain = (error * logits).sum(axis=0) * np.float32(np.log(2))
            out[4][:] = by_gain.sum(), -by_gain @ training.octaves
        error *= sharpness
        back = (w2 @ error) * (hidden > 0)
        out[0][:] = (back @ training.inputs).T + decay * w1
        out[1][:] = back.sum(axis=1)
        out[2][:] = hidden @ error.T + decay * w2
        out[3][:] = error.sum(axis=1)

    def revive(self, inputs: Reals, rng: np.random.Generator) -> None:
        """Start afresh each unit that is hardly ever on, since no gradient can reach it."""
        w1, b1, w2, *_ = self.parts()
        for unit in np.flatnonzero((inputs @ w1 + b1 > 0).mean(axis=0) < 0.02):
            w1[:, unit] = rng.normal(0, len(w1) ** -0.5, len(w1))
            b1[unit] = -np.median(inputs @ w1[:, unit])
            w2[unit] = 0

    def case_gradients(self, training: TrainingCases, error: Reals) -> Reals:
        """Each case's gradient of error · logits by every parameter; 0 for gain and slope."""
        w1, b1, w2, _, (gain, slope) = self.parts()
        hidden = np.maximum(training.inputs @ w1 + b1, 0)
        octaves = 0 if training.octaves is None else training.octaves[:, None]
        scaled = error * np.exp2(gain - slope * octaves)
        back = (scaled @ w2.T) * (hidden > 0)
        by_w1, by_w2 = (
            training.inputs[:, :, None] * back[:, None],
            hidden[:, :, None] * scaled[:, None],
        )
        parts = by_w1, back, by_w2, scaled, np.zeros((len(error), 2), np.float32)
        return np.hstack([part.reshape(len(error), -1) for part in parts])

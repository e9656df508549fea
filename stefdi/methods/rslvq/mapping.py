"""The network that takes a new window into an embedding, which t-SNE alone cannot do."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from stefdi.core.prototype_stages import embedding_section
from stefdi.core.sections import Section
from stefdi.core.stages import FEATURE_LIMIT, Scaler, network_section
from stefdi.methods.common.adam import Weights
from stefdi.methods.common.network_head import MANY_WINDOWS, MAX_BIAS, SPREAD, integer_layer
from stefdi.methods.rslvq.prototypes import TwoStages
from stefdi.support.arrays import Integers, Reals

FAITHFULNESS = 0.01  # the weight of the squared miss, beside the prototypes' log posterior
PROBED_WINDOWS = 8000  # enough for the covariances that guide the rounding
RATE = 0.005  # half of Adam's usual rate here, since the network is deeper
JITTER = 2.0  # times the spread within a class
# Times the healthy windows' spread, along their own axes. With too few windows to whiten, a network
# otherwise learns which operating points each class happened to be drawn at.
OPERATING_JITTER = 1.5
MAX_SHIFT = 8  # past this, the largest bias would not fit
DECAY, MIN_DECAY = 0.3, 6e-5  # the first is over the number of windows
# A unit saturates here, as the core's do. A gross fault then needs no more bits than a slight one.
SATURATION = 16.0
MIN_SPREAD = 0.05  # Whitening takes every direction to have at least this spread.
# That least spread rises to this over the number of windows, since with few windows a narrow
# direction is only noise.
WHITENING_WINDOWS = 1000
MAX_SPREAD = 25  # past this, the inputs shrink until weight decay leaves the network blind


@dataclass(frozen=True)
class EmbeddedCases:
    """What the network learns from."""

    inputs: Reals  # cases x inputs
    places: Reals  # where t-SNE put each
    labels: Integers
    weights: Reals
    prototypes: TwoStages | None = None  # if given, a miss costs most where it changes the class
    shake: Callable[[tuple[int, ...]], Reals] | None = None  # makes noise in a shape

    @property
    def decay(self) -> float:
        return DECAY / len(self.inputs) + MIN_DECAY

    def own_spread(self) -> float:
        """The spread of the tightest class, along a typical one of the inputs."""
        return min(
            float(np.median(self.inputs[self.labels == label].std(axis=0)))
            for label in np.unique(self.labels)
        )

    def subset(self, rows: NDArray[np.integer] | NDArray[np.bool_]) -> "EmbeddedCases":
        own = self.inputs[rows], self.places[rows], self.labels[rows], self.weights[rows]
        return EmbeddedCases(*own, self.prototypes, self.shake)

    def shaken(self) -> Reals:
        return self.inputs + self.shake(self.inputs.shape) if self.shake else self.inputs


class Mapping(Weights):
    """Saturating ReLU layers and a linear one. Its parts are each layer's weights, then biases."""

    def __init__(self, widths: list[int], rng: np.random.Generator) -> None:
        super().__init__([shape for pair in pairwise(widths) for shape in (pair, pair[1:])])
        for weights in self.parts()[::2]:
            weights[:] = rng.normal(0, len(weights) ** -0.5, weights.shape)
        for bias in self.parts()[1:-1:2]:
            bias[:] = 0.1

    @staticmethod
    def _layers(inputs: Reals, parts: list[Reals]) -> list[Reals]:
        values = [inputs]
        for weights, bias in zip(parts[:-2:2], parts[1:-2:2], strict=True):
            values.append(np.clip(values[-1] @ weights + bias, 0, SATURATION))
        return [*values, values[-1] @ parts[-2] + parts[-1]]

    def __call__(self, inputs: Reals) -> Reals:
        return self._layers(inputs, self.parts())[-1]

    def gradient(
        self, training: EmbeddedCases, decay: float, parts: list[Reals], out: list[Reals]
    ) -> None:
        *sources, places = self._layers(training.shaken(), parts)
        error = (places - training.places) * training.weights[:, None]
        if training.prototypes is not None:
            error *= FAITHFULNESS
            error -= training.prototypes.point_gradient(places, training.labels, training.weights)
        error /= len(error)
        for layer, source in reversed(list(enumerate(sources))):
            out[2 * layer][:] = source.T @ error + decay * parts[2 * layer]
            out[2 * layer + 1][:] = error.sum(axis=0)
            if layer:
                error = (error @ parts[2 * layer].T) * ((source > 0) & (source < SATURATION))

    def learn(
        self,
        embedded: EmbeddedCases,
        usual: Reals,
        steps: int,
        rng: np.random.Generator,
        at_share: Callable[[float], None],
    ) -> None:
        """Train on inputs that are whitened for the `usual` ones, and then fold that in.

        A slight fault is otherwise lost beside the differences between operating points.
        """
        mean = usual.mean(axis=0)
        variances, axes = np.linalg.eigh((usual - mean).T @ (usual - mean) / len(usual))
        variances = np.maximum(variances, 0)  # rounding can leave a null one under 0
        floor = min(max(MIN_SPREAD, WHITENING_WINDOWS / len(embedded.inputs)), MAX_SPREAD)
        whitening = (axes / np.sqrt(variances + floor**2)).astype(np.float32)
        whitened = replace(embedded, inputs=(embedded.inputs - mean) @ whitening)
        if len(embedded.inputs) < MANY_WINDOWS:
            # Fresh noise at each step keeps the network from learning few windows by heart.
            noise = np.full_like(variances, (JITTER * whitened.own_spread()) ** 2)
            if len(usual) < len(embedded.inputs) < WHITENING_WINDOWS:
                noise += OPERATING_JITTER**2 * variances / (variances + floor**2)
            jitter = np.sqrt(noise).astype(np.float32)
            whitened = replace(
                whitened, shake=lambda shape: jitter * rng.standard_normal(shape, "f")
            )
        self.train(whitened, steps, embedded.decay, rng, RATE, at_share)
        weights, bias, *_ = self.parts()
        weights[:] = whitening @ weights
        bias -= mean @ weights

    def quantised(
        self, scaler: Scaler, embedded: EmbeddedCases, steps: int, rng: np.random.Generator
    ) -> list[Section]:
        """The network in 8 bits, and its outputs as features: the places times `SPREAD`.

        The layers are rounded one at a time, and what is still free is retrained to make up for it.
        """
        probe = embedded.inputs[:: len(embedded.inputs) // PROBED_WINDOWS + 1]
        parts, hidden = self.parts(), SATURATION / FEATURE_LIMIT
        # What one count stands for, in the inputs and after each layer.
        counts = [1 / SPREAD, *[hidden] * (len(parts) // 2 - 1), 1 / SPREAD]
        shifts, rounded = [], []
        for layer, (before, after) in enumerate(pairwise(counts)):
            weights, bias = parts[2 * layer : 2 * layer + 2]
            largest = max(np.abs(weights).max() * before / 120, np.abs(bias).max() / MAX_BIAS * 2)
            shifts.append(int(np.clip(np.log2(after / max(largest, 1e-15)), 0, MAX_SHIFT)))
            step = after / before / 2 ** shifts[-1]
            sources = self._layers(probe, parts)[layer].astype(float)
            rounded.append(_rounded(weights / step, sources))
            bias += sources.mean(axis=0) @ (weights - rounded[-1] * step)
            weights[:] = rounded[-1] * step
            self.parts(self.is_free)[2 * layer][:] = 0
            self.train(embedded, steps, embedded.decay, rng, RATE / 5)
        layers = [
            # The half step makes the core's shift round to the nearest.
            integer_layer(weights, bias / after * 2**shift + 2**shift // 2, shift)
            for weights, bias, after, shift in zip(
                rounded, parts[1::2], counts[1:], shifts, strict=True
            )
        ]
        return [network_section(scaler, layers), embedding_section(len(parts[-1]), shifts[-1])]


def _rounded(weights: NDArray[np.floating], sources: NDArray[np.float64]) -> Integers:
    """Round the weights a source at a time, while the later ones make up for it by least squares.

    Neighbouring points of a window move together, so they can cancel most of each other's error.
    """
    centred = sources - sources.mean(axis=0)
    covariance = centred.T @ centred / len(sources)
    covariance += (1e-4 * covariance.diagonal().mean() + 1e-9) * np.eye(len(covariance))
    makes_up = np.linalg.cholesky(np.linalg.inv(covariance))
    moved = weights.astype(float)
    for source in range(len(moved)):
        error = moved[source] - np.clip(np.round(moved[source]), -127, 127)
        moved[source:] -= np.outer(makes_up[source:, source] / makes_up[source, source], error)
    return np.rint(moved).astype(np.int64)

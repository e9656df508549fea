"""A network's weights as one vector, trained by Adam."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.support.arrays import Reals

LEARNING_RATE = 0.01
BATCH = 512
_MOMENTUM, _SQUARES = 0.9, 0.995


class Weights:
    """One vector, so that an optimiser's step is a few array operations."""

    def __init__(self, shapes: Sequence[tuple[int, ...]]) -> None:
        self._cuts = np.cumsum([np.prod(shape) for shape in shapes])
        self._shapes = shapes
        self.values = np.zeros(self._cuts[-1], np.float32)
        self.is_free = np.ones_like(self.values)

    def parts(self, vector: NDArray[Any] | None = None) -> list[NDArray[Any]]:
        """A view in each of the shapes."""
        pieces = np.split(self.values if vector is None else vector, self._cuts[:-1])
        return [piece.reshape(shape) for piece, shape in zip(pieces, self._shapes, strict=True)]

    def gradient(self, training: Any, decay: float, parts: list[Reals], out: list[Reals]) -> None:
        """Write to `out` the gradient of the mean loss plus decay/2 times the squared weights."""
        raise NotImplementedError

    def train(
        self,
        training: Any,
        steps: int,
        decay: float,
        rng: np.random.Generator,
        rate: float = LEARNING_RATE,
        at_share: Callable[[float], None] | None = None,
    ) -> None:
        """With the rate falling to 0. `at_share` is called fifty times on the way.

        `training` has `inputs`, with a row for each case, and `subset(rows)`.
        """
        gradient, mean, squares = np.zeros((3, len(self.values)), np.float32)
        parts, gradient_parts = self.parts(), self.parts(gradient)
        cases = len(training.inputs)
        for step in range(steps):
            if at_share and step % max(steps // 50, 1) == 0:
                at_share(step / steps)
            batch = training if cases <= BATCH else training.subset(rng.integers(cases, size=BATCH))
            self.gradient(batch, decay, parts, gradient_parts)
            mean += (1 - _MOMENTUM) * (gradient - mean)
            squares += (1 - _SQUARES) * (gradient * gradient + 1e-20 - squares)
            size = rate * min(1, 2.5 * (1 - step / steps)) * (1 - _SQUARES ** (step + 1)) ** 0.5
            self.values -= size * self.is_free * mean / (np.sqrt(squares) + 1e-8)

"""Ridge regression as in MiniRocket, and the core's linear head for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import Ridge

from stefdi.core.filter_stages import LinearHead
from stefdi.core.stages import Scaler

Reals = NDArray[np.float32]

# For each input. Choosing it by leave-one-out error gains nothing, and with one or two windows a
# class picks one that is far too large.
PENALTY = 0.05
SPREAD_FLOOR = 0.5  # in counts, so that a count that hardly varies is not blown up
SCALED_SPREAD = 2**13  # at most; an input then saturates at 4 to 8 standard deviations
MAX_WEIGHT = 127
OUTPUT_ONE = 4096  # the forest's output for a doubling of the votes


def standardised(table: NDArray[Any]) -> Reals:
    spread = table.std(axis=0) + SPREAD_FLOOR
    return np.asarray((table - table.mean(axis=0)) / spread, np.float32)


def fit_ridge(inputs: Reals, targets: Reals) -> Any:
    return Ridge(PENALTY * inputs.shape[1], solver="cholesky").fit(inputs, targets)


@dataclass(frozen=True)
class FloatLinear:
    """The scores before rounding, in doublings of the forest's votes."""

    scaler: Scaler
    weights: NDArray[np.float64]  # classes x inputs
    bias: NDArray[np.float64]

    @classmethod
    def fit(
        cls,
        features: NDArray[np.int32],
        index: NDArray[np.int64],
        emphasis: Reals,
        targets: Reals,
        gain: float,
    ) -> "FloatLinear":
        """The ridge sees each input with a standard deviation of its `emphasis`."""
        own = features[:, index]
        spread = own.std(axis=0) + SPREAD_FLOOR
        shift = np.floor(np.log2(16 * SCALED_SPREAD / spread)).clip(0, 15).astype(np.int64)
        scaler = Scaler(index, own.mean(axis=0).round().astype(np.int64), shift)
        unit = spread * 2.0 ** (shift - 4 - 8) / emphasis
        ridge = fit_ridge((cls._inputs(scaler, features) / unit).astype(np.float32), targets)
        return cls(scaler, gain * ridge.coef_ / unit, gain * ridge.intercept_)

    @staticmethod
    def _inputs(scaler: Scaler, features: NDArray[np.int32]) -> NDArray[np.float64]:
        return np.floor(scaler.scaled(features) / 256)

    def scores(self, features: NDArray[np.int32]) -> NDArray[np.float64]:
        return np.asarray(self._inputs(self.scaler, features) @ self.weights.T + self.bias)

    def quantised(self) -> LinearHead:
        largest = max(OUTPUT_ONE * np.abs(self.weights).max(), 1e-6)
        shift = int(np.clip(np.floor(np.log2(MAX_WEIGHT / largest)), 0, 31))
        weights = np.rint(self.weights * OUTPUT_ONE * 2.0**shift).clip(-MAX_WEIGHT, MAX_WEIGHT)
        bias = np.rint(self.bias * OUTPUT_ONE)
        return LinearHead(self.scaler, weights.astype(np.int64), bias.astype(np.int64), shift)

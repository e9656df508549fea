"""Ridge regression as in MiniRocket, and the core's linear head for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import Ridge

from stefdi.core.filter_stages import LinearHead
from stefdi.core.stages import Scaler
from stefdi.support.arrays import Reals

# The penalty is this share of the inputs' summed variance. Choosing it by leave-one-out error gains
# nothing, and with one or two windows a class picks one that is far too large.
PENALTY = 0.05
# A count moves by a few places by chance. Scaled to its own spread alone, one that moves no more
# would weigh as much as any, and with few windows the ridge would learn it and choose it.
CHANCE_PLACES = 6
# Kernels are blind to a channel's level, so the ridge also gets the summaries. They are few, and
# would be lost unless each had this many times a kernel's spread.
SUMMARY_EMPHASIS = 3
SPREAD_FLOOR = 0.5  # rounding's; it also keeps a constant input finite
SCALED_SPREAD = 2**13  # at most; an input then saturates at 4 to 8 standard deviations
MAX_WEIGHT = 127
OUTPUT_ONE = 4096  # the forest's output for a doubling of the votes


def ridge_units(table: NDArray[Any], is_summary: NDArray[np.bool_]) -> NDArray[np.float64]:
    """What each column is divided by, for the ridge."""
    spread = table.std(axis=0, dtype=float) + SPREAD_FLOOR
    scaled = (spread / (spread + CHANCE_PLACES))[~is_summary]
    usual = np.sqrt(np.mean(scaled**2)) if len(scaled) else 1
    return np.where(is_summary, spread / (SUMMARY_EMPHASIS * usual), spread + CHANCE_PLACES)


def fit_ridge(inputs: Reals, targets: Reals) -> Any:
    variance = float(inputs.var(axis=0).sum()) or 1
    return Ridge(PENALTY * variance, solver="cholesky").fit(inputs, targets)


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
        is_summary: NDArray[np.bool_],
        targets: Reals,
        gain: float,
    ) -> "FloatLinear":
        own = features[:, index]
        spread = own.std(axis=0) + SPREAD_FLOOR
        shift = np.floor(np.log2(16 * SCALED_SPREAD / spread)).clip(0, 15).astype(np.int64)
        scaler = Scaler(index, own.mean(axis=0).round().astype(np.int64), shift)
        unit = ridge_units(own, is_summary) * 2.0 ** (shift - 4 - 8)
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

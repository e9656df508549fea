"""From healthy history to each target's elastic nets, one for each delay, in floating point.

A net forecasts the target's change, from deviations that vanish at rest. A battery's level drifts
out of any training range, where a forecast from levels does far worse than the last value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stefdi.core.engine import Input
from stefdi.core.forecast_stages import Deviation, Limits, Target
from stefdi.core.stages import FEATURE_LIMIT
from stefdi.methods.men_td.cleaning import SIGMAS
from stefdi.methods.men_td.elastic import fit_elastic_net
from stefdi.methods.men_td.selection import binned, mutual_information
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.rows import Rows

SPANS = (6, 32)  # rows in the recent means that a predictor is measured from
WINDOW = SPANS[-1]
RANKING_PAIRS = 8000
FITTING_PAIRS = 20_000
MAX_SHIFT = 24


def deviations(rows: Rows) -> Floats:
    """Rows x channels x `SPANS`: each value less its channel's recent mean; 0 if it is missing."""
    slots, is_known = rows.slots(WINDOW), ~np.isnan(rows.values)
    # The values are centred first, so that the running totals keep their precision.
    known = np.nan_to_num(rows.values - np.nanmean(rows.values, axis=0))
    totals, counts = (np.pad(each.cumsum(axis=0), ((1, 0), (0, 0))) for each in (known, is_known))
    found = []
    for span in SPANS:
        first = np.searchsorted(slots, slots - span + 1)
        means = (totals[1:] - totals[first]) / np.maximum(counts[1:] - counts[first], 1)
        found.append(np.where(is_known, known - means, 0))
    return np.stack(found, axis=2)


def _thinned(pairs: Integers, most: int) -> Integers:
    return pairs[:: len(pairs) // most + 1]


@dataclass(frozen=True)
class Nets:
    """One target's nets. Its change is a weighted sum of its predictors' clipped `deviations`."""

    target: int
    predictors: list[int]  # channels, with the target first
    weights: Floats  # horizon x predictors x spans

    def changes(self, held: Floats) -> Floats:
        """Rows x horizon, before any rounding. It serves only to measure what that costs."""
        return np.asarray(np.einsum("rfs,hfs->rh", held[:, self.predictors], self.weights))


class History:
    """Cleaned rows, and what every target's nets need of them. A pack's `cells` share one scale."""

    def __init__(self, rows: Rows, horizon: int, cells: Sequence[int] = ()) -> None:
        self.rows, self.horizon = rows, horizon
        raw = deviations(rows)
        sizes = np.sqrt((raw**2).mean(axis=0))
        if cells:
            sizes[cells] = np.median(sizes[cells], axis=0)
        # A constant channel's deviations are only rounding errors, so they get a size of 0.
        self.sizes = np.where(
            sizes > 1e-9 * np.nanmax(np.abs(rows.values), axis=0)[:, None], sizes, 0
        )
        self.scores = self.held(raw) / np.where(self.sizes > 0, self.sizes, 1)
        self._pairs = [rows.pairs(delay) for delay in range(horizon + 1)]

    def held(self, raw: Floats) -> Floats:
        """Clip to three standard deviations, so that no glitch or new extreme throws a forecast
        far."""
        return np.clip(raw, -SIGMAS * self.sizes, SIGMAS * self.sizes)

    def _changes(self, target: int | Integers, pairs: Integers, delay: int) -> Floats:
        return np.asarray(self.rows.values[pairs + delay, target] - self.rows.values[pairs, target])

    @cached_property
    def _ranked_on(self) -> tuple[int, Integers, Integers]:
        delay = (self.horizon + 1) // 2
        pairs = _thinned(self._pairs[delay], RANKING_PAIRS)
        return delay, pairs, binned(self.scores[pairs, :, -1].round(6))

    def information(self, target: int) -> Floats:
        """Each other channel's mutual information with the target's change over half the
        horizon."""
        delay, pairs, predictors = self._ranked_on
        changes = self._changes(target, pairs, delay) / (self.sizes[target, -1] or 1)
        found = mutual_information(predictors, binned(changes.round(6)[:, None])[:, 0])
        found[target] = 0
        return found

    def fit(self, targets: list[int], others: list[int]) -> list[Nets]:
        """One set of nets for all of `targets`, from each one's own past and the `others`."""
        weights, of_others = [], self.scores[:, others]
        for delay in range(1, self.horizon + 1):
            pairs = _thinned(self._pairs[delay], FITTING_PAIRS)
            # The targets take the pairs in turn, and several take each if there are few.
            pairs = np.repeat(pairs, np.clip(FITTING_PAIRS // (len(pairs) + 1), 1, len(targets)))
            own = np.resize(targets, len(pairs))
            changes = self._changes(own, pairs, delay)
            scores = np.hstack([self.scores[pairs, own, None], of_others[pairs]])
            is_known = ~np.isnan(changes)
            predictors = scores[is_known].reshape(-1, len(SPANS) * (1 + len(others)))
            overlap = delay * len(pairs) // max(len(np.unique(pairs)), 1)
            weights.append(fit_elastic_net(predictors, changes[is_known], overlap))
        sizes = np.where(self.sizes > 0, self.sizes, np.inf)[[targets[0], *others]]
        shared = np.reshape(weights, (self.horizon, *sizes.shape)) / sizes
        return [Nets(target, [target, *others], shared) for target in targets]


def integer_inputs(sizes: Floats, channels: Sequence[Input]) -> list[Deviation]:
    """The core's input for each channel and span, given their `History.sizes`."""
    inputs = []
    for index, (own, channel) in enumerate(zip(sizes, channels, strict=True)):
        for span, size in zip(SPANS, own, strict=True):
            limit = SIGMAS * size * 2.0 ** (8 - channel.exponent)
            shift = max(int(limit).bit_length() - 15, 0)
            inputs.append(
                Deviation(index, span, shift, min(round(limit / 2**shift), FEATURE_LIMIT))
            )
    return inputs


def integer_target(
    weights: Floats,
    predictors: list[int],
    inputs: Sequence[Deviation],
    channels: Sequence[Input],
    limits: Limits,
) -> Target:
    """Round one target's weights. `predictors` index `channels`, with the target first."""
    terms = [
        len(SPANS) * predictor + span for predictor in predictors for span in range(len(SPANS))
    ]
    exponents = [inputs[term].shift + channels[inputs[term].channel].exponent for term in terms]
    gains = weights.reshape(len(weights), -1) * np.exp2(
        np.add(exponents, 8 - channels[predictors[0]].exponent)
    )
    shift = int(np.clip(np.log2(FEATURE_LIMIT / (np.abs(gains).max() + 1e-30)), 0, MAX_SHIFT))
    rounded = np.rint(gains * 2**shift).clip(-FEATURE_LIMIT, FEATURE_LIMIT)
    return Target(limits, terms, rounded.astype(np.int64), shift)

"""A window's conditions, such as its light, from their readings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import OVER_RANGE, UNDER_RANGE, Input, to_counts
from stefdi.support.arrays import Floats


def _mean_where(readings: NDArray[Any], is_taken: NDArray[np.bool_]) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.where(is_taken, readings, 0).sum(axis=2) / is_taken.sum(axis=2))


def condition_means(readings: NDArray[Any], scales: Sequence[Input] = ()) -> Floats:
    """From windows x conditions x time to windows x conditions, by csrc/task/readings.c's rule.

    Missing readings are passed over. So are those that are out of the range of the model's
    `scales`, unless they are half or more: then the result is out of range too. In that count, one
    over the range cancels one under it. Before training there are no scales, and so no range.
    """
    if not scales:
        return _mean_where(readings, np.isfinite(readings))
    counts = to_counts(readings, scales)
    is_taken = counts >= 0
    if is_taken.all():
        return np.asarray(readings.mean(axis=2))
    is_over, is_under = counts == OVER_RANGE, counts == UNDER_RANGE
    excess = (is_over.sum(axis=2) - is_under.sum(axis=2))[..., None]
    is_beyond = (excess != 0) & (np.abs(excess) >= is_taken.sum(axis=2, keepdims=True))
    is_taken = np.where(is_beyond, np.where(excess > 0, is_over, is_under), is_taken)
    return _mean_where(readings, is_taken)

"""Finding glitches in a history: readings so far from the rest that they cannot be real."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.support.arrays import Floats


class GlitchRule(NamedTuple):
    """How far from its column's median a glitch must be."""

    tail: float  # The usual range leaves out this share of the readings at each end.
    ranges: float


def longest_run(is_so: NDArray[np.bool_]) -> int:
    """The most rows on end that are true."""
    edges = np.flatnonzero(np.diff(is_so, prepend=False, append=False))
    return int((edges[1::2] - edges[::2]).max(initial=0))


def find_glitches(values: Floats, rule: GlitchRule) -> NDArray[np.bool_]:
    """`values` are one column's readings. None may be NaN, and at least one must be finite."""
    low, median, high = np.quantile(values[np.isfinite(values)], [rule.tail, 0.5, 1 - rule.tail])
    # A column that rests, such as a flag or a heater's current, has no usual range.
    reach = rule.ranges * (high - low) if high > low else np.inf
    is_glitch = (np.abs(values - median) > reach) | np.isinf(values)
    # A level that never comes near zero, such as a cell's voltage, does not drop to it and back.
    return np.asarray(is_glitch | (values == 0) & (abs(median) > 2 * (high - low)))

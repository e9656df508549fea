"""Finding glitches in a history: readings so far from the rest that they cannot be real."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.support.arrays import Floats


class GlitchRule(NamedTuple):
    """How far from its column's median a glitch must be, and how rare.

    The defaults ask nothing more than that a glitch is `ranges` usual ranges away.
    """

    tail: float  # The usual range leaves out this share of the readings at each end.
    ranges: float
    quantile_method: Literal["linear", "nearest"] = "linear"
    # A column that rests, such as a flag or a heater's current, has no usual range. A glitch is
    # then this many times its level away.
    resting_levels: float = np.inf
    min_levels: float = 0  # In any column, a glitch is at least this many times the level away.
    # A glitch has nothing on the way to it: it is this many times as far out as any sound reading.
    isolation: float = 0
    # Far readings are real if they are more than this share of all, or last more than these rows.
    max_share: float = 1
    max_rows: float = np.inf


class Glitches(NamedTuple):
    is_glitch: NDArray[np.bool_]
    median: float  # the median of the column's finite readings


def longest_run(is_so: NDArray[np.bool_]) -> int:
    """The most rows on end that are true."""
    edges = np.flatnonzero(np.diff(is_so, prepend=False, append=False))
    return int((edges[1::2] - edges[::2]).max(initial=0))


def find_glitches(values: Floats, rule: GlitchRule) -> Glitches:
    """`values` are one column's readings. None may be NaN, and at least one must be finite."""
    shares = [rule.tail, 0.5, 1 - rule.tail]
    low, median, high = np.quantile(
        values[np.isfinite(values)], shares, method=rule.quantile_method
    )
    distance, level = np.abs(values - median), abs(median)
    if high > low:
        reach = rule.ranges * (high - low)
    else:
        reach = rule.resting_levels * level if level else np.inf
    is_glitch = (distance > max(reach, rule.min_levels * level)) | np.isinf(values)
    # A level that never comes near zero, such as a cell's voltage, does not drop to it and back.
    is_glitch |= (values == 0) & (level > 2 * (high - low))
    if rule.isolation:
        is_glitch &= distance > rule.isolation * distance[~is_glitch].max(initial=0)
    is_rare = is_glitch.mean() <= rule.max_share and longest_run(is_glitch) <= rule.max_rows
    return Glitches(is_glitch & is_rare, median)

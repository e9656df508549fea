"""What a column's history says before it is measured: its glitches, and the counts that suit it."""

from typing import NamedTuple

import numpy as np

from stefdi.core.engine import MID_COUNT, Input
from stefdi.methods.common.glitches import GlitchRule, find_glitches, longest_run
from stefdi.methods.common.scaling import exponent_for
from stefdi.support.arrays import Floats
from stefdi.telemetry.columns.states import MAX_STATES
from stefdi.telemetry.tables.first_rows import is_whole
from stefdi.telemetry.tables.headers import Header

# A monitor takes readings like its glitches as out of range in flight, so it must be sure of them.
# A glitch is rare, brief, far outside the usual range, and has nothing on the way to it.
GLITCHES = GlitchRule(
    tail=0.02,
    ranges=4,
    quantile_method="nearest",
    resting_levels=10,
    min_levels=0.25,
    isolation=2.5,
    max_share=0.02,
    max_rows=40,
)
# A channel's counts reach this many times its largest reading, so it can double or change its sign.
LEVEL_HEADROOM = 2.2
RANGE_HEADROOM = 16  # The counts also reach this many times the history's range.
# The counts reach no more than this many times that range, so that a ripple still spans about 2.
RIPPLE_HEADROOM = 8192
UNKNOWN_SCALE = 64  # The counts of a column that has only ever been 0 reach this value.
COUNTER_RISES = 50  # A counter has risen at least this often.
COUNTER_RESETS = 0.01  # A counter falls at most this often for each rise.
# A column that always restarts from the same top, to within this share of its range, is a sawtooth.
# It stays in that range, and so can be watched.
SAME_TOP = 0.1


class Plausible(NamedTuple):
    """Values between `low` and `high` are not glitches. `glitch_rows` is the longest glitch."""

    low: float = -np.inf
    high: float = np.inf
    glitch_rows: int = 0


def is_discrete(header: Header, values: Floats) -> bool:
    """Whether a column is a flag or a mode: it has no unit, and only small whole values."""
    return not header.unit and is_whole(values) and bool(np.nanmax(np.abs(values)) <= MAX_STATES)


def plausible(header: Header, values: Floats) -> Plausible:
    """The range of one column, up to half way to its nearest glitches. It needs a finite value."""
    if is_discrete(header, values):
        return Plausible()  # A rare state is a state all the same.
    values = values[~np.isnan(values)]
    is_glitch, median = find_glitches(values, GLITCHES)
    glitches = values[is_glitch]
    below = glitches[glitches < median].max(initial=-np.inf)
    above = glitches[glitches > median].min(initial=np.inf)
    return Plausible((below + median) / 2, (above + median) / 2, longest_run(is_glitch))


def is_counter(values: Floats) -> bool:
    """Whether a column only counts up, as an uptime does, and so will leave any range."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    rises, tops = (steps > 0).sum(), values[:-1][steps < 0]
    is_sawtooth = len(tops) > 1 and np.ptp(tops) < SAME_TOP * np.ptp(values)
    return bool(rises >= COUNTER_RISES and len(tops) <= COUNTER_RESETS * rises and not is_sawtooth)


def scale_for(header: Header, values: Floats, limits: Floats) -> Input:
    """Choose a channel's ADC counts, so that they cover its history and each finite limit.

    They are centred on zero, unless that would make them too coarse for a small ripple.
    """
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    half = max(LEVEL_HEADROOM * max(-low, high), RANGE_HEADROOM * (high - low)) or UNKNOWN_SCALE
    if is_discrete(header, values):
        half = max(half, MAX_STATES + 1)  # Any code may come, though the history has shown one.
    middle = 0.0
    if high > low and half > RIPPLE_HEADROOM * (high - low):
        middle = (low + high) / 2
        half = max(RIPPLE_HEADROOM * (high - low) / 8, abs(middle) / 2**16)
    half = max(half, 1.1 * np.abs(limits[np.isfinite(limits)] - middle).max(initial=0))
    exponent = exponent_for(header, half / MID_COUNT)
    return Input(*header, exponent, round(middle / 2.0**exponent))

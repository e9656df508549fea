"""What a column's history says before it is measured: its glitches, and the counts that suit it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MID_COUNT, Input
from stefdi.methods.common.scaling import exponent_for
from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.headers import Header

# A glitch is rare, brief, far outside the usual range, and with nothing on the way to it.
GLITCH_SHARE = 0.02
GLITCH_ROWS = 40
GLITCH_RANGES = 4
GLITCH_GAP = 2.5  # times the distance of the furthest reading that is not one
LEVEL_HEADROOM = 2.2  # times the largest reading: room for it to double, or to change its sign
RANGE_HEADROOM = 16  # times the history's range
RIPPLE_HEADROOM = 8192  # times the range, at most: so the history still spans 2 counts or so
UNKNOWN_SCALE = 64  # the headroom of a column that has only ever been 0
COUNTER_RISES = 50
COUNTER_RESETS = 0.01  # of its rises
SAME_TOP = 0.1  # of its range: one that always starts again within this stays in that range


class Plausible(NamedTuple):
    """The values that are no glitch, and the most rows for which one has lasted."""

    low: float = -np.inf
    high: float = np.inf
    glitch_rows: int = 0


def longest_run(is_so: NDArray[np.bool_]) -> int:
    edges = np.flatnonzero(np.diff(is_so, prepend=False, append=False))
    return int((edges[1::2] - edges[::2]).max(initial=0))


def plausible(values: Floats) -> Plausible:
    """Of one column, which must have a finite value."""
    values = values[~np.isnan(values)]
    low, middle, high = np.quantile(
        values[np.isfinite(values)], [GLITCH_SHARE, 0.5, 1 - GLITCH_SHARE], method="nearest"
    )
    away = np.abs(values - middle)
    # A channel that rests, such as a flag or a heater's current, has no usual range to go by.
    far = GLITCH_RANGES * (high - low) if high > low else 10 * abs(middle) or np.inf
    is_far = (away > max(far, abs(middle) / 4)) | np.isinf(values)
    # A level that never comes near zero, such as a cell's voltage, does not drop to it and back.
    is_far |= (values == 0) & (abs(middle) > 2 * (high - low))
    is_glitch = is_far & (away > GLITCH_GAP * away[~is_far].max(initial=0))
    rows = longest_run(is_glitch)
    is_rare = is_glitch.mean() <= GLITCH_SHARE and rows <= GLITCH_ROWS
    glitches = values[is_glitch & is_rare]
    nearest = (
        glitches[glitches < middle].max(initial=-np.inf),
        glitches[glitches > middle].min(initial=np.inf),
    )
    return Plausible((nearest[0] + middle) / 2, (nearest[1] + middle) / 2, rows * is_rare)


def is_counter(values: Floats) -> bool:
    """Whether a column only counts up, as an uptime does, and so will leave any range."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    rises, tops = (steps > 0).sum(), values[:-1][steps < 0]
    is_sawtooth = len(tops) > 1 and np.ptp(tops) < SAME_TOP * np.ptp(values)
    return bool(rises >= COUNTER_RISES and len(tops) <= COUNTER_RESETS * rises and not is_sawtooth)


def scale_for(header: Header, values: Floats, limits: Floats) -> Input:
    """Counts about zero, unless that would lose a ripple. They cover each finite limit."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    half = max(LEVEL_HEADROOM * max(-low, high), RANGE_HEADROOM * (high - low)) or UNKNOWN_SCALE
    middle = 0.0
    if high > low and half > RIPPLE_HEADROOM * (high - low):
        middle = (low + high) / 2
        half = max(RIPPLE_HEADROOM * (high - low) / 8, abs(middle) / 2**16)
    half = max(half, 1.1 * np.abs(limits[np.isfinite(limits)] - middle).max(initial=0))
    exponent = exponent_for(header, half / MID_COUNT)
    return Input(*header, exponent, round(middle / 2.0**exponent))

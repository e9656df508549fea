"""A history's odd readings: glitches, outages, and values that are rare but normal.

A glitch is the sensor's or the link's doing, and will come again, so the model lets its like pass.
An outage is a fault: it does not train, and its like is an alarm. All else is learnt as healthy.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.methods.common.packs import is_steady
from stefdi.methods.monitor.channels import is_discrete, quantity_of
from stefdi.support.arrays import Floats, Integers
from stefdi.support.columns import AnyTable, Columns, Marks, filled
from stefdi.telemetry.tables.headers import Header

Mask = NDArray[np.bool_]

RARE = 0.02  # Glitches are at most this share of the readings, which the usual range leaves out.
MAX_OUTAGE = 0.2  # What fills more than this share of the history is a part of normal use.
FAR_RANGES = 4  # A far reading is this many usual ranges from the median,
FAR_LEVEL = 0.25  # and this share of the level. Smaller moves are what loads and seasons make.
ISOLATION = 2.5  # Nothing leads up to it: it is this many times as far out as the next reading.
NEAR_ZERO = 0.05  # Under this share of its level, a channel has no feed.
# It takes three to tell a pattern from chance: rows on end that last, or bouts that recur.
PATTERN = 3
MAX_GLITCH_ROWS = 40  # A vehicle's longest run of error codes is 12 rows.
# A flag or a mode explains odd readings if its state is at most this many times as common as they.
STATE_ROWS = 10
# These quantities stand at a level. The others, such as currents, may be switched to any size.
LEVELS = ("voltage", "temperature")
SWITCHED = ("current", "power", "irradiance")
_FULL_SCALE = re.compile(r"6553[45]|3276[78]|9999")  # an error code's digits, in any unit


class Oddities(NamedTuple):
    """Each is true in some of one column's rows."""

    is_glitch: Mask
    is_outage: Mask
    is_doubtful: Mask  # learnt as healthy, though it may be a fault


class OddReadings(NamedTuple):
    """The `Oddities` of all the columns, as rows x channels."""

    is_glitch: Marks
    is_outage: Marks
    is_doubtful: Marks


def bouts_of(is_so: Mask) -> Integers:
    """The first row, and the row after the last, of each stretch of true rows."""
    return np.flatnonzero(np.diff(is_so, prepend=False, append=False)).reshape(-1, 2)


def _bout_rows(is_so: Mask) -> Integers:
    """For each row, the length of the stretch of true rows that it is in, or 0."""
    lengths, found = np.diff(bouts_of(is_so))[:, 0], np.zeros(len(is_so), np.int64)
    found[is_so] = np.repeat(lengths, lengths)
    return found


def _recurs(is_so: Mask) -> bool:
    return len(bouts_of(is_so)) >= PATTERN


def _is_code(odd: Floats, quantity: str | None) -> bool:
    """Whether most of these readings are one number, which then stands for an error.

    A switched load can repeat one number too, so its code must look like one.
    """
    values, tallies = np.unique(odd, return_counts=True)
    digits = f"{abs(values[tallies.argmax()]):.4e}".replace(".", "")
    return 2 * tallies.max() > len(odd) and (
        quantity not in SWITCHED or bool(_FULL_SCALE.match(digits))
    )


def _is_explained(is_odd: Mask, states: Columns) -> bool:
    """Whether the odd rows all lie in one rare state of a flag or a mode, such as safe mode."""
    for column in states.T:
        own = column[is_odd & np.isfinite(column)]
        if len(own):
            state = np.quantile(own, 0.5, method="lower")
            share = (column == state).sum() / np.isfinite(column).sum()
            # A tenth may lie outside it, since a load follows its command with some delay.
            if np.mean(own == state) >= 0.9 and share <= min(0.5, STATE_ROWS * is_odd.mean()):
                return True
    return False


def _drops(readings: Floats, quantity: str | None) -> Mask:
    """Where a channel that otherwise stays far from zero has lost its level.

    A voltage has lost it once it is a quarter down. Anything else must reach zero.
    """
    readings = readings * (
        np.sign(np.median(readings)) if quantity in ("voltage", *SWITCHED) else 1
    )
    low = np.quantile(readings, MAX_OUTAGE, method="lower")
    is_drop = (readings < (1 - FAR_LEVEL) * low) & (low > 0)
    near = 0 if quantity == "temperature" else NEAR_ZERO * low
    for first, end in bouts_of(is_drop):
        lowest = readings[first:end].min()
        is_drop[first:end] = lowest >= -near and (quantity == "voltage" or lowest <= near)
    return is_drop & (is_drop.any() and is_steady(readings[~is_drop]))


def _with_slopes(is_outage: Mask, readings: Floats) -> Mask:
    """The outages, with the way down to each and the way back."""
    sizes = np.abs(readings)
    for first, end in bouts_of(sizes < np.quantile(sizes[~is_outage], RARE)):
        is_outage[first:end] = is_outage[first:end].any()
    return is_outage


def _judge_drops(is_drop: Mask, readings: Floats, quantity: str | None) -> Oddities:
    """Drops that last are outages, unless they recur as eclipses do. The others are glitches."""
    none, lengths = np.zeros(len(readings), bool), _bout_rows(is_drop)
    is_outage = lengths >= PATTERN
    if _recurs(is_outage) and _is_code(readings[is_outage], quantity):
        is_outage = lengths > MAX_GLITCH_ROWS
    is_glitch = is_drop & ~is_outage
    if _recurs(is_outage) or is_glitch.sum() > max(RARE * len(readings), 1):
        return Oddities(none, none, is_drop)
    return Oddities(is_glitch, _with_slopes(is_outage, readings) & ~is_glitch, none)


def _is_state(is_far: Mask, readings: Floats, median: float, quantity: str | None) -> bool:
    """Whether far readings are something that the channel really does, if seldom."""
    far, lasts = readings[is_far], _bout_rows(is_far).max() >= PATTERN
    if len(far) < PATTERN or _is_code(far, quantity):
        return False
    if quantity in SWITCHED:
        return True
    holds = np.median(np.abs(np.diff(far))) < FAR_LEVEL * np.median(np.abs(far - median))
    return bool(lasts and holds if quantity in LEVELS else lasts or holds)


def _judge_far(readings: Floats, quantity: str | None, states: Columns) -> Oddities:
    """Judge each cluster of far readings from the outside in, until one of them is real."""
    low, median, high = np.quantile(readings, [RARE, 0.5, 1 - RARE], method="nearest")
    distance = np.abs(readings - median)
    # A channel that rests at one value has no range but its level, and at zero not even that.
    reach = max(FAR_RANGES * (high - low or ISOLATION * abs(median)), FAR_LEVEL * abs(median))
    sizes = np.unique(distance) if distance.max() > reach else distance[:0]
    starts = sizes[1:][(sizes[1:] > reach) & (sizes[1:] > ISOLATION * sizes[:-1]) & (reach > 0)]
    is_wrong, is_doubtful = np.zeros((2, len(readings)), bool)
    for start in starts[::-1]:
        is_far = (distance >= start) & ~is_wrong
        if _is_explained(is_far, states):
            break
        if _is_state(is_far, readings, median, quantity):
            is_doubtful = is_far & (not _recurs(is_far))
            break
        is_wrong |= is_far
    is_outage = _bout_rows(is_wrong) > MAX_GLITCH_ROWS
    return Oddities(is_wrong & ~is_outage, is_outage, is_doubtful)


def _keeps_its_level(readings: Floats) -> bool:
    """A quick check that the readings are too close together for any to be a drop or far."""
    low, high = readings.min(), readings.max()
    return bool(high - low < FAR_LEVEL * max(low, -high))


def _of_column(header: Header, column: Floats, states: Columns) -> Oddities:
    found, quantity = np.zeros((3, len(column)), bool), quantity_of(header)
    is_left = np.isfinite(column)
    readings = column[is_left]
    if len(readings) >= PATTERN and not _keeps_its_level(readings):
        if (is_drop := _drops(readings, quantity)).any():
            rows = np.flatnonzero(is_left)
            if not _is_explained(is_drop, states[rows]):
                found[:, rows] = _judge_drops(is_drop, readings, quantity)
            elif quantity == "voltage" and not _recurs(is_drop):
                # The flag may only report an outage, and not be its reason.
                found[2, rows] = is_drop
            is_left[rows] = ~is_drop & ~found[1, rows]
        far = _judge_far(column[is_left], quantity, states[is_left])
        for own, is_so in zip(found, far, strict=True):
            own[is_left] = is_so
    return Oddities(*found)


def oddities_of(headers: Sequence[Header], values: AnyTable) -> OddReadings:
    """Judge a history of rows x channels."""
    is_state, is_blank = [], np.ones(len(values), bool)
    for header, column in zip(headers, values.T, strict=True):
        is_state.append(is_discrete(header, column))
        is_blank &= ~np.isfinite(column) | (column == 0)
    # In a row of nothing but zeros, the flags are as lost as the rest.
    flags = values[:, is_state]
    states = filled(flags, np.broadcast_to(is_blank[:, None], flags.shape))
    found = OddReadings(*(Marks(len(values)) for _ in Oddities._fields))
    none = Oddities(*np.zeros((3, len(values)), bool))
    for at, header in enumerate(headers):
        own = none if is_state[at] else _of_column(header, values[:, at], states)
        for marks, is_so in zip(found, own, strict=True):
            marks.append(is_so)
    return found

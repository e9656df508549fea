"""What the residuals of an array's relations come to over a window, and the bounds on that.

A tolerance must cover every device's gain, so it hides a slight fault. A gain does not change,
though. It neither makes the residuals rough, nor takes them below the device's own usual level.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MAX_COUNT, Counts
from stefdi.core.monitor_engine import NOT_JUDGED, SCORE_ONE, Findings
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor.relations.arrays import UNKNOWN_HEAT, Array
from stefdi.support.arrays import Floats, Integers

JUDGED_SHARE = 0.5  # A window says nothing unless this share of its usual readings were judged.
USUAL_WINDOWS = 16  # A device's usual level is a mean over about this many healthy windows.
LEAST_STEPS = 2  # Fewer steps than this cannot show roughness.
# Each bound is the history's worst window and this share of it more.
MARGIN = 0.5


class Bounds(NamedTuple):
    """Each has a value for each of the array's outputs. Most are shares of its expected value."""

    loss: Floats  # how far below its relation any device may be
    fall: Floats  # how far below its own usual level
    roughness: Floats
    clipped_loss: Floats  # It stands for the other three while the inverter may clip.
    slots_read: Floats  # the share of a window's slots in which it is usually judged


# A short history, or one of few devices, may not have come near these, so none of the first four
# bounds is closer.
LEAST_OF_VOLTAGE, LEAST_OF_FLOW = (0.06, 0.025, 0.012, 0.09), (0.12, 0.08, 0.2, 0.18)
# With no thermometer, a change of weather may add this to a fall. The usual level follows seasons.
UNKNOWN_WEATHER = 0.025
WHOLE_WINDOWS = 0.75  # This quantile of the windows' readings is clear of dawn, dusk and gaps.


class Measures(NamedTuple):
    """Most are windows x outputs. Levels and roughness are shares of the expected."""

    judged: Integers  # how many readings a relation judged
    outside: Integers  # how many of those are outside its tolerance
    level: Floats  # the mean residual
    broken_level: Floats  # that of the readings outside a broken relation, or NaN with none
    roughness: Floats  # the mean size of the residual's steps
    mean: Floats  # the size of the mean reading, in counts, as the next two are
    peak: Floats
    expected_peak: Floats
    unfollowed: Floats  # how far the expected value moved if the reading never did, or else NaN
    brightest: Floats  # each window's most light
    light: Floats  # that, as a share of the light from which the inverter may clip

    @property
    def is_clipped(self) -> NDArray[np.bool_]:
        return self.light >= 1

    def are_enough(self, usual_readings: Floats) -> NDArray[np.bool_]:
        return np.asarray((self.judged >= np.maximum(JUDGED_SHARE * usual_readings, 1)).all(axis=1))


class Residuals:
    """Measures the windows of one monitor's findings."""

    def __init__(self, monitor: Monitor, array: Array, clipping_light: float | None) -> None:
        self._light, self._light_scale = array.light, monitor.scales[array.light]
        self._clipping_light = clipping_light or np.inf
        self.channels = array.outputs
        self.is_explained = [bool(monitor.relations.judging(at)) for at in self.channels]
        self._zeros = [int(monitor.scales[at].counts(0)) for at in self.channels]

    def _of_channel(
        self, side: int, found: Findings, counts: Counts, firsts: Integers
    ) -> Sequence[NDArray[np.number]]:
        def total(values: NDArray[np.generic]) -> Integers:
            return np.asarray(np.add.reduceat(values, firsts, dtype=np.int64))

        def most(values: NDArray[np.generic]) -> Integers:
            return np.asarray(np.maximum.reduceat(values, firsts))

        channel = self.channels[side]
        low, high, score = (found[name][:, channel] for name in ("low", "high", "row_score"))
        count, is_read = counts[:, channel].copy(), score != NOT_JUDGED
        # Where no relation judged a row, its band is that of the level, which has no bounds.
        is_related = is_read & (low >= -MAX_COUNT) & self.is_explained[side]
        is_outside = is_related & ((count < low) | (count > high))
        is_broken = is_outside & (score >= SCORE_ONE)
        middle = (low.astype(np.int32) + high) >> 1
        expected = (middle - self._zeros[side]) * is_related
        residual = (count - middle) * is_related
        is_step = is_related & np.roll(is_related, 1)
        is_step[firsts] = False
        shares = residual / np.where(expected, expected, 1)
        steps, kept = np.abs(shares - np.roll(shares, 1)) * is_step, total(is_step) - 1
        # The largest step is left out, since it may be where a steady fault begins or ends.
        roughness = np.add.reduceat(steps, firsts) - np.maximum.reduceat(steps, firsts)
        related, summed, residuals = total(is_related), total(expected), total(residual)
        sizes, wanted, unrelated = np.abs(expected + residual), np.abs(expected), ~is_related
        peak, expected_peak = most(sizes), most(wanted)
        is_still = (total(sizes) == peak * related) & (related > 1)
        moved = np.full(len(firsts), np.nan)
        with np.errstate(all="ignore"):
            if is_still.any():
                least = np.minimum.reduceat(np.where(unrelated, MAX_COUNT, wanted), firsts)
                moved[is_still] = (1 - least / expected_peak)[is_still]
            return (
                related if self.is_explained[side] else total(is_read),
                total(is_outside),
                np.nan_to_num(residuals / summed, posinf=0, neginf=0),
                total(residual * is_broken) / total(expected * is_broken),
                np.where(kept >= LEAST_STEPS, roughness / kept, 0),
                np.abs(summed + residuals) / np.maximum(related, 1),
                peak,
                expected_peak,
                moved,
            )

    def measure(self, found: Findings, counts: Counts, firsts: Integers) -> Measures:
        """`firsts` are the rows at which the windows begin."""
        sides = (
            self._of_channel(side, found, counts, firsts) for side in range(len(self.channels))
        )
        brightest = self._light_scale.values(np.maximum.reduceat(counts[:, self._light], firsts))
        pairs = map(np.column_stack, zip(*sides, strict=True))
        return Measures._make([*pairs, brightest, brightest / self._clipping_light])


def departures(level: Floats, usual: Floats) -> Floats:
    """How far a level is below the device's usual one, or above both that and the relation's. So a
    device that was first seen with a slight fault may return to its relation."""
    return np.asarray(level - np.clip(level, usual, np.maximum(usual, 0)))


def with_window(usual: Floats, windows: Integers, level: Floats) -> Floats:
    """The usual levels, which were those of so many `windows`, after one more."""
    return np.asarray(usual + (level - usual) / np.minimum(windows + 1, USUAL_WINDOWS)[:, None])


def bounds_of(
    measures: Measures, devices: Integers, slots: int, sensitivities: Floats, array: Array
) -> Bounds:
    """From healthy windows, in order of device and then of time."""
    readings = np.quantile(measures.judged, WHOLE_WINDOWS, axis=0, method="higher")
    is_enough = measures.are_enough(readings)
    is_judged = is_enough & ~measures.is_clipped
    levels, devices = measures.level[is_judged], devices[is_judged]
    turns = np.arange(len(devices)) - np.searchsorted(devices, devices)
    usual, falls = np.zeros((devices.max(initial=0) + 1, len(readings))), np.zeros_like(levels)
    order = np.argsort(turns, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(turns[order])) + 1):
        at = devices[own]
        falls[own] = -departures(levels[own], usual[at])
        usual[at] = with_window(usual[at], turns[own], levels[own])

    def bound(values: Floats, least: Floats) -> Floats:
        worst = values.max(axis=0, initial=0)
        return np.asarray(worst + np.maximum(MARGIN * worst, least - worst) / sensitivities)

    loss, fall, roughness, clipped_loss = np.transpose(
        [LEAST_OF_VOLTAGE if each == array.voltage else LEAST_OF_FLOW for each in array.outputs]
    )
    lacks_heat = np.array([array.lacks_heat(each) for each in array.outputs])
    seasons = UNKNOWN_HEAT * lacks_heat
    return Bounds(
        bound(-levels, loss + seasons),
        bound(falls[turns > 0], fall + UNKNOWN_WEATHER * lacks_heat),
        bound(measures.roughness[is_judged], roughness),
        bound(-measures.level[is_enough & measures.is_clipped], clipped_loss + seasons),
        readings / slots,
    )

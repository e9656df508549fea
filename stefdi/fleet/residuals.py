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
from stefdi.core.relation_stage import FOLLOWS_OWN_PAST, RelationStage
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor.relations.arrays import UNKNOWN_HEAT, Array
from stefdi.support.arrays import Floats, Integers

JUDGED_SHARE = 0.5  # A window says nothing unless the relations judged this share of its slots.
USUAL_WINDOWS = 16  # A device's usual level is a mean over about this many healthy windows.
LEAST_STEPS = 2  # Fewer steps than this cannot show roughness.
# Each bound is the history's worst window and this share of it more.
MARGIN = 0.5


class Bounds(NamedTuple):
    """Each is a pair of shares, of the expected voltage and of the expected current."""

    loss: Floats  # how far below its relation any device may be
    fall: Floats  # how far below its own usual level
    roughness: Floats
    clipped_loss: Floats  # It stands for the other three while the inverter may clip.


# A short history, or one of few devices, may not have come near these, so no bound is closer.
LEAST = Bounds(
    loss=np.array([0.06, 0.12]),
    fall=np.array([0.025, 0.08]),
    roughness=np.array([0.012, 0.2]),
    clipped_loss=np.array([0.09, 0.18]),
)


class Measures(NamedTuple):
    """Most are windows x (voltage, current). Levels and roughness are shares of the expected."""

    judged: Integers  # how many readings a relation judged
    outside: Integers  # how many of those are outside its tolerance
    level: Floats  # the mean residual
    broken_level: Floats  # that of the readings outside a broken relation, or NaN with none
    roughness: Floats  # the mean size of the residual's steps
    light: Floats  # each window's brightest, as a share of that from which the inverter may clip

    @property
    def is_clipped(self) -> NDArray[np.bool_]:
        return self.light >= 1

    def are_enough(self, slots: int) -> NDArray[np.bool_]:
        return np.asarray((self.judged >= JUDGED_SHARE * slots).all(axis=1))


class Residuals:
    """Measures the windows of one monitor's findings."""

    def __init__(self, monitor: Monitor, array: Array, clipping_light: float | None) -> None:
        self._light, self._light_scale = array.light, monitor.scales[array.light]
        self._clipping_light = clipping_light or np.inf
        self.channels = [array.voltage, array.current]
        entries = RelationStage.of(monitor.model.engine).entries
        self.is_explained = [
            bool(entries and entries[at].relations and not entries[at].flags & FOLLOWS_OWN_PAST)
            for at in self.channels
        ]
        self._zeros = [int(monitor.scales[at].counts(0)) for at in self.channels]

    def _of_channel(
        self, side: int, found: Findings, counts: Counts, firsts: Integers
    ) -> Sequence[NDArray[np.number]]:
        def total(values: NDArray[np.generic]) -> Integers:
            return np.asarray(np.add.reduceat(values, firsts, dtype=np.int64))

        channel = self.channels[side]
        low, high, score = (found[name][:, channel] for name in ("low", "high", "row_score"))
        count, is_read = counts[:, channel], score != NOT_JUDGED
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
        with np.errstate(all="ignore"):
            return (
                total(is_related if self.is_explained[side] else is_read),
                total(is_outside),
                np.nan_to_num(total(residual) / total(expected), posinf=0, neginf=0),
                total(residual * is_broken) / total(expected * is_broken),
                np.where(kept >= LEAST_STEPS, roughness / kept, 0),
            )

    def measure(self, found: Findings, counts: Counts, firsts: Integers) -> Measures:
        """`firsts` are the rows at which the windows begin."""
        sides = (self._of_channel(side, found, counts, firsts) for side in range(2))
        brightest = self._light_scale.values(np.maximum.reduceat(counts[:, self._light], firsts))
        pairs = map(np.column_stack, zip(*sides, strict=True))
        return Measures._make([*pairs, brightest / self._clipping_light])


def departures(level: Floats, usual: Floats) -> Floats:
    """How far a level is beyond both the device's usual one and the relation's. So a device that
    was first seen with a slight fault may return to its relation."""
    return np.asarray(level - np.clip(level, np.minimum(usual, 0), np.maximum(usual, 0)))


def with_window(usual: Floats, windows: Integers, level: Floats) -> Floats:
    """The usual levels, which were those of so many `windows`, after one more."""
    return np.asarray(usual + (level - usual) / np.minimum(windows + 1, USUAL_WINDOWS)[:, None])


def bounds_of(
    measures: Measures, devices: Integers, slots: int, sensitivities: Floats, has_heat: bool
) -> Bounds:
    """From healthy windows, in order of device and then of time."""
    is_enough = measures.are_enough(slots)
    is_judged = is_enough & ~measures.is_clipped
    levels, devices = measures.level[is_judged], devices[is_judged]
    turns = np.arange(len(devices)) - np.searchsorted(devices, devices)
    usual, falls = np.zeros((devices.max(initial=0) + 1, 2)), np.zeros_like(levels)
    order = np.argsort(turns, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(turns[order])) + 1):
        at = devices[own]
        falls[own] = -departures(levels[own], usual[at])
        usual[at] = with_window(usual[at], turns[own], levels[own])

    def bound(values: Floats, least: Floats) -> Floats:
        worst = values.max(axis=0, initial=0)
        return np.asarray(worst + np.maximum(MARGIN * worst, least - worst) / sensitivities)

    weather = np.array([0 if has_heat else UNKNOWN_HEAT, 0])
    return Bounds(
        bound(-levels, LEAST.loss + weather),
        bound(falls[turns > 0], LEAST.fall + weather),
        bound(measures.roughness[is_judged], LEAST.roughness),
        bound(-measures.level[is_enough & measures.is_clipped], LEAST.clipped_loss + weather),
    )

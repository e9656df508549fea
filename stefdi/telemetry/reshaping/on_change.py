"""Telling series that are written only when they change from those that are written periodically.

Silence means "the same" in the first kind and "no reading" in the second, so a series is periodic
unless there is evidence. A periodic sensor that often moves by its least step also often stands
still. One that is written on change pauses instead, and has moved no further after the pause.
"""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.first_rows import MIN_JUDGED_STEPS, evenness
from stefdi.telemetry.time.alignment import HELD_PERIODS, SAME_RATE, short_step

# This many least steps with no repeat come by chance about once in a thousand periodic logs.
# Fewer would tell shorter logs, and hide more dead sensors.
MIN_EVIDENCE = 16
_CHANCE_LEAST_STEPS = 2  # Any series has a least step, and may have another near it.
_REPEAT_WEIGHT = 5  # One repeat outweighs this many least steps. A restart writes a few repeats.
_MIN_PAUSES = 2
_MIN_HEARTBEATS = 3
_LONGER = 1.5  # A step in time or in value is another size if it is this many times as large.
_STEADY_SHARE = 0.6  # A series with this share of equal steps in time has a beat.
_FLAG_STEPS = 4.5  # A series whose range is within this many least steps is a flag or a mode.
# A series is unbroken if it has this many steps, and under this share of them are pauses. Asking
# less would take a lively hour of a log that is written on change for a periodic one.
_UNBROKEN_STEPS, _UNBROKEN_PAUSES = 100, 0.02


class Moves:
    """The seconds and the change from each reading of a series to its next."""

    def __init__(self, steps: Floats, changes: Floats) -> None:
        is_known = (steps != 0) & np.isfinite(steps) & np.isfinite(changes)
        self.steps, self.sizes = np.abs(steps[is_known]), np.abs(changes[is_known])
        span = np.ptp(np.r_[0, np.cumsum(changes[is_known])])
        self.is_flag = bool(span <= _FLAG_STEPS * self.sizes[self.sizes > 0].min(initial=np.inf))
        self.beat = short_step(self.steps)
        self.is_pause = self.steps > _LONGER * self.beat
        self.repeats = int((self.sizes[~self.is_pause] == 0).sum())

    @cached_property
    def evidence(self) -> int:
        """Above 0 for being written on change, and below 0 against."""
        paused, prompt = (
            self.sizes[own & (self.sizes > 0)] for own in (self.is_pause, ~self.is_pause)
        )
        if len(paused) < _MIN_PAUSES or not len(prompt):
            return 0
        # A ramp never repeats either, but it goes on rising while its rows are lost.
        is_lossy = np.median(paused) > _LONGER * np.median(prompt)
        moved = self.sizes[self.sizes > 0]
        least = 0 if is_lossy else int((moved < _LONGER * moved.min()).sum())
        return least - _CHANCE_LEAST_STEPS - _REPEAT_WEIGHT * self.repeats

    @property
    def is_periodic(self) -> bool:
        return self.repeats > 1 and self.evidence < MIN_EVIDENCE

    @property
    def has_beat(self) -> bool:
        return len(self.steps) >= MIN_JUDGED_STEPS and evenness(self.steps, 0.3) > _STEADY_SHARE

    @property
    def lifetime(self) -> float:
        """How long a value lasts: for ever, unless a heartbeat writes it again at set times."""
        heartbeats = self.steps[self.sizes == 0]
        if len(heartbeats) < _MIN_HEARTBEATS or evenness(heartbeats, 0.1) < _STEADY_SHARE:
            return np.inf
        return HELD_PERIODS * float(self.steps.max())


def is_unbroken(series: Sequence[Moves]) -> bool:
    """Whether the measured series go on for long with hardly a pause, as in a periodic log."""
    pauses = [each.is_pause for each in series if len(each.steps) and not each.is_flag]
    is_long = any(len(own) >= _UNBROKEN_STEPS for own in pauses)
    return is_long and all(own.mean() < _UNBROKEN_PAUSES for own in pauses)


def lifetimes(series: Sequence[Moves], expected: Collection[int]) -> list[float]:
    """The seconds for which each series keeps a value; 0 for a periodic one.

    Those `expected` to be written on change need no evidence, but must have none against.
    """
    evidence, beats = np.array([(each.evidence, each.beat) for each in series]).reshape(-1, 2).T
    is_flag = np.array([each.is_flag for each in series], bool)

    def is_held(each: Moves) -> bool:
        # A series says nothing of one that is polled at another rate.
        is_peer = (np.abs(beats - each.beat) < SAME_RATE * each.beat) | (not each.has_beat)
        # Periodic logs write flags on change too, so a flag says nothing of a sensor.
        is_peer &= ~is_flag | each.is_flag
        return bool(max(each.evidence, evidence[is_peer].sum()) >= MIN_EVIDENCE)

    return [
        each.lifetime if (at in expected or is_held(each)) and not each.is_periodic else 0.0
        for at, each in enumerate(series)
    ]

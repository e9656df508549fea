"""Noticing that the windows are not the sweeps.

Windows of the wrong length start anywhere in a sweep. A model of them can still score well on its
own classes, but it has learnt no curve, and so takes an untrained fault for health.
"""

import numpy as np

from stefdi.core.engine import Input
from stefdi.core.matched_stage import MIN_SWEEP
from stefdi.methods.common.repetition import cycle_of
from stefdi.methods.common.training_set import TrainingSet, is_light
from stefdi.support.arrays import Integers
from stefdi.telemetry.tables.headers import name_key

MAX_RUNS, MAX_SAMPLES = 64, 32_768  # This many runs are read, and this much of each.
LENGTH_ERROR = 0.01  # Noise can move the length that is found by this share, or by one sample.
# This share of the runs, and at least two, must have one length. Those of a dead module have none.
AGREEING = 0.25
LONGEST_SWEEP = 300  # seconds. A power that repeats more slowly follows an orbit or a day.


def _sweep_lengths(data: TrainingSet, channel: int) -> Integers:
    """For each of some runs, the samples after which the channel repeats, or 0 if it does not."""
    runs, windows = np.unique(data.runs), MAX_SAMPLES // data.description.window
    lengths = []
    for run in runs[:: len(runs) // MAX_RUNS + 1]:
        series = data.samples[np.flatnonzero(data.runs == run)[:windows], channel].ravel()
        lengths.append(cycle_of(series - series.mean()))
    return np.array(lengths)


def _count_near(lengths: Integers, length: int) -> int:
    return int(np.sum(np.abs(lengths - length) <= max(LENGTH_ERROR * length, 1)))


def _is_power(channel: Input) -> bool:
    return channel.unit.endswith("W") or name_key(channel.name) == "power"


def window_warnings(data: TrainingSet) -> list[str]:
    """A warning if a power that has an irradiance repeats at another length than the window's."""
    description, window = data.description, data.description.window
    powers = [at for at, each in enumerate(description.channels) if _is_power(each)]
    if not powers or not any(map(is_light, description.conditions)):
        return []
    lengths = _sweep_lengths(data, powers[0])
    found = lengths[lengths >= MIN_SWEEP]
    if not len(found) or _count_near(found, window):
        return []
    length = int(np.quantile(found, 0.5, method="lower"))
    is_agreed = _count_near(found, length) >= max(AGREEING * len(lengths), min(len(lengths), 2))
    if not is_agreed or length * (description.period or 0) > LONGEST_SWEEP:
        return []
    return [
        f"{description.channels[powers[0]].name} repeats about every {length:,} samples, but a "
        f"window has {window:,}. If it is swept, this model may call an untrained fault healthy, "
        "so train again with a sweep's exact length as --window."
    ]

"""Each device's readings, by its own clock, on to the slots of a window.

A sample is always one reading, the nearest. Interpolation would smooth the noise, which is how an
arc shows. A window depends on its own readings alone, so windows can be worked on apart.
"""

import numpy as np
from numpy.typing import NDArray

from stefdi.support.arrays import Integers

NO_READING = -1
LOST_STEP = 1.5  # periods: a step this long is nearer to a lost reading than to a slow clock
EDGE_SLACK = 0.1  # periods, beyond the window's longest step, for the step across its edge


def nearest_readings(windows: Integers, positions: NDArray[np.float64], size: int) -> Integers:
    """Windows x slots: the index of the reading that each slot takes, or `NO_READING`.

    `windows` numbers each reading's window from 0, and `positions` are periods since that opened.
    Both are in order. The slots are spread from a window's first reading to its last, so that they
    follow the device's phase, and a clock that is fast or slow drops or repeats a reading.
    """
    heads = np.flatnonzero(np.diff(windows, prepend=-1))
    tails = np.append(heads[1:], len(windows)) - 1
    first, last = positions[heads], positions[tails]
    steps = np.diff(positions, append=np.inf)
    steps[tails] = np.inf
    longest = np.maximum.reduceat(np.where(steps < LOST_STEP, steps, 0), heads)
    reach = np.maximum(longest, 1) + EDGE_SLACK
    lowest = np.where(first <= reach, 0, np.floor(first))[:, None]
    highest = np.where(size - last <= reach, size - 1, np.floor(last))[:, None]

    slots = np.arange(size)
    shares = np.clip((slots - lowest) / np.maximum(highest - lowest, 1), 0, 1)
    targets = first[:, None] + shares * (last - first)[:, None]
    # Whole thousandths, so that a window's result does not round by its place among the others.
    scale, rows = 1000 * (size + 1), np.arange(len(heads))[:, None]
    line = windows * scale + np.rint(1000 * positions).astype(np.int64)
    marks = rows * scale + np.rint(1000 * targets).astype(np.int64)
    before = np.clip(np.searchsorted(line, marks, "right") - 1, heads[:, None], tails[:, None])
    after = np.minimum(before + 1, tails[:, None])
    nearest = np.where(marks - line[before] <= line[after] - marks, before, after)

    has_reading = (steps[before] < LOST_STEP) | (np.abs(positions[nearest] - targets) <= 0.5)
    return np.where(has_reading & (slots >= lowest) & (slots <= highest), nearest, NO_READING)

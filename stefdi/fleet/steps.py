"""Stepping every device through a stretch of windows at once, with what each one remembers.

An array here has a row for each step of time and a column for each device. A step is one window,
or a whole gap in which no device has a window, so a year's gap costs no more than a minute's.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stefdi.support.arrays import Integers

NEVER = -(1 << 60)  # It is before every window, and leaves room for sums.
Flags = NDArray[np.bool_]


class Held(NamedTuple):
    before: NDArray[Any]  # as each step begins
    after: NDArray[Any]


@dataclass(frozen=True)
class Steps:
    first: Integers  # The number of each step's first window, as a column.
    number: Integers  # The number of its last window.
    memory: dict[str, NDArray[Any]]  # Each method moves one entry on to the end of the steps.

    def hold(self, name: str, when: Flags, values: ArrayLike) -> Held:
        """The value that each device had at the latest step that `when` marks."""
        known = np.empty((len(when) + 1, when.shape[1]), self.memory[name].dtype)
        known[0], known[1:] = self.memory[name], values
        rows = np.zeros(known.shape, np.intp)
        rows[1:] = when * np.arange(1, len(known))[:, None]
        held = known[np.maximum.accumulate(rows), np.arange(known.shape[1])]
        self.memory[name] = held[-1].copy()
        return Held(held[:-1], held[1:])

    def last(self, name: str, when: Flags) -> Held:
        """The number of the latest window that `when` marks, or `NEVER`."""
        return self.hold(name, when, self.number)

    def count(self, name: str, amounts: NDArray[Any], reset: Flags, most: int) -> Held:
        """The sum of `amounts` after the latest step that `reset` marks, up to `most`."""
        start = np.maximum(self.memory[name], 0)
        total = start + np.cumsum(amounts, axis=0)
        counts = np.minimum(total - np.maximum.accumulate(total * reset), most)
        self.memory[name] = counts[-1].copy()
        return Held(np.vstack([start, counts[:-1]]), counts)

    def gather(self, name: str, bits: Integers, restart: Flags) -> Held:
        """The union of `bits` from the latest step that `restart` marks."""
        unions = np.vstack([np.maximum(self.memory[name], 0), bits])
        for at, is_kept in enumerate(~restart):
            unions[at + 1] |= unions[at] * is_kept
        self.memory[name] = unions[-1].copy()
        return Held(unions[:-1], unions[1:])


def step_ends(numbers: Integers, after: int, last: int) -> Integers:
    """The last window of each step from `after` until `last`, where `numbers` have rows."""
    ends = np.unique(np.concatenate([numbers, numbers - 1, [last]]))
    return np.asarray(ends[ends > after])

"""How far beyond its history a measure must go to be as rare as the false-alarm rate asks.

The extreme of n rows is passed about once in n more. docs/false-alarms.md gives the method.
"""

from typing import NamedTuple

import numpy as np

from stefdi.core.monitor_stage import TESTS
from stefdi.support.arrays import Floats

MILLION = 1_000_000
SIDES = 2
# The tail is read from the peaks of these ranks, each twice as common as the one before. The
# highest peak is left out, since it varies the most by chance.
RANKS = 2 ** np.arange(1, 7)
TOP_PEAKS = 8  # In a power law, this many span less than one such step in under 1 % of histories.


class Rarity(NamedTuple):
    """A false-alarm rate, as it bears on one history."""

    rate: float  # alarms in a million healthy rows, for the whole model
    rows: int  # in the history
    watches: int  # These share the rate equally.

    def odds(self, bounds: int) -> float:
        """How many times rarer than the extreme each of a watch's `bounds` must be."""
        return 1 + MILLION * self.watches * bounds / (self.rate * self.rows)

    @property
    def depth(self) -> float:
        """The margin for an exponential tail, in lengths over which that tail falls by e."""
        return float(np.log(self.odds(SIDES * TESTS)))

    def beyond(self, height: Floats, index: Floats) -> Floats:
        """How much further a power-law tail of this `index` goes than its extreme, `height`.

        One outlier passes several tests at once, so only the two sides share the rate.
        """
        return np.asarray(height * (self.odds(SIDES) ** index - 1))


def tail_index(heights: Floats) -> Floats:
    """The index of the power law that the highest of `heights` follow, along their last axis.

    It is 0 for a signal with a hard limit, about 0.1 for Gaussian noise, and 1/k for Student's t
    with k degrees of freedom. Such a tail grows by one factor each time that it gets twice as rare.
    Taking the median factor ignores the single leap up to a rare state, such as a heater's pulse.
    """
    ranks = RANKS[heights.shape[-1] // 2 >= RANKS]
    if len(ranks) < 2:
        return np.zeros(heights.shape[:-1])
    logs = np.log2(np.sort(heights, axis=-1).clip(1))
    # If the highest peaks are all alike, the signal has a limit, however the lower ones grow.
    at_the_top = logs[..., -1] - logs[..., -min(TOP_PEAKS, heights.shape[-1])]
    return np.asarray(np.minimum(np.median(-np.diff(logs[..., -ranks]), axis=-1), at_the_top))

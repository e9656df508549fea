"""How far beyond its history a measure must go to be as rare as the false-alarm rate asks.

The extreme of n rows is passed about once in n more, so each bound must be some odds rarer than
that. A tail that falls exponentially needs a margin in proportion to the logarithm of those odds,
which is called the depth. A heavier tail is followed as a power law, if that asks for more.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.monitor_stage import TESTS
from stefdi.support.arrays import Floats

MILLION = 1_000_000
SIDES = 2
# A tail is read from the peaks of these ranks, each twice as common as the one before. The three
# highest vary too much by chance.
RANKS = 2 ** np.arange(2, 7)
LEAST_ROWS = 500  # In fewer, those peaks are ordinary readings and say nothing of a tail.
TOP_PEAKS = 8  # In a power law, this many span less than one such step in under 1 % of histories.
# Noise may have tails a little heavier than those of Student's t with 3 degrees of freedom. A tail
# that seems heavier still is taken for rare states, which end somewhere.
MAX_TAIL_INDEX = 0.4
INDEX_ERROR = 1.5  # By chance, an index may be read too low by up to this factor.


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

    def reach(self, heights: Floats, shares_index: NDArray[np.bool_]) -> Floats:
        """The height that a power-law tail passes as seldom as the rate asks.

        `heights` are the peaks of tests x sides x blocks, from each measure's centre. In the tests
        that `shares_index`, a side takes the other's heavier tail if they may differ by chance.
        """
        heights, blocks = np.sort(heights), heights.shape[-1]
        ranks = RANKS[blocks // 2 >= RANKS]
        if len(ranks) < 2 or self.rows < LEAST_ROWS:
            return np.asarray(heights[..., -1])
        # A power law grows by one factor, 2 ** index, each time that it gets twice as rare. The
        # median ignores the single leap up to a rare state, such as a heater's pulse.
        logs = np.log2(heights.clip(1))
        index = np.median(-np.diff(logs[..., -ranks]), axis=-1)
        # If the highest peaks are all alike, the signal has a limit, however the lower ones grow.
        most = (logs[..., -1] - logs[..., -TOP_PEAKS]).clip(max=MAX_TAIL_INDEX)
        index = np.minimum(index, most)
        heavier = np.minimum(index.max(axis=1, keepdims=True), INDEX_ERROR * index)
        index[shares_index] = np.minimum(heavier, most)[shares_index]
        # One outlier passes several tests at once, so only the two sides share the rate.
        return np.asarray(heights[..., -ranks[0]] * (ranks[0] * self.odds(SIDES)) ** index)

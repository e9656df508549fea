"""Control limits from a kernel density estimate, and how long a crossing must last."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtr

from stefdi.core.engine import MAX_COUNT
from stefdi.core.forecast_stages import MAX_PERSISTENCE, Limits, PackMeans
from stefdi.methods.common.history import crossings_of, lower_median
from stefdi.support.arrays import Floats

# This share of a pack's cells, those with the widest limits, are not trusted to be healthy.
ODD_SHARE = 0.1
MAX_WIDER = 1.25  # Their limits are cut to this many times the widest of the other cells'.
# One discharge does not show how deep a healthy one may go. A pack's limits widen by this share of
# its range, divided by the number of times that the history crosses that range.
UNSEEN_DEPTH = 0.75
# The default persistence is at least the first of these, and the second times the highest count in
# the history. More keeps glitches from warning, and delays every warning by as many rows.
MIN_PERSISTENCE = 3
PERSISTENCE_MARGIN = 1.5


def kde_limits(counts: Floats, coverage: float) -> tuple[int, int]:
    """The counts between which a Gaussian kernel estimate has `coverage`, with equal tails.

    The bandwidth is Silverman's, and at least one count.
    """
    values, tallies = np.unique(counts[~np.isnan(counts)], return_counts=True)
    shares = tallies / tallies.sum()
    spread = np.sqrt((values - values @ shares) ** 2 @ shares)
    width = max(spread * (0.75 * tallies.sum()) ** -0.2, 1)

    def quantile(share: float) -> float:
        span = values[0] - 10 * width, values[-1] + 10 * width
        return float(brentq(lambda at: ndtr((at - values) / width) @ shares - share, *span))

    low, high = np.floor(quantile((1 - coverage) / 2)), np.ceil(quantile((1 + coverage) / 2))
    return int(max(low, -MAX_COUNT)), int(min(high, MAX_COUNT))


def _unseen_share(median: Floats) -> float:
    return UNSEEN_DEPTH / max(crossings_of(median[~np.isnan(median)]), 1)


def control_limits(counts: Floats, is_pack: bool, coverage: float) -> list[Limits]:
    """The limits of each column. A pack's cells share the limits on their level."""
    if not is_pack:
        return [Limits(*kde_limits(column, coverage)) for column in counts.T]
    level = [kde_limits(column, coverage) for column in counts.T]
    low, high = min(each[0] for each in level), max(each[1] for each in level)
    median = lower_median(counts)
    unseen = round((high - low) * _unseen_share(median))
    low, high = max(low - unseen, -MAX_COUNT), min(high + unseen, MAX_COUNT)
    apart = np.array([kde_limits(column, coverage) for column in (counts - median).T])
    # A cell that has always been high does not fail by coming back among the others.
    below, above = np.median(apart, axis=0).astype(int).tolist()
    return [Limits(low, high, min(own[0], below), max(own[1], above)) for own in apart.tolist()]


def cell_limits(limits: list[Limits], counts: Floats) -> list[Limits]:
    """Adjust the limits on each cell's distance from its pack.

    A cell that is already far out in training must not have that as its norm. All cells get room
    for a heavier load than the history's, since the bounds on their means find a steady offset.
    """
    room = 1 + _unseen_share(lower_median(counts))
    below = np.quantile([each.below for each in limits], ODD_SHARE, method="higher")
    above = np.quantile([each.above for each in limits], 1 - ODD_SHARE, method="lower")
    return [
        each._replace(
            below=round(max(room * max(each.below, MAX_WIDER * below), -MAX_COUNT)),
            above=round(min(room * min(each.above, MAX_WIDER * above), MAX_COUNT)),
        )
        for each in limits
    ]


def with_room(limits: list[Limits], means: PackMeans) -> list[Limits]:
    """Let each cell's reading be half as far from its usual place as its mean may be.

    In a quiet pack, the cell that is always the median would otherwise have no room at all.
    """
    return [
        each._replace(
            below=int(max(min(each.below, place - bound // 2), -MAX_COUNT)),
            above=int(min(max(each.above, place + bound // 2), MAX_COUNT)),
        )
        for each, (_, place, bound) in zip(limits, means.cells, strict=True)
    ]


def quiet_persistence(is_crossing: NDArray[np.bool_]) -> int:
    """The least persistence that raises no warning in healthy history, plus a margin.

    `is_crossing` is steps x watches.
    """
    peak = 0
    for watch in is_crossing.T:
        walk = np.cumsum(np.where(watch, 1, -1))
        peak = max(peak, int((walk - np.minimum.accumulate(np.minimum(walk, 0))).max()))
    return int(np.clip(PERSISTENCE_MARGIN * peak + 1, MIN_PERSISTENCE, MAX_PERSISTENCE))

"""The bounds on a pack's cells' means, which find a steady offset that their tails would hide."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from stefdi.core.engine import MAX_COUNT, Input
from stefdi.core.forecast_stages import PackMeans
from stefdi.methods.common.history import lower_median
from stefdi.methods.common.packs import are_cells, pattern_sizes, places_of
from stefdi.methods.men_td.nets import WINDOW
from stefdi.support.arrays import Floats

STRIDE = 4  # rows between the samples of a mean: more of them would cost cycles and add nothing
# The bound is the greatest of the three that these constants give.
USUAL_MISFITS = 2.5  # a multiple of the misfit that nine in ten of the history's means are within
PATTERN_SHARE = 0.22  # a share of the pattern's width, since it fits less well at another charge
LEVEL_SHARE = 0.003  # a share of the level, by which a good sensor may wander


def pack_means(counts: Floats, scale: Input) -> tuple[PackMeans, PackMeans]:
    """The stage for the model, and a lenient one for choosing the persistence.

    In the lenient one, a cell that is out of place in the history has no bound, so that it cannot
    lengthen the persistence. `counts` is rows x cells, with NaN where there is no reading.
    """
    median = lower_median(counts)
    apart = (counts - median)[~np.isnan(median[:, 0])]
    places = places_of(apart, are_cells(scale.values(counts)))
    misfits = uniform_filter1d(np.nan_to_num(apart - places.apart), WINDOW, axis=0)[::STRIDE]
    if places.norm:
        misfits -= misfits.mean(axis=1, keepdims=True)
        misfits -= np.outer(pattern_sizes(misfits, places.pattern), places.pattern)
    width = np.ptp(places.apart)
    bound = max(
        USUAL_MISFITS * np.median(np.quantile(np.abs(misfits), 0.9, axis=0)),
        PATTERN_SHARE * width * bool(places.norm),
        LEVEL_SHARE * abs(np.nanmedian(median) - scale.counts(0)),
        1,
    )
    reach = int(min(2 * (width + bound), MAX_COUNT))
    bounds = np.full(counts.shape[1], min(bound, MAX_COUNT))
    lenient = np.where(np.abs(np.median(misfits, axis=0)) > bound / 2, 2**16 - 1, bounds)
    first, second = (
        PackMeans(STRIDE, reach, places.norm, np.rint([places.pattern, places.apart, own]).T)
        for own in (bounds, lenient)
    )
    return first, second

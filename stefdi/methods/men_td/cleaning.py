"""The three-sigma rule."""

import numpy as np

from stefdi.support.arrays import Floats

SIGMAS = 3
GROSS = 10  # times the range of the middle 90 %: so far out, a value would swell the deviation


def without_glitches(values: Floats) -> Floats:
    """Rows x columns, with NaN for each value far outside its column's usual range.

    Every column must have a finite value.
    """
    values = np.where(np.isfinite(values), values, np.nan)
    low, middle, high = np.nanpercentile(values, [5, 50, 95], axis=0)
    # A column that mostly rests, such as a parked current, has no usual range to go by.
    reach = np.where(high > low, GROSS * (high - low), np.inf)
    # A level that never comes near zero, such as a cell's voltage, does not drop to it and back.
    is_dropout = (values == 0) & (np.abs(middle) > 2 * (high - low))
    return np.where((np.abs(values - middle) > reach) | is_dropout, np.nan, values)


def within_three_sigma(values: Floats) -> Floats:
    """With NaN for each value that is over three deviations from its column's mean."""
    misses = np.abs(values - np.nanmean(values, axis=0))
    return np.where(
        misses > SIGMAS * np.nanstd(values, axis=0) + 1e-12 * np.abs(values), np.nan, values
    )

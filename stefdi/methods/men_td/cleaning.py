"""Cleaning a forecaster's history: first of glitches, and then by the three-sigma rule."""

import numpy as np

from stefdi.methods.common.glitches import GlitchRule, find_glitches
from stefdi.support.arrays import Floats

SIGMAS = 3
# A value this far out would swell the standard deviation, and so hide from the three-sigma rule.
GLITCHES = GlitchRule(tail=0.05, ranges=10)


def without_glitches(values: Floats) -> Floats:
    """Rows x columns, with NaN for each value that is infinite or far outside its usual range."""
    is_sound = np.isfinite(values)
    for column, is_kept in zip(values.T, is_sound.T, strict=True):
        if len(rows := np.flatnonzero(is_kept)):
            is_kept[rows] = ~find_glitches(column[rows], GLITCHES)
    return np.where(is_sound, values, np.nan)


def within_three_sigma(values: Floats) -> Floats:
    """Put NaN for each value that is over three standard deviations from its column's mean."""
    misses = np.abs(values - np.nanmean(values, axis=0))
    return np.where(
        misses > SIGMAS * np.nanstd(values, axis=0) + 1e-12 * np.abs(values), np.nan, values
    )

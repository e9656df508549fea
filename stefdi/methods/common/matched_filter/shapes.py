"""A sweep's curve as a few hinges, which is the form that the core correlates with.

A hinge's correlation with the bins is one entry of their second running sum. So a shape costs the
core a multiplication for each of its three or five hinges, and not one for each bin.
"""

from itertools import product

import numpy as np
from scipy.interpolate import PchipInterpolator

from stefdi.core.matched_stage import BINS, KNOTS, SHAPE_NORM, Shape, hinges
from stefdi.support.arrays import Floats

PROBE_STEP = 0.015  # The timing probe is made for errors of stretch of about this size.
NUDGE = 4  # A rounded slope is moved by at most this, to bring its shape's norm to 1.
MISFIT_MARGIN = 0.04  # The conditions change this share of a curve, beyond its level and timing.


def _shape(weights: Floats, first_knot: int) -> Shape:
    """Round the slopes between knots, and not the weights, whose errors would add up on a ramp."""
    slopes = np.cumsum(np.clip(weights * SHAPE_NORM, -32766, 32766)[::-1]).round().astype(int)
    return Shape(first_knot, 0, tuple(np.diff(slopes, prepend=0)[::-1].tolist()))


def _normalised(shape: Shape) -> Shape:
    """Nudged to a norm of 1. Modes are compared by their correlations' squares, so the error that
    rounding leaves, 1 in 1,000, would favour one by several nats in usual noise."""
    knots = np.flatnonzero(shape.weights)
    slopes = np.array(list(product(range(-NUDGE, NUDGE + 1), repeat=len(knots))))
    trials = np.tile(shape.weights, (len(slopes), 1))
    trials[:, knots] -= np.diff(slopes, append=0).astype(int)
    curves = trials @ hinges(shape.first_knot).T / SHAPE_NORM
    moved = ((curves - shape.curve) ** 2).sum(axis=1)
    best = trials[(np.abs((curves**2).sum(axis=1) - 1) + moved).argmin()]
    return shape._replace(weights=tuple(best.clip(-32767, 32767).tolist()))


def nearest_shape(curve: Floats, is_wide: bool) -> Shape:
    """The hinges that come closest to `curve`, with a norm of 1."""
    fits = []
    for first_knot in range(BINS - KNOTS + 2):
        basis = hinges(first_knot)
        if not is_wide:
            basis[:, [0, -1]] = 0
        weights = np.linalg.lstsq(basis, curve)[0]
        norm = max(float(np.linalg.norm(basis @ weights)), 1e-9)
        fits.append((norm, _shape(weights / norm, first_knot)))
    return _normalised(max(fits, key=lambda fit: fit[0])[1])


def left_over(shape: Shape, curve: Floats) -> float:
    """The norm of what `shape` cannot fit in `curve`."""
    unit = shape.curve / max(float(np.linalg.norm(shape.curve)), 1e-9)
    return float(np.linalg.norm(curve - (curve @ unit) * unit))


def shifted(curve: Floats, by: Floats | float) -> Floats:
    """The bins of a curve that comes later by this many bins, at each edge."""
    edges = np.arange(BINS + 1.0)
    area = PchipInterpolator(edges, np.concatenate([[0], np.cumsum(curve)]))
    return np.diff(area(np.clip(edges - by, 0, BINS)))


def timing_probe(healthy: Shape) -> Shape:
    """The shape whose correlation, over the healthy one's, is the error of the stretch."""
    curve, edges = healthy.curve, np.arange(BINS + 1.0)
    slope = (shifted(curve, PROBE_STEP * edges) - shifted(curve, -PROBE_STEP * edges)) / (
        2 * PROBE_STEP
    )
    basis = hinges(healthy.first_knot)
    weights = np.linalg.lstsq(basis, slope)[0]
    weights -= (basis @ weights @ curve) * np.array(healthy.weights) / SHAPE_NORM
    return _shape(weights / max(float(basis @ weights @ slope), 1e-9), healthy.first_knot)


def with_misfit(shape: Shape, curve: Floats, late: float, stretch: float) -> Shape:
    """Record the share of `curve` that `shape` misses, when it is `late` bins off and stretched."""
    by = late + stretch * np.arange(BINS + 1)
    moved = [shifted(curve, by), shifted(curve, -by)]
    share = max(left_over(shape, each) / max(float(np.linalg.norm(each)), 1e-9) for each in moved)
    return shape._replace(misfit=min(round(256 * (share + MISFIT_MARGIN)), 255))

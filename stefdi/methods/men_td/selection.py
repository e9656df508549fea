"""Choosing a target's key predictors by mutual information."""

import numpy as np

from stefdi.support.arrays import Floats, Integers

BINS = 8


def binned(values: Floats) -> Integers:
    """Each column in `BINS` bins of about equal count. NaN has a bin of its own, the last."""
    codes = np.full(values.shape, BINS)
    for column, own in zip(values.T, codes.T, strict=True):
        is_known = ~np.isnan(column)
        if is_known.any():
            edges = np.quantile(column[is_known], np.arange(1, BINS) / BINS)
            own[is_known] = np.searchsorted(edges, column[is_known])
    return codes


def mutual_information(predictors: Integers, target: Integers) -> Floats:
    """In nats, between the `binned` target and each `binned` column, where both are known."""
    count, side = predictors.shape[1], BINS + 1
    cells = (np.arange(count) * side + predictors) * side + target[:, None]
    tallies = np.bincount(cells.ravel(), minlength=count * side**2).reshape(count, side, side)
    tallies = tallies[:, :BINS, :BINS]
    joint = tallies / np.maximum(tallies.sum(axis=(1, 2), keepdims=True), 1)
    apart = joint.sum(axis=2, keepdims=True) * joint.sum(axis=1, keepdims=True)
    ratio = np.divide(joint, apart, out=np.ones_like(joint), where=joint > 0)
    return np.asarray(np.maximum((joint * np.log(ratio)).sum(axis=(1, 2)), 0))


def key_predictors(information: Floats, share: float) -> Integers:
    """The fewest columns that hold `share` of all the information, the most telling first."""
    order = np.argsort(-information, kind="stable")
    cumulative = np.cumsum(information[order])
    return order[: np.searchsorted(cumulative, share * cumulative[-1]) + 1]

"""One elastic net, tuned on rows that come after those it was fitted to."""

import warnings
from itertools import pairwise

import numpy as np
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import enet_path

from stefdi.support.arrays import Floats

BLOCKS = 5  # The rows are cut into blocks, and each but the first is forecast from those before it.
PENALTIES = np.geomspace(1, 1e-3, 10)
L1_SHARES = (0.9, 0.3)
# Errors within this share of the best are a tie, which the stronger penalty wins.
TOLERANCE = 0.008
# A block's error is relative to its own mean square plus this share of the whole target's, so that
# a quiet block cannot outweigh the rest.
QUIET_FLOOR = 0.1
MIN_PAIRS = 30


def _path(moments: Floats, penalties: Floats, l1_share: float) -> Floats:
    """Predictors x penalties, from the mean products of the predictors and, last, the target."""
    gram, products = np.ascontiguousarray(moments[:-1, :-1]), moments[:-1, -1].copy()
    # With the products given, scikit-learn takes only their number and the target's size from X, y.
    target = np.sqrt(moments[-1:, -1])
    _, weights, _ = enet_path(
        np.zeros((1, len(gram)), order="F"),
        target,
        l1_ratio=l1_share,
        alphas=penalties,
        precompute=gram,
        Xy=products,
        check_input=False,
        tol=1e-5,
        max_iter=300,
    )
    return np.asarray(weights)


def fit_elastic_net(predictors: Floats, target: Floats, delay: int) -> Floats:
    """A weight for each z-scored predictor; all 0 if no net beats that, or with too few pairs.

    The rows are in order of time. The last `delay` of them before each validation block are left
    out, since their targets lie within it.
    """
    size = float(np.sqrt(np.mean(target**2))) if len(target) >= MIN_PAIRS else 0
    if size == 0:
        return np.zeros(predictors.shape[1])
    table = np.column_stack([predictors, target / size])
    edges = np.linspace(0, len(table), BLOCKS + 1).astype(int)
    errors = np.zeros((len(PENALTIES), len(L1_SHARES)))
    with_none = 0.0
    with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
        warnings.simplefilter("ignore", ConvergenceWarning)  # validation judges what it reached
        for start, end in pairwise(edges[1:]):
            past, coming = table[: max(start - delay, start // 2)], table[start:end]
            moments, tested = past.T @ past / len(past), coming.T @ coming
            # Quiet blocks count too, since a bias shows most where nothing happens.
            scale = tested[-1, -1] + QUIET_FLOOR * len(coming)
            with_none += tested[-1, -1] / scale
            for column, share in enumerate(L1_SHARES):
                weights = np.vstack([_path(moments, PENALTIES, share), -np.ones(len(PENALTIES))])
                errors[:, column] += (weights * (tested @ weights)).sum(axis=0) / scale
        good_enough = (1 + TOLERANCE) * errors.min()
        if with_none <= good_enough:
            return np.zeros(predictors.shape[1])
        row, column = np.argwhere(errors <= good_enough)[0]
        weights = _path(table.T @ table / len(table), PENALTIES[: row + 1], L1_SHARES[column])
    return np.asarray(weights[:, -1] * size)

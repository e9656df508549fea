"""scikit-learn as the trainers use it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from sklearn import config_context


@contextmanager
def quiet_scikit_learn() -> Iterator[None]:
    """Without its checks, which on a small set take longer than growing a tree.

    It would also warn, for every tree, that few windows of each class look like a regression.
    """
    unchecked = config_context(assume_finite=True, skip_parameter_validation=True)
    with unchecked, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")
        yield

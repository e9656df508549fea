"""scikit-learn's own checks of an estimator, on the interface that every classifier shares."""

import doctest

import numpy as np
import pytest
from sklearn.utils.estimator_checks import check_estimator

from stefdi import MtesClassifier
from stefdi.core.engine import MIN_WINDOW
from stefdi.methods.common import estimator as shared
from stefdi.methods.mtes import candidates, estimator, selection

CANNOT_APPLY = {
    "check_complex_data": "It is refused, but the check wants scikit-learn's own words.",
    "check_estimators_empty_data_messages": "Likewise: our message gives the least window.",
    "check_dtype_object": "A dict in X raises StefdiError, as all bad input does, not TypeError.",
}


class AnyWindow(MtesClassifier):
    """The checks' rows have as few as one value, where a window needs four. This repeats them."""

    def _split(self, X):
        channels, conditions, samples, values = super()._split(X)
        return channels, conditions, np.repeat(samples, MIN_WINDOW, axis=2), values


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_check_passes_but_those_that_cannot_apply(monkeypatch):
    for module, name in (
        (candidates, "KERNELS"),
        (candidates, "INTERVALS"),
        (candidates, "SHAPELETS"),
        (estimator, "MAX_TREES"),
        (selection, "TREES_A_FOLD"),
    ):
        monkeypatch.setattr(module, name, 3)
    results = check_estimator(AnyWindow(), expected_failed_checks=CANNOT_APPLY, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert failed == {}
    assert {r["check_name"] for r in results if r["status"] == "xfail"} == set(CANNOT_APPLY)
    assert sum(r["status"] == "passed" for r in results) > 40


def test_the_examples_of_the_shared_methods_run():
    failed, attempted = doctest.testmod(shared)
    assert attempted and not failed

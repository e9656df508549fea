"""Estimators that version 0.2.0 pickled still load, and give the results that they gave then.

Each sample is a dictionary of a fitted estimator, some inputs and its results. The forests' float
trees were removed before pickling, since scikit-learn does not promise to load its own old trees.
"""

import pickle
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import stefdi

SAMPLES = Path(__file__).parents[1] / "formats" / "v1-pickles"
FORESTS = ["mtes", "mtes-paper", "ste-prony-forest"]
OTHER_HEADS = ["matched-filter", "ste-prony", "rslvq"]
ROW_ESTIMATORS = ["monitor", "men-td"]


def sample(name):
    return pickle.loads((SAMPLES / f"{name}.pickle").read_bytes())


def dataclasses_in(value):
    if is_dataclass(value):
        yield value
        value = list(vars(value).values())
    if isinstance(value, list | tuple):
        for each in value:
            yield from dataclasses_in(each)


@pytest.mark.parametrize("name", FORESTS + OTHER_HEADS)
def test_a_classifier_predicts_as_it_did(name):
    found = sample(name)
    estimator, windows = found["estimator"], found["windows"]
    assert estimator.predict(windows).tolist() == found["labels"]
    np.testing.assert_allclose(estimator.predict_proba(windows), found["probabilities"])


@pytest.mark.parametrize("name", ROW_ESTIMATORS)
def test_a_monitor_or_a_forecaster_predicts_as_it_did(name):
    found = sample(name)
    predicted = found["estimator"].predict(pd.DataFrame(found["rows"]))
    np.testing.assert_allclose(predicted, found["predicted"])


@pytest.mark.parametrize("name", OTHER_HEADS)
def test_an_unquantised_head_predicts_as_it_did(name):
    found = sample(name)
    head = found["estimator"]._fitted.unquantised
    assert head.predict(found["features"]).tolist() == found["unquantised"]


def test_an_unquantised_linear_head_scores_as_it_did():
    found = sample("mtes")
    head = found["estimator"]._fitted.unquantised.linear
    np.testing.assert_allclose(head.scores(found["features"]), found["linear"], atol=1e-4)


@pytest.mark.parametrize("name", FORESTS + OTHER_HEADS)
def test_no_field_has_been_renamed(name):
    """A pickle restores a dataclass by its fields' names, and does not check them."""
    for each in dataclasses_in(sample(name)["estimator"]._fitted):
        assert vars(each).keys() <= {field.name for field in fields(each)}
        assert all(hasattr(each, field.name) for field in fields(each))


@pytest.mark.parametrize("name", FORESTS + OTHER_HEADS + ROW_ESTIMATORS)
def test_an_estimator_has_every_parameter_and_its_model(name):
    estimator = sample(name)["estimator"]
    assert estimator.get_params().keys() == clone(estimator).get_params().keys()
    assert isinstance(estimator.model_, stefdi.Model)

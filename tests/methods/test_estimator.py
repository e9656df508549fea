import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import stefdi
from stefdi import MtesClassifier, StePronyClassifier
from stefdi.core import modelfile
from stefdi.core.loaded import loaded_of
from stefdi.core.sections import Kind
from tests.reference import AC_CLASSES, HOSTILE_LABELS, ac_model, hostile_model, levels, waves


def test_it_works_with_scikit_learns_tools():
    X, y = levels([1, 2], 12, 0)
    estimator = StePronyClassifier(published=True, hidden=4)
    assert clone(estimator).get_params() == estimator.get_params()
    pipeline = make_pipeline(FunctionTransformer(np.abs), estimator)
    assert cross_val_score(pipeline, X[:, None], y, cv=2).tolist() == [1, 1]
    search = GridSearchCV(estimator, {"segments": [4, 8]}, cv=2, scoring="neg_log_loss").fit(X, y)
    assert search.score(X, y) > -0.1
    np.testing.assert_allclose(search.predict_proba(X).sum(axis=1), 1)


def test_the_same_seed_gives_the_same_file():
    X, y = levels([1, 2], 20, 0)
    first, again, other = (
        bytes(StePronyClassifier(random_state=s).fit(X, y).model_) for s in (1, 1, 2)
    )
    assert first == again
    assert modelfile.flight_copy(first) != modelfile.flight_copy(other)


def test_ac_channels_are_learnt_at_any_phase():
    X, y = waves(AC_CLASSES, 100, 1)
    said = ac_model().diagnose(X).diagnosis
    assert (said == np.array(ac_model().classes)[y]).mean() >= 0.98


def test_the_published_method_has_four_features_and_21_hidden_units():
    network = dict(modelfile.unpack(bytes(stefdi.load("panel-paper"))))[Kind.NETWORK]
    inputs, layers, pairs = network[0], network[1], network[2 + 5 * 4]
    assert (inputs, layers, pairs) == (4, 2, 11)


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("scale", [1e-7, 1e6])
def test_the_file_alone_reproduces_the_fit_at_any_scale(tmp_path, published, scale):
    X, y = levels([1, 1.2, 1.5], 20, 0)
    X = np.stack([scale * X, np.full_like(X, 3.3), np.zeros_like(X)], axis=1)
    estimator = StePronyClassifier(published=published).fit(X, y)
    estimator.model_.save(tmp_path / "m.stef")
    assert stefdi.load(tmp_path / "m.stef").diagnose(X).diagnosis.tolist() == y.tolist()
    assert estimator.predict(X).tolist() == y.tolist()


def test_millivolt_ripple_on_a_100_volt_bus_is_kept():
    def bus(seed):
        X, y = waves([[0.001], [0.002]], 40, seed, noise=0.0001)
        return X + 100, y

    assert StePronyClassifier().fit(*bus(0)).score(*bus(1)) == 1


@pytest.mark.parametrize("window", [4, 11, 13, 8192])
def test_any_window_within_the_limits(window):
    X, y = levels([1, 2], 10, 0, window)
    assert StePronyClassifier(hidden=4).fit(X, y).score(X, y) == 1


@pytest.mark.parametrize("values", [range(1, 9), [1, 1.2, 1.4, 20, 30]], ids=["even", "gross"])
def test_classes_far_from_the_rest_stay_apart(values):
    model = StePronyClassifier().fit(*levels(values, 15, 0)).model_
    X, y = levels(values, 50, 1)
    assert (model.diagnose(X).diagnosis == y).mean() > 0.95


def test_text_labels_come_back_unchanged():
    X, y = levels([1, 2, 3, 4, 5], 3, 1)
    model = stefdi.Model(bytes(hostile_model()))
    assert model.diagnose(X).diagnosis.tolist() == [HOSTILE_LABELS[index] for index in y]


@pytest.mark.parametrize("labels", [[70, -3, 7], [2.5, 0.5, 1.0], ["10", "9", "09"]])
def test_unordered_and_gapped_labels_keep_their_type(labels):
    X, y = levels([1, 2, 3], 10, 0)
    estimator = StePronyClassifier(published=True).fit(X, np.array(labels)[y])
    said = stefdi.Model(bytes(estimator.model_)).diagnose(X[:3]).diagnosis.tolist()
    assert said == labels and type(said[0]) is type(labels[0])


@pytest.mark.parametrize(
    ("settings", "X", "y", "cause"),
    [
        ({}, np.full((4, 20), np.nan), [0, 1, 0, 1], "Window 0"),
        ({}, np.ones((4, 20)), [0, 1], "one entry for each"),
        ({}, np.ones(20), None, "cases x channels x time"),
        ({}, np.ones((0, 20)), None, "no windows"),
        ({}, np.ones((4, 3)), None, "4 to 8192"),
        ({}, np.ones((65, 20)), range(65), "65 different labels"),
        ({}, np.ones((2, 20)), ["ok", "dark"], "stefdi's own"),
        ({}, np.ones((2, 20)), ["ok", None], "none missing"),
        ({"healthy": "fine"}, np.ones((2, 20)), ["a", "b"], "not among"),
        ({"channels": ["a", "b"]}, np.ones((2, 20)), None, "as many different names"),
        ({"hidden": 0}, np.ones((2, 20)), [0, 1], "hidden units"),
        ({"published": True}, np.ones((2, 20)), None, "two classes"),
    ],
)
def test_bad_training_input_names_its_cause(settings, X, y, cause):
    with pytest.raises(stefdi.StefdiError, match=cause):
        StePronyClassifier(**settings).fit(X, y)


def test_predicting_needs_a_fit():
    with pytest.raises(NotFittedError):
        StePronyClassifier().predict(np.ones((1, 20)))


def test_a_window_beyond_the_range_warns_and_gets_the_nearest_class():
    X, y = levels([1, 2, 3], 8, 0)
    estimator = MtesClassifier(cycles=30_000).fit(X, y)
    beyond = X[y == 2][:2].copy()
    beyond[1, 5] = 1e9
    with pytest.warns(UserWarning, match=r"1 of 2 windows \(the first is 1\) are beyond"):
        assert estimator.predict(beyond).tolist() == [2, 2]


def test_a_frames_columns_name_the_channels_and_no_seed_draws_one_that_is_recorded():
    X, y = levels([1, 2], 8, 0)
    X, names = np.stack([X, -X], axis=1), pd.DataFrame(columns=["u [V]", "i [A]"]).columns
    estimator = StePronyClassifier(channels=names, published=True, random_state=None).fit(X, y)
    assert estimator.model_.channels == ("u [V]", "i [A]") and estimator.n_features_in_ == 2
    seed = loaded_of(estimator.model_).description.training["seed"]
    again = clone(estimator).set_params(random_state=seed).fit(X, y)
    assert bytes(again.model_) == bytes(estimator.model_)

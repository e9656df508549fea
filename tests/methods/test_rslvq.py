import json
from copy import deepcopy
from dataclasses import replace
from functools import cache
from operator import itemgetter

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import stefdi
from stefdi import RslvqClassifier
from stefdi.core import modelfile
from stefdi.core.engine import Engine
from stefdi.core.loaded import loaded_of, open_model
from stefdi.core.prototype_stages import PrototypeHead
from stefdi.core.sections import Kind
from stefdi.flight.emulated import EmulatedEngine
from stefdi.flight.hardware import R3000, R3000_LITTLE
from stefdi.inference.timing_analysis import cost_of
from stefdi.methods.rslvq import mapping, tsne
from stefdi.methods.rslvq.prototypes import Mixtures, TwoStages
from stefdi.plants.array_runs import ArrayScenario
from tests.core.test_model_file import edited
from tests.flight.test_cross_build import many_windows
from tests.reference import AC_CLASSES, levels, waves
from tools.data.array_windows import array_examples
from tools.results.array import FAINT, largest_change
from tools.results.real_data import diagnoses

RNG = np.random.default_rng(0)
POINTS, GROUPS, WEIGHTS = RNG.normal(size=(30, 2)), np.arange(30) % 3, RNG.uniform(0.5, 2, 30)
MIXTURES = Mixtures(RNG.normal(size=(7, 2)), np.arange(7) % 3, 0.8)


def papers_objective(places, points):
    """Its equation 8, from scipy's Gaussians."""
    logs = np.array([multivariate_normal(w, MIXTURES.width**2).logpdf(points) for w in places])
    own = logsumexp(logs, axis=0, b=MIXTURES.owners[:, None] == GROUPS)
    return (own - logsumexp(logs, axis=0)) @ WEIGHTS


def test_the_learning_rule_is_the_gradient_of_the_papers_objective():
    by_place = approx_fprime(
        MIXTURES.places.ravel(), lambda flat: papers_objective(flat.reshape(-1, 2), POINTS)
    )
    by_point = approx_fprime(
        POINTS.ravel(), lambda flat: papers_objective(MIXTURES.places, flat.reshape(-1, 2))
    )
    arguments = POINTS, GROUPS, WEIGHTS
    np.testing.assert_allclose(MIXTURES.gradient(*arguments).ravel(), by_place, atol=1e-4)
    np.testing.assert_allclose(MIXTURES.point_gradient(*arguments).ravel(), by_point, atol=1e-4)
    moved = MIXTURES.ascended(*arguments, np.random.default_rng(0))
    assert papers_objective(moved.places, POINTS) > papers_objective(MIXTURES.places, POINTS) + 10


def test_the_networks_gradient_is_numerically_right():
    rng = np.random.default_rng(1)
    stages = TwoStages.fit(POINTS, GROUPS, WEIGHTS, 0, rng, 0.7)
    embedded = mapping.EmbeddedCases(rng.normal(0, 9, (30, 3)), POINTS, GROUPS, WEIGHTS, stages)
    network = mapping.Mapping([3, 5, 4, 2], rng)

    def loss(values):
        places = network._layers(embedded.inputs, network.parts(values))[-1]
        misses = mapping.FAITHFULNESS / 2 * ((places - POINTS) ** 2).sum(axis=1)
        return (misses - stages.log_posteriors(places)[np.arange(30), GROUPS]) @ WEIGHTS / 30

    values, found = network.values.astype(float), np.zeros(len(network.values))
    network.gradient(embedded, 0, network.parts(values), network.parts(found))
    np.testing.assert_allclose(found, approx_fprime(values, loss), rtol=1e-3, atol=1e-3)


@cache
def fitted(**settings):
    X, y = levels([1, 1.03, 1.06, 1.3], 30, 0)
    return RslvqClassifier(**settings).fit(X, y)


@pytest.mark.parametrize("settings", [{}, {"healthy": 1}, {"healthy": 1, "tsne": False}], ids=str)
def test_the_cores_posteriors_are_the_two_stages_in_floating_point(settings):
    estimator = fitted(**settings)
    # Half lie between two classes, where the posteriors are neither 0 nor 1.
    X = levels([*np.linspace(0.98, 1.32, 2000), *np.linspace(1.01, 1.02, 2000)], 1, 1)[0]
    outputs = estimator._outputs(X)
    features = (
        loaded_of(estimator.model_)
        .run(X[:, None], np.empty((4000, 0)), with_features=True)
        .features
    )
    stages = dict(modelfile.stages_of(bytes(estimator.model_)))
    points = PrototypeHead.read(stages[Kind.PROTOTYPES]).scaler.scaled(features) / 1024
    inverse_temperature = 2 ** (int.from_bytes(stages[Kind.CALIBRATION][5:7], "big") / 1024 - 20)
    floating = deepcopy(estimator._fitted.unquantised.prototypes)
    for stage in filter(None, (floating.detection, floating.isolation)):
        stage.places[:] = np.rint(stage.places * 1024) / 1024
    logs = inverse_temperature * floating.log_posteriors(points)
    expected = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
    assert (expected.max(axis=1) < 0.9).any()
    np.testing.assert_allclose(outputs.probabilities, expected, atol=0.02)


def test_a_window_alone_gets_the_diagnosis_that_it_gets_in_a_batch():
    X = levels([1, 1.03, 1.06, 1.3], 5, 2)[0]
    model = fitted().model_
    batch = model.diagnose(X)
    alone = [tuple(model.diagnose_window(window)) for window in X]
    assert alone == list(zip(batch.diagnosis, batch.confidence, strict=True))
    assert model.diagnose(X * 2).diagnosis.eq("unknown").all()


def test_unguided_tsne_ignores_the_labels_and_keeps_neighbours(monkeypatch):
    monkeypatch.setattr(tsne, "MAX_WINDOWS", 90)
    rng = np.random.default_rng(0)
    cluster = np.arange(150) % 3
    inputs = np.eye(8)[cluster] * rng.uniform(1, 9, (150, 1)) + rng.normal(0, 0.05, (150, 8))
    labels = np.arange(150) % 2

    def nearest(guided):
        places = tsne.lay_out(inputs, labels, guided, rng)
        return np.argsort(((places[:, None] - places) ** 2).sum(axis=2), axis=1)[:, :8]

    unguided = nearest(False)
    assert (cluster[unguided] == cluster[:, None]).all()
    assert (labels[unguided] == labels[:, None]).mean() < 0.8
    assert (labels[nearest(True)] == labels[:, None]).all()


@pytest.mark.parametrize("settings", [{}, {"tsne": False}], ids=str)
def test_ac_channels_are_learnt_at_any_phase(settings):
    assert (
        RslvqClassifier(**settings).fit(*waves(AC_CLASSES, 30, 0)).score(*waves(AC_CLASSES, 50, 1))
        > 0.95
    )


@pytest.mark.slow
@pytest.mark.parametrize(("window", "cases"), [(4, 2), (13, 10), (8192, 5)])
def test_any_window_and_few_cases(window, cases):
    X, y = levels([1, 2], cases, 0, window)
    X = np.stack([X * 1e-6, 0 * X], axis=1)
    assert RslvqClassifier(healthy=0).fit(X, y).predict_proba(X)[range(len(y)), y].min() > 0.8


def test_the_same_seed_gives_the_same_file():
    assert bytes(fitted().model_) == bytes(fitted(random_state=0).model_)


@pytest.mark.parametrize(
    ("settings", "y", "cause"),
    [
        ({}, [0] * 4, "two classes"),
        ({}, [0, 1], "4 windows"),
        ({"published": True, "tsne": False}, [0, 1], "has t-SNE"),
    ],
)
def test_bad_training_input_names_its_cause(settings, y, cause):
    with pytest.raises(stefdi.StefdiError, match=cause):
        RslvqClassifier(**settings).fit(np.ones((len(y), 20)), y)


@pytest.mark.parametrize(
    ("kind", "at", "value"),
    [
        (Kind.EMBEDDING, 0, b"\3"),  # more than the network gives
        (Kind.EMBEDDING, 1, b"\x20"),
        (Kind.PROTOTYPES, 0, b"\xff"),
        (Kind.PROTOTYPES, 9, b"\x10\0"),  # a feature
        (Kind.PROTOTYPES, 19, b"\xff"),  # the first mixture's count
    ],
)
def test_a_good_crc_over_an_impossible_size_is_refused(kind, at, value):
    with pytest.raises(stefdi.StefdiError, match="malformed"):
        Engine(edited(stefdi.load("array"), kind, at, value))


@pytest.mark.parametrize("landmark", [(0, 0, 9), (0, 0), (2**70, 0, 0)], ids=str)
def test_impossible_landmarks_are_refused(landmark):
    model = stefdi.load("array")
    with pytest.raises(stefdi.StefdiError, match="description"):
        stefdi.Model(
            modelfile.redescribe(
                bytes(model), replace(loaded_of(model).description, landmarks=(landmark,))
            )
        )


@pytest.mark.slow
def test_the_shipped_model_on_new_operating_points():
    test, circuits = array_examples(ArrayScenario(runs=1000, seed=2024))
    said = diagnoses(open_model("array"), test)
    # The published 98.77 and 98.88 %, less three standard errors of 4,000 windows.
    assert (said == test.labels).mean() >= 0.982
    is_detected = (said == "normal") == (test.labels == "normal")
    assert is_detected.mean() >= 0.983
    # Nearly all that it misses is what shade hides from every sensor. The figures are in
    # docs/results/classifiers.md.
    is_faint = np.array([0 < largest_change(each) < FAINT for each in circuits])
    assert is_detected[~is_faint].mean() >= 0.99 and is_faint.mean() < 0.015


@pytest.mark.slow
@pytest.mark.parametrize("processor", [R3000, R3000_LITTLE], ids=["big-endian", "little-endian"])
def test_the_r3000_gives_the_hosts_bits_within_its_budget(processor):
    array = stefdi.load("array")
    test, _ = array_examples(ArrayScenario(runs=100))
    simulated = loaded_of(array).counts(test.samples, test.condition_values)
    for model, more in ((array, [simulated]), (fitted(healthy=1, tsne=False).model_, [])):
        counts = [np.concatenate(part) for part in zip(many_windows(model), *more, strict=True)]
        found, expected = (
            engine.run(*counts, np.arange(len(counts[0])) // 3, with_features=True)
            for engine in (
                EmulatedEngine(loaded_of(model).engine, processor),
                loaded_of(model).engine,
            )
        )
        for field in ("features", "scores", "verdicts"):
            np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))
    assert processor is R3000_LITTLE or cost_of(loaded_of(array)).cycles <= 60_000


@pytest.mark.slow
def test_with_few_windows_the_accuracy_does_not_hang_on_the_seed():
    few, test = (array_examples(ArrayScenario(runs=n, seed=n))[0] for n in (25, 100))
    models = (RslvqClassifier(random_state=seed)._fit_examples(few).model_ for seed in range(3))
    scores = [(diagnoses(loaded_of(model), test) == test.labels).mean() for model in models]
    assert min(scores) > 0.7 and np.ptp(scores) < 0.1


@pytest.mark.slow
def test_every_command_works_with_it(cli, tmp_path):
    cli("simulate", "array", "-o", "a.csv", "--runs", 25)
    trained = cli("train", "a.csv", "--method", "rslvq", "-o", "m.stef", "--format", "json")
    assert "A window is 100 samples" in trained.stderr
    assert json.loads(trained.stdout)["accuracy"] > 0.5
    assert "prototypes" in cli("inspect", "m.stef").stdout
    cli("evaluate", "a.csv", "--model", "m.stef", "--report", "r.html")
    assert 'id="embedding"' in (tmp_path / "r.html").read_text()
    host, flown = (
        json.loads(cli(*command, "a.csv", "-m", "m.stef", "--format", "json").stdout)
        for command in (["diagnose"], ["fly", "--board", "gxemul"])
    )
    downlinked = itemgetter("run", "window", "diagnosis", "confidence", "confirmed")
    assert list(map(downlinked, host)) == list(map(downlinked, flown))
    cli("export", "m.stef", "-o", "out")
    assert (
        "--hidden is for"
        in cli(
            "train", "a.csv", "--method", "rslvq", "--hidden", 3, "-o", "m.stef", status=1
        ).stderr
    )

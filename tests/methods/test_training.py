import json
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_softmax
from scipy.stats import norm

import stefdi
from stefdi import StefdiError, StePronyClassifier
from stefdi.core.loaded import loaded_of
from stefdi.methods.common import network_head, pruning, training, validation
from stefdi.methods.common.command import Request, requested_examples
from stefdi.methods.common.distinctness import distinctness
from stefdi.methods.common.examples import Examples
from stefdi.methods.common.network import Network, TrainingCases
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.table import ReadOptions
from tests.reference import levels


def examples_of(labels, runs, X=None):
    X = np.zeros((len(labels), 8)) if X is None else X
    return Examples(
        [Header("x")], [], X[:, None], np.empty((len(X), 0)), np.array(labels), np.array(runs)
    )


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 9)), min_size=1, max_size=80))
def test_runs_are_held_out_whole_and_every_class_is_left_to_train_on(pairs):
    labels, runs = np.array(pairs).T
    held = validation.hold_out(examples_of(labels, runs), 0.3, np.random.default_rng(0))
    assert set(labels[~held]) == set(labels)
    is_lone = np.array([len(set(runs[labels == label])) == 1 for label in labels])
    assert not set(runs[held & ~is_lone]) & set(runs[~held])


def test_a_single_run_is_split_by_time():
    held = validation.hold_out(
        examples_of([0] * 10 + [1] * 10, [0] * 20), 0.2, np.random.default_rng(0)
    )
    assert np.flatnonzero(held).tolist() == [8, 9, 18, 19]


def test_the_saved_model_is_scored_beside_the_float_one():
    X, y = levels([1, 1.02, 3], 60, 0)
    trained = training.train(StePronyClassifier(), examples_of(y, np.arange(180) // 9, X))
    summary = trained.summary
    assert summary["windows"] + summary["held_out_windows"] == 180 and summary["held_out_runs"] == 4
    assert min(summary["accuracy"], summary["float_accuracy"], summary["quantised_accuracy"]) > 0.9
    assert (summary["closest_classes"][0]["first"], summary["closest_classes"][0]["second"]) == (
        0,
        1,
    )
    assert loaded_of(trained.model).description.training["accuracy"] == summary["accuracy"]


def test_a_matched_filters_separations_foretell_its_confusions(cli):
    """Two Gaussian classes that are d deviations apart are confused Φ(-d/2) of the time."""
    plant = "--fault", "N,A1,A2,C1", "--noise", "0.3", "--irradiance", "900:1400"
    cli("simulate", "panel", "-o", "bench.parquet", "--runs", "40", "--windows", "4", *plant)
    said = cli("train", "bench.parquet", "-o", "m.stef", "--format", "json").stdout
    summary = json.loads(said)
    assert summary["head"] == "matched-filter"
    closest, *others = summary["closest_classes"]
    assert (closest["first"], closest["second"]) == ("A1", "C1")
    assert all(pair["separation"] > 4 for pair in others)
    later = stefdi.simulate_panel(
        faults=["A1", "C1"], runs=100, windows=2, noise=0.3, irradiance=(900, 1400), seed=1
    )
    found = stefdi.load("m.stef").diagnose(later)
    confused = (found.diagnosis != later.label.to_numpy()[::500]).mean()
    assert confused == pytest.approx(norm.cdf(-closest["separation"] / 2), abs=0.08)


def test_the_trainer_says_when_quantising_costs_accuracy(monkeypatch):
    rounder = network_head._round_weights
    monkeypatch.setattr(network_head, "_round_weights", lambda *given: 0 * rounder(*given))
    X, y = levels([1, 2], 20, 0)
    trained = training.train(StePronyClassifier(published=True), examples_of(y, np.arange(40), X))
    assert "Quantising cost 50.0 points" in trained.warnings[0]


def test_separation_is_in_standard_deviations_and_rank_is_of_the_means():
    rng = np.random.default_rng(0)
    labels = np.arange(20_000) % 5
    centres = np.array([[0, 0], [3, 0], [30, 0], [0, 10], [50, 50]])
    found = distinctness(100 * rng.normal(centres[labels]), labels)
    assert (found.rank, found.features, found.pairs[0][1:]) == (2, 2, (0, 1))
    assert found.pairs[0].separation == pytest.approx(3, rel=0.05)


def cases_and_network(rng):
    inputs = rng.normal(size=(400, 6)).astype(np.float32)
    inputs[:, 1] = inputs[:, 0] + 0.05 * inputs[:, 1]
    targets = np.eye(3, dtype=np.float32)[
        np.digitize(inputs[:, 0] + inputs[:, 2] + rng.normal(0, 0.4, 400), [-1, 1])
    ]
    octaves = rng.uniform(-1, 1, 400).astype(np.float32)
    return TrainingCases(inputs, targets, np.ones(400, np.float32), octaves), Network(6, 5, 3, rng)


def loss(network, training):
    logits = network.logits(training.inputs.astype(float), training.octaves)
    return -(log_softmax(logits, axis=1) * training.targets).sum(axis=1).mean()


def test_the_gradient_agrees_with_a_numerical_one():
    training, network = cases_and_network(np.random.default_rng(0))
    network.values = network.values.astype(float) + 0.1
    gradient = np.zeros_like(network.values)
    network.gradient(training, 0, network.parts(), network.parts(gradient))
    for index, expected in enumerate(gradient):
        moved = deepcopy(network)
        moved.values[index] += 1e-7
        assert (loss(moved, training) - loss(network, training)) / 1e-7 == pytest.approx(
            expected, abs=1e-4
        )


def test_pruning_keeps_its_count_its_inputs_and_most_of_the_fit():
    rng = np.random.default_rng(0)
    training, network = cases_and_network(rng)
    network.train(training, 600, 1e-3, rng)
    before = loss(network, training)
    pruning.prune(network, training, 16, [5], rng)
    assert pruning.term_count(network) == 16 and network.parts()[0][5].any()
    assert loss(network, training) < before + 0.1


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 9)), min_size=1, max_size=80))
def test_folds_never_overlap_or_split_a_run_that_they_need_not(pairs):
    labels, runs = np.array(pairs).T
    folds = validation.folds_out(examples_of(labels, runs), 3, np.random.default_rng(0))
    is_lone = np.array([len(set(runs[labels == label])) == 1 for label in labels])
    assert np.max(sum(folds)) <= 1
    for held in folds:
        assert set(labels[~held]) == set(labels)
        assert not set(runs[held & ~is_lone]) & set(runs[~held])


def warnings_of(X, labels, runs):
    examples = examples_of(labels, runs, X)
    return " ".join(training.train(StePronyClassifier(published=True), examples, 0.5).warnings)


def test_it_warns_of_a_model_that_is_no_better_than_a_baseline():
    X, y = levels([1, 2], 30, 0)
    labels, runs = np.array(["ok", "fault"])[y], np.arange(60)
    assert warnings_of(X, labels, runs) == ""
    assert "barely better than a plain baseline" in warnings_of(0 * X + 1, labels, runs)
    # The published features square the samples, so they cannot tell a sign.
    X, y = levels([1, -1, 3], 40, 0)
    assert "a forest on plain statistics gets 100%" in warnings_of(X, y, np.arange(120))


def test_it_warns_of_faults_confirmed_on_held_out_healthy_runs():
    X, y = levels([1, 2], 40, 0)
    labels = np.array(["ok", "fault"])[y]
    X[40::2] *= 2  # the healthy run's second half looks like the fault
    assert "on 1 of 1 held-out healthy runs" in warnings_of(X, labels, y)


def test_a_handful_of_valid_windows_is_refused_with_advice():
    frame = pd.DataFrame({"x": np.where(np.arange(800) < 60, 1.0, np.nan)})
    with pytest.raises(StefdiError, match=r"(?s)Only 3 valid windows.*shorter --window.*37 of 40"):
        requested_examples(Request(frame, ReadOptions(), 20))

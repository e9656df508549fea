"""`train --like`: flight software knows a class by its number."""

from dataclasses import replace

import numpy as np
import pytest

from stefdi import MtesClassifier, RslvqClassifier, StefdiError, StePronyClassifier
from stefdi.core import modelfile
from stefdi.core.engine import UNKNOWN
from stefdi.core.loaded import LoadedModel, loaded_of, open_model
from stefdi.methods.common import training
from stefdi.methods.common.renumbering import renumbered
from tests.methods.test_training import examples_of
from tests.reference import levels

METHODS = {
    "ste-prony": lambda: StePronyClassifier(hidden=4),
    "mtes": lambda: MtesClassifier(cycles=40_000),
    "mtes-paper": lambda: MtesClassifier(published=True),
    "rslvq": RslvqClassifier,
}


def like(model, classes, healthy):
    pattern = replace(model.description, classes=classes, healthy=healthy)
    described, stages = renumbered(pattern, model.description, modelfile.stages_of(bytes(model)))
    return LoadedModel(modelfile.encode(described, stages, [], modelfile.EvidenceRule()))


def diagnoses(model, X):
    return model.state_names[model.run(X[:, None], np.empty((len(X), 0))).diagnosis].tolist()


@pytest.mark.parametrize("method", METHODS)
def test_each_method_diagnoses_as_before_under_the_patterns_numbers(method):
    X, y = levels([1, 2, 3], 6, 0)
    probes = np.concatenate([X, levels(np.linspace(0.1, 5, 40), 1, 1)[0]])
    model = loaded_of(METHODS[method]().fit(X, np.array(["N", "b", "new"])[y]).model_)
    moved = like(model, ("z", "b", "a", "N"), 3)
    assert moved.classes == ("z", "b", "a", "N", "new") and moved.engine.healthy == 3
    assert diagnoses(moved, probes) == diagnoses(model, probes)


@pytest.mark.parametrize(("method", "labels"), [("rslvq", ["a", "b"]), ("ste-prony", ["b", "b"])])
def test_data_with_no_healthy_window_never_gives_the_healthy_class(method, labels):
    X, y = levels([1, 2], 6, 0)
    pattern = like(loaded_of(StePronyClassifier().fit(X).model_), ("b", "healthy", "a"), 1)
    examples = examples_of(np.array(labels)[y], np.arange(12), X)
    trained = training.train(METHODS[method](), examples, 0, like=pattern)
    assert trained.model.classes == pattern.classes and trained.model.engine.healthy == 1
    outputs = trained.model.run(X[:, None], np.empty((12, 0)))
    assert diagnoses(trained.model, X) == examples.labels.tolist()
    assert outputs.probabilities[:, 1].max() < 1e-6 and UNKNOWN not in outputs.diagnosis
    assert any("every window will be an alarm" in warning for warning in trained.warnings)


def test_numbers_match_the_text_of_a_table():
    X, y = levels([1, 2], 6, 0)
    model = loaded_of(StePronyClassifier(published=True).fit(X, np.array(["10", "9"])[y]).model_)
    assert diagnoses(like(model, (9, 10), None), X[:2]) == [10, 9]
    with pytest.raises(StefdiError, match="65 classes"):
        like(model, tuple(range(11, 74)), None)


@pytest.mark.slow
def test_four_of_the_panels_classes_keep_their_numbers(cli):
    cli(
        "simulate",
        "panel",
        "-o",
        "p.parquet",
        "--fault",
        "N,A1,A4,C3",
        "--runs",
        4,
        "--windows",
        4,
    )
    said = cli("train", "p.parquet", "--like", "panel", "--hidden", 4, "-o", "m.stef").stderr
    panel, model = open_model("panel"), open_model("m.stef")
    assert model.classes == panel.classes and model.engine.healthy == panel.engine.healthy
    assert "no window of A2" in said

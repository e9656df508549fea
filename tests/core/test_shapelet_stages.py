import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier

from stefdi import StefdiError
from stefdi.core import shapelet_stages as stages
from stefdi.core.engine import INVALID, MID_COUNT
from stefdi.core.sections import Kind, Section
from stefdi.core.shapelet_stages import Contrast, Distance, PointsStage, Shapelet, Vote
from stefdi.core.stages import Calibration
from stefdi.methods.mtes.trends import unit_range
from tests.core.test_stages import engine_of


def run(sections, samples, classes=1):
    samples = np.atleast_2d(samples)
    engine = engine_of(sections, samples.shape[1], classes=classes)
    return engine.run(samples[:, None], np.empty((len(samples), 0)), with_features=True)


@given(
    st.sampled_from(Distance),
    st.integers(0, 3),
    st.integers(2, 40),
    st.integers(1, 4),
    st.integers(0, 999),
)
def test_distances_agree_with_numpy(distance, shift, length, decades, seed):
    rng = np.random.default_rng(seed)
    source, samples = rng.integers(9000, 9000 + 10**decades, (2, 333))
    shapelet = Shapelet.of(0, shift, distance, stages.shortened(source, shift)[:length])
    parts = sliding_window_view(stages.shortened(samples, shift), length)
    if distance is Distance.BY_RANGE:
        expected = ((255 * unit_range(parts) - list(shapelet.points)) ** 2).mean(axis=1) / 2
    else:
        expected = 4 * np.array([np.abs(part - shapelet.laid_on(part)).mean() for part in parts])
    least, place = run(stages.shapelet_sections([shapelet]), samples).features[0]
    slack = 1.5 * np.sqrt(expected.min()) + 2 if distance is Distance.BY_RANGE else 8
    assert abs(least - expected.min()) <= slack and expected[place] - expected.min() <= 2 * slack


@pytest.mark.parametrize("level", [0, 12_345, 32_767])
def test_a_flat_window_has_a_defined_distance(level):
    ramp, flat = (Shapelet(0, 0, Distance.BY_RANGE, bytes(points)) for points in ([0, 255], [0, 0]))
    features = run(stages.shapelet_sections([ramp, flat]), np.full(20, level)).features[0]
    assert features.tolist() == [255**2 // 4, 0, 0, 0]


def test_a_stage_with_no_shapelets_still_checks_every_sample():
    sections = [PointsStage(0, 3, 1).section(), stages.shapelet_section(0, 2, [])]
    assert set(run(sections, np.where(np.eye(11), -1, 5)).diagnosis) == {INVALID}


def test_contrasts_and_probabilities():
    sections = [
        PointsStage(0, 0, 4).section(),
        stages.contrast_section(
            [Contrast(False, 0, 1), Contrast(True, 0, 1), Contrast(True, 2, 2)]
        ),
        stages.probability_section([[Vote(0, 300, 1000, 7), Vote(1, 97, 9, 500)]]),
    ]
    features = run(sections, np.array([300, 98, 0, 0]) + MID_COUNT).features[0]
    assert features[4:].tolist() == [202, 4096 * 202 // 400, 0, 750]


def forest_sections(forest):
    trees = [stages.tree_bytes(each.tree_, range(4)) for each in forest]
    return [
        PointsStage(0, 0, 4).section(),
        stages.forest_section(trees, 1),
        Calibration(20 * 1024).section(),
    ]


@pytest.mark.parametrize("kind", [RandomForestClassifier, ExtraTreesClassifier])
def test_the_forest_takes_scikit_learns_branch_on_and_beside_each_threshold_and_in_ties(kind):
    rng = np.random.default_rng(0)
    X = np.unique(rng.integers(-30, 30, (150, 4)), axis=0)
    forest = kind(4, random_state=0).fit(X, rng.integers(3, size=len(X)))
    probes = []
    for tree in (each.tree_ for each in forest):
        for feature, threshold in zip(tree.feature, tree.threshold, strict=True):
            for step in (-1, 0, 1) * int(feature >= 0):
                probes.append(
                    np.where(np.arange(4) == feature, np.floor(threshold) + step, X[::15])
                )
    probes = np.concatenate(probes).astype(int)
    expected = np.sort(forest.predict_proba(probes), axis=1)
    assert (expected[:, -1] == expected[:, -2]).sum() > 100
    outputs = run(forest_sections(forest), probes + MID_COUNT, 3)
    assert outputs.diagnosis.tolist() == forest.predict(probes).tolist()
    np.testing.assert_allclose(outputs.probabilities, forest.predict_proba(probes), atol=0.01)


LEAF = b"\x81\0\xf0"


@pytest.mark.parametrize(
    "tree",
    [
        b"",
        b"\x81\3\xf0",
        LEAF + LEAF,
        b"\0\4\0\0\0\3" + LEAF + LEAF,
        b"\0\0\0\0\0\2" + LEAF + LEAF,
        b"\0\0\0\0\0\3" + LEAF,
        b"".join(b"\0\0\0\0" + (3 + 9 * n).to_bytes(2, "big") for n in range(49, -1, -1))
        + LEAF * 51,
    ],
    ids=[
        "empty",
        "no such class",
        "two roots",
        "no such feature",
        "a jump into a node",
        "one side",
        "too deep",
    ],
)
def test_an_impossible_tree_is_refused(tree):
    def sections(own):
        return [
            PointsStage(0, 0, 4).section(),
            stages.forest_section([own], 1),
            Calibration(0).section(),
        ]

    assert engine_of(sections(b"\0\0\0\0\0\3" + LEAF + LEAF), classes=3).classes == 3
    with pytest.raises(StefdiError, match="malformed"):
        engine_of(sections(tree), classes=3)


def test_a_shapelet_longer_than_its_series_is_refused():
    with pytest.raises(StefdiError, match="malformed"):
        engine_of([Section(Kind.SHAPELETS, bytes([0, 1, 1, 0, 3, 0, 0, 0, 1, 2, 3]))])

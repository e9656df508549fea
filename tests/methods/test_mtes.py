import io

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress
from sklearn.base import clone
from sklearn.metrics import normalized_mutual_info_score
from sklearn.tree import DecisionTreeClassifier

import stefdi
from stefdi import MtesClassifier
from stefdi.core import modelfile
from stefdi.core.loaded import loaded_of
from stefdi.core.sections import Kind
from stefdi.flight.emulated import EmulatedEngine
from stefdi.flight.hardware import R3000, R3000_LITTLE
from stefdi.flight.timing import probe_windows
from stefdi.inference.timing_analysis import cost_of
from stefdi.methods.mtes import information, trends
from stefdi.report.explain import cues_behind, deciding_cues
from tools.data.station_windows import TEST_RUNS, TEST_SEED, station_examples
from tools.results import real_data


def bumps(cases, seed, length=120):
    """A peak or a dip of one height, anywhere in the second of two channels."""
    rng = np.random.default_rng(seed)
    labels, centres = np.arange(cases) % 2, rng.uniform(0.2, 0.8, cases) * length
    time = (np.arange(length) - centres[:, None]) / (length / 25)
    X = rng.normal(0, 0.04, (cases, 2, length))
    X[:, 1] += np.where(labels[:, None], 1, -1) * time * np.exp(-(time**2))
    return X, labels, centres


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("length", [120, 1500])
def test_a_shape_is_found_anywhere_in_short_and_long_windows_from_few_examples(published, length):
    cases = 32 if published else 16  # with 16, its accuracy varies by 9 points with the seed
    estimator = MtesClassifier(published=published).fit(*bumps(cases, 0, length)[:2])
    assert estimator.score(*bumps(100, 1, length)[:2]) >= 0.95


@pytest.mark.parametrize("published", [False, True])
def test_the_same_seed_gives_the_same_file_and_mips_the_same_bits(published):
    estimator = MtesClassifier(published=published)
    X, y, _ = bumps(16, 0, 32)
    model = estimator.fit(X, y).model_
    assert bytes(clone(estimator).fit(X, y).model_) == bytes(model)
    ordinary = loaded_of(model).counts(bumps(200, 1, 32)[0], np.empty((200, 0)))
    counts = [
        np.concatenate(part)
        for part in zip(ordinary, probe_windows(loaded_of(model).engine), strict=True)
    ]
    runs = np.zeros(len(counts[0]), int)
    expected = loaded_of(model).engine.run(*counts, runs, with_features=True)
    for processor in (R3000, R3000_LITTLE):
        found = EmulatedEngine(loaded_of(model).engine, processor).run(
            *counts, runs, with_features=True
        )
        for field in ("features", "scores", "verdicts"):
            np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("shape", [(2, 1, 4), (6, 3, 11)])
def test_tiny_and_flat_training_sets(published, shape):
    X = np.zeros(shape)
    X[1::2, 0, 2] = 1
    y = np.arange(len(X)) % 2
    assert MtesClassifier(published=published).fit(X, y).predict(X).shape == y.shape


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cycles", "length", "classes"), [(25_000, 120, 2), (150_000, 37, 10), (150_000, 4000, 2)]
)
def test_the_cycle_budget_holds_on_the_emulator(cycles, length, classes):
    X = bumps(30, 0, length)[0]
    model = MtesClassifier(cycles=cycles).fit(X, np.arange(30) % classes).model_
    assert cycles / 2 < cost_of(loaded_of(model)).cycles <= cycles


def test_lost_samples_are_bridged_unless_that_would_take_too_many_of_the_cycles():
    X, y, _ = bumps(8, 0, 600)
    gappy = X.copy()
    gappy[:, :, 5::50] = np.nan
    bridging, thrifty = (MtesClassifier(cycles=c).fit(X, y).model_ for c in (100_000, 40_000))
    assert bridging.diagnose(gappy).diagnosis.tolist() == y.tolist()
    assert set(thrifty.diagnose(gappy).diagnosis) == {"invalid"}


def test_the_linear_head_sees_levels_which_kernels_cannot():
    """The class is the sign of a sum of twelve levels, which a forest is slow to learn."""
    rng = np.random.default_rng(0)
    level = rng.normal(size=(900, 12, 1))
    X, y = level + rng.normal(0, 0.1, (900, 12, 4)), level.sum(axis=(1, 2)) > 0
    assert MtesClassifier(cycles=40_000).fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.82


def test_too_small_a_budget_says_what_is_needed():
    with pytest.raises(stefdi.StefdiError, match="--cycles of at least"):
        MtesClassifier(cycles=2000).fit(*bumps(8, 0)[:2])


@pytest.mark.parametrize("published", [False, True])
def test_what_decided_lies_on_the_bump(published):
    model = loaded_of(MtesClassifier(published=published).fit(*bumps(30, 0)[:2]).model_)
    forest, behind = dict(modelfile.stages_of(bytes(model)))[Kind.FOREST], cues_behind(model)
    X, y, centres = bumps(4, 1)
    samples, conditions = model.counts(X, np.empty((4, 0)))
    outputs = model.engine.run(samples, conditions, with_features=True)
    for own, features, label, centre in zip(samples, outputs.features, y, centres, strict=True):
        cues = [cue for cue, _ in deciding_cues(forest, behind, features, label)]
        assert cues[0].source.channel == 1
        assert min(np.abs(cue.drawn(own, features)[0] - centre).min() for cue in cues) < 30


def test_a_channel_that_is_shifted_noisy_or_stuck_is_unknown():
    model = MtesClassifier(cycles=50_000).fit(*bumps(30, 0)[:2]).model_
    X = bumps(20, 1)[0]
    assert "unknown" not in set(model.diagnose(X).diagnosis)
    for unseen in (X[:, 0] + 0.3, np.tile([-0.3, 0.3], (20, 60)), 0 * X[:, 0]):
        assert set(model.diagnose(np.stack([unseen, X[:, 1]], axis=1)).diagnosis) == {"unknown"}


@pytest.mark.parametrize("seed", range(8))
def test_a_lines_significance_agrees_with_scipy(seed):
    values = np.random.default_rng(seed).normal(np.arange(4 + seed) * 0.4, 1)
    expected, found = linregress(np.arange(len(values)), values), trends.fit_line(values)
    assert found.slope == pytest.approx(expected.slope)
    assert found.is_significant == (expected.rvalue**2 >= 0.5 and expected.pvalue <= 0.05)


def test_pieces_tile_the_series_and_candidates_keep_their_limits():
    series = np.sin(np.arange(500) / 17) + np.random.default_rng(0).normal(0, 0.1, 500)
    pieces = trends.linear_pieces(series)
    assert [piece.start for piece in pieces] == [0, *(piece.end for piece in pieces[:-1])]
    assert max(piece.end - piece.start for piece in pieces) < 2 / 3 * 100
    assert {np.sign(piece.trend) for piece in pieces} >= {-1, 1}
    assert all(25 <= len(candidate) <= 200 for candidate in trends.candidates(series))
    assert (
        len(trends.linear_pieces(np.arange(300.0))) == 15
        and len(trends.candidates(np.arange(300.0))) == 1
    )


def test_the_optimal_split_and_the_uncertainty_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    is_own = rng.random(200) < 0.3
    distances = rng.normal(50 - 15 * is_own, 10).round().astype(int)
    tree = (
        DecisionTreeClassifier(criterion="entropy", max_depth=1)
        .fit(distances[:, None], is_own)
        .tree_
    )
    gain = tree.impurity[0] - tree.impurity[1:] @ tree.n_node_samples[1:] / 200
    assert information.optimal_split(distances, is_own) == pytest.approx((gain, tree.threshold[0]))
    expected = normalized_mutual_info_score(distances, is_own)
    assert information.symmetrical_uncertainty(distances, is_own.astype(int)) == pytest.approx(
        expected
    )


def test_selection_keeps_what_tells_and_drops_copies_and_noise():
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=500)
    table = np.stack([labels % 2, np.zeros(500), labels % 2, labels // 2], axis=1)
    assert information.select_features(table, labels) == [0, 3]


@pytest.mark.slow
def test_station_keeps_its_accuracy_and_its_budgets():
    """On the first third of the instances of docs/results/classifiers.md, which gives 92.5 %."""
    model, (tested, _) = stefdi.load("station"), station_examples(TEST_RUNS // 3, TEST_SEED)
    assert (real_data.diagnoses(loaded_of(model), tested) == tested.labels).mean() >= 0.92
    cost = cost_of(loaded_of(model))
    assert (
        cost.cycles <= 1_200_000
        and cost.flash_bytes + cost.ram_bytes + cost.stack_bytes <= 128 * 1024
    )


@pytest.mark.slow
def test_a_burst_is_located_on_the_host_in_flight_and_in_the_report(cli, tmp_path):
    cli("simulate", "station", "-o", "s.parquet", "--fault", "F0,F12,F14,F20", "--runs", 2)
    host, emulated, flown = (
        pd.read_csv(
            io.StringIO(cli(*command, "s.parquet", "-m", "station", "--format", "csv").stdout)
        )
        for command in (["diagnose"], ["diagnose", "--target", "r3000"], ["fly"])
    )
    downlinked = ["run", "window", "diagnosis", "confidence", "confirmed", "location"]
    assert host.equals(emulated) and host[downlinked].equals(flown[downlinked])
    faults = host[host.run % 4 > 0]
    assert faults.location.tolist() == ["MBSU", "ESS", "EPCE"] * 2
    assert faults.confirmed.tolist() == ["F12", "F14", "F20"] * 2

    cli("evaluate", "s.parquet", "-m", "station", "--report", "r.html")
    assert "open circuit in MBSU" in (tmp_path / "r.html").read_text()
    assert 'id="shapelets"' in (tmp_path / "r.html").read_text()
    cli("export", "station", "-o", "out")
    assert '"MBSU"' in (tmp_path / "out/model.c").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mtes", "mtes-paper"])
def test_training_from_a_table_keeps_the_locations(cli, method):
    cli("simulate", "station", "-o", "s.parquet", "--fault", "F0,F13,F21", "--runs", 10)
    cli("train", "s.parquet", "-o", "m.stef", "--method", method, "--channels", "i_ac,u_ac,u_dc")
    table = stefdi.load("m.stef").diagnose("s.parquet")
    assert set(zip(table.diagnosis, table.location, strict=True)) == {
        ("F0", "none"),
        ("F13", "SPS"),
        ("F21", "EPCE"),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "published"), [("GunPoint", 1), ("ItalyPowerDemand", 0.962), ("BasicMotions", 0.975)]
)
def test_within_three_points_of_the_published_shapelet_classifier(data, name, published):
    truth, said = real_data.held_out(*real_data.ucr(data, name), "TEST", MtesClassifier)
    assert (truth == said).mean() >= published - 0.03


@pytest.mark.slow
def test_motor_currents_with_one_repetition_held_out_at_a_time(data):
    truth, said = real_data.held_out(*real_data.itsc(data, 1000), method=MtesClassifier)
    assert (truth == said).mean() >= 0.9

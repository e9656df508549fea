"""The fleet's plant and network, against pywt and torch."""

import json
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest
import pywt
import torch

import stefdi
from stefdi.fleet import network, training
from stefdi.fleet.scorers import NetworkScorer, load_scorer
from stefdi.fleet.summary import balanced_accuracy
from stefdi.plants import tracked
from stefdi.plants.array import Bridge, Circuit
from stefdi.plants.fleet import LABELS, FleetScenario
from tests.fleet.fleets import read_gold
from tools.data.fleet_windows import fleet_windows, unseen_windows
from tools.results.fleet import REAL_PLANTS

FORMATS = Path(__file__).parents[1] / "formats"
torch.set_num_threads(1)


def test_the_tables_of_the_plant_follow_its_circuit():
    for light, heat in ((850, 44), (300, 12)):
        sun = np.full((3, 10), float(light))
        for table, circuit in (
            (tracked.sound(), Circuit(sun, heat)),
            (tracked.line_to_line(True, 2, 0.01), Circuit(sun, heat, Bridge(2, 7, 0, 5, 0.01))),
        ):
            found = np.ravel(table(np.array([light]), np.array([heat])))
            np.testing.assert_allclose(found, tracked.maximum_power(circuit), rtol=0.01)


def test_the_plant_has_night_cloud_gaps_and_spread_and_repeats():
    table = pd.concat(FleetScenario(20, 48, seed=1).tables())
    assert set(table.label) == set(LABELS) and 0.98 < len(table) / (20 * 48 * 180) < 1
    hour = table.timestamp.dt.hour
    assert table.current[hour == 0].abs().max() < 0.2
    noon = table[(hour == 12) & (table.label == "no-fault")]
    assert noon.irradiance.min() < 400 and noon.irradiance.max() > 900
    yields = (noon.current / noon.irradiance).groupby(noon.deviceID, observed=True).mean()
    assert 0.01 < yields.std() / yields.mean() < 0.05
    alone = next(FleetScenario(1, 48, seed=1).tables())
    np.testing.assert_array_equal(alone.voltage, table.voltage[: len(alone)])


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--devices", 0, "devices"),
        ("--hours", "nan", "hours"),
        ("--faulty", 2, "share"),
        ("--start", "x", "a time"),
    ],
)
def test_an_impossible_fleet_is_refused(cli, option, value, cause):
    assert cause in cli("simulate", "fleet", "-o", "f.csv", option, value, status=1).stderr


def test_the_scalograms_are_pywts():
    signals = np.random.default_rng(0).normal(size=(3, 4, 64))
    expected = np.moveaxis(pywt.cwt(signals, np.arange(1, 65), "morl")[0], 0, 2)
    found = network.Scalograms().transform(torch.tensor(signals, dtype=torch.float32))
    assert found.shape == (3, 4, 64, 64)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.slow
def test_the_file_gives_torchs_answers_whatever_the_batch():
    data = fleet_windows(7, 1, 12, 2026)
    labels = np.unique(data.labels, return_inverse=True)[1]
    fitted = training.fit_network(data.windows, labels, 3, 1, 0)
    scorer = NetworkScorer(network.exported(fitted, {"classes": sorted(LABELS), "healthy": None}))
    with torch.no_grad():
        expected = fitted(torch.from_numpy(data.windows))[0].softmax(dim=1).max(dim=1)
    diagnosis, confidence = scorer.score(data.windows)
    np.testing.assert_allclose(confidence, expected.values, atol=1e-4)
    assert (diagnosis == data.labels).mean() > 0.7
    assert [scorer.score(data.windows[[i]])[1][0] for i in (0, 70, 99)] == confidence[
        [0, 70, 99]
    ].tolist()


@pytest.mark.slow
def test_the_shipped_network_on_new_devices_and_days():
    data = unseen_windows(10)
    assert balanced_accuracy(data.counts(load_scorer().score(data.windows)[0])) >= 0.95


@pytest.mark.slow
def test_training_from_a_file_scores_devices_that_it_has_not_seen(cli):
    cli("simulate", "fleet", "-o", "f.parquet", "--devices", 15, "--hours", 12, "--faulty", 0.8)
    done = cli("fleet", "train", "f.parquet", "-o", "n.onnx", "--epochs", 1, "--format", "json")
    summary = json.loads(done.stdout)
    assert summary["classes"] == sorted(LABELS) and summary["balanced_accuracy"] > 0.5
    assert 3 < summary["windows"] / summary["held_out_windows"] < 6
    cli("fleet", "score", "f.parquet", "-o", "out", "--model", "n.onnx")
    assert set(read_gold("out").model) == {load_scorer("n.onnx").identity}
    pd.read_parquet("f.parquet").drop(columns="label").to_parquet("bare.parquet")
    assert "`label`" in cli("fleet", "train", "bare.parquet", "-o", "n.onnx", status=1).stderr


def test_a_network_of_the_released_format_still_gives_its_results():
    stored = json.loads((FORMATS / "v1-network.json").read_text())
    diagnosis, confidence = load_scorer(str(FORMATS / "v1-network.onnx")).score(
        np.array(stored["windows"])
    )
    assert diagnosis.tolist() == stored["diagnosis"]
    np.testing.assert_allclose(confidence, stored["confidence"], atol=1e-4)


def test_a_newer_or_damaged_network_is_refused():
    data = load_scorer().data
    newer = onnx.load_from_string(data)
    newer.metadata_props[0].value = '{"format": 2}'
    for bad, cause in ((newer.SerializeToString(), "newer stefdi"), (data[:-9000], "neither")):
        with pytest.raises(stefdi.StefdiError, match=cause):
            NetworkScorer(bad)


@pytest.mark.parametrize("name", REAL_PLANTS)
def test_the_real_plants_are_refused_for_their_rate(cli, data, name):
    columns = (f"--column={own}={theirs}" for own, theirs in REAL_PLANTS[name].items())
    done = cli(
        "fleet",
        "score",
        data / "pv-field" / name,
        "-o",
        "out",
        "--date-order=mdy",
        *columns,
        status=1,
    )
    assert "every 900 s" in done.stderr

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
from stefdi.fleet.history import read_history
from stefdi.fleet.loading import load_scorer
from stefdi.fleet.queries import Gold
from stefdi.fleet.scorers import NetworkScorer, Scorer
from stefdi.fleet.store import Store
from stefdi.fleet.summary import balanced_accuracy
from stefdi.plants import tracked
from stefdi.plants.array import Bridge, Circuit
from stefdi.plants.fleet import LABELS, FleetScenario
from stefdi.support.progress import silent
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tests.fleet.fleets import fleet_table, read_gold, score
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
def test_training_at_another_period_scores_devices_that_it_has_not_seen(cli):
    table = pd.concat(FleetScenario(30, 12, faulty=0.8).tables())
    table = table[table.timestamp.astype("int64") % 300 == 0]
    table = table.assign(label=table.label.astype(str).replace("no-fault", "fine"))
    table.to_parquet("f.parquet")
    train = "fleet", "train", "f.parquet", "-o", "n.onnx", "--epochs", 1, "--format", "json"
    assert "--healthy LABEL (arc, fine, " in cli(*train, status=1).stderr
    summary = json.loads(cli(*train, "--healthy", "fine").stdout)
    assert len(summary["classes"]) == len(LABELS) and summary["balanced_accuracy"] > 0.5
    assert (summary["period"], summary["window"]) == (300, 8)
    assert 3 < summary["windows"] / summary["held_out_windows"] < 6
    cli("fleet", "score", "f.parquet", "-o", "out", "--model", "n.onnx")
    gold = read_gold("out")
    assert set(gold.model) == {load_scorer("n.onnx").identity} and "fine" in set(gold.confirmed)
    table.drop(columns="label").to_parquet("bare.parquet")
    assert "`label`" in cli("fleet", "train", "bare.parquet", "-o", "n.onnx", status=1).stderr


@pytest.mark.parametrize(
    ("step", "period", "window"), [(19.6, 20, 64), (60, 60, 32), (900, 900, 4), (7200, 7200, 4)]
)
def test_the_period_is_taken_from_the_readings(step, period, window):
    table = fleet_table()[:200].assign(timestamp=1.78e9 + step * np.arange(200))
    with read_history(table, Scorer(), None, None, ReadOptions(), Notes(), silent) as (grid, tiles):
        assert (grid.period, grid.window) == (period, window)
        assert 190 < sum(tile.samples.sum() for tile in tiles) <= 200


@pytest.mark.parametrize(("name", "faulty"), [("good", True), ("fine", False)])
def test_a_network_that_names_no_healthy_class_does_not_call_every_device_faulty(
    tmp_path, scored, name, faulty
):
    model, notes = onnx.load_from_string(load_scorer().data), Notes()
    facts = json.loads(model.metadata_props[0].value.replace("no-fault", name))
    model.metadata_props[0].value = json.dumps(facts | {"healthy": None})
    onnx.save(model, tmp_path / "n.onnx")
    score(fleet_table(), tmp_path, str(tmp_path / "n.onnx"), notes)
    found, usual = (Gold.of(Store(str(each))).summary() for each in (tmp_path, scored))
    assert found["faulty_devices"] == usual["faulty_devices"] * faulty
    assert (
        ("no healthy class" in " ".join(notes)) == (found["unjudged_devices"] == 8) == (not faulty)
    )


@pytest.mark.parametrize("name", ["v1-network", "v2-network"])
def test_a_network_of_a_released_format_still_gives_its_results(name):
    stored = json.loads((FORMATS / f"{name}.json").read_text())
    diagnosis, confidence = load_scorer(str(FORMATS / f"{name}.onnx")).score(
        np.array(stored["windows"])
    )
    assert diagnosis.tolist() == stored["diagnosis"]
    np.testing.assert_allclose(confidence, stored["confidence"], atol=1e-4)


def test_a_newer_or_damaged_network_is_refused():
    data = load_scorer().data
    newer = onnx.load_from_string(data)
    newer.metadata_props[0].value = '{"format": 3, "window": 64, "period": 20}'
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

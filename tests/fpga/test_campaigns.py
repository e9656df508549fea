"""Many models against the C core, the station in the loop, the exported bench, and synthesis."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from stefdi import MtesClassifier
from stefdi.core.engine import UNKNOWN
from stefdi.core.loaded import loaded_of, open_model
from stefdi.flight import toolchain
from stefdi.flight.fpga.design import Design
from stefdi.plants.station_runs import StationScenario
from tests.fpga.models import FORMATS, check, trying_windows
from tools.results.fpga import SMALL_CYCLES, place_on_ice40, trained

pytestmark = pytest.mark.verify


def check_with_extremes(model, samples, conditions, cases):
    """Returns the classes that were named."""
    windows = trying_windows(model.engine, cases, model.counts(samples, conditions))
    found = check(Design(model.engine), *windows).results["diagnosis"]
    return set(found[found < UNKNOWN])


@pytest.mark.parametrize("name", ["v1-mtes", "v1-filters"])
def test_stored_models_give_the_cores_bits(name):
    model = open_model(FORMATS / f"{name}.stef")
    check(Design(model.engine), *trying_windows(model.engine, 300))


@pytest.mark.parametrize(("name", "cases"), [("GunPoint", 10), ("pmsm", 50), ("itsc", 2)])
def test_models_of_real_data_give_the_cores_bits(data, name, cases):
    model, tested = trained(data, name)
    named = check_with_extremes(model, tested.samples, tested.condition_values, cases)
    assert len(named) > model.engine.classes / 2


@pytest.mark.parametrize(("channels", "window", "classes"), [(1, 4, 2), (3, 9, 64)])
def test_the_shortest_window_and_the_most_classes_give_the_cores_bits(channels, window, classes):
    rng = np.random.default_rng(0)
    y = np.arange(4 * classes) % classes
    X = rng.normal(rng.normal(size=(classes, channels, window))[y], 0.1)
    model = loaded_of(MtesClassifier(cycles=80_000).fit(X, y).model_)
    assert len(check_with_extremes(model, X, np.empty((len(X), 0)), 100)) > classes / 2


def test_the_station_meets_its_goals_and_classifies_faults_in_the_loop(cli):
    """One test, since a worker of its own for each part would compile the design again."""
    model = open_model("station")
    signals = next(StationScenario(runs=1, seed=7).batches()).signals
    conditions = np.empty((len(signals), 0))
    assert len(check_with_extremes(model, signals, conditions, 10)) > model.engine.classes / 2
    paced = check(Design(model.engine), *model.counts(signals[:2], conditions[:2]), idle=999)
    assert set(np.diff(paced.sample_clocks)) == {1000}

    rows = json.loads(cli("hil", "--fault", "F0,F12,F14,F20", "--format", "json").stdout)
    assert [row["diagnosis"] for row in rows] == ["F0", "F12", "F14", "F20"]
    assert all(row["latency_cycles"] <= 418 and row["late_samples"] == 0 for row in rows)

    said = cli("timing", "--model", "station", "--target", "fpga", "--format", "json").stdout
    cost = json.loads(said)
    print(cost)
    assert cost["latency_cycles"] == rows[0]["latency_cycles"]
    assert cost["sample_interval_cycles"] <= 1000
    assert 0 < cost["luts"] <= 46_000
    assert min(cost["flip_flops"], cost["brams"], cost["dsps"]) > 0


@pytest.mark.parametrize(
    ("name", "commands", "options"),
    [
        ("v1-mtes-paper", ("verilator", "obj_dir"), ["-MAKEFLAGS", "OPT_FAST=-O0 OPT_GLOBAL=-O0"]),
        # Icarus has four states, so it also shows any use of a RAM's word before it is written.
        ("v1-filters", ("iverilog", "vvp"), []),
    ],
)
def test_the_exported_bench_passes_and_can_fail(cli, name, commands, options):
    cli("export", FORMATS / f"{name}.stef", "-o", ".", "--target", "fpga", "--name", "reg")
    page = Path("stefdi_reg.md").read_text().splitlines()
    build, run = (line.split() for line in page if line.strip().startswith(commands))
    toolchain.run([*build, *options])
    assert b"PASS" in toolchain.run(run)
    results = Path("stefdi_reg_results.hex")
    results.write_text(results.read_text()[:-3] + "7f\n")
    failed = subprocess.run(run, capture_output=True, check=False)
    assert failed.returncode != 0
    assert b"FAIL" in failed.stdout


def test_a_small_model_is_placed_and_routed(data):
    model, _ = trained(data, "ItalyPowerDemand", cycles=SMALL_CYCLES)
    placed = place_on_ice40(Design(model.engine))
    assert placed.megahertz > 40
    assert placed.logic_cells > 1000

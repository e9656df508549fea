"""A newcomer's slips are named, where they would otherwise give a model that only looks good."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core.monitor_stage import CYCLE_ROWS

ORBIT = 540


def train_on_sweeps(cli, samples, noise, *options, power="power [W]"):
    panel = stefdi.Panel(samples=samples)
    sweeps = stefdi.simulate_panel(
        faults=["N", "A2"], runs=8, windows=8, noise=noise, panel=panel, seed=samples
    )
    sweeps.rename(columns={"power [W]": power}).to_parquet("bench.parquet")
    return cli("train", "bench.parquet", "-o", "m.stef", *options).stderr


@pytest.mark.parametrize(
    ("samples", "power"), [(250, "power"), (300, "P [W]"), (512, "power [W]"), (1000, "power [W]")]
)
def test_train_finds_the_length_of_sweeps_that_are_not_a_window_long(cli, samples, power):
    said = train_on_sweeps(cli, samples, 0.02, power=power)
    found = re.search(r"repeats about every (\S+) samples, but a window has 500", said)
    assert int(found[1].replace(",", "")) == pytest.approx(samples, rel=0.01)


@pytest.mark.parametrize(("samples", "noise"), [(64, 0.3), (300, 0), (500, 0.3)])
def test_it_says_nothing_of_the_right_window(cli, samples, noise):
    assert "repeats about" not in train_on_sweeps(cli, samples, noise, "--window", str(samples))


def test_a_day_of_a_plants_log_is_not_taken_for_a_sweep(cli):
    rows = np.arange(20 * 144)
    light = 600 + 400 * np.sin(2 * np.pi * rows / 144)
    runs = [
        pd.DataFrame(
            {"run": label, "time": 600 * rows, "irradiance": light, "label": label}
        ).assign(power=gain * light + np.random.default_rng(0).normal(0, 5, len(rows)))
        for label, gain in (("healthy", 1), ("lost string", 0.7))
    ]
    pd.concat(runs).to_csv("log.csv", index=False)
    assert "repeats about" not in cli("train", "log.csv", "--window", "12", "-o", "m.stef").stderr


@pytest.fixture
def history(tmp_path):
    rows = np.arange(8 * ORBIT)
    volts = 8 + 0.2 * np.sin(2 * np.pi * rows / ORBIT)
    noise = np.random.default_rng(0).normal(0, 0.002, len(rows))
    table = pd.DataFrame({"time": 10 * rows, "battery [mV]": 1000 * (volts + noise)})
    table.to_csv(tmp_path / "history.csv", index=False)
    return "history.csv"


@pytest.mark.parametrize(
    ("option", "limits", "crossed"),
    [
        ("--red", "6.5:8.6", "8.6 mV"),
        ("--yellow", "9000:", "9000 mV"),
        ("--red", "6500:8600", None),
        ("--yellow", ":8150", None),
    ],
)
def test_a_limit_that_most_of_the_history_crosses_is_named(cli, history, option, limits, crossed):
    train = "train", history, "--method", "monitor", "-o", "m.stef"
    said = cli(*train, option, f"battery={limits}").stderr
    assert f"beyond its limit of {crossed}" in said if crossed else "beyond its" not in said


def test_train_and_inspect_give_the_cycle_that_an_alarm_must_outlast(cli, history):
    train = "train", history, "--method", "monitor", "-o", "m.stef"
    for command in (train, ("inspect", "m.stef")):
        facts = json.loads(cli(*command, "--format", "json").stdout)
        assert facts["longest_cycle_rows"] == pytest.approx(ORBIT, abs=CYCLE_ROWS / 2)


@pytest.mark.slow
def test_decode_asks_for_a_model_that_flew_and_was_not_given(cli, history):
    for name, sensitivity in (("old.stef", "1"), ("new.stef", "2")):
        cli("train", history, "--method", "monitor", "--sensitivity", sensitivity, "-o", name)
    flight = "--model", "old.stef", "--upload", "new.stef", "--board", "host"
    switched = cli("fly", history, *flight, "--packets", "down.bin").stderr
    crc = switched.partition("switched to model ")[2][:8]
    said = cli("decode", "down.bin", "--model", "old.stef").stderr
    assert said.startswith(f"Model {crc} flew.") and said.count("Model") == 1
    assert not cli("decode", "down.bin", "--model", "old.stef", "--model", "new.stef").stderr


def test_train_and_export_say_that_a_model_with_no_healthy_class_calls_all_faulty(cli):
    sweeps = stefdi.simulate_panel(faults=["N", "A2"], runs=6, windows=2, noise=0.02)
    sweeps.assign(label=sweeps.label.map({"N": "pristine", "A2": "open"})).to_csv("bench.csv")
    for options in [], ["--healthy", "pristine"]:
        trained = cli("train", "bench.csv", "--head", "network", "-o", "m.stef", *options)
        exported = cli("export", "m.stef", "-o", "out", "--no-sizes", "--force")
        for said in trained.stderr, exported.stderr:
            assert ("reports every class as a fault" in said) == (not options)

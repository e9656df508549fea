"""Each file in cases/ must read as its twin, NAME.clean.csv, which holds the same data plainly."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from tests.telemetry.bench_data import Read

CASES = Path(__file__).parent / "cases"
NAMES = sorted(path.name for path in CASES.iterdir() if ".clean" not in path.name)
# Its twin has only two of its six measurements.
CHOSEN = {"neware_nested.csv": ["Current", "Voltage"]}
RENAMED = ("ltspice_node_names.txt", "ltspice_step.txt", "unit_after_slash.csv")


@pytest.mark.parametrize("name", NAMES)
def test_a_case_reads_as_its_twin(name):
    twin = Read(None, CASES / f"{name.split('.')[0]}.clean.csv")
    found = Read(None, CASES / name, CHOSEN.get(name))
    if advice := re.search(r"step in time varies.* --resample (\S+)\.", found.notes):
        found = Read(None, CASES / name, resample=float(advice[1]))
    np.testing.assert_allclose(found.windows.samples, twin.windows.samples, rtol=1e-6)
    assert found.windows.index.tolist() == twin.windows.index.tolist()
    assert (found.period, found.reader.runs) == (twin.period, twin.reader.runs)
    assert name in RENAMED or list(found.channels) == list(twin.channels)


@pytest.mark.slow
def test_train_says_what_it_took_and_a_counter_is_not_learnt(cli):
    said = cli("train", CASES / "counter_train.csv", "--window", 32, "-o", "c.stef").stderr
    assert "Time: time. Rate: every 5 s (0.2 Hz). Channels: Volts." in said
    assert "Left out: Rec# (a counter)." in said
    later = cli("diagnose", CASES / "counter_later.csv", "-m", "c.stef").stdout
    assert later == cli("diagnose", CASES / "counter_later.clean.csv", "-m", "c.stef").stdout
    again = cli("train", CASES / "counter_later.csv", "--like", "c.stef", "-o", "d.stef").stderr
    assert "Channels: Volts." in again


def test_a_unit_after_a_slash_is_converted(cli):
    found = cli("diagnose", CASES / "unit_after_slash.csv", "--column", "power=P/mW").stdout
    assert found == cli("diagnose", CASES / "unit_after_slash.clean.csv").stdout
    assert "invalid" not in found


def test_inspect_shows_roles_units_rate_runs_and_gaps(cli):
    facts = json.loads(cli("inspect", CASES / "foxtelem_uptime.csv", "--format=json").stdout)
    assert [(each["name"], each["role"]) for each in facts["columns"]] == [
        ("resets", "left out"), ("uptime", "time"), ("BATT_V", "channel"),
    ]  # fmt: skip
    assert (facts["rows"], facts["period_s"], facts["gaps"]) == (256, 5, 1)
    assert (facts["runs"][0]["start"], facts["runs"][0]["longest_gap_s"]) == (900, 3005)
    shown = cli("inspect", CASES / "campbell_toa5.dat").stdout
    assert re.search(r"BattV +V +channel", shown) and "2026-03-14T09:21:15" in shown
    assert "R=2" in cli("inspect", CASES / "ltspice_step.txt").stdout
    assert (
        "1,x,,left out,a counter,"
        in cli("inspect", CASES / "rigol_sequence.csv", "--format=csv").stdout.lower()
    )

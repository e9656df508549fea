"""Each file in cases.zip must read as its twin, NAME.clean.csv, which holds its data plainly."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.telemetry.bench_data import Read

ARCHIVE = Path(__file__).with_name("cases.zip")
with zipfile.ZipFile(ARCHIVE) as _archive:
    NAMES = sorted({name.split("/")[0] for name in _archive.namelist() if ".clean" not in name})
# Its twin has only two of its six measurements.
CHOSEN = {"neware_nested.csv": ["Current", "Voltage"]}
RENAMED = ("ltspice_node_names.txt", "ltspice_step.txt", "unit_after_slash.csv")


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(folder)
    return folder


@pytest.mark.parametrize("name", NAMES)
def test_a_case_reads_as_its_twin(cases, name):
    twin = Read(None, cases / f"{name.split('.')[0]}.clean.csv")
    found = Read(None, cases / name, CHOSEN.get(name))
    if advice := re.search(r"step in time varies.* --resample (\S+)\.", found.notes):
        found = Read(None, cases / name, resample=float(advice[1]))
    np.testing.assert_allclose(found.windows.samples, twin.windows.samples, rtol=1e-6)
    assert found.windows.index.tolist() == twin.windows.index.tolist()
    assert (found.period, found.reader.runs) == (twin.period, twin.reader.runs)
    assert name in RENAMED or list(found.channels) == list(twin.channels)


@pytest.mark.slow
def test_train_says_what_it_took_and_a_counter_is_not_learnt(cli, cases):
    said = cli("train", cases / "counter_train.csv", "--window", 32, "-o", "c.stef").stderr
    assert "Time: time. Rate: every 5 s (0.2 Hz). Channels: Volts." in said
    assert "Left out: Rec# (a counter)." in said
    later = cli("diagnose", cases / "counter_later.csv", "-m", "c.stef").stdout
    assert later == cli("diagnose", cases / "counter_later.clean.csv", "-m", "c.stef").stdout
    again = cli("train", cases / "counter_later.csv", "--like", "c.stef", "-o", "d.stef").stderr
    assert "Channels: Volts." in again


def test_a_unit_after_a_slash_is_converted(cli, cases):
    found = cli("diagnose", cases / "unit_after_slash.csv", "--column", "power=P/mW").stdout
    assert found == cli("diagnose", cases / "unit_after_slash.clean.csv").stdout
    assert "invalid" not in found


def test_inspect_shows_roles_units_rate_runs_and_gaps(cli, cases):
    facts = json.loads(cli("inspect", cases / "foxtelem_uptime.csv", "--format=json").stdout)
    assert [(each["name"], each["role"]) for each in facts["columns"]] == [
        ("resets", "left out"),
        ("uptime", "time"),
        ("BATT_V", "channel"),
    ]
    assert (facts["rows"], facts["period_s"], facts["gaps"]) == (256, 5, 1)
    assert (facts["runs"][0]["start"], facts["runs"][0]["longest_gap_s"]) == (900, 3005)
    shown = cli("inspect", cases / "campbell_toa5.dat").stdout
    assert re.search(r"BattV +V +channel", shown) and "2026-03-14T09:21:15" in shown
    assert "R=2" in cli("inspect", cases / "ltspice_step.txt").stdout
    assert (
        "1,x,,left out,a counter,"
        in cli("inspect", cases / "rigol_sequence.csv", "--format=csv").stdout.lower()
    )

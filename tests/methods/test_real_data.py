import io

import pandas as pd
import pytest

from stefdi import StePronyClassifier
from stefdi.core.loaded import loaded_of
from tools.results import real_data, ste_prony

pytestmark = pytest.mark.slow


def test_birds_with_one_orbit_held_out_at_a_time(data):
    truth, said = real_data.held_out(*real_data.birds(data))
    assert real_data.macro_f1(truth, said) >= 0.96
    assert (said == "unknown").mean() <= 0.02


def test_birds_healthy_faces_alone_make_a_detector(data):
    panels, orbits = real_data.birds(data)
    is_healthy = panels.labels == "healthy"
    healthy = panels.subset(is_healthy)
    assert (real_data.held_out(healthy, orbits[is_healthy])[1] == "unknown").mean() <= 0.02
    model = StePronyClassifier()._fit_examples(healthy).model_
    for novel_fault in (
        panels.subset(~is_healthy),
        real_data.with_voltage(healthy, lambda volts: 3000),
    ):
        assert (real_data.diagnoses(loaded_of(model), novel_fault) == "unknown").mean() >= 0.95


def test_birds_faces_at_part_of_their_voltage_alarm_within_an_orbit(data):
    alarmed = ste_prony.alarmed_orbits(data, (1, 0.4, 0.55, 0.7))
    assert alarmed[0] <= 0.1 and alarmed[1:].min() == 1


def test_an_inverter_whose_states_drift_through_their_one_run(data):
    accuracy, false_alarms = ste_prony.scores(ste_prony.pmsm(data))
    assert accuracy >= 0.9 and false_alarms == 0


@pytest.mark.verify
def test_motor_currents_with_one_repetition_held_out_at_a_time(data):
    truth, said = real_data.held_out(*real_data.itsc(data))
    assert (truth == said).mean() >= 0.85
    assert (said == "unknown").mean() <= 0.02


def test_birds_from_the_command_line_on_host_and_r3000(data, cli):
    panels = data / "birds" / "panels.csv"
    cli("train", panels, "--window", 60, "-o", "birds.stef")
    host, flight = (
        cli("diagnose", panels, "-m", "birds.stef", "--target", target, "--format", "csv").stdout
        for target in ("host", "r3000")
    )
    assert host == flight
    last = pd.read_csv(io.StringIO(host)).groupby("run").confirmed.last()
    assert sorted(last.index[last != "healthy"]) == [
        "RAAVANA 11 March 2021 py",
        "RAAVANA 13 Feb 2021 py",
    ]

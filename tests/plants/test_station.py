from dataclasses import fields, replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stefdi import StefdiError
from stefdi.plants import station
from stefdi.plants.station import SIGNALS, STATES, STEP
from stefdi.plants.station_runs import (
    CONDITIONS,
    FULL_SCALE,
    StationScenario,
    faulty_circuit,
    integrate,
    sound_circuit,
)

LABELS = np.repeat(list(CONDITIONS), 6)
ONSET = 150


@pytest.fixture(scope="module")
def run():
    rng = np.random.default_rng(0)
    sound = sound_circuit(len(LABELS), rng)
    faulty = faulty_circuit(sound, LABELS.tolist(), 1, rng)
    signals, states = integrate(sound, faulty, np.full(len(LABELS), ONSET))
    named = dict(zip(SIGNALS, signals.transpose(1, 0, 2), strict=True))
    return sound, faulty, named, dict(zip(STATES, states.transpose(1, 0, 2), strict=True))


def test_before_a_fault_the_buses_are_regulated_in_any_light(run):
    sound, _, signals, _ = run
    assert sound.sunlight.min() < 40 and sound.sunlight.max() > 1350
    for name, nominal, tolerance in (
        ("u_160", 160, 0.02),
        ("u_120", 120, 0.005),
        ("u_dc", 28, 0.005),
    ):
        np.testing.assert_allclose(signals[name][:, :ONSET], nominal, rtol=tolerance)
    assert np.abs(signals["x_diff"][:, :ONSET]).max() < 0.001
    charging = signals["i_bg"][:, 0]
    assert (charging[sound.sunlight > 1000] < 0).all() and (
        charging[sound.sunlight < 100] > 0
    ).all()


def test_energy_is_conserved_through_every_fault(run):
    """What the wings and batteries give is what is used, lost, spilt or newly stored."""
    _, _, signal, state = run
    kept = station.EFFICIENCY
    tracked = state["u_w1"] * state["i_tracker1"] + state["u_w2"] * state["i_tracker2"]
    given = signal["u_w1"] * signal["i_w1"] + signal["u_w2"] * signal["i_w2"]
    given += signal["u_160"] * signal["i_bat"]
    switch = station.SWITCH_SIEMENS * (state["u_120"] - state["u_secondary"]) ** 2
    switch[LABELS == "F13", ONSET:] = 0
    spent = (1 - kept) * tracked + state["u_160"] * state["i_shunt"] + switch
    spent += state["u_120"] * (state["i_mbsu"] * (1 / kept - 1) + signal["i_point"])
    spent += state["u_secondary"] * (signal["i_dc"] + signal["i_ac"])
    farads = {
        "u_w1": station.WING_FARADS,
        "u_w2": station.WING_FARADS,
        "u_160": station.BUS_FARADS,
        "u_120": station.BUS_FARADS,
        "u_secondary": station.SECONDARY_FARADS,
    }
    stored = sum(value * state[name] ** 2 / 2 for name, value in farads.items())
    surplus = np.trapezoid((given - spent)[:, ONSET:], dx=STEP)
    np.testing.assert_allclose(surplus, stored[:, -1] - stored[:, ONSET], atol=0.05)
    assert np.abs(surplus).max() > 10  # joules, so the tolerance means something


@pytest.mark.parametrize("label", ["F9", "F12", "F19"])
def test_the_trapezoidal_rule_agrees_with_scipy(run, label):
    _, faulty, _, states = run
    row = int(np.argmax(label == LABELS))
    circuit = replace(
        faulty, **{f.name: getattr(faulty, f.name)[..., [row]] for f in fields(faulty)}
    )
    ours = np.array([states[name][row] for name in STATES])
    found = solve_ivp(
        lambda time, state: station.solve(state[:, None], circuit, time)[0][:, 0],
        (ONSET * STEP, 499 * STEP),
        ours[:, ONSET],
        rtol=1e-6,
        atol=1e-6,
    )
    np.testing.assert_allclose(ours[:, -1], found.y[:, -1], rtol=2e-3, atol=0.05)


def test_a_fault_changes_one_parameter_and_nothing_before_it_begins(run):
    sound, faulty, signals, _ = run
    changed = sum(
        np.atleast_2d(getattr(sound, f.name) != getattr(faulty, f.name)).sum(0)
        for f in fields(sound)
    )
    assert changed.tolist() == (LABELS != "F0").tolist()
    healthy = integrate(sound, sound, np.full(len(LABELS), ONSET))[0]
    scales = np.array(list(FULL_SCALE.values()))[:, None]
    effect = np.abs(np.stack(list(signals.values()), axis=1) - healthy) / scales
    assert effect[:, :, :ONSET].max() == 0
    assert all(effect[label == LABELS].max() > 0.01 for label in list(CONDITIONS)[1:])


def test_the_table_has_25_signals_500_steps_and_each_faults_location():
    (table,) = StationScenario(["F0", "F14"], runs=2).tables()
    assert table.shape == (4 * 500, 25 + 4) and table.time[499] == 0.00499
    assert table.groupby("run").location.first().tolist() == ["none", "ESS"] * 2


@pytest.mark.parametrize(
    "settings", [{"faults": ["F22"]}, {"runs": 0}, {"noise": -1}, {"spread": 2}]
)
def test_a_bad_scenario_is_refused(settings):
    with pytest.raises(StefdiError):
        StationScenario(**settings)

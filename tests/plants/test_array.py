import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy.integrate import solve_ivp

from stefdi.plants import converter
from stefdi.plants.array import CELLS, MODULES, SILICON, STRINGS, VOLTS, Bridge, Circuit
from stefdi.plants.array_runs import LABELS, ArrayScenario

SUN = np.full((STRINGS, MODULES), 850.0)
SHADE = SUN * np.where((np.arange(STRINGS)[:, None] < 2) & (np.arange(MODULES) < 3), 0.3, 1)


def module_current(volts, irradiance, temperature=25):
    """pvlib's one-diode solution, with the bypass diode beside it."""
    light, saturation, diode = SILICON.diode_parameters(irradiance, temperature)
    resistances = SILICON.series_resistance * CELLS, SILICON.shunt_resistance * CELLS
    cells = pvlib.pvsystem.i_from_v(volts, light, saturation, *resistances, diode * CELLS)
    return cells + np.maximum(-volts - 0.5, 0) / 0.02


def nodal_currents(irradiance, bridge, volts):
    """Kirchhoff's law at every node, solved by scipy."""

    def modules(inner):
        nodes = np.pad(inner.reshape(STRINGS, -1), ((0, 0), (1, 1)))
        nodes[:, -1] = volts
        return nodes, module_current(np.diff(nodes), irradiance)

    def unbalance(inner):
        nodes, amperes = modules(inner)
        into = np.pad(-np.diff(amperes), ((0, 0), (1, 1)))
        flow = (nodes[bridge[:2]] - nodes[bridge[2:4]]) / bridge.ohms
        into[bridge[:2]] -= flow
        into[bridge[2:4]] += flow
        return into[:, 1:-1].ravel()

    # A capacitor at each node, left to settle, gets past the diodes' corners where Newton does not.
    start = np.tile(np.arange(1, MODULES) * volts / MODULES, STRINGS)
    settled = solve_ivp(lambda _, inner: unbalance(inner), (0, 1e5), start, "LSODA").y[:, -1]
    assert np.abs(unbalance(settled)).max() < 1e-3
    return modules(settled)[1][:, [-1, 0]].T


def test_a_sound_array_is_pvlibs_modules_in_series_and_in_parallel():
    amperes = Circuit(SUN, 45).currents()
    np.testing.assert_allclose(amperes[0, 1], module_current(VOLTS / MODULES, 850, 45), atol=0.01)
    rated = (Circuit(SUN / 0.85, 25).currents()[0].sum(axis=0) * VOLTS).max()
    assert rated == pytest.approx(STRINGS * MODULES * 255, rel=0.01)


@pytest.mark.parametrize("irradiance", [SUN, SHADE], ids=["sun", "shade"])
@pytest.mark.parametrize(
    "bridge",
    [
        Bridge(0, 6, 0, 2, 16),
        Bridge(1, 5, 1, 4, 0.5),
        Bridge(0, 7, 2, 4, 16),
        Bridge(2, 3, 1, 1, 1),
    ],
)
@pytest.mark.parametrize("at", [110, 150])
def test_a_bridge_obeys_kirchhoffs_law_at_every_node(irradiance, bridge, at):
    found = Circuit(irradiance, 25, bridge).currents()[..., at]
    np.testing.assert_allclose(found, nodal_currents(irradiance, bridge, VOLTS[at]), atol=0.02)


def test_bypass_diodes_give_a_shaded_array_two_peaks():
    light = SUN * np.where(np.arange(MODULES) < 3, 0.4, 1)
    power = Circuit(light, 25).currents()[0].sum(axis=0) * VOLTS
    assert (np.diff(np.sign(np.diff(power))) < 0).sum() == 2


@pytest.mark.parametrize("ohms", [0, 16])
def test_the_terminals_can_hardly_tell_a_fault_within_a_string_from_one_across_two(ohms):
    within, across = (Circuit(SUN, 25, Bridge(0, 6, other, 4, ohms)).currents() for other in (0, 1))
    np.testing.assert_allclose(within[0].sum(axis=0)[:150], across[0].sum(axis=0)[:150], atol=0.5)
    assert np.abs(within[1] - across[1])[:, 150].max() > 1.5


def test_faults_that_change_nothing():
    for light, bridge in ((SUN, Bridge(0, 4, 1, 4, 0)), (SHADE, Bridge(0, 2, 0, 1, 0))):
        change = Circuit(light, 25, bridge).currents() - Circuit(light, 25).currents()
        assert np.abs(change[..., 100]).max() < 0.02


@pytest.mark.parametrize("irradiance", [0, 1e-17, 1500])
def test_any_light_gives_finite_currents(irradiance):
    assert np.isfinite(Circuit(SUN * 0 + irradiance, -25, Bridge(0, 9, 1, 1, 0)).currents()).all()


def test_the_transient_is_scipys_and_the_tracker_finds_the_new_maximum(monkeypatch):
    before, after = (
        Circuit(SUN, 25, bridge).currents()[0].sum(axis=0)
        for bridge in (None, Bridge(0, 5, 0, 3, 0))
    )

    def simulate(samples):
        rng = np.random.default_rng(0)
        return converter.array_voltage(before[None], after[None], np.array([5]), samples, rng)[0]

    assert abs(simulate(800)[-100:].mean() - VOLTS[(after * VOLTS).argmax()]) < 4
    monkeypatch.setattr(converter, "DUTY_STEP", 0)
    found = simulate(60)[5:]
    start = [found[0], np.interp(found[0], VOLTS, before)]
    held = start[0] - converter.RESISTANCE * start[1]

    def rates(_, state):
        volts, amperes = state
        return [
            (np.interp(volts, VOLTS, after) - amperes) / converter.CAPACITANCE,
            (volts - converter.RESISTANCE * amperes - held) / converter.INDUCTANCE,
        ]

    times = np.arange(55) * converter.PERIOD
    expected = solve_ivp(rates, (0, times[-1]), start, t_eval=times, rtol=1e-8).y[0]
    assert np.ptp(expected) > 10 and np.abs(found - expected).max() < 0.6


def test_the_scenario_draws_from_the_papers_table():
    circuits = next(ArrayScenario(runs=40).batches()).circuits
    assert {each.temperature for each in circuits} == {5, 20, 24, 25, 45}
    assert {each.bridge.ohms for each in circuits if each.bridge} == {0, 0.001, 0.01, 16}
    assert all(
        680 < each.irradiance.max() <= 1000 for each in circuits if each.irradiance.min() > 800
    )
    assert 50 < sum(np.ptp(each.irradiance, axis=1).any() for each in circuits) < 110


def test_the_command_repeats_and_refuses_the_impossible(cli):
    for name in "ab":
        cli("simulate", "array", "-o", f"{name}.csv", "--runs", 2, "--seed", 3)
    table = pd.read_csv("a.csv")
    assert table.equals(pd.read_csv("b.csv")) and len(table) == 800
    assert set(table.label) == set(LABELS)
    for option, value, cause in [
        ("--fault", "arc", "no class 'arc'"),
        ("--ohms", "-1", "resistance"),
        ("--runs", 0, "runs"),
        ("--temperature", "hot", "needs a number"),
        ("--irradiance", "900:800", "LOW:HIGH"),
    ]:
        assert cause in cli("simulate", "array", "-o", "c.csv", option, value, status=1).stderr

"""`panel` in orbit: disturbances, gain following and siblings."""

import io

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core.engine import REASONS
from stefdi.core.loaded import loaded_of, open_model
from stefdi.plants.panel_disturbances import Disturbances
from tools.data.panel_windows import PANEL, PAPER_DOMAIN, draw_points, draw_windows
from tools.results import panel_evidence, panel_orbit

MODEL = open_model("panel")
CURVES = {fault.label: PANEL.power(fault, 1200, 28) for fault in reversed(PANEL.faults)}


@pytest.mark.parametrize("name", panel_orbit.LONE_DISTURBANCES)
@pytest.mark.parametrize("noise", panel_orbit.LEVELS)
def test_a_lone_module_stands_each_disturbance_and_still_finds_each_fault(name, noise):
    assert panel_orbit.onsets(MODEL, Disturbances.named(name), noise, 1, 1, 7)[:2] == (0, 0)


@pytest.mark.slow
def test_siblings_isolate_each_fault_under_every_disturbance():
    false, missed, wrong = panel_orbit.onsets(MODEL, panel_orbit.AGED, 0.03, 2, 8, 7)
    assert (false, missed) == (0, 0) and wrong <= 1


@pytest.mark.parametrize("noise", panel_orbit.LEVELS)
@pytest.mark.parametrize(
    ("windows", "orbit"), [(1200, 200), pytest.param(172_800, 5400, marks=pytest.mark.verify)]
)
def test_siblings_age_through_their_orbits_with_no_alarm(noise, windows, orbit):
    alarms, gain = panel_orbit.healthy_day(MODEL, noise, windows, orbit, 7)
    assert alarms == 0 and 0.8 < gain < 0.97


def story(modules, *parts, noise=0.02):
    """Each module's last state, reason, channel and gain. A part is its number of windows, the
    modules' power (by class, or as gains), and the sensors' light and heat."""
    power, conditions = [], []
    for windows, own, light, heat in parts:
        if isinstance(own, str):
            curves = np.stack([CURVES[label] for label in (own.split() * modules)[:modules]])
        else:
            curves = np.asarray(own)[..., None] * CURVES["N"]
        power.append(np.broadcast_to(curves, (windows, modules, 500)))
        conditions.append(
            np.stack([np.broadcast_to(c, (windows, modules)) for c in (light, heat)], 2)
        )
    clean = np.concatenate(power).reshape(-1, 1, 500)
    noisy = clean + noise * PANEL.peak_power * np.random.default_rng(0).standard_normal(clean.shape)
    period, module = np.divmod(np.arange(len(clean)), modules)
    outputs = MODEL.run(
        noisy,
        np.concatenate(conditions).reshape(-1, 2),
        runs=module,
        periods=np.c_[0 * period, period],
    )
    last = slice(-modules, None)
    states = [
        f"{MODEL.state_names[state]}" + f" {REASONS[reason]} {channel}" * bool(reason)
        for state, reason, channel in zip(
            *(each[last] for each in (outputs.confirmed, outputs.reason, outputs.channel)),
            strict=True,
        )
    ]
    return states, outputs.gain[last]


HEALTHY = (20, "N", 1200, 28)
NO_SENSOR = np.nan


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ((6, "A1", 1200, 28), "unknown common_mode 1"),
        ((6, "A5", 1200, 28), "unknown common_mode 1"),
        ((9, 0.9, 1200, 28), "unknown common_mode 1"),
        ((9, "B2", 1200, 28), "unknown common_mode 2"),
        ((6, "N", 0, 28), "unknown sensor 1"),
        ((6, "N", 900, 28), "unknown sensor 1"),
        ((6, "N", NO_SENSOR, 28), "unknown sensor 1"),
        ((6, "N", 1200, NO_SENSOR), "unknown sensor 2"),
        ((20, "N", 1200, 90), "unknown sensor 2"),
        ((9, "N", 1200, 200), "unknown sensor 2"),
        ((30, "A5", 0, -10), "N"),
    ],
)
def test_what_strikes_all_siblings_is_reported_as_that(after, expected):
    states, gains = story(4, HEALTHY, after)
    assert states == [expected] * 4
    np.testing.assert_allclose(gains, 1, atol=0.015)


def test_a_common_alarm_lasts_through_an_eclipse_and_ends_with_its_cause():
    failed = HEALTHY, (6, "A2", 1200, 28), (20, "A5", 0, 0)
    assert story(4, *failed)[0] == ["unknown common_mode 1"] * 4
    assert story(4, *failed, HEALTHY)[0] == ["N"] * 4


def test_one_siblings_own_sensor_is_outvoted_and_reported():
    assert story(3, HEALTHY, (6, "N", [1200, 0, 1200], 28))[0] == ["N", "unknown sensor 1", "N"]


@pytest.mark.parametrize("heat", [28, NO_SENSOR])
def test_with_no_sun_sensor_an_eclipse_is_not_an_open_module(heat):
    lit, eclipse = (20, "N", NO_SENSOR, heat), (20, "A5", NO_SENSOR, heat)
    assert story(4, lit, eclipse)[0] == ["N"] * 4
    assert story(4, lit, eclipse, (6, "N A5 N N", NO_SENSOR, heat))[0] == ["N", "A5", "N", "N"]


def test_two_noisy_siblings_lean_on_their_sensor():
    assert story(2, (60, "N", 1200, 28), (20, "N A1", 1200, 28), noise=0.5)[0] == ["N", "A1"]


@pytest.mark.parametrize("modules", [1, 3])
def test_slow_ageing_is_followed_up_to_its_bound_and_a_fast_loss_is_not(modules):
    def ageing(windows, end):
        return story(modules, (windows, np.linspace(1, end, windows)[:, None], 1200, 28))

    states, gains = ageing(800, 0.87)
    assert states == ["N"] * modules and gains == pytest.approx(0.87, abs=0.01)
    states, gains = ageing(1600, 0.73)
    assert states == ["unknown drift 0"] * modules and gains == pytest.approx(0.75, abs=0.01)
    assert "N" not in ageing(100, 0.8)[0]


def test_one_sibling_that_ages_faster_is_reported_alone():
    gains = np.linspace(1, [1, 1, 1, 0.84], 1000)
    assert story(4, (1000, gains, 1200, 28))[0] == ["N", "N", "N", "unknown drift 0"]


def test_a_fault_too_faint_to_name_is_still_an_alarm():
    assert story(1, HEALTHY, (30, "C3", 1200, 28), noise=2.5)[0] == ["unknown unisolated 255"]


def test_a_mixed_run_of_noisy_windows_does_not_drag_the_gain(panel):
    rng = np.random.default_rng(3)
    windows = draw_windows(draw_points(PAPER_DOMAIN, 60, rng), 0.4, 6, rng)
    light, heat = windows.conditions.T
    table = panel.diagnose(windows.power, irradiance=light, temperature=heat)
    alone = windows.named(MODEL) == windows.truth
    assert (table.diagnosis == windows.truth).mean() >= alone.mean() - 0.005


def test_a_file_of_siblings_needs_no_sensors_and_groups_keep_apart(cli):
    sunny, shaded = (
        stefdi.simulate_panel(
            faults=[fault],
            runs=1,
            windows=14,
            onset=8,
            modules=3,
            siblings=True,
            noise=0.03,
            irradiance=light,
            temperature=60,
        )
        for fault, light in (("A2", 1300), ("N", 600))
    )
    table = pd.concat(
        [sunny.assign(group="+x"), shaded.assign(group="+y", module=shaded.module + 3)]
    )
    table.drop(columns=["irradiance [W/m²]", "temperature [°C]"]).to_parquet("p.parquet")
    found = pd.read_csv(io.StringIO(cli("diagnose", "p.parquet", "--format", "csv").stdout))
    last = found.groupby("module").confirmed.last()
    assert last.tolist() == table.groupby("module").label.last().tolist()


@pytest.mark.slow
def test_tolerances_are_the_users_to_state(cli):
    cli(
        "simulate",
        "panel",
        "-o",
        "p.parquet",
        "--fault",
        "N,A1",
        "--noise",
        "0:0.02",
        "--windows",
        3,
    )
    tight = "irradiance=1%,temperature=1,timing=0.2%,ageing=1%,mismatch=0,tumble=0"
    cli("train", "p.parquet", "--tolerance", tight, "-o", "tight.stef")
    model, rng = loaded_of(stefdi.load("tight.stef")), np.random.default_rng(0)
    assert model.engine.has_modes
    assert panel_evidence.unknown_share(model, "One cell shorted", 0.02, 100, rng) > 0.95
    for wrong, cause in (
        ("sun=1", "has no tolerance"),
        ("ageing=5", "a share"),
        ("5", "NAME=SIZE"),
    ):
        assert cause in cli("train", "p.parquet", "--tolerance", wrong, "-o", "m", status=1).stderr

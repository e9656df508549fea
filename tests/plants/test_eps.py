from functools import cache

import numpy as np
import pandas as pd
import pvlib
import pytest

import stefdi
from stefdi import StefdiError
from stefdi.plants.eps.chance import DAY, HOUR, ROWS_A_DAY, STEP, YEAR
from stefdi.plants.eps.craft import CELL, draw_craft
from stefdi.plants.eps.faces import Curves
from stefdi.plants.eps.faults import KINDS, Fault
from stefdi.plants.eps.mission import Mission
from stefdi.plants.eps.orbit import EARTH_RADIUS, dot, sun_synchronous_inclination
from stefdi.plants.eps.runs import MEAN_EQUINOX, EpsScenario
from stefdi.plants.eps.sensors import Telemetry


def table(**options):
    return pd.concat(EpsScenario(**options).tables(), ignore_index=True)


def beta_degrees(orbit, seconds):
    geometry = orbit.geometry(seconds)
    return np.degrees(np.arcsin(dot(geometry.sun, geometry.orbit_normal)))


def test_the_peak_and_the_points_past_it_lie_on_pvlibs_curve():
    rng = np.random.default_rng(0)
    light, celsius = rng.uniform(5, 1450, 200), rng.uniform(-70, 90, 200)
    photocurrent, saturation, diode = CELL.diode_parameters(light, celsius)
    terms = (photocurrent, saturation, CELL.series_resistance, CELL.shunt_resistance, diode)
    theirs, curves = pvlib.pvsystem.singlediode(*terms, method="brentq"), Curves(light, celsius)
    np.testing.assert_allclose(curves.power(curves.peak), theirs["p_mp"], rtol=1e-6)
    np.testing.assert_allclose(curves.voltage(curves.open_circuit), theirs["v_oc"], rtol=1e-5)
    share = rng.uniform(0.05, 0.95, 200)
    point = curves.backed_off(curves.peak, share)
    volts = curves.voltage(point)
    assert (volts > theirs["v_mp"]).all()
    amperes = pvlib.pvsystem.i_from_v(volts, *terms, method="brentq")
    np.testing.assert_allclose(volts * amperes, share * theirs["p_mp"], rtol=2e-3)


def test_the_sun_is_where_pvlib_has_it_and_as_strong():
    orbit = draw_craft(0, True).orbit
    seconds = np.linspace(0, YEAR, 25)
    since_equinox = seconds + orbit.sun_longitude / (2 * np.pi) * YEAR
    dates = pd.DatetimeIndex(MEAN_EQUINOX + pd.to_timedelta(since_equinox, unit="s"))
    geometry = orbit.geometry(seconds)
    declination = pvlib.solarposition.declination_spencer71(dates.day_of_year)
    np.testing.assert_allclose(np.arcsin(geometry.sun[:, 2]), declination, atol=np.radians(0.5))
    flux = pvlib.irradiance.get_extra_radiation(dates, solar_constant=1361)
    np.testing.assert_allclose(geometry.flux, flux, rtol=0.004)


def test_a_sun_synchronous_orbit_has_landsats_inclination():
    assert np.degrees(sun_synchronous_inclination(EARTH_RADIUS + 705)) == pytest.approx(98.2, 1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_beta_barely_moves_in_the_steady_orbit_and_swings_in_the_other(seed):
    weeks = np.arange(60.0) * DAY
    assert np.ptp(beta_degrees(draw_craft(seed, True).orbit, weeks)) < 10
    assert np.ptp(beta_degrees(draw_craft(seed, False).orbit, weeks)) > 75


def test_an_eclipse_lasts_as_long_as_the_shadows_geometry_says():
    orbit = draw_craft(1, False).orbit
    for start in np.arange(0, 60, 4) * DAY:
        seconds = start + np.linspace(0, orbit.period, 2000)
        beta = np.radians(beta_degrees(orbit, seconds).mean())
        cosine = np.sqrt(1 - (EARTH_RADIUS / orbit.radius) ** 2) / np.cos(beta)
        dark = (orbit.geometry(seconds).sunlit < 0.5).mean()
        assert dark == pytest.approx(np.arccos(min(cosine, 1)) / np.pi, abs=0.005)


def assert_power_balances(craft, signals):
    made = sum(signals[f.name, "voltage"] * signals[f.name, "current"] for f in craft.faces)
    used = signals["bus", "voltage"] * (signals["bus", "current"] + signals["battery", "current"])
    np.testing.assert_allclose(craft.tracker_efficiency * made, used, atol=0.002 * made.max())


@cache
def two_days(kind):
    """The second day of a mission with this fault at full size from its start, and the fault."""
    scenario = EpsScenario(seed=2)
    fault = None
    if kind:
        drawn = scenario.fault(kind, 1)
        fault = Fault(kind, drawn.unit, drawn.size, 0, np.inf, 0)
    mission = Mission(scenario.craft, fault)
    mission.day(-1)
    signals = mission.day(0)
    return scenario.craft, fault, signals, Telemetry(scenario.craft, fault).day(0, signals)


@pytest.mark.parametrize("kind", [None, *KINDS])
def test_power_and_charge_are_conserved_through_every_fault(kind):
    craft, _, signals, _ = two_days(kind)
    assert_power_balances(craft, signals)
    capacity = craft.battery.ampere_hours * (2 / 3 if kind == "battery-capacity" else 1)
    np.testing.assert_allclose(
        np.diff(signals["battery", "true charge"]) / 100 * capacity,
        signals["battery", "current"][:-1] * STEP / HOUR,
        rtol=1e-3,
        atol=1e-9,
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_fault_shows_in_the_channel_that_is_called_its_cause(kind):
    craft, fault, _, faulty = two_days(kind)
    healthy, telemetry = two_days(None)[3], Telemetry(craft)
    header = next(each for each in healthy if each.startswith(telemetry.name(*fault.cause) + " "))
    sensor = telemetry.sensors[fault.cause]
    counts = np.abs(faulty[header] - healthy[header]) * 4095 / (sensor.high - sensor.low)
    assert np.nanmax(counts) / (1000 if header.endswith("[mA]") else 1) > 10 * sensor.noise_counts


@pytest.mark.parametrize("seed", range(6))
def test_a_healthy_craft_lives_within_its_budget_and_its_sensors(seed):
    craft = draw_craft(seed, seed % 2 == 0)
    mission = Mission(craft)
    mission.day(100 * seed - 1)
    signals = mission.day(100 * seed)
    assert signals["battery", "true charge"].min() > 30
    assert abs(signals["battery", "gauge"] - signals["battery", "true charge"]).max() < 5
    assert 0 < signals["transmitter", "command"].mean() < 0.02
    for key, sensor in Telemetry(craft).sensors.items():
        assert sensor.low - 1e-4 <= signals[key].min() and signals[key].max() < sensor.high, key


@pytest.mark.parametrize(
    ("seed", "orbit", "day", "kind"),
    [(6, "steady", 7, "switch-stuck-on"), (12, "swinging", 1800, "battery-resistance")],
)
def test_the_craft_sheds_its_loads_before_the_battery_gives_out(seed, orbit, day, kind):
    scenario = EpsScenario(first_day=day, orbit=orbit, seed=seed)
    craft, drawn = scenario.craft, scenario.fault(kind, 1)
    mission = Mission(craft, Fault(kind, drawn.unit, drawn.size, 0, np.inf, 0))
    mission.day(day - 1)
    signals = mission.day(day)
    assert signals["battery", "true charge"].min() > 2 and signals["battery", "gauge"].min() > 0
    assert 3 <= signals["battery", "voltage"].min() / craft.battery.cells < 3.6
    assert_power_balances(craft, signals)


def test_a_fault_changes_nothing_before_its_onset_and_is_labelled_while_it_stands():
    options = {"days": 1, "first_day": 9, "seed": 3}
    healthy = table(**options)
    faulty = table(faults=["latch-up"], onset=0.25, clear=0.5, **options)
    onset, clear = ROWS_A_DAY // 4, ROWS_A_DAY // 2
    pd.testing.assert_frame_equal(faulty.iloc[:onset, 1:], healthy.iloc[:onset, 1:])
    assert np.flatnonzero(faulty.label == "latch-up").tolist() == list(range(onset, clear))
    (cause,) = set(faulty.location[onset:clear])
    assert sum(header.startswith(f"{cause} [") for header in faulty) == 1
    assert set(faulty.location[clear:]) == {""}


def test_a_later_stretch_goes_on_with_the_same_mission():
    whole, later = table(days=1.5, seed=4)[ROWS_A_DAY:], table(days=0.5, first_day=1, seed=4)
    for column in ("time", "mode", "eclipse"):
        assert whole[column].tolist() == later[column].tolist()


def test_craft_differ_in_their_channels_and_in_how_they_report_context():
    tables = [table(days=0.01, seed=seed) for seed in range(8)]
    assert len({tuple(each.columns) for each in tables}) == 8
    assert {each.eclipse.dtype.kind for each in tables} == {"b", "i", "O"}
    assert {each["mode"].dtype.kind for each in tables} == {"i", "O"}
    assert {bool(each.isna().any().any()) for each in tables} == {True, False}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"faults": ["meteor"]}, "no fault 'meteor'"),
        ({"orbit": "lunar"}, "steady or swinging"),
        ({"days": float("nan")}, "at least one row"),
        ({"days": float("inf")}, "must end by day"),
        ({"first_day": 10**400}, "must end by day"),
        ({"faults": ["leak"], "runs": 10**9}, "up to 100,000,000 rows"),
        ({"onset": 1}, "Name a fault"),
        ({"runs": 5}, "Name a fault"),
        ({"faults": ["leak"], "onset": 1, "clear": 8}, "must clear within"),
        ({"faults": ["leak"], "onset": 7}, "within the run"),
        ({"faults": ["leak"], "clear": 2}, "give its onset"),
        ({"faults": ["leak"], "onset": 2, "clear": 1}, "give its onset"),
    ],
)
def test_a_scenario_that_cannot_be_flown_is_refused(options, words):
    with pytest.raises(StefdiError, match=words):
        EpsScenario(**options)


def test_the_command_writes_a_table_that_trains_and_tries_a_monitor(cli):
    cli("simulate", "eps", "-o", "history.csv", "--days", 0.5, "--seed", 3)
    later = ("--days", 0.3, "--first-day", 1, "--fault", "frozen-thermistor", "--seed", 3)
    cli("simulate", "eps", "-o", "later.csv", *later)
    cli("train", "history.csv", "--method", "monitor", "-o", "eps.stef")
    (cause,) = pd.read_csv("later.csv").location.dropna().unique()
    alarms = stefdi.load("eps.stef").monitor("later.csv")
    assert cause in set(alarms.channel[alarms.reason == "stuck"])

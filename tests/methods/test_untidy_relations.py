"""Relations from telemetry as real craft send it, and the accidents that must not pass for them."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import stefdi
from stefdi.core.loaded import loaded_of
from stefdi.inference.monitoring import Monitor
from tests import related_plant as plant
from tests.methods.test_relations import equations
from tests.related_plant import history, run_with, sensed, truth

pytestmark = pytest.mark.filterwarnings("error")
FLAGS = ["mode", "cmd_heater", "cmd_radio"]


def fitted(table, *relations):
    return stefdi.TelemetryMonitor(relation=relations).fit(table).model_


def causes(model, table):
    incidents = model.monitor(table, incidents=True)
    return incidents.cause[incidents.kind == "fault"].tolist()


def late_flags(table):
    return table.assign(**table[FLAGS].shift(1).bfill())


def early_flags(table):
    return table.assign(**table[FLAGS].shift(-2).ffill())


def slow_flags(table):
    return table.assign(**{name: table[name].where(table.index % 2 == 0) for name in FLAGS})


def inrush(table):
    more = 0.6 * table[plant.RADIO] * (table[plant.RADIO].diff() > 1)
    return table.assign(**{name: table[name] + more for name in (plant.RADIO, plant.TOTAL)})


def lost_cells(table):
    is_lost = np.random.default_rng(0).random(table.shape) < 0.02
    return table.mask(is_lost & (table.columns != "time"))


@pytest.mark.parametrize("untidy", [late_flags, early_flags, slow_flags, inrush, lost_cells])
def test_loads_and_their_sum_are_judged_in_untidy_telemetry(untidy):
    model, table = fitted(untidy(history())), run_with((plant.radio_stuck_off, 2500, None))
    table.loc[1000:, plant.TOTAL] += 0.1
    assert causes(model, untidy(run_with())) == []
    assert causes(model, untidy(table)) == ["bus_current", "radio_current"]


def with_noise(table, size=0.002):
    return table + np.random.default_rng(len(table)).uniform(-size, size, table.shape)


def test_a_rails_droop_is_not_taken_for_the_cause_of_its_current():
    def rail(rows, sag=0):
        amps = 1 + 0.3 * np.sin(np.arange(rows) / 37)
        volts = 5 - 0.1 * amps - sag * (np.arange(rows) > 500)
        return with_noise(pd.DataFrame({"rail_current [A]": amps, "rail_voltage [V]": volts}), 1e-3)

    assert causes(fitted(rail(4000)), rail(1000, 0.25)) == ["rail_voltage"]


def test_a_latch_up_is_named_in_a_load_that_wanders():
    def wheels(rows, seed):
        wander = lfilter([0.3], [1, -0.95], np.random.default_rng(seed).uniform(-1, 1, rows))
        return truth(rows, seed).assign(**{"wheel_current [A]": 0.3 * (1 + 0.15 * wander)})

    model, table = fitted(sensed(wheels(6000, 0))), wheels(2000, 1)
    assert ("wheel_current", "") in equations(model)
    table.loc[1000:, "wheel_current [A]"] *= 1.6
    assert causes(model, sensed(table)) == ["wheel_current"]


def test_a_sum_keeps_both_of_two_twins_and_names_the_one_that_fails():
    def balance(table):
        made = table[plant.PANEL] + table[plant.WING]
        return table.assign(**{"battery_current [A]": made - table[list(plant.LOADS)].sum(axis=1)})

    model, table = fitted(sensed(balance(truth(6000, 0)))), truth(3000)
    equation = equations(model)["battery_current", ""]
    assert "panel_current" in equation and "wing_current" in equation
    plant.lost_wing_string(table, slice(900, None))
    assert causes(model, sensed(balance(table))) == ["wing_current"]


def test_a_mean_is_not_trusted_just_after_its_readings_were_lost():
    def lagging(table):
        volts = 4 + 0.0005 * lfilter([1 / 16], [1, 1 / 16 - 1], table[plant.SUN])
        return table.assign(**with_noise(pd.DataFrame({"cell_voltage [V]": volts})))

    model = fitted(lagging(history()), "cell_voltage ~ mean(panel_sun)")
    table = lagging(run_with(rows=2000))
    table.loc[1280:1300, plant.SUN] = np.nan
    assert causes(model, table) == []


def test_a_gap_in_every_orbit_does_not_keep_a_repaired_fault_standing():
    def passes(rows, sag=0):
        at = np.arange(rows)
        volts = (
            28 + np.sin(2 * np.pi * at / 400) - sag * (at > 1000) * ((2300 - at) / 300).clip(0, 1)
        )
        return with_noise(pd.DataFrame({"bus [V]": volts}), 0.01).assign(time=10 * at)[
            at % 400 >= 25
        ]

    alarms = fitted(passes(6000), "none").monitor(passes(6000, 0.7))
    assert len(alarms) and alarms.last_row.notna().all()


def test_a_load_comes_before_its_rail():
    def railed(table):
        table[plant.COMPUTER] *= 1 + 0.02 * np.sin(table.index / 23)
        return table.assign(**with_noise(pd.DataFrame({"rail_i [A]": table[plant.COMPUTER] + 0.1})))

    model = fitted(sensed(railed(truth(6000, 0))))
    table = truth(3000)
    plant.latch_up(table, slice(1000, None))
    assert causes(model, sensed(railed(table))) == ["computer_current"]
    table = sensed(railed(truth(3000)))
    table.loc[1000:, "rail_i [A]"] += 0.05
    assert causes(model, table) == ["rail_i"]


def test_a_first_safe_mode_may_shed_a_load_that_was_always_on():
    def with_wheels(rows, seed, off=slice(0)):
        table = truth(rows, seed).assign(cmd_wheels=1)
        table.loc[table.index[off], ["mode", "cmd_wheels"]] = "SAFE", 0
        amps = with_noise(pd.DataFrame({"wheels_current [A]": 0.3 * table.cmd_wheels}))
        table = sensed(table.assign(**amps), seed)
        return table.assign(**{plant.TOTAL: table[plant.TOTAL] + 0.3 * table.cmd_wheels})

    with pytest.warns(UserWarning, match="does not know"):
        assert causes(fitted(with_wheels(6000, 0)), with_wheels(3000, 1, slice(1000, 2000))) == []


def test_a_gauge_that_moves_too_fast_for_its_current_is_named():
    def battery(rows, capacity):
        amps = np.sin(2 * np.pi * np.arange(rows) / plant.ORBIT)
        charge = 80 + np.cumsum(0.1 * amps / capacity)
        columns = {"battery_current [A]": amps, "battery_soc [%]": charge}
        columns["battery_voltage [V]"] = 8 + 0.1 * amps
        return with_noise(pd.DataFrame(columns), 0.005)

    model = fitted(battery(6000, 1))
    assert causes(model, battery(3000, 0.97)) == []
    fuller = battery(3000, 1)
    fuller["battery_soc [%]"] += 3
    assert causes(model, fuller) == []
    assert causes(model, battery(3000, 0.7)) == ["battery_soc"]


def test_a_dead_source_is_not_repaired_by_the_dark():
    """The condition leaves few rows of sun, and all of the eclipse."""
    model = fitted(history(), "panel_current ~ panel_sun | bus_voltage < 7.85", "none")
    table = run_with(rows=8000)
    table.loc[900:, plant.PANEL] = 0.0
    incidents = model.monitor(table, incidents=True)
    [last_row] = incidents.last_row[incidents.kind == "fault"]
    assert pd.isna(last_row)


def test_a_thermistor_that_freezes_is_a_fault_and_no_season():
    def cycling(table):
        heat = 20 + 10 * np.sin(2 * np.pi * table.index / plant.ORBIT)
        return table.assign(**{plant.THERMISTOR: np.round(heat * 2) / 2})

    table = cycling(run_with())
    table.loc[1000:, plant.THERMISTOR] = table[plant.THERMISTOR][1000]
    assert causes(fitted(cycling(history())), table) == ["board_temperature"]


def test_an_idle_enable_does_not_switch_off_a_loads_working_command():
    model = fitted(history().assign(heater_enable=1))
    table = run_with((plant.heater_stuck_on, 1500, None))
    table["heater_enable"] = (table.index < 1000).astype(int)
    assert causes(model, table) == ["heater_current"]


def test_a_coarse_thermistor_is_not_blamed_for_its_faces_lost_string():
    def with_heat(table):
        heat = np.round(2.4 * np.sin(2 * np.pi * table.index / plant.ORBIT))
        return table.assign(**{"panel_temperature [degC]": 20 + heat})

    model = fitted(with_heat(history()))
    for onset in range(800, 1000, 50):
        table = with_heat(run_with((plant.lost_string, onset, None), rows=1600))
        assert causes(model, table) == ["panel_current"]


def test_no_mean_carries_from_one_run_of_the_history_into_the_next():
    """If one did, the step between two runs' levels would widen the tolerance to about 8."""
    rng, runs = np.random.default_rng(0), []
    for run in range(12):
        load = pd.Series(10 * (run % 2) + rng.normal(size=300))
        heat = load.ewm(alpha=1 / 16, adjust=False).mean()
        runs.append(pd.DataFrame({"run": run, "time": range(300), "load": load, "heat": heat}))
    monitor = stefdi.TelemetryMonitor(relation=["heat ~ mean(load)", "none"]).fit(pd.concat(runs))
    [relation] = Monitor(loaded_of(monitor.model_)).facts["relations"]
    assert float(relation["within"]) < 1

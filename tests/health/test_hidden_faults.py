"""One fault never hides another."""

import numpy as np
import pytest

from tests.health.panel_plant import OPEN, SOUND, PanelPlant
from tests.health.row_plants import (
    HEATER,
    HEATER_CYCLE,
    LONE,
    RAIL,
    SAG,
    RowPlant,
    cell_names,
    coarser_monitor,
    forecaster,
    monitor,
)


def test_siblings_that_all_open_after_the_thermistor_has_died_are_reported():
    plant = PanelPlant([1] * 4)
    plant.run(40)
    plant.thermistor = "dead"
    plant.run(40)
    assert len(plant.computer.told("sensor_failed")) == 4 and not plant.computer.faulted()
    since, plant.labels = plant.computer.period, [OPEN] * 4
    plant.run(30)
    assert plant.computer.faulted() == [0, 1, 2, 3]
    events = plant.computer.told("common_mode", "confirmed", since=since)
    assert {event["module"] for event in events} == {0, 1, 2, 3}
    assert len(plant.computer.told("sensor_failed")) == 4, "the thermistor is dead still"
    plant.labels, plant.thermistor = [SOUND] * 4, "sound"
    assert plant.run(40) == [SOUND] * 4 and plant.computer.recovered() == [0, 1, 2, 3]


def is_reported(plant, rows):
    """Whether both the ground and the flight software hear of a new alarm on the rail."""
    since = plant.computer.period
    plant.run(rows)
    told = {reason for event, reason in plant.told(RAIL, since) if event == "alarm"}
    return bool(told - {"healthy"} and set(plant.heard(RAIL, since)) - {"healthy"})


def is_sag_reported(plant, sag):
    """The sag is gradual, so that only the bounds on the rail's level can find it."""
    since, level = plant.computer.period, plant.offsets.get(RAIL, 0)
    for offset in np.arange(level, level - sag, -0.01):
        plant.offsets[RAIL] = offset
        plant.run()
    return ("alarm", "low") in plant.told(RAIL, since) and "low" in plant.heard(RAIL, since)


@pytest.mark.parametrize("sag", [10, 1])
def test_after_an_outage_and_a_recovery_the_rail_is_watched_as_closely_as_before(sag):
    plant = RowPlant(LONE)
    plant.run(200)
    plant.held[RAIL] = 0.0
    plant.run(400)
    plant.repair()
    assert not plant.run(600)
    assert is_sag_reported(plant, sag) and plant.recovers()


def test_settling_on_a_rise_does_not_take_in_an_old_dip():
    plant = RowPlant(LONE)
    for offset, rows in ((0, 200), (-5, 5), (0, 200), (1, 400)):
        plant.offsets[RAIL] = offset
        plant.run(rows)
    assert is_sag_reported(plant, 3) and plant.recovers()


@pytest.mark.parametrize("rows_since_settling", [30, 330, 1500])
def test_a_sensor_that_freezes_under_a_settled_alarm_is_found(rows_since_settling):
    plant = RowPlant(LONE)
    plant.run(200)
    plant.offsets[RAIL] = 1
    plant.run(220 + rows_since_settling)
    plant.frozen.add(RAIL)
    assert is_reported(plant, 200) and RAIL in plant.run(2000)
    assert plant.recovers()


def test_a_reflash_to_other_counts_leaves_no_bound_in_the_old_ones():
    plant = RowPlant(LONE)
    plant.run(200)
    plant.offsets[RAIL] = 4
    plant.run(400)
    plant.computer.reset(coarser_monitor(LONE))
    assert plant.run(400) == {RAIL: "high"} and not plant.computer.recovered()
    since = plant.computer.period
    for offset in np.arange(4, 7, 0.01):
        plant.offsets[RAIL] = offset
        plant.run()
    assert ("alarm", "high") in plant.told(RAIL, since) and plant.recovers()


def test_a_sensor_that_freezes_before_its_alarm_has_settled_is_found_afterwards():
    plant = RowPlant(LONE)
    plant.run(200)
    plant.offsets[RAIL] = 1
    plant.run(60)
    plant.frozen.add(RAIL)
    plant.run(400)
    assert plant.heard(RAIL)[-1] == "stuck" and plant.recovers()


def test_a_heater_that_draws_too_much_is_never_called_low_between_its_pulses():
    plant = RowPlant(LONE)
    plant.run(5 * HEATER_CYCLE)
    for _ in range(40):
        plant.offsets[HEATER] = 0.8
        plant.run(15)
        plant.offsets.clear()
        plant.run(HEATER_CYCLE - 15)
    assert plant.heard(HEATER) == ["high"] and plant.recovers()


def split_pack(train):
    """Its halves have stepped apart alike, so that nothing shows which is wrong."""
    plant = RowPlant(cell_names(6), train)
    plant.run(150)
    plant.offsets = {cell: SAG * (-1) ** at / 2 for at, cell in enumerate(plant.cells)}
    assert list(plant.run(20)) == ["pack"]
    return plant


@pytest.mark.parametrize(("train", "reason"), [(monitor, "low"), (forecaster, "low")])
def test_a_split_does_not_hide_that_the_whole_pack_is_low(train, reason):
    plant = split_pack(train)
    plant.offsets = {cell: offset - 0.8 for cell, offset in plant.offsets.items()}
    assert plant.run(100)["pack"] == reason


def test_a_split_does_not_hide_a_cell_that_dies():
    plant = split_pack(monitor)
    plant.offsets["V_2"] = -1
    assert plant.run(20)["V_2"] == "below siblings"


def test_a_brief_further_change_is_a_new_alarm_and_the_settled_one_stands_after_it():
    plant = RowPlant(LONE)
    plant.run(200)
    plant.offsets[RAIL] = -2
    plant.run(400)
    since, plant.offsets[RAIL] = plant.computer.period, -8
    assert is_reported(plant, 10)
    plant.offsets[RAIL] = -2
    assert plant.run(300) == {RAIL: "low"}
    assert plant.told(RAIL, since) == [("alarm", "low"), ("alarm_settled", "low")]
    assert plant.recovers()


@pytest.mark.parametrize(("siblings", "opened"), [(3, 2), (4, 3), (8, 5), (8, 7)])
def test_with_no_light_sensor_one_sibling_that_makes_power_shows_that_it_is_day(siblings, opened):
    plant = PanelPlant([1] * siblings, light_sensor="dead")
    plant.run(40)
    plant.labels[:opened] = [OPEN] * opened
    assert plant.run(30) == plant.labels
    assert plant.computer.faulted() == list(range(opened))
    plant.labels = [SOUND] * siblings
    assert plant.run(40) == plant.labels and plant.computer.recovered() == list(range(opened))


@pytest.mark.parametrize("volts", [0.0, 6.0])
def test_a_forecasters_cell_beyond_its_range_is_a_fault_and_not_lost_data(volts):
    plant = RowPlant(cell_names(4), forecaster)
    plant.run(100)
    plant.held["V_2"] = volts
    assert plant.run(50) == {"V_2": "no reading"}
    assert [call.state for call in plant.computer.called("on_fault")] == ["no reading"]
    assert plant.recovers()


def test_one_garbled_row_after_a_forecasters_lost_data_is_no_fault():
    plant = RowPlant(cell_names(4), forecaster)
    plant.run(100)
    plant.lost.add("V_2")
    assert plant.run(50) == {"V_2": "no reading"}
    plant.lost, plant.held = set(), {"V_2": 0.0}
    plant.run()
    plant.repair()
    assert not plant.run(50) and not plant.computer.faulted()

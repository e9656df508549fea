"""Only evidence of health ends a fault."""

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core.engine import to_counts
from stefdi.core.loaded import loaded_of
from tests.fleet.fleets import read_gold, score
from tests.flight.rig import FORMATS, shipped
from tests.health.computer import Computer
from tests.health.panel_plant import DARK_WINDOWS, OPEN, SOUND, PanelPlant, rebuilt_panel
from tests.health.row_plants import (
    BUS,
    HEATER,
    HEATER_ON,
    LONE,
    RAIL,
    SAG,
    RowPlant,
    as_table,
    cell_names,
    coarser_monitor,
    forecaster,
    monitor,
)

LASTING_FAULTS = pytest.mark.parametrize(
    ("channel", "level"), [(RAIL, 0.0), (HEATER, HEATER_ON)], ids=["dead rail", "heater stuck on"]
)


@LASTING_FAULTS
def test_a_lasting_alarm_settles_and_stands_in_the_hooks_and_the_packets(channel, level):
    plant = RowPlant(LONE)
    plant.run(200)
    plant.held[channel] = level
    plant.run(100)
    assert list(plant.run(2500)) == [channel]
    assert "healthy" not in plant.computer.states_of(0, since=300)
    assert not plant.computer.recovered() and "healthy" not in plant.heard(channel)
    assert [event for event, _ in plant.told(channel)] == ["alarm", "alarm_settled"]
    assert plant.recovers()
    assert plant.told(channel)[-1] == ("alarm", "healthy") and plant.heard(channel)[-1] == "healthy"


@LASTING_FAULTS
def test_a_lasting_alarm_settles_and_stands_in_the_tables(channel, level):
    plant = RowPlant(LONE)
    before = plant.values(200)
    plant.held[channel] = level
    during = plant.values(1500)
    plant.repair()
    table = as_table(LONE, np.vstack([before, during, plant.values(600)]))
    (alarm,) = monitor(LONE).monitor(table[:1700]).itertuples()
    assert pd.isna(alarm.last_row) and alarm.settled_row - alarm.first_row + 1 == 192
    assert (monitor(LONE).monitor(table, rows=True).channel[300:1700] == channel).all()
    ends = monitor(LONE).monitor(table).last_row
    assert ends.notna().all() and ends.max() >= 1700


def test_a_device_whose_alarm_has_settled_is_still_faulty_in_the_fleet(cli):
    plant = RowPlant(LONE)
    parts = [plant.values(200)]
    plant.held[RAIL] = 0.0
    parts.append(plant.values(1000))
    plant.repair()
    times = pd.date_range("2026-06-02", periods=1800, freq="10s", tz="UTC")
    table = as_table(LONE, np.vstack([*parts, plant.values(600)])).drop(columns="time")
    monitor(LONE).save("m.stef")
    score(table.assign(device=0, timestamp=times), "out", "m.stef")
    confirmed = read_gold("out").set_index("window_start").confirmed
    assert set(confirmed[times[250] : times[1150]]) == {"rail: low"}
    assert confirmed.iloc[-1] == "healthy"


def test_a_released_model_file_keeps_a_lasting_alarm_too():
    model = stefdi.load(FORMATS / "v1-monitor.stef")
    computer, rows = Computer(model, period_ms=10_000), np.arange(2400)
    # Its first channel is a current of about 2 A. The others are left unread.
    values = np.full((len(rows), len(model.channels)), np.nan)
    values[:, 0] = 2 + 0.7 * np.sin(rows / 19) + 0.01 * (-1) ** rows + (rows // 600 == 1) * 1.2
    warnings = []
    for counts in to_counts(values, loaded_of(model).description.channels).tolist():
        computer.take_row(counts)
        warnings.append(computer.warning(0))
    assert set(warnings[:600]) == set(warnings[1800:]) == {"healthy"}
    assert "healthy" not in warnings[650:1200]
    assert [event["watch"] for event in computer.told("alarm_settled")][:1] == ["bus"]


def fail_thermistor(plant):
    plant.thermistor = "dead"


def lose_data(plant):
    plant.is_lost = [True] * len(plant.labels)


def go_dark(plant):
    plant.irradiance = 0


def see_again(plant):
    plant.thermistor, plant.is_lost, plant.irradiance = "sound", [False] * len(plant.labels), 1200


BLINDINGS = pytest.mark.parametrize("blind", [fail_thermistor, lose_data, go_dark])


@BLINDINGS
def test_siblings_at_half_power_do_not_recover_when_the_task_goes_blind(blind):
    plant = PanelPlant([1] * 4)
    plant.run(40)
    plant.gain = 0.5
    plant.run(20)
    assert plant.computer.faulted() == [0, 1, 2, 3]
    for change in (blind, see_again):
        change(plant)
        assert SOUND not in plant.run(2 * DARK_WINDOWS) and not plant.computer.recovered()
    plant.gain = 1.0
    assert plant.run(40) == [SOUND] * 4 and plant.computer.recovered() == [0, 1, 2, 3]


@BLINDINGS
def test_a_lone_module_at_its_drift_bound_does_not_recover_when_the_task_goes_blind(blind):
    plant = PanelPlant([0])
    plant.age_to(0.74)
    assert plant.computer.faulted() == [0] and plant.computer.told("gain_at_bound")
    since = plant.computer.period
    for change in (blind, see_again):
        change(plant)
        assert plant.run(2 * DARK_WINDOWS) != [SOUND] and not plant.computer.recovered(since)
    for gain in np.linspace(plant.gain, 0.82, 800):
        plant.gain = gain
        plant.run()
    assert plant.run() == [SOUND] and plant.computer.recovered(since)


def forget(plant):
    plant.computer.command(plant.computer.commands.forget(0))


def upload(plant):
    plant.computer.upload(plant.new_version())


def upload_and_roll_back(plant):
    upload(plant)
    plant.computer.command(plant.computer.commands.roll_back())


def reflash(plant):
    plant.computer.reset(plant.new_version())


def enable_again(plant):
    plant.computer.enable(0, False)
    plant.run(3)
    plant.computer.enable(0, True)


def bus_under_its_red_limit():
    """The limit is so near the healthy range that no learnt bound is passed at once."""
    plant = RowPlant(LONE)
    computer = plant.computer
    computer.command(computer.commands.set_limits(computer.model, BUS, red=(27.6, None)))
    plant.run(100)
    plant.held[BUS] = 27.55
    assert plant.run(50) == {BUS: "red low"}
    return plant, BUS


def forecast_of_a_weak_cell():
    plant = RowPlant(cell_names(4), forecaster)
    plant.run(100)
    plant.offsets["V_2"] = -SAG
    assert plant.run(50) == {"V_2": "below the pack"}
    return plant, "V_2"


def heater_stuck_on():
    """A fresh monitor needs longer to see this fault than a recovery takes."""
    plant = RowPlant(LONE)
    plant.run(100)
    plant.held[HEATER] = HEATER_ON
    assert list(plant.run(100)) == [HEATER]
    return plant, HEATER


IN_ALARM = pytest.mark.parametrize(
    "in_alarm", [bus_under_its_red_limit, forecast_of_a_weak_cell, heater_stuck_on]
)


@IN_ALARM
@pytest.mark.parametrize("restart", [forget, upload, upload_and_roll_back, reflash, enable_again])
@pytest.mark.parametrize("unread_rows", [0, 3])
def test_starting_the_evidence_anew_is_no_recovery(in_alarm, restart, unread_rows):
    plant, channel = in_alarm()
    since = plant.computer.period
    restart(plant)
    plant.lost.update(plant.channels)
    plant.run(unread_rows)
    plant.lost.clear()
    assert list(plant.run(150)) == [channel] and not plant.computer.recovered()
    assert "healthy" not in plant.computer.states_of(0, since)
    assert plant.recovers()


@IN_ALARM
@pytest.mark.parametrize("restart", [forget, upload])
def test_the_ground_hears_the_end_of_an_alarm_that_stood_through_a_command(in_alarm, restart):
    plant, channel = in_alarm()
    since = plant.computer.period
    restart(plant)
    assert plant.recovers()
    assert [reason for _, reason in plant.told(channel, since)][-1:] == ["healthy"]


@IN_ALARM
def test_disabling_a_module_withdraws_its_alarm_and_does_not_call_it_healthy(in_alarm):
    plant, channel = in_alarm()
    since = plant.computer.period
    plant.computer.enable(0, False)
    plant.run(5)
    assert plant.told(channel, since) == [("withdrawn", "disabled")]
    plant.computer.enable(0, True)
    assert list(plant.run(5)) == [channel] and plant.told(channel)[-1][1] != "healthy"
    assert plant.recovers()


def test_a_monitor_is_not_healthy_before_every_channel_has_been_read():
    plant = RowPlant(LONE)
    plant.lost.add(HEATER)
    plant.run(10)
    assert plant.computer.states_of(0) == {None}
    plant.repair()
    assert not plant.run(50) and plant.computer.confirmed == ["healthy"]


@pytest.mark.parametrize("why", ["forgotten", "disabled", "model_changed", "regrouped"])
def test_a_command_that_ends_a_classifiers_fault_says_why(why):
    plant = PanelPlant([0])
    plant.labels = [OPEN]
    computer, commands = plant.computer, plant.computer.commands
    assert plant.run(20) == [OPEN]
    if why == "model_changed":
        computer.upload(rebuilt_panel())
    elif why == "disabled":
        computer.enable(0, False)
        plant.run()
        computer.enable(0, True)
    else:
        computer.command(commands.forget(0) if why == "forgotten" else commands.set_group(0, 1))
    assert plant.run(20) == [OPEN] and not computer.recovered()
    assert [(each["watch"], each["why"]) for each in computer.told("withdrawn")] == [(None, why)]
    plant.labels = [SOUND]
    assert plant.run(20) == [SOUND] and computer.recovered() == [0]


def test_with_no_model_left_no_module_is_healthy():
    plant = PanelPlant([0, 0])
    assert plant.run(20) == [SOUND, SOUND]
    plant.computer.damage_every_model()
    plant.labels[1] = OPEN
    plant.run(5)
    assert not plant.computer.housekeeping()["has_model"]
    # With no model the decoder has no names, so the healthy class comes as its number.
    assert not {SOUND, shipped("panel").classes.index(SOUND)} & set(plant.run(200))
    plant.computer.upload(rebuilt_panel())
    assert plant.run(20) == [SOUND, OPEN]


@pytest.mark.parametrize("rows_in_alarm", [60, 900])
@pytest.mark.parametrize("fault", ["held", "frozen"])
def test_means_that_start_anew_in_other_counts_are_no_recovery(fault, rows_in_alarm):
    plant = RowPlant((RAIL,))
    plant.run(200)
    plant.held = {RAIL: 28.0} if fault == "held" else {}
    plant.frozen = {RAIL} if fault == "frozen" else set()
    assert any(plant.run() for _ in range(2000)) and plant.run(rows_in_alarm)
    plant.computer.reset(coarser_monitor((RAIL,)))
    assert RAIL in plant.run(2000) and not plant.computer.recovered()
    assert plant.recovers(3000)


@pytest.mark.parametrize("fault", ["low", "high", "noisy", "frozen"])
def test_a_cells_slight_fault_outlasts_a_reflash_to_other_counts(fault):
    cells = cell_names(8)
    plant = RowPlant(cells)

    plant.frozen = {"V_2"} if fault == "frozen" else set()

    def run(rows):
        for row in range(rows):
            offsets = {"low": -0.015, "high": 0.015, "noisy": 0.004 * (-1) ** row}
            plant.offsets["V_2"] = offsets.get(fault, 0)
            plant.run()
        return list(plant.alarms())

    assert run(700) == ["V_2"]
    plant.computer.reset(coarser_monitor(cells))
    assert run(600) == ["V_2"] and not plant.computer.recovered()
    assert plant.recovers(1000)


def test_a_spikes_alarm_is_still_brief_if_a_reflash_to_other_counts_follows_it():
    plant = RowPlant((RAIL,))
    plant.run(200)
    plant.offsets[RAIL] = 5
    assert plant.run()
    plant.repair()
    plant.run(3)
    plant.computer.reset(coarser_monitor((RAIL,)))
    assert not plant.run(100)


@pytest.mark.parametrize("slight", [-0.008, -0.01, 0.008])
def test_a_forecasters_cell_that_a_worse_one_has_excused_is_no_sign_of_health(slight):
    plant = RowPlant(cell_names(8), forecaster)
    plant.run(100)
    plant.offsets["V_2"] = -SAG
    plant.run(100)
    plant.offsets["V_5"] = slight
    plant.run(300)
    plant.offsets["V_2"] = 0
    assert list(plant.run(200)) == ["V_5"] and not plant.computer.recovered()
    assert plant.recovers()


@pytest.mark.parametrize("count", [4, 6])
def test_a_reflash_to_other_counts_does_not_settle_the_alarm_of_a_split_pack(count):
    cells = cell_names(count)
    plant = RowPlant(cells)
    plant.run(200)
    for row in range(600):
        plant.offsets = dict.fromkeys(cells[: count // 2], -0.07 * row / 600)
        plant.run()
    assert list(plant.alarms()) == ["pack"]
    plant.computer.reset(coarser_monitor(cells))
    assert plant.run(300).keys() == plant.offsets.keys() and not plant.computer.recovered()
    assert "alarm_settled" not in dict(plant.told("pack"))
    assert plant.recovers(300)

"""On board, an incident is reported once, by its cause, and under the same rules of health."""

import numpy as np
import pytest

import stefdi
from stefdi.core.loaded import loaded_of
from stefdi.inference.monitoring import Monitor
from stefdi.telemetry.tables.table import ReadOptions
from tests import related_plant as plant
from tests.flight.rig import FORMATS
from tests.health.computer import Computer
from tests.methods.test_relations import in_safe_mode
from tests.related_plant import CAUSES, history, name_of, related_monitor, run_with

pytestmark = pytest.mark.filterwarnings("ignore:.*words that the model does not know")


def feed(computer, table):
    monitor = Monitor(loaded_of(computer.model))
    for counts in monitor.counts(monitor.reader(table, ReadOptions()).load().values).tolist():
        computer.take_row(counts)
    return computer


def fly(table, model=None):
    return feed(Computer(model or related_monitor(), period_ms=10_000), table)


def named(computer):
    return {name_of(computer.model.channels[call.watch]) for call in computer.called("on_alarm")}


@pytest.mark.parametrize("fault", CAUSES)
def test_only_the_cause_is_reported_and_only_its_repair_is_a_recovery(fault):
    computer = fly(run_with((fault, 900, 2500), rows=8000))
    assert named(computer) == {name_of(CAUSES[fault])} and len(computer.called("on_fault")) == 1
    assert {event["watch"] for event in computer.told("alarm")} == named(computer)
    [recovery] = computer.called("on_recovery")
    assert recovery.period >= 2500 and computer.confirmed == ["healthy"]


def test_a_first_safe_mode_is_one_event_and_no_fault_but_nor_is_it_health():
    computer = fly(run_with((in_safe_mode, 1000, 2000)))
    begun, ended = computer.told("novel")
    assert (begun["detail"], ended["detail"]) == (1, 0) and 1000 <= begun["period"] < 1005
    assert not computer.calls and not computer.told("alarm", "alarm_settled")
    assert "healthy" not in computer.states[1500] and computer.confirmed == ["healthy"]


def test_a_reset_in_an_unseen_mode_does_not_report_it_again():
    table = run_with((in_safe_mode, 1000, 2000))
    computer = fly(table[:1500])
    computer.reset()
    assert [event["detail"] for event in feed(computer, table[1500:]).told("novel")] == [1, 0]


def test_a_red_limit_is_a_fault_in_any_mode():
    model = stefdi.TelemetryMonitor(red={"board_temperature": (15, None)}).fit(history()).model_
    computer = fly(run_with((in_safe_mode, 1000, 2000)), model)
    assert named(computer) == {"board_temperature"}
    assert computer.called("on_fault")[0].state == "red low"


def retrained(*relations, **settings):
    return stefdi.TelemetryMonitor(relation=relations, **settings).fit(history()).model_


RESTARTS = {
    "reset": lambda computer: computer.reset(),
    "forget": lambda computer: computer.command(computer.commands.forget(0)),
    "upload": lambda computer: computer.upload(retrained(sensitivity=0.9)),
    "other conditions": lambda computer: computer.upload(
        retrained(
            "heater_current ~ bus_voltage | cmd_heater == 1",
            "heater_current ~ 1 | cmd_heater < 1",
            "panel_current ~ panel_sun | panel_sun > 100",
        )
    ),
    "disable": lambda computer: (computer.enable(0, False), computer.enable(0, True)),
}


@pytest.mark.parametrize("restart", RESTARTS)
@pytest.mark.parametrize("fault", [plant.heater_stuck_on, plant.lost_string])
def test_a_restart_while_the_fault_is_out_of_sight_is_no_recovery(fault, restart):
    table = run_with((fault, 900, 3000), rows=8000)
    computer = fly(table[:1430])  # The heater has just been commanded on, and it is dark.
    RESTARTS[restart](computer)
    feed(computer, table[1430:])
    assert named(computer) == {name_of(CAUSES[fault])}
    assert [call.period >= 3000 for call in computer.called("on_recovery")] == [True]


def test_a_second_fault_is_reported_while_the_first_stands():
    computer = fly(run_with((plant.lost_string, 900, None), (plant.radio_stuck_off, 2000, None)))
    assert named(computer) == {"panel_current", "radio_current"}


def test_a_fault_that_passed_for_a_symptom_is_reported_once_the_first_has_ended():
    table = run_with(
        (plant.lost_string, 900, 2000), (plant.lost_wing_string, 1500, None), rows=6000
    )
    computer = fly(
        table, related_monitor("panel_current ~ panel_sun", "wing_current ~ panel_current")
    )
    assert named(computer) == {"panel_current", "wing_current"} and not computer.recovered()


def test_a_model_without_relations_can_replace_one_with_them_under_a_fault():
    table = run_with((plant.heater_stuck_on, 900, 1500), rows=6000)
    computer = fly(table[:1500])
    computer.upload(retrained("none"))
    assert named(feed(computer, table[1500:])) == {"heater_current"}
    assert computer.confirmed == ["healthy"]


@pytest.mark.parametrize("last_lost", [925, 935])
def test_a_fault_that_begins_in_a_dropout_or_just_after_it_is_reported(last_lost):
    table = run_with((plant.radio_stuck_off, 930, None), rows=1500)
    table.loc[880:last_lost, plant.RADIO] = np.nan
    assert [call.state for call in fly(table).called("on_fault")] == ["low"]


def test_a_standing_fault_does_not_hide_one_that_has_nothing_to_do_with_it():
    sags = (plant.sag(0.3), 1200, None), (plant.sag(1), 2200, None)
    computer = fly(run_with((plant.hot_board, 900, None), *sags))
    assert named(computer) == {"board_temperature", "bus_voltage"}


def test_a_fault_that_began_in_an_unseen_mode_is_reported_when_the_mode_ends():
    computer = fly(run_with((in_safe_mode, 1000, 2000), (plant.hot_board, 1200, None)))
    [fault] = computer.called("on_fault")
    assert named(computer) == {"board_temperature"} and 2000 < fault.period < 2200


SETTINGS = "antenna_state", "panel_deployed", "heater_inhibit", "failsafe_enabled", "ovp_enable"


@pytest.mark.parametrize("flag", [*SETTINGS, "ocp_trip", "LatchUp", "bat_uv", "faultflag"])
def test_a_flag_that_changes_for_good_hides_no_fault(flag):
    is_fault = flag not in SETTINGS
    model = stefdi.TelemetryMonitor().fit(history().assign(**{flag: 0})).model_
    table = run_with((plant.lost_string, 1500, None), (plant.hot_board, 2500, None))
    computer = fly(table.assign(**{flag: (table.index >= 1000).astype(int)}), model)
    assert named(computer) == {"panel_current", "board_temperature", *[flag] * is_fault}


@pytest.mark.parametrize(
    ("other", "name"), [(plant.heater_open, "heater"), (plant.latch_up, "computer")]
)
def test_two_loads_that_fail_together_do_not_blame_their_supply(other, name):
    computer = fly(run_with((plant.radio_stuck_off, 935, None), (other, 935, None), rows=1500))
    assert named(computer) == {"radio_current", f"{name}_current"}


def test_a_supply_that_fails_explains_its_loads_as_far_as_physics_does():
    computer = fly(run_with((plant.sag(1.5), 1200, None), rows=2500))
    assert named(computer) == {"bus_voltage"}
    for volts in (1, 2.6):
        table = run_with((plant.sag(volts), 1200, None), rows=2500)
        plant.heater_open(table, slice(1200 if volts > 1 else 1800, None))
        assert named(fly(table)) == {"bus_voltage", "heater_current"}


def test_a_repaired_supply_is_not_held_by_a_load_that_has_failed_meanwhile():
    computer = fly(run_with((plant.sag(1), 900, 2000), (plant.latch_up, 1500, None), rows=5000))
    calls = [(computer.model.channels[c.watch], c.state) for c in computer.called("on_alarm")]
    assert calls[:3] == [(plant.VOLTS, "low"), (plant.VOLTS, "healthy"), (plant.COMPUTER, "high")]
    assert named(computer) == {"bus_voltage", "computer_current"} and not computer.recovered()


@pytest.mark.parametrize("lost", [["mode"], slice("mode", None)])
def test_a_dropout_in_an_unseen_mode_blames_nobody(lost):
    table = run_with((in_safe_mode, 1000, 3000), rows=5000)
    table.loc[1500:1800, lost] = np.nan
    computer = fly(table)
    assert not computer.called("on_fault") and computer.confirmed == ["healthy"]


def test_an_upload_that_makes_the_cause_a_mere_input_is_no_recovery():
    table = run_with((plant.lost_wing_string, 900, None), rows=6000)
    computer = fly(table[:1500])
    computer.upload(retrained("panel_current ~ wing_current", "none"))
    assert named(feed(computer, table[1500:])) == {"wing_current"} and not computer.recovered()


def test_an_upload_with_relations_does_not_call_a_reported_alarm_over():
    table = run_with((plant.sag(0.3), 900, None), rows=3000)
    computer = fly(table[:1500], retrained("none"))
    computer.upload(related_monitor())
    calls = feed(computer, table[1500:]).called("on_alarm")
    bus = computer.model.channels.index(plant.VOLTS)
    assert {call.state for call in calls if call.watch == bus} <= {"jump", "low"}
    assert "bus_voltage" in named(computer) and not computer.recovered()


def test_an_upload_without_relations_does_not_report_a_symptom():
    table = run_with((plant.lost_string, 900, None), rows=2500)
    computer = fly(table[:1500])
    computer.upload(retrained("none"))
    assert named(feed(computer, table[1500:])) == {"panel_current"}


def test_the_stored_samples_keep_an_incident_until_its_repair():
    """A string had been lost since row 900, and the state was saved in the dark, at row 1430."""
    computer = Computer(stefdi.load(FORMATS / "v1-relations.stef"), period_ms=10_000)
    assert computer.rig.restore((FORMATS / "v3-incident.state").read_bytes()) == 0
    feed(computer, run_with((plant.lost_string, 900, 3000), rows=8000)[1430:])
    [recovery] = computer.called("on_recovery")
    assert recovery.period > 3000 - 1430 and named(computer) == {"panel_current"}

"""Commands and resets lose nothing that is known of a panel's faults."""

import numpy as np
import pytest

from tests.flight.rig import released_panel
from tests.health.computer import EVENT_BURST, EVENT_INTERVAL
from tests.health.panel_plant import OPEN, SENSOR_GAINS, SOUND, PanelPlant, rebuilt_panel

PAST_THE_BOUND, WITHIN_THE_BOUND = 0.74, 0.82  # gains


@pytest.mark.parametrize(
    ("groups", "group"), [([0], 1), ([1], 0), ([1], 2), ([1, 1], 0), ([1, 1], 2)]
)
def test_a_module_at_its_drift_bound_does_not_recover_by_a_change_of_group(groups, group):
    plant = PanelPlant(groups)
    computer = plant.computer
    plant.age_to(PAST_THE_BOUND)
    assert 0 in computer.faulted()
    since = computer.period
    computer.command(computer.commands.set_group(0, group))
    plant.run(100)
    assert computer.states_of(0, since) == {"unknown"} and not computer.recovered(since)
    assert not computer.told("gain_at_bound", since=since)
    for gain in np.linspace(plant.gain, WITHIN_THE_BOUND, 800):
        plant.gain = gain
        plant.run()
    assert plant.run() == plant.labels and 0 in computer.recovered(since)


@pytest.mark.parametrize("error", [2.25, -0.3], ids=["reads high", "reads low"])
def test_a_timing_at_its_bound_comes_off_it_in_a_group_of_its_own(error, monkeypatch):
    plant = PanelPlant([0])
    computer, plant.thermistor = plant.computer, "drifting"

    def drift(first, last):
        for gain in np.linspace(first, last, 2500):
            monkeypatch.setitem(SENSOR_GAINS, "drifting", gain)
            plant.run()

    drift(1, error)
    assert computer.faulted() == [0]
    computer.command(computer.commands.set_group(0, 1))
    assert plant.run(100) == ["unknown"] and not computer.recovered()
    drift(error, 1)
    assert plant.run(200) == [SOUND] and computer.recovered() == [0]


def siblings_at_their_drift_bound():
    plant = PanelPlant([1] * 3)
    plant.age_to(PAST_THE_BOUND)
    assert plant.computer.faulted() == [0, 1, 2]
    return plant


def siblings_under_a_common_loss():
    plant = PanelPlant([1] * 3)
    plant.run(40)
    plant.gain = 0.8
    plant.run(20)
    assert plant.computer.faulted() == [0, 1, 2]
    return plant


@pytest.mark.parametrize("at_fault", [siblings_at_their_drift_bound, siblings_under_a_common_loss])
def test_replacing_a_module_leaves_the_fault_that_its_siblings_share(at_fault):
    plant = at_fault()
    computer, since = plant.computer, plant.computer.period
    # After an upload, no sibling has been judged by the new model.
    computer.upload(rebuilt_panel())
    computer.command(computer.commands.replace_module(0))
    plant.is_lost[0] = True
    assert plant.run(100)[1:] == ["unknown"] * 2 and not computer.recovered(since)


def test_replacing_every_sibling_starts_their_group_anew():
    plant = siblings_at_their_drift_bound()
    computer = plant.computer
    computer.command(*map(computer.commands.replace_module, range(3)))
    since, plant.gain = computer.period, 1.0
    assert plant.run(20) == [SOUND] * 3 and not computer.faulted(since)


def test_a_model_that_follows_no_gain_drops_that_of_faulty_siblings_too():
    plant = siblings_at_their_drift_bound()
    computer = plant.computer
    computer.upload(released_panel())
    computer.upload(rebuilt_panel())
    since, plant.gain = computer.period, 1.0
    assert plant.run(20) == [SOUND] * 3 and not computer.faulted(since)


@pytest.mark.parametrize("is_reset", [False, True])
def test_a_fault_that_came_and_went_under_the_cap_is_reported_even_after_a_reset(is_reset):
    plant = PanelPlant([0])
    computer = plant.computer
    computer.set({EVENT_BURST: 1, EVENT_INTERVAL: 200})
    for label in (SOUND, OPEN, SOUND):
        plant.labels = [label]
        assert plant.run(20) == [label]
    assert [event["confirmed"] for event in computer.told("confirmed")] == [SOUND]
    if is_reset:
        computer.reset()
    plant.run(600)
    assert [event["confirmed"] for event in computer.told("confirmed")] == [SOUND, OPEN, SOUND]
    assert not computer.told("stale")


def test_a_spare_is_not_blamed_in_the_dark_for_a_loss_that_its_siblings_share():
    plant = PanelPlant([1] * 3)
    computer = plant.computer
    plant.run(40)
    plant.labels = ["A1"] * 3
    plant.run(20)
    since, plant.irradiance, plant.labels[0] = computer.period, 0, SOUND
    computer.command(computer.commands.replace_module(0))
    plant.run(20)
    plant.irradiance = 1200
    assert plant.run(20) == plant.labels and 0 not in computer.faulted(since)


@pytest.mark.parametrize("windows", [3, 20, 50])
def test_a_spare_is_not_blamed_for_a_short_that_its_siblings_share(windows):
    plant = PanelPlant([1] * 3)
    computer = plant.computer
    plant.run(40)
    plant.irradiance, plant.labels = 1350, ["B2"] * 3
    plant.run(windows)
    since, plant.labels[0] = computer.period, SOUND
    computer.command(computer.commands.replace_module(0))
    assert plant.run(20) == plant.labels and 0 not in computer.faulted(since)


def test_a_module_that_joins_one_which_aged_alone_is_taken_to_be_as_old():
    plant = PanelPlant([1, 0])
    computer = plant.computer
    plant.age_to(0.85)
    computer.command(computer.commands.set_group(1, 1))
    assert plant.run(100) == [SOUND] * 2 and not computer.faulted()


def test_a_loss_that_comes_as_a_group_gets_its_second_member_is_not_taken_for_ageing():
    plant = PanelPlant([1, 0])
    computer = plant.computer
    plant.run(50)
    computer.command(computer.commands.set_group(1, 1))
    plant.labels = ["A1"] * 2
    assert plant.run(20) == ["unknown"] * 2 and computer.faulted() == [0, 1]
    plant.labels = [SOUND] * 2
    assert plant.run(20) == plant.labels


def test_a_followed_gain_that_is_just_nominal_does_not_make_an_upload_a_cold_start():
    plant = PanelPlant([1, 1])
    computer = plant.computer
    (group, *_) = getattr(computer.rig.task.state.live, "as").classifier.groups
    plant.run(50)
    while group.trend.gain != 0:
        assert computer.period < 5000
        plant.run()
    computer.upload(rebuilt_panel())
    plant.labels = ["A1"] * 2
    assert plant.run(20) == ["unknown"] * 2 and computer.faulted() == [0, 1]


def test_a_module_that_joins_a_new_spare_brings_its_gain_so_that_a_loss_is_found():
    plant = PanelPlant([1, 0])
    computer = plant.computer
    plant.run(50)
    computer.command(computer.commands.replace_module(0), computer.commands.set_group(1, 1))
    plant.labels = ["A1"] * 2
    assert plant.run(20) == ["unknown"] * 2 and computer.faulted() == [0, 1]
    plant.labels = [SOUND] * 2
    assert plant.run(20) == plant.labels

"""What a panel's siblings are judged by, when their sensors and most of them have failed."""

import pytest

from tests.health.panel_plant import OPEN, SOUND, PanelPlant

SHORT, DEEP_SHORT = "B2", "B1"


def running(modules, light_sensor="sound"):
    plant = PanelPlant([1] * modules, light_sensor)
    assert plant.run(50) == [SOUND] * modules
    return plant


def fail_in_turn(plant, labels):
    """One at a time, so that each fault gets its name."""
    for module, label in enumerate(labels):
        plant.labels[module] = label
        plant.run(20)
    assert plant.run() == plant.labels


def faults_heard(plant, module):
    return [call.state for call in plant.computer.called("on_fault") if call.module == module]


def assert_all_recover(plant):
    plant.labels = [SOUND] * len(plant.labels)
    assert plant.run(40) == plant.labels
    assert plant.computer.recovered() == plant.computer.faulted()


@pytest.mark.parametrize("fault", ["A1", "A2", "C2"])
def test_faulty_siblings_recover_by_a_doubted_light_sensor_once_both_are_mended(fault):
    plant = running(3)
    plant.irradiance, plant.light_sensor = 900, "zero"
    fail_in_turn(plant, [fault] * 3)
    plant.light_sensor = "sound"
    assert plant.run(40) == [fault] * 3 and not plant.computer.recovered()
    assert_all_recover(plant)


def test_a_stretch_that_shorts_left_behind_does_not_keep_the_sound_sibling_at_fault():
    plant = running(3)
    plant.irradiance, plant.light_sensor = 900, "zero"
    plant.labels = [SHORT, SHORT, SOUND]
    plant.run(10)
    plant.light_sensor = "sound"
    assert plant.run(40) == plant.labels
    assert_all_recover(plant)


def test_a_stretch_that_was_learnt_with_no_thermistor_goes_when_that_is_back():
    plant = running(3)
    plant.thermistor = "dead"
    plant.labels[:2] = [DEEP_SHORT] * 2
    plant.run(50)
    plant.irradiance, plant.labels[2] = 900, SHORT
    assert plant.run(50) == plant.labels
    plant.irradiance, plant.thermistor = 1200, "sound"
    assert_all_recover(plant)


@pytest.mark.parametrize("dark_windows", [0, 50])
def test_with_no_light_sensor_a_short_shows_that_its_siblings_have_lost_power(dark_windows):
    plant = running(4, "dead")
    plant.labels = [SHORT] * 4
    plant.run(3)
    plant.labels[1:] = ["C2"] * 3
    plant.run(3)
    plant.irradiance = 0
    plant.run(dark_windows)
    plant.irradiance = 1350
    assert plant.run(50) == plant.labels and not plant.computer.recovered()
    assert_all_recover(plant)


def test_with_no_light_sensor_siblings_that_are_all_shorted_are_named_and_stay_so():
    plant = running(4, "dead")
    plant.labels = [SHORT] * 4
    plant.run(30)
    since = plant.computer.period
    plant.run(100)
    assert plant.computer.states_of(0, since) == {SHORT}
    assert_all_recover(plant)


@pytest.mark.parametrize("fault", ["A1", "A2", "C1", SHORT, OPEN])
def test_a_light_sensor_that_reads_high_neither_renames_a_fault_nor_outlasts_its_repair(fault):
    plant = running(4)
    fail_in_turn(plant, [fault])
    plant.light_sensor = "slightly high"
    assert plant.run(100) == [fault, *["unknown"] * 3] and faults_heard(plant, 0) == [fault]
    plant.labels[0] = SOUND
    assert plant.run(100) == ["unknown"] * 4 and faults_heard(plant, 0) == [fault, "unknown"]
    assert not plant.computer.recovered()
    plant.light_sensor = "sound"
    assert_all_recover(plant)


@pytest.mark.parametrize(("fault", "state"), [("A1", "unknown"), ("A2", "A2"), ("C2", "C2")])
def test_a_faulty_module_does_not_recover_when_its_siblings_lose_a_string_and_regain_it(
    fault, state
):
    plant = running(4)
    fail_in_turn(plant, [fault])
    plant.labels[1:] = ["A1"] * 3
    assert plant.run(100)[0] == state
    plant.labels[1:] = [SOUND] * 3
    assert plant.run(40) == plant.labels and plant.computer.recovered() == [1, 2, 3]


def pass_an_eclipse(plant, labels, twilight=(), in_the_dark=lambda: None):
    """The modules change to `labels` in the dark. `twilight` holds the light of each dim window."""
    for plant.irradiance in (*twilight, 0, 0, 0):
        plant.run()
    plant.labels = list(labels)
    in_the_dark()
    for plant.irradiance in (0, *reversed(twilight), 1200):
        plant.run()
    return plant.run(60)


TWILIGHTS = pytest.mark.parametrize("twilight", [(), range(1100, 0, -50)], ids=["sharp", "slow"])


@TWILIGHTS
@pytest.mark.parametrize("fault", ["A1", "A2", "C1"])
def test_with_no_light_sensor_a_twin_that_fails_alike_in_the_dark_is_no_recovery(fault, twilight):
    plant = running(2, "dead")
    fail_in_turn(plant, [fault])
    assert pass_an_eclipse(plant, [fault, fault], twilight)[0] == fault
    assert not plant.computer.recovered()
    # Once the twin is seen to make more, it is a reference again.
    plant.labels[1] = SOUND
    assert plant.run(20) == plant.labels
    assert_all_recover(plant)


@TWILIGHTS
def test_a_voter_that_fails_in_the_dark_makes_no_siblings_fault_look_milder(twilight):
    plant = running(3, "dead")
    fail_in_turn(plant, ["A1", "A2"])
    assert pass_an_eclipse(plant, ["A1", "A2", "A1"], twilight)[:2] == ["A1", "A2"]
    assert not plant.computer.recovered()


@pytest.mark.parametrize("gap", ["own data", "all data", "disabled"])
@pytest.mark.parametrize("light", [900, 1200, 1350])
def test_a_twin_that_fails_while_a_faulty_module_is_unseen_is_no_recovery(gap, light):
    plant = running(2, "dead")
    fail_in_turn(plant, ["A1"])
    plant.computer.enable(0, gap != "disabled")
    plant.is_lost = [gap != "disabled", gap == "all data"]
    plant.run(10)
    plant.labels[1], plant.irradiance = "A1", light
    plant.run(10)
    plant.is_lost = [False, False]
    plant.computer.enable(0, True)
    assert plant.run(60)[0] != SOUND and not plant.computer.recovered()


def test_a_twin_that_fails_in_the_dark_is_no_recovery_after_the_evidence_is_forgotten():
    plant = running(2, "dead")
    computer = plant.computer
    fail_in_turn(plant, ["A1"])
    states = pass_an_eclipse(
        plant, ["A1", "A1"], in_the_dark=lambda: computer.command(computer.commands.forget(0))
    )
    assert states[0] == "unknown" and not computer.recovered()
    plant.labels = [SOUND] * 2
    computer.command(computer.commands.replace_module(0))
    assert plant.run(20) == plant.labels


@TWILIGHTS
@pytest.mark.parametrize(
    ("before", "light_sensor"),
    [
        (["A1", SOUND], "sound"),
        (["A1", SOUND, SOUND], "dead"),
        (["A1", "A2", SOUND], "dead"),
        (["A3", SOUND], "dead"),
        ([SHORT, SOUND], "dead"),
        ([OPEN, SOUND], "dead"),
    ],
    ids=["a sensor", "two voters", "a witness", "too much light", "a short", "an open module"],
)
def test_a_repair_in_the_dark_is_a_recovery_if_anything_shows_it(before, light_sensor, twilight):
    plant = running(len(before), light_sensor)
    fail_in_turn(plant, before)
    assert pass_an_eclipse(plant, [SOUND, *before[1:]], twilight) == plant.labels
    assert plant.computer.recovered() == [0] and len(before) - 1 not in plant.computer.faulted()


@TWILIGHTS
@pytest.mark.parametrize("fault", ["A1", "C1", SHORT, OPEN])
def test_with_no_light_sensor_a_fault_that_lasts_the_night_spares_the_twin_and_can_end(
    fault, twilight
):
    plant = running(2, "dead")
    fail_in_turn(plant, [fault])
    assert pass_an_eclipse(plant, plant.labels, twilight) == [fault, SOUND]
    assert plant.computer.faulted() == [0]
    assert_all_recover(plant)


def test_a_module_that_was_unread_does_not_recover_in_the_first_window_of_a_further_loss():
    plant = running(3)
    plant.labels = ["A2"] * 3
    plant.run(50)
    plant.labels, plant.is_lost[2] = [SOUND] * 3, True
    assert plant.run(10)[:2] == [SOUND] * 2
    plant.labels, plant.is_lost[2] = ["A1"] * 3, False
    assert plant.run(20) == ["unknown"] * 3 and plant.computer.recovered() == [0, 1]


def test_a_fault_keeps_its_name_until_a_common_loss_that_gathers_is_reported():
    plant = running(3)
    fail_in_turn(plant, [OPEN])
    since, plant.labels[0] = plant.computer.period, SOUND
    plant.run(1)
    plant.labels = ["A2"] * 3
    plant.run(20)
    assert plant.computer.states_of(0, since) == {OPEN, "unknown"}
    assert not plant.computer.recovered()


def test_with_no_light_sensor_even_a_deep_short_shows_that_a_sibling_is_not_repaired():
    plant = running(3, "dead")
    plant.labels = [SHORT] * 3
    assert plant.run(50) == plant.labels
    plant.labels = ["C2", DEEP_SHORT, DEEP_SHORT]
    assert plant.run(50) == plant.labels and not plant.computer.recovered()
    assert_all_recover(plant)


def test_with_no_sensors_a_short_that_was_repaired_in_the_dark_shows_no_false_light():
    plant = running(5, "dead")
    fail_in_turn(plant, [DEEP_SHORT] * 3)
    plant.irradiance, plant.thermistor = 0, "dead"
    plant.run(20)
    plant.irradiance, plant.labels = 900, ["A2", *[SOUND] * 4]
    # The dead thermistor keeps the sound ones from being called healthy.
    assert plant.run(50) == ["A2", *["unknown"] * 4] and plant.computer.faulted() == [0, 1, 2]
    plant.thermistor = "sound"
    assert_all_recover(plant)


def test_with_no_light_sensor_siblings_whose_faults_all_grow_milder_do_not_recover():
    plant = running(3, "dead")
    fail_in_turn(plant, ["A2"] * 3)
    plant.irradiance, plant.labels = 1350, ["A1"] * 3
    assert SOUND not in plant.run(50) and not plant.computer.recovered()


def test_with_no_light_sensor_a_sound_minority_is_not_blamed_at_dawn():
    plant = running(7, "dead")
    plant.irradiance, plant.labels[2:] = 0, ["A1"] * 5
    plant.run(3)
    plant.irradiance = 900
    assert plant.run(20) == plant.labels and plant.computer.faulted() == [2, 3, 4, 5, 6]


def test_a_window_that_shows_a_fault_does_not_end_one():
    plant = running(7)
    plant.labels = ["C2"] * 7
    plant.run(50)
    plant.labels[3], plant.is_lost[:2] = SOUND, [True] * 2
    plant.run(3)
    # For one window the only sound module is no voter, so the others look sound beside each other.
    plant.labels, plant.is_lost = ["A2", "A2", SOUND, *["A2"] * 4], [False] * 7
    assert plant.run(20) == plant.labels and plant.computer.recovered() == [2, 3]


@pytest.mark.parametrize("celsius", [-10, 50, 60, 70])
@pytest.mark.parametrize("modules", [2, 4])
def test_a_shorted_sibling_does_not_get_the_others_blamed_when_the_thermistor_dies(
    modules, celsius
):
    plant = PanelPlant([1] * modules, "dead")
    plant.irradiance, plant.temperature = 1300, celsius
    plant.run(60)
    fail_in_turn(plant, [SHORT])
    plant.thermistor = "dead"
    assert plant.run(60) == [SHORT] + ["unknown"] * (modules - 1)
    assert plant.computer.faulted() == [0]

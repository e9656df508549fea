"""Upsets, bad ticks and ill-timed commands lose neither a fault nor its report."""

import numpy as np
import pytest

from stefdi.core.loaded import loaded_of
from tests.flight.rig import crc_of, released_panel, sealed, shipped
from tests.health.computer import EVENT_BURST, EVENT_INTERVAL, PASSIVE
from tests.health.panel_plant import OPEN, SOUND, PanelPlant
from tests.health.row_plants import BUS, LONE, RAIL, RowPlant, cell_names, forecaster

LINE_BYTES = 32
CLASSES_AT, CONFIRMED_AT = 8, 65  # in a saved state; the second is its first module's


def region(computer, name):
    """The bytes of one part of the task's memory."""
    ffi = computer.rig.ffi
    start = ffi.offsetof("stefdi_task_state", name)
    size = ffi.sizeof("stefdi_sampler" if name == "sampler" else "stefdi_memory")
    return computer.rig.memory("state")[start : start + size]


def panel_with_a_fault():
    plant = PanelPlant([0, 0])
    plant.labels[1] = OPEN
    assert plant.run(20) == [SOUND, OPEN]
    return plant


def survives(plant):
    """Whether the next period finds the states and the settings as they were."""
    before = plant.computer.confirmed
    plant.run()
    return plant.computer.confirmed == before and not plant.computer.housekeeping()["passive"]


def assert_recovers(plant):
    plant.labels[1] = SOUND
    assert plant.run(20) == [SOUND, SOUND] and plant.computer.recovered() == [1]


@pytest.mark.parametrize("copy", ["live", "backup"])
def test_an_inverted_line_in_one_copy_of_the_memory_is_repaired_from_the_other(copy):
    plant = panel_with_a_fault()
    memory = region(plant.computer, copy)
    for start in range(0, len(memory), 4):
        memory[start : start + LINE_BYTES] ^= 0xFF
        assert survives(plant), start
    assert_recovers(plant)


@pytest.mark.parametrize("copy", [0, 1])
def test_an_inverted_line_in_one_copy_of_the_watchpoints_is_repaired_from_the_other(copy):
    plant = RowPlant(LONE)
    plant.offsets[BUS] = -8
    plant.run(50)
    memory = plant.computer.rig.memory("watchpoints").reshape(2, -1)[copy]
    for start in range(0, len(memory), 4):
        memory[start : start + LINE_BYTES] ^= 0xFF
        assert survives(plant), start
    assert plant.recovers()


def test_two_flips_in_the_same_word_one_in_each_copy_are_repaired():
    plant = panel_with_a_fault()
    live, backup = (region(plant.computer, copy).view("u4") for copy in ("live", "backup"))
    for word in range(len(live)):
        live[word] ^= 1 << word % 32
        backup[word] ^= 1 << (word + 1 + word // 32 % 31) % 32
        assert survives(plant), word
    assert_recovers(plant)


def test_no_flip_in_the_sampler_keeps_a_monitor_from_its_rows():
    plant = RowPlant(LONE)
    plant.run(50)
    words = region(plant.computer, "sampler").view("u4")
    for word, bit in np.ndindex(len(words), 32):
        words[word] ^= 1 << bit
        assert all(plant.computer.take_row(row) for row in plant.counts(2)), (word, bit)
    plant.offsets[BUS] = -8
    assert plant.run(5) == {BUS: "red low"} and plant.recovers()


@pytest.mark.parametrize("bits", [(20, 20), (12, 20), (30, 30)])
def test_two_bad_ticks_in_a_row_leave_the_time_right(bits):
    plant, undisturbed = RowPlant(LONE), RowPlant(LONE)
    # The counter is small once it has wrapped, so a flip of a high bit is a tick far ahead.
    plant.run(800)
    for bit, row in zip(bits, plant.counts(2), strict=True):
        plant.computer.take_row(row, tick_error=1 << bit)
    for row in plant.counts(50):
        plant.computer.take_row(row)
    undisturbed.run(852)
    found, right = (each.computer.housekeeping() for each in (plant, undisturbed))
    assert (found["window"], found["time"]) == (right["window"], right["time"])


def test_a_stuck_bit_in_the_backup_of_passive_mode_does_not_hold_the_hooks():
    """A test cannot make a bit stick. So module 0 flaps, and its hook sets the bit again in every
    period, after the task has rewritten the backup and before it turns to module 1."""
    plant = RowPlant(LONE, modules=2)
    computer, backup = plant.computer, region(plant.computer, "backup")
    before = backup.copy()
    computer.rig.set(PASSIVE, 1)
    (passive_byte,) = np.flatnonzero(backup != before)
    computer.rig.set(PASSIVE, 0)
    computer.command(
        computer.commands.set_limits(computer.model, BUS, red=(22, None), persistence=1, module=0)
    )

    def stick(*_):
        backup[passive_byte] |= 1

    hook = computer.rig.ffi.callback("void(void *, uint32_t, uint32_t, uint32_t)", stick)
    computer.rig.task.on_alarm = hook

    (sound,) = plant.counts(1)

    def run(rows, offset):
        for _ in range(rows):
            plant.offsets[BUS] = offset
            (second,) = plant.counts(1)
            computer.take_row([sound[0] * (computer.period % 2), *sound[1:], *second])

    run(50, 0)
    run(50, -8)
    assert 1 in computer.faulted()
    run(300, 0)
    assert computer.recovered().count(1) == 1


@pytest.mark.parametrize("restart", ["upload", "forget"])
def test_an_alarm_that_the_cap_is_holding_outlasts_a_command(restart):
    plant = RowPlant(LONE)
    computer = plant.computer
    computer.set({EVENT_BURST: 1, EVENT_INTERVAL: 200})
    plant.run(5)
    plant.offsets[RAIL] = -2
    plant.run(3)
    assert plant.recovers(150) and plant.told(RAIL) == []
    if restart == "upload":
        computer.upload(plant.new_version())
    else:
        computer.command(computer.commands.forget(0))
    plant.run(1200)
    assert plant.told(RAIL) == [("alarm", "low"), ("alarm", "healthy")]


@pytest.mark.parametrize("way_back", ["upset", "roll_back"])
def test_groups_that_are_set_under_an_upload_leave_the_boot_model_fit_to_run(way_back):
    # The boot model has room for lone modules only, and the upload needs no more for siblings.
    plant = PanelPlant([0, 0], work_words=loaded_of(shipped("panel")).engine.work_words)
    computer = plant.computer
    computer.upload(released_panel())
    for module in (0, 1):
        computer.try_command(computer.commands.set_group(module, 1))
    if way_back == "upset":
        slots = computer.rig.memory("slots")
        slots[[300, len(slots) // 3 + 400]] ^= 1
    else:
        computer.command(computer.commands.roll_back())
    plant.labels[1] = OPEN
    assert plant.run(20) == [SOUND, OPEN]
    assert computer.housekeeping()["model_crc"] == crc_of(shipped("panel"))
    assert_recovers(plant)


@pytest.mark.parametrize("byte", [1, 14])
def test_whatever_state_a_forecaster_has_taken_up_it_can_restore_its_own_next_save(byte):
    plant = RowPlant(cell_names(4), forecaster)
    plant.run(50)
    plant.offsets = dict.fromkeys(plant.cells, -0.6) | {"V_2": -0.72}
    assert set(plant.run(50)) == {"V_2", "pack"}
    rig, row = plant.computer.rig, plant.counts(1)[0]
    saved = rig.save()
    for at in range(len(saved) - 4):
        changed = saved[:at] + bytes([byte]) + saved[at + 1 :]
        if rig.restore(sealed(changed)) == 0:
            rig.lib.stefdi_task_sample(rig.task, rig.tick, row, rig.ffi.NULL)
            rig.tick += 1
            assert rig.lib.stefdi_task_step(rig.task) and rig.restore(rig.save()) == 0, at


def test_a_saved_state_that_the_running_model_has_no_class_for_becomes_unknown():
    plant = RowPlant(cell_names(4), forecaster)
    plant.run(50)
    rig = plant.computer.rig
    saved = bytearray(rig.save())
    saved[CLASSES_AT], saved[CONFIRMED_AT] = 60, 50
    assert rig.restore(sealed(saved)) == 0
    assert rig.save()[CONFIRMED_AT] == rig.lib.STEFDI_UNKNOWN and rig.restore(rig.save()) == 0

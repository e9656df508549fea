"""The task under the rarer troubles: damage while it judges, no model, and a tight cap."""

import ctypes
import mmap
import os

import numpy as np
import pytest

from stefdi.core.engine import MAX_COUNT, MID_COUNT, MISSING
from tests.batteries import pack_model
from tests.flight.rig import Rig, crc_of
from tests.flight.toy import SETTLED, ToyRig, confirmed, toy
from tests.health.row_plants import RowPlant, cell_names, forecaster
from tests.proofs.conditions.core import NULL, ffi, lib, lone_monitor, opened, sample, with_sections
from tests.proofs.conditions.test_task_limits import activation

CROSSING = 1  # its place among the features of a forecaster's watch
REPAIRED_STATE, REPAIRED_BACKUP, REPAIRED_MODEL, FELL_BACK, LOST_STATE, LOST_MODEL = (
    1,
    2,
    4,
    16,
    32,
    64,
)
EVENT_UPSET = 5


def repairs(rig):
    """The bits of all events of SEUs so far."""
    events = [each for each in rig.sent if each[7] == 5 and each[21] == EVENT_UPSET]
    return int(np.bitwise_or.reduce([0, *(int.from_bytes(each[-6:-2]) for each in events)]))


def row(rig, counts):
    counts = np.resize(counts, rig.task.modules * rig.task.channels).tolist()
    assert lib.stefdi_task_sample(rig.task, rig.tick % 2**32, counts, NULL) and rig.step()
    rig.tick += 1


def write_while_judging(rig, address):
    """With the scratch moved there, judging does the damage: after the checks that come first."""
    rig.task.work = ffi.cast("int32_t *", address)


@pytest.mark.parametrize(
    ("where", "repair", "diagnosis"),
    [("live", REPAIRED_STATE, 253), ("backup", REPAIRED_BACKUP, 1), ("model", REPAIRED_MODEL, 253)],
)
def test_damage_while_a_window_is_judged_voids_it_unless_only_the_backup_was_hit(
    where, repair, diagnosis
):
    rig = ToyRig(slot_bytes=999)
    rig.run([1, 0], SETTLED)
    if where == "model":
        write_while_judging(rig, rig.task.slots + (rig.task.boot_model_size - 1) // 4)
    else:
        write_while_judging(rig, getattr(rig.task.state, where).settings.trims + 8)
    rig.run([1, 0])
    assert (repairs(rig), rig.status(0).diagnosis) == (repair, diagnosis)
    rig.task.work = rig.fields["work"]
    assert confirmed(rig.run([1, 0])) == ["open", "healthy"]


def test_a_monitors_watchpoints_go_back_too():
    rig = Rig(lone_monitor(1), modules=1)
    row(rig, 17000)
    write_while_judging(rig, rig.task.state.live.settings.trims + 8)
    row(rig, 17001)
    assert (repairs(rig), rig.task.watchpoints[0].last) == (REPAIRED_STATE, 17000)


def damage_past_repair(rig, words=(0, 1)):
    """The guard mends one word that is bad in both copies, but no more."""
    for copy in ("live", "backup"):
        first = ffi.offsetof("stefdi_task_state", copy, "days") // 4
        rig.memory("state").view("u4")[np.add(first, words)] ^= 1


@pytest.mark.parametrize(
    "words", [(0, 1), (0, 4, 8)], ids=["in no one column", "as if in one word of no row"]
)
def test_a_monitor_whose_memory_is_lost_starts_anew(words):
    rig = Rig(lone_monitor(1))
    damage_past_repair(rig, words)
    row(rig, 17000)
    assert (repairs(rig), rig.get(lib.STEFDI_PASSIVE)) == (LOST_STATE, 1)


@pytest.mark.parametrize("model", [toy(), sample("men-td"), lone_monitor(1)])
def test_a_period_that_the_core_refuses_is_invalid(model):
    rig = Rig(model)
    rig.task.work_words = 0
    counts = [17000] * 99
    while not lib.stefdi_task_sample(rig.task, rig.tick % 2**32, counts, counts):
        rig.tick += 1
    assert rig.step() and rig.status(0).diagnosis == lib.STEFDI_INVALID


def test_with_no_model_left_the_task_says_so_and_keeps_its_settings():
    rig = ToyRig()
    whole = rig.save()
    rig.set(lib.STEFDI_STALE_AFTER, 9)
    rig.memory("slots")[:] = 0
    rig.memory("boot_model")[50] ^= 1
    rig.run([0, 0])
    assert repairs(rig) == LOST_MODEL
    assert rig.command(rig.commands.self_test()) and rig.command(rig.commands.roll_back())
    assert lib.stefdi_task_set(rig.task, lib.STEFDI_GROUP, 1) == lib.STEFDI_BAD_ARGUMENT
    healed = ToyRig()
    assert healed.restore(rig.save()) == lib.STEFDI_OK and healed.get(lib.STEFDI_STALE_AFTER) == 9
    assert rig.restore(whole) == lib.STEFDI_OK and rig.get(lib.STEFDI_STALE_AFTER) == 4
    damage_past_repair(rig)
    rig.run([0, 0])
    assert repairs(rig) == LOST_MODEL | LOST_STATE


@pytest.mark.parametrize("place", [50, -1])
def test_a_self_test_finds_damage_to_a_model_in_flash(place):
    rig = ToyRig(slot_bytes=0)
    rig.memory("boot_model")[place] ^= 1
    assert rig.command(rig.commands.self_test())
    rig.run([0, 0])
    assert repairs(rig) == LOST_MODEL


@pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="needs Linux")
@pytest.mark.parametrize("is_upload", [True, False])
def test_if_the_slots_lose_an_address_line_the_boot_model_runs_from_flash(is_upload):
    page, other = mmap.PAGESIZE, toy(is_tagged=False)
    source, rig = ToyRig(slot_bytes=page), ToyRig(slot_bytes=page)
    as_booted = source.save()
    assert activation(source, other) == lib.STEFDI_OK
    assert is_upload or rig.restore(source.save()) == lib.STEFDI_OK

    with os.fdopen(os.memfd_create("slots"), "w+b", buffering=0) as file:
        file.write(rig.memory("slots").tobytes())
        slots = ffi.from_buffer("uint32_t[]", mmap.mmap(file.fileno(), 3 * page))
        spare = ctypes.c_void_p(int(ffi.cast("uintptr_t", slots)) + 2 * page)
        shared_and_fixed, read_and_write = mmap.MAP_SHARED | 0x10, mmap.PROT_READ | mmap.PROT_WRITE
        size, offset = ctypes.c_size_t(page), ctypes.c_long(0)
        ctypes.CDLL(None).mmap(spare, size, read_and_write, shared_and_fixed, file.fileno(), offset)
    rig.task.slots = slots  # the spare slot is now the running one again
    assert (rig.restore(source.save() if is_upload else as_booted) == lib.STEFDI_OK) != is_upload
    assert rig.task.state.live.settings.model.bytes == rig.task.boot_model
    report = rig.run([1, 0], SETTLED)
    assert (report["model_crc"], confirmed(report)) == (crc_of(toy()), ["open", "healthy"])


@pytest.mark.parametrize("burst", [0, 1])
def test_every_module_is_told_stale_and_blind_whatever_the_cap(burst):
    rig = ToyRig(modules=3)
    rig.set(lib.STEFDI_EVENT_BURST, burst)
    rig.set(lib.STEFDI_MISSING_AFTER, 4)
    rig.set(lib.STEFDI_HOUSEKEEPING_INTERVAL, 0)
    rig.set(lib.STEFDI_TRENDS_INTERVAL, 0)
    rig.run([0] * 3, 300, skip=range(7))
    events = [(each["event"], each["module"]) for each in rig.packets("event")[1:]]
    assert len(events) == len(set(events)) == 3 * 3 and rig.status(2).is_stale


@pytest.mark.parametrize("event", ["withdrawn", "resynchronised"])
def test_an_event_that_finds_the_cap_spent_waits_its_turn(event):
    rig = ToyRig()
    rig.run([1, 1], SETTLED)
    rig.set(lib.STEFDI_EVENT_BURST, 1)
    rig.set(lib.STEFDI_EVENT_INTERVAL, 30)
    rig.set(lib.STEFDI_MISSING_AFTER, 1000)  # A module that became unknown would say that instead.
    for module in (0, 1):
        assert rig.command(rig.commands.replace_module(module)) is None
    rig.run([0, 0], skip=range(7))
    rig.tick -= 800 * (event == "resynchronised")
    rig.run([0, 0], 4, skip=range(1, 7) if event == "withdrawn" else ())
    held = len(rig.events(event))
    rig.run([0, 0], 300, skip=range(1, 7))
    assert len(rig.events(event)) == held + 1


def limited(modules=1):
    rig = Rig(lone_monitor(1), modules=modules)
    for module in range(modules):
        assert lib.stefdi_task_set_limits(rig.task, module, 0, [[0, 0, 16390, 16400, 1]]) == 0
    return rig


def test_of_the_alarms_that_the_cap_held_back_the_most_severe_is_told():
    rig = limited()
    rig.set(lib.STEFDI_EVENT_BURST, 1)
    rig.set(lib.STEFDI_EVENT_INTERVAL, 40)
    for count in [16384] * 5 + [16410] * 5 + [16395] * 60:
        row(rig, count)
    called = [alarm for *_, alarm in rig.alarms]
    assert called[-1] < max(called) == lib.STEFDI_ALARM_RED_HIGH
    assert rig.model.classes[max(called)] in [each["reason"] for each in rig.events("alarm")]


def test_on_alarm_is_called_only_while_active_and_if_both_copies_owe_it():
    rig = limited(modules=2)
    rig.set(lib.STEFDI_PASSIVE, 1)
    row(rig, [16410, 16384])
    assert rig.alarms == []
    rig.set(lib.STEFDI_PASSIVE, 0)

    def upset(_module):
        getattr(rig.task.state.live, "as").monitor.notices[2].alarm = 3

    rig.in_hook = upset
    row(rig, [16410, 16384])
    assert rig.alarms == [(0, 0, lib.STEFDI_ALARM_RED_HIGH)] and rig.faults


def test_an_alarm_ends_although_the_next_is_on_its_way():
    rig = Rig(lone_monitor(1), modules=1)
    assert lib.stefdi_task_set_limits(rig.task, 0, 0, [[0, 0, 16500, MAX_COUNT, 100]]) == 0
    for count in [MISSING] * 40 + [16890, 16896, 16902] * 12:
        row(rig, count)
    assert [alarm for *_, alarm in rig.alarms] == [lib.STEFDI_ALARM_NO_READING, 0]
    assert rig.task.watchpoints[0].yellow.count > 0


@pytest.mark.parametrize("model", [sample("men-td"), lone_monitor(1)])
def test_with_no_model_left_no_row_is_judged(model):
    rig = Rig(model, modules=1)
    rig.memory("slots")[:] = 0
    rig.memory("boot_model")[-9] ^= 1
    for _ in range(3):
        row(rig, 17000)
    assert (repairs(rig), rig.status(0).confirmed) == (LOST_MODEL, lib.STEFDI_UNKNOWN)


def test_a_disabled_sibling_is_not_judged():
    rig = Rig(modules=3)
    for module in range(3):
        rig.set(lib.STEFDI_GROUP + module, 1)
    rig.set(lib.STEFDI_ENABLED + 1, 0)
    rig.fly(["N", "B2", "N"], 4)
    healthy = rig.model.classes.index("N")
    assert [rig.status(each).confirmed for each in range(3)] == [healthy, lib.STEFDI_NONE, healthy]


def test_a_clock_that_steps_back_before_the_task_runs_is_no_delay():
    rig = ToyRig()
    rig.feed([0, 0])
    rig.tick -= 800
    for _ in range(10):
        rig.put([MAX_COUNT] * 2)
    assert rig.step() and rig.packets("housekeeping")[-1]["worst_delay"] == 0


@pytest.mark.parametrize("modules", [2, 8])
def test_the_rest_of_a_window_with_a_long_gap_is_passed_over(modules):
    rig = Rig(modules=modules)
    rig.fly(["N"] * modules, skip=range(1, 300))
    assert rig.status(0).diagnosis == lib.STEFDI_INVALID


def test_a_forecaster_of_one_channel_warns_of_its_limit_in_the_task_and_outside_it():
    plant = RowPlant(cell_names(1), forecaster)
    plant.watches = plant.cells
    assert not plant.run(100)
    plant.offsets["V_1"] = -0.6
    alarms = plant.run(50)
    model, evidence = opened(plant.computer.model), ffi.new("stefdi_evidence *")
    work, result = ffi.new("int32_t[]", model.work_words), ffi.new("stefdi_result *")
    lib.stefdi_evidence_reset(evidence)
    for _ in range(20):
        window = [count for (count,) in plant.counts(model.window)]
        assert lib.stefdi_diagnose(model, window, NULL, work, len(work), result) == lib.STEFDI_OK
        assert lib.stefdi_warning_update(evidence, model, work) == lib.STEFDI_OK
    assert evidence.confirmed == lib.STEFDI_LOW
    assert alarms == {"V_1": plant.computer.model.classes[evidence.confirmed]}


@pytest.mark.parametrize(
    ("is_split", "steps", "is_blamed"), [(True, 2, False), (True, 0, True), (False, 2, True)]
)
def test_no_cell_is_blamed_for_a_forecast_that_overshoots_as_a_split_closes(
    is_split, steps, is_blamed
):
    model = opened(with_sections(pack_model(), pack_means=None))  # Its means would excuse the cell.
    watches, window = lib.stefdi_forecast_watches(model), [MID_COUNT] * model.window
    work, result = ffi.new("int32_t[]", model.work_words), ffi.new("stefdi_result *")
    samples, alarms = window * model.channels, ffi.new("stefdi_alarm[]", watches)
    assert lib.stefdi_diagnose(model, samples, NULL, work, len(work), result) == lib.STEFDI_OK
    alarms[watches - 1] = is_split, lib.STEFDI_BELOW_PACK, is_split
    work[CROSSING] = 256 * lib.STEFDI_BELOW_PACK + lib.STEFDI_NOT_NOW - steps
    lib.stefdi_warnings_step(alarms, model, work)
    assert (alarms[0].count != 0) == is_blamed

"""What the flight software and the ground hear, and when."""

import pytest

from tests.flight.toy import SETTLED, ToyRig

PASSIVE, BURST = 1, 6


def test_a_reset_in_one_modules_hook_leaves_the_next_one_owed():
    rig, saved = ToyRig(modules=3), []
    rig.in_hook = lambda module: saved.append(rig.save())
    rig.run([1, 2, 1], SETTLED)
    for called, state in enumerate(saved, 1):
        after = ToyRig(modules=3)
        assert after.restore(state) == 0
        after.run([1, 2, 1], 2)
        assert after.faults == rig.faults[called:] and len(rig.faults) == 3


def test_going_passive_in_a_hook_holds_back_the_next():
    rig = ToyRig()
    rig.in_hook = lambda module: rig.set(PASSIVE, 1)
    assert rig.run([1, 2], SETTLED + 2)["upsets"] == 0 and rig.faults == [(0, "open")]
    rig.set(PASSIVE, 0)
    rig.run([1, 2])
    assert rig.faults == [(0, "open"), (1, "short")]


def test_a_module_that_a_hook_disables_gets_no_call():
    rig = ToyRig()
    rig.in_hook = lambda module: rig.set(257, 0)
    rig.run([1, 2], SETTLED + 2)
    assert rig.faults == [(0, "open")]


@pytest.mark.parametrize("bits", [2, 3], ids=["to settled", "to faulty"])
def test_an_upset_during_a_hook_calls_no_other_falsely(bits):
    rig = ToyRig()
    at = rig.ffi.offsetof("stefdi_task_state", "live", "modules", 1, "health")

    def flip(module):
        rig.memory("state")[at : at + 2] ^= bits  # its state, and the fault that it names

    rig.in_hook = flip
    assert rig.run([1, 0], SETTLED + 1)["upsets"] == 1 and rig.faults == [(0, "open")]


def test_an_upset_during_a_hook_in_the_byte_that_the_next_one_changes_loses_nothing():
    rig = ToyRig()
    at = rig.ffi.offsetof("stefdi_task_state", "live", "modules", 1, "is_faulted")

    def flip(module):
        rig.memory("state")[at] ^= 4 * (module == 0)

    rig.in_hook = flip
    report = rig.run([1, 2], SETTLED + 1)
    assert (report["upsets"], report["passive"], len(rig.faults)) == (1, 0, 2)


def test_recovery_is_called_once_and_only_after_a_fault_that_was():
    rig = ToyRig()
    for classes in ([0, 0], [1, 0], [2, 0], [0, 0], [1, 0]):
        rig.run(classes, SETTLED)
    rig.command(rig.commands.forget(0))
    rig.set(PASSIVE, 1)
    rig.run([0, 1], SETTLED)
    rig.run([0, 0], SETTLED)
    assert [state for _, state in rig.faults] == ["open", "short", "recovered", "open"]
    rig.set(PASSIVE, 0)
    rig.run([0, 0], 2)
    assert rig.faults[4:] == [(0, "recovered")]


@pytest.mark.parametrize("burst", [1, 8])
def test_neither_a_stuck_bit_nor_flapping_modules_starve_an_event(burst):
    rig = ToyRig(modules=8)
    rig.set(BURST, burst)
    for period in range(600):
        rig.memory("slots")[40] ^= 1
        rig.feed([period // SETTLED % 2] * 7 + [2 * (period >= 300)])
        rig.step()
    told = [each["window"] for each in rig.events("confirmed") if each["confirmed"] == "short"]
    assert len(told) == 1 and told[0] <= 300 + SETTLED + 2 * 9
    assert 3 <= len(rig.events("upset")) <= 12 and rig.packets()[-1]["upsets"] == 600

"""Saved states whose evidence is of another kind, size or version than the task's own."""

import struct

import pytest

from tests.flight.rig import FORMATS, Rig
from tests.flight.toy import SETTLED, ToyRig, confirmed
from tests.proofs.conditions.core import NULL, lib, lone_monitor, patched, sample
from tests.proofs.conditions.test_task_limits import sealed

AT_CLASSES, AT_EVIDENCE_BYTES = 8, 40
FIRST_HEADER_BYTES, HEADER_BYTES, CRC_BYTES = 28, 64, 4
FORECASTERS_STATE = (FORMATS / "v1-men-td.state").read_bytes()
V1_SETTINGS_BYTES = 4 + 2 * 5  # in that state, what comes before a module's evidence


def resized(saved, header_bytes, kept, size):
    """Each of two modules keeps that many bytes, and has `size` of zeros for its evidence."""
    parts = saved[header_bytes:-CRC_BYTES]
    modules = (parts[at : at + kept] + bytes(size) for at in (0, len(parts) // 2))
    return sealed(saved[:header_bytes] + b"".join(modules) + bytes(CRC_BYTES))


def with_a_fault():
    rig = ToyRig()
    rig.run([1, 0], SETTLED)
    return rig.save()


def warnings_of(rig, module):
    watches = range(rig.task.state.live.settings.watches)
    return [lib.stefdi_task_warning(rig.task, module, watch) for watch in watches]


@pytest.mark.parametrize("size", [0, 3000])
def test_a_fault_stays_on_record_whatever_the_size_of_its_saved_evidence(size):
    saved = patched(with_a_fault(), AT_EVIDENCE_BYTES, struct.pack(">I", size))
    rig = ToyRig()
    assert rig.restore(resized(saved, HEADER_BYTES, 16, size)) == lib.STEFDI_OK
    report = rig.run([0, 0], SETTLED)
    assert (confirmed(report), report["upsets"]) == (["healthy"] * 2, 0)
    assert rig.faults == [(0, "recovered")]


@pytest.mark.parametrize("saved", [with_a_fault(), (FORMATS / "v1.state").read_bytes()])
def test_a_classifiers_evidence_is_no_alarm_of_a_monitors(saved):
    rig = Rig(lone_monitor(1))
    assert rig.restore(saved) == lib.STEFDI_OK
    assert warnings_of(rig, 0) == warnings_of(rig, 1) == [lib.STEFDI_ALARM_NONE]


def test_a_released_state_gives_a_forecaster_warnings_only_if_it_is_a_forecasters():
    own, other = Rig(sample("men-td")), Rig(sample("men-td"))
    of_six_classes = patched(FORECASTERS_STATE, AT_CLASSES, 6)
    of_six_classes = resized(of_six_classes, FIRST_HEADER_BYTES, V1_SETTINGS_BYTES, 7 * 3)
    assert own.restore(FORECASTERS_STATE) == other.restore(of_six_classes) == lib.STEFDI_OK
    assert any(warnings_of(own, 1)) and not any(warnings_of(other, 1))


def test_a_released_warning_whose_event_had_yet_to_go_is_reported():
    # The second module's third watch has the warning, in the second of 65 entries of three bytes.
    state_at, is_news = len(FORECASTERS_STATE) - CRC_BYTES - 64 * 3 + 2, 8
    told = []
    for news in (0, is_news):
        rig, state = Rig(sample("men-td")), FORECASTERS_STATE[state_at] | news
        saved = sealed(patched(FORECASTERS_STATE, state_at, state))
        assert rig.restore(saved) == lib.STEFDI_OK
        assert lib.stefdi_task_sample(rig.task, rig.tick, NULL, NULL) and rig.step()
        told.append([(each["module"], each["limit"]) for each in rig.events("warning")])
    assert told == [[], [(1, "below the pack")]]


@pytest.mark.parametrize("passed_to_hook", [lib.STEFDI_NONE, lib.STEFDI_BELOW_PACK])
def test_a_row_with_no_reading_confirms_no_module_that_a_released_state_had_not(passed_to_hook):
    confirmed_reported_and_passed = bytes([lib.STEFDI_NONE, lib.STEFDI_NONE, passed_to_hook])
    saved = patched(FORECASTERS_STATE, FIRST_HEADER_BYTES + 1, confirmed_reported_and_passed)
    rig = Rig(sample("men-td"))
    rig.task.on_recovery = rig.on_recovery
    assert rig.restore(sealed(saved)) == lib.STEFDI_OK
    assert lib.stefdi_task_sample(rig.task, rig.tick, NULL, NULL) and rig.step()
    assert (rig.status(0).confirmed, rig.faults) == (lib.STEFDI_NONE, [])


def test_an_alarm_whose_end_the_release_had_yet_to_report_ends_and_is_not_withdrawn():
    saved, model = (FORMATS / "v2-red-limit.state").read_bytes(), sample("monitor")
    (evidence_bytes,) = struct.unpack_from(">I", saved, AT_EVIDENCE_BYTES)
    reported_of_second_watch = len(saved) - CRC_BYTES - evidence_bytes + 4 + 2
    rig = Rig(model, modules=1)
    saved = sealed(patched(saved, reported_of_second_watch, lib.STEFDI_ALARM_HIGH))
    assert rig.restore(saved) == lib.STEFDI_OK
    assert lib.stefdi_task_sample(rig.task, rig.tick, NULL, NULL) and rig.step()
    assert [(each["watch"], each["reason"]) for each in rig.events("alarm")] == [
        ("cell 1", "healthy")
    ]
    assert not rig.events("withdrawn")

"""Each argument that a header says is refused, alone among good ones."""

import pytest

from tests.flight.rig import shipped
from tests.flight.toy import ToyRig
from tests.proofs.conditions.core import NULL, ffi, lib, opened, sample

OK, BAD = lib.STEFDI_OK, lib.STEFDI_BAD_ARGUMENT
CLOSED = ffi.new("stefdi_model *")
PANEL, NETWORK = opened(shipped("panel")), opened(sample("panel"))
UNCONDITIONAL, FORECASTER = opened(sample("ac")), opened(sample("men-td"))
COUNTS, WORK = ffi.new("int16_t[]", [17000] * 9000), ffi.new("int32_t[]", 9000)


def new(name):
    return ffi.new(f"stefdi_{name} *")


def check(function, good, wrong, refusal=BAD):
    """`wrong` gives the values to try at each place."""
    assert function(*good) != refusal
    for place, values in wrong.items():
        for value in values:
            assert function(*good[:place], value, *good[place + 1 :]) == refusal, (place, value)


def nulls(*places):
    return {place: [NULL] for place in places}


def test_the_features():
    energy = ffi.new("uint32_t[]", 64)
    good = COUNTS, 64, 0, 8, energy, ffi.new("int32_t *")
    far = lib.STEFDI_MAX_OFFSET + 1
    check(lib.stefdi_segment_energy, good, {**nulls(0, 4, 5), 2: [-far, far]})
    segments = [lib.STEFDI_MIN_SEGMENTS - 1, lib.STEFDI_MAX_SEGMENTS + 1]
    good = energy, 8, 0, new("ste_prony")
    check(lib.stefdi_prony_features, good, {**nulls(0, 3), 1: segments, 2: [-1, 33]})


def test_opening_and_diagnosing():
    data = bytes(sample("panel"))
    check(lib.stefdi_model_open, (new("model"), data, len(data)), nulls(0, 1))
    good = PANEL, COUNTS, COUNTS, WORK, len(WORK), new("result")
    check(lib.stefdi_diagnose, good, {**nulls(1, 2, 3, 5), 0: [NULL, CLOSED], 4: [1]})
    assert lib.stefdi_diagnose(UNCONDITIONAL, COUNTS, NULL, *good[3:]) == OK


def test_the_evidence():
    good = new("evidence"), NETWORK, new("result")
    check(lib.stefdi_evidence_update, good, {**nulls(0, 2), 1: [NULL, CLOSED, FORECASTER]})


def test_a_forecast():
    good = new("evidence"), FORECASTER, WORK
    check(lib.stefdi_warning_update, good, {**nulls(0, 2), 1: [NULL, CLOSED, PANEL]})
    wrong = {0: [NULL, CLOSED], 1: [NULL], 3: [lib.stefdi_forecast_horizon(FORECASTER) + 1]}
    work = ffi.new("int32_t[]", len(WORK))
    check(lib.stefdi_forecast_at, (FORECASTER, work, 0, 0), wrong, lib.STEFDI_NO_FORECAST)


def test_what_returns_nothing_does_nothing_with_null():
    for reset in (lib.stefdi_evidence_reset, lib.stefdi_tracker_reset, lib.stefdi_group_reset):
        reset(NULL)
    lib.stefdi_usual_timeouts(NULL, 500)
    lib.stefdi_barrier()
    timeouts = new("timeouts")
    lib.stefdi_usual_timeouts(timeouts, 0)
    assert (timeouts.dark, timeouts.missing) == (75 * 60 * 2, 30 * 2)


@pytest.mark.parametrize("count", [1, 2])
def test_a_group(count):
    kept = {"evidence": new("evidence"), "tracker": new("tracker")}
    whole = {"samples": COUNTS, "conditions": COUNTS, **kept}

    def members(**last):
        return ffi.new("stefdi_member[]", [whole] * (count - 1) + [whole | last])

    words = lib.stefdi_group_work_words(PANEL, count)
    good = PANEL, NULL, new("group"), members(), count, WORK, words, new("result")
    incomplete = [members(**{name: NULL}) for name in ("evidence", "tracker", "conditions")]
    wrong = {0: [NULL, CLOSED, FORECASTER], 3: [NULL, *incomplete], 4: [0, 65], 6: [1, words - 1]}
    check(lib.stefdi_group_step, good, wrong | nulls(5, 7) | (nulls(2) if count > 1 else {}))
    lost, blind = members(samples=NULL, conditions=NULL), members(conditions=NULL)
    assert lib.stefdi_group_step(*good[:3], lost, *good[4:]) == OK
    assert lost[count - 1].verdict.diagnosis == lib.STEFDI_INVALID
    assert lib.stefdi_group_step(UNCONDITIONAL, NULL, NULL, blind, count, WORK, 9000, good[7]) == OK
    assert lib.stefdi_group_step(FORECASTER, *good[1:6], 9000, good[7]) == BAD
    check(lib.stefdi_group_work_words, (PANEL, count), {0: [NULL, CLOSED]}, 0)


def test_the_task():
    rig = ToyRig()
    task, value, saved = rig.task, ffi.new("uint32_t *"), rig.save()
    assert lib.stefdi_task_init(NULL, 0) == BAD
    check(lib.stefdi_task_set, (task, lib.STEFDI_PASSIVE, 1), {1: [99], 2: [2]})
    check(lib.stefdi_task_get, (task, lib.STEFDI_PASSIVE, value), {1: [99], 2: [NULL]})
    check(lib.stefdi_task_module, (task, 1, new("module_status")), {1: [2], 2: [NULL]})
    check(lib.stefdi_task_restore, (task, saved, len(saved)), nulls(1))
    assert lib.stefdi_task_warning(task, 2, 0) == 0
    assert not lib.stefdi_task_command(task, NULL, 13)
    assert rig.packets("not_")[-1]["failure"] == "wrong length"
    task.send, sent = NULL, len(rig.sent)
    assert rig.command(rig.commands.ping()) is None and len(rig.sent) == sent


def test_the_banks():
    rig, size = ToyRig(), 1000
    first, second, record = (ffi.new("uint8_t[]", size) for _ in range(3))
    fields = [([first, second], size), ([NULL, second], size), ([first, NULL], size)]
    good, *wrong = (ffi.new("stefdi_banks *", each) for each in [*fields, ([first, second], 12)])
    arguments = rig.task, good, record, ffi.new("uint32_t *")
    check(lib.stefdi_task_save_bank, arguments, {1: [NULL, *wrong], **nulls(2, 3)}, 0)
    ffi.memmove(first, record, size)
    assert lib.stefdi_task_restore_bank(rig.task, good) == OK
    check(lib.stefdi_task_restore_bank, (rig.task, good), {1: [NULL, *wrong]})
    first[30] ^= 1  # in the state, which the record's own CRC does not cover
    assert lib.stefdi_task_restore_bank(rig.task, good) == lib.STEFDI_BAD_CRC

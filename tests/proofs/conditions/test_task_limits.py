"""The task at the limits of what it accepts: its fields, uploads, commands and saved states."""

import struct
from binascii import crc_hqx

import numpy as np
import pytest

import stefdi
from stefdi.core import modelfile
from stefdi.core.engine import Input
from stefdi.core.sections import Kind
from tests.flight.rig import FORMATS, Rig, sealed, shipped
from tests.flight.toy import SETTLED, ToyRig, toy
from tests.proofs.conditions.core import (
    NULL,
    body_of,
    ffi,
    lib,
    lone_monitor,
    opened,
    patched,
    rebuilt,
    sample,
    with_sections,
)

OK = lib.STEFDI_OK
GROUPS = ffi.new("uint8_t[]", [0, 1])
LONE_WORDS = opened(shipped("panel")).work_words


@pytest.mark.parametrize(
    ("model", "fields", "status"),
    [
        (toy(), {"slot_bytes": 2**20 + 1}, "BAD_SLOTS"),
        (lone_monitor(17), {"modules": 8}, "BAD_MODULES"),
        (lone_monitor(1), {"watchpoints": NULL}, "BAD_WATCHPOINTS"),
        (lone_monitor(1), {"watches": 171}, "BAD_WATCHPOINTS"),
        (lone_monitor(1), {"groups": GROUPS}, "BAD_GROUPS"),
        (shipped("panel"), {"groups": GROUPS, "work_words": LONE_WORDS}, "BAD_WORK"),
        (shipped("panel"), {"groups": GROUPS}, "OK"),
    ],
)
def test_a_field_is_refused_by_name(model, fields, status):
    rig = Rig(model)
    for name, value in fields.items():
        setattr(rig.task, name, value)
    assert lib.stefdi_task_init(rig.task, 0) == getattr(lib, f"STEFDI_{status}")


def activation(rig, model):
    """The status with which the task takes an upload."""
    *pieces, last = rig.commands.upload(stefdi.Model(bytes(model)))
    assert not any(map(rig.command, pieces))
    is_done = lib.stefdi_task_command(rig.task, last, len(last))
    return OK if is_done else rig.sent[-1][-3] - 32


def longer(model):
    stages = modelfile.stages_of(bytes(model))
    return rebuilt(model, [stages[0], stages[1], *stages[1:]])


@pytest.mark.parametrize(
    ("boot", "upload", "fields"),
    [
        (shipped("panel-power-only"), shipped("panel"), {}),
        (toy(), lone_monitor(1), {}),
        (toy(), rebuilt(toy(), channels=(Input("y"),)), {}),
        (toy(), longer(toy()), {"work_words": opened(toy()).work_words}),
        (toy(), toy(window=12), {}),
        (lone_monitor(1), rebuilt(lone_monitor(1), window=64), {"window": 32}),
        (lone_monitor(), sample("monitor"), {"watches": opened(lone_monitor()).channels}),
    ],
    ids=["conditions", "kind", "inputs", "work", "window", "rows", "watches"],
)
def test_an_upload_that_does_not_fit_is_incompatible(boot, upload, fields):
    rig = Rig(boot, **{"slot_bytes": 4096, "work_words": 999, **fields})
    assert activation(rig, upload) == lib.STEFDI_INCOMPATIBLE


def test_an_upload_must_have_room_for_the_siblings_that_are_set():
    rig = Rig(groups=GROUPS)
    assert activation(rig, shipped("panel")) == OK
    rig.task.work_words = LONE_WORDS
    assert activation(rig, shipped("panel")) == lib.STEFDI_INCOMPATIBLE


def test_eight_known_answers_are_run_and_any_wrong_one_counts():
    answers = body_of(toy(), Kind.KNOWN_ANSWERS)
    wrong = patched(answers, 4, answers[4] ^ 1)
    for body, status in ((4 * answers + wrong, OK), (wrong, lib.STEFDI_WRONG_ANSWER)):
        rig, data = ToyRig(slot_bytes=999), with_sections(toy(), known_answers=body)
        boot = ffi.new("uint8_t[]", list(data))
        rig.task.boot_model, rig.task.boot_model_size = boot, len(data)
        assert lib.stefdi_task_init(rig.task, 0) == status


def test_tags_that_are_not_one_for_each_class_are_ignored():
    renamed = toy(("healthy", "short", "open"))
    assert activation(ToyRig(), renamed) == lib.STEFDI_OTHER_CLASSES
    assert activation(ToyRig(), with_sections(renamed, class_tags=bytes(4))) == OK
    rig = ToyRig()
    rig.memory("boot_model")[-4 - 12 - 1] = 200  # the tags' size now runs past the file
    assert activation(rig, renamed) == OK


def test_a_trim_that_would_move_the_counts_out_of_range_is_refused():
    rig = Rig(rebuilt(toy(), channels=(Input("x", "V", 0, 400_000),)))
    statuses = [lib.stefdi_task_set(rig.task, 512, gain) for gain in (8192, 16000, 32768)]
    assert statuses == [lib.STEFDI_BAD_ARGUMENT, OK, lib.STEFDI_BAD_ARGUMENT]


def test_a_command_with_one_wrong_part_does_nothing():
    rig = ToyRig()
    rig.run([1, 0], SETTLED)
    assert rig.command(rig.commands.set_parameters({99: 1, 1: 1})) and rig.get(1) == 0
    assert rig.command(rig.commands.report_samples(0, 1)) is None
    assert rig.command(rig.commands.report_samples(1, 1)) == "wrong parameter or value"
    none = rig.commands.report_samples(0, 1)[:-3] + b"\0"
    assert rig.command(none + crc_hqx(none, 0xFFFF).to_bytes(2)) == "wrong parameter or value"


WORD = struct.Struct(">I").pack
MODULE = 64  # where the first module's part begins


@pytest.mark.parametrize(
    ("at", "new", "status"),
    [
        (0, 0, "MALFORMED"),
        (8, 65, "MALFORMED"),
        (9, 2, "MALFORMED"),
        (16, WORD(86_400_000), "MALFORMED"),
        (MODULE, 2, "MALFORMED"),
        (MODULE + 14, bytes(2), "MALFORMED"),
        (24, WORD(1), "WRONG_SIZE"),
        (36, WORD(2**20), "WRONG_SIZE"),
        (36, WORD(999), "WRONG_SIZE"),
    ],
)
def test_a_saved_state_with_one_impossible_field_is_refused(at, new, status):
    rig = ToyRig()
    saved = rig.save()
    assert rig.restore(sealed(patched(saved, at, new))) == getattr(lib, f"STEFDI_{status}")
    assert rig.restore(sealed(saved[:40])) == lib.STEFDI_WRONG_SIZE
    assert rig.save() == saved


def test_a_group_that_cannot_be_and_evidence_of_another_size_are_left_out():
    rig = ToyRig(modules=1)
    rig.run([1], SETTLED)
    saved = rig.save()
    assert rig.restore(sealed(patched(saved, MODULE + 4, 9))) == OK
    assert (rig.get(lib.STEFDI_GROUP), rig.status(0).confirmed) == (0, 1)
    size = int.from_bytes(saved[40:44])
    assert rig.restore(sealed(patched(saved, 40, WORD(size + 1)) + b"\0")) == OK
    assert rig.status(0).confirmed == lib.STEFDI_NONE


def test_limits_are_restored_only_if_they_are_sound_and_for_the_same_scales():
    rig, limits = Rig(lone_monitor(1), modules=1), MODULE + 14 + 2
    assert lib.stefdi_task_set_limits(rig.task, 0, 0, [[1, 2, 3, 4, 5]]) == OK
    saved = rig.save()
    longer_limits = patched(saved, 36, WORD(12))
    for state, is_kept in [
        (saved, True),
        (patched(saved, 32, saved[32] ^ 1), False),
        (patched(saved, limits + 9, bytes(2)), False),
        (longer_limits[: limits + 11] + b"\0" + longer_limits[limits + 11 :], False),
    ]:
        assert rig.restore(sealed(state)) == OK
        assert rig.command(rig.commands.forget(0)) is None
        assert (rig.task.watchpoints[0].limits.red_high == 4) == is_kept


def test_what_a_released_state_still_owed_is_told_after_a_restore():
    saved = (FORMATS / "v1.state").read_bytes()
    rig = Rig(sample("panel"), modules=saved[6])
    assert rig.restore(sealed(patched(saved, 28 + 1, bytes([1, 1, 255])))) == OK
    rig.fly([None] * saved[6])
    assert (0, sample("panel").classes[1]) in rig.faults

    saved = (FORMATS / "v1-men-td.state").read_bytes()
    told = []
    for news in (0, 8):
        rig, at = Rig(sample("men-td"), modules=saved[6]), 28 + 4 + 2 * saved[7] + 2
        assert rig.restore(sealed(patched(saved, at, saved[at] & ~8 | news))) == OK
        assert lib.stefdi_task_sample(rig.task, rig.tick, NULL, NULL) and rig.step()
        told.append(sum(packet[7] == 5 for packet in rig.sent))
    assert np.diff(told) == [1]

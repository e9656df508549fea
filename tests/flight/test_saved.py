"""What an upload may change, and what comes back after a reset."""

import numpy as np
import pytest

from tests.flight.rig import FORMATS, Rig, crc_of, released_panel
from tests.flight.test_upload import send
from tests.flight.toy import CLASSES, SETTLED, ToyRig, confirmed, toy

UPLOAD = toy(votes=250)


@pytest.mark.parametrize(
    ("classes", "healthy", "with_tags", "without"),
    [
        (CLASSES, 0, True, True),
        ((*CLASSES, "arc"), 0, True, False),
        (("healthy", "short", "open"), 0, False, True),
        (("open", "healthy", "short"), 1, False, False),
        (CLASSES[:2], 0, False, False),
        (CLASSES, None, False, False),
    ],
)
def test_an_upload_must_keep_the_meaning_of_class_numbers(classes, healthy, with_tags, without):
    """Released files have no tags, so only their count and their healthy class can be held to."""
    for is_boot_tagged, is_tagged in ((True, True), (True, False), (False, True), (False, False)):
        rig = ToyRig(toy(is_tagged=is_boot_tagged))
        new = toy(classes, healthy, votes=250, is_tagged=is_tagged)
        refusal = send(rig, rig.commands.upload(new))[-1]
        is_taken = with_tags if is_boot_tagged and is_tagged else without
        assert refusal is None if is_taken else "class numbers" in refusal
        assert rig.run([0, 0])["model_crc"] == crc_of(new if is_taken else rig.model)


def operated(rig):
    send(rig, [*rig.commands.upload(UPLOAD), rig.commands.set_gain(1, 1.01)])
    rig.command(rig.commands.set_parameters({4: 1, 5: 7, 6: 3, 7: 2**31, 8: 99, 384: 2}))
    rig.run([0, 2], SETTLED)
    return rig


def settings(rig):
    return [rig.get(parameter) for parameter in (5, 6, 7, 8, 384, 513)]


def test_a_reflashed_boot_model_stands_against_an_old_upload():
    saved, after = operated(ToyRig()).save(), ToyRig(toy(votes=240))
    assert after.restore(saved) == 0
    report = after.run([0, 0])
    assert (report["model_crc"], confirmed(report)) == (crc_of(after.model), [None, None])
    assert settings(after) == [7, 3, 2**31, 99, 2, 16548]
    (dropped,) = after.events("upload_dropped")
    assert (dropped["detail"], dropped["time"]) == (crc_of(UPLOAD), SETTLED / 2)
    after.run([0, 0], SETTLED)
    assert after.faults == [(1, "recovered")]


def test_a_released_states_upload_gives_way_to_a_boot_model_that_is_newer_than_it():
    rig = Rig()
    assert rig.restore((FORMATS / "v1-uploaded.state").read_bytes()) == 0
    assert rig.events("restored")[0]["detail"] == crc_of(rig.model) and rig.events("upload_dropped")
    assert (rig.get(512), rig.status(1).confirmed) == (16548, 255)


def test_an_upload_gives_way_to_a_task_that_has_no_room_for_it_now():
    after = ToyRig(slot_bytes=0)
    assert after.restore(operated(ToyRig()).save()) == 0
    assert after.events("upload_dropped") and after.get(513) == 16548


@pytest.mark.parametrize("slot_bytes", [2048, 0])
def test_an_upload_that_became_the_boot_model_keeps_its_evidence(slot_bytes):
    saved, after = operated(ToyRig()).save(), ToyRig(UPLOAD, slot_bytes=slot_bytes)
    assert after.restore(saved) == 0
    assert confirmed(after.run([0, 2])) == ["healthy", "short"] and after.faults == []


def test_a_state_saved_with_the_boot_model_brings_it_back():
    rig = ToyRig()
    saved = rig.save()
    assert operated(rig).restore(saved) == 0
    assert (rig.run([0, 0])["model_crc"], rig.get(5)) == (crc_of(rig.model), 16)


@pytest.mark.parametrize("version", [2, 3])
def test_a_state_of_each_later_version_still_restores(version):
    rig = Rig(released_panel())
    assert rig.restore((FORMATS / f"v{version}-uploaded.state").read_bytes()) == 0
    assert settings(rig) == [7, 3, 2**31, 99, 2, 16548]
    assert rig.model.classes[rig.status(1).confirmed] == "B2"
    assert rig.events("restored")[0]["detail"] != crc_of(rig.model)


def test_a_model_in_flash_needs_no_slots_takes_no_upload_and_is_still_checked():
    rig, usual = ToyRig(slot_bytes=0, slots=ToyRig().ffi.NULL), ToyRig()
    assert rig.run([0, 1], 9) == usual.run([0, 1], 9)
    assert rig.command(rig.commands.upload(UPLOAD)[0]) == "too large"
    assert rig.command(rig.commands.self_test()) is None
    rig.memory("boot_model")[-9] ^= 1
    assert rig.run([0, 1], 4)["has_model"] == 0 and rig.events("upset")[0]["subtype"] == 4
    rig.memory("boot_model")[-9] ^= 1
    assert rig.command(rig.commands.roll_back()) is None
    assert confirmed(rig.run([0, 1], SETTLED)) == ["healthy", "open"]


class Banks:
    def __init__(self, rig, size=400):
        self.rig, self.bytes = rig, np.full((2, size), 0xFF, np.uint8)
        self.views = [rig.ffi.from_buffer("uint8_t[]", bank) for bank in self.bytes]
        self.banks = rig.ffi.new("stefdi_banks *", {"bytes": self.views, "size": size})

    def next_save(self):
        ffi, lib = self.rig.ffi, self.rig.lib
        record, bank = ffi.new("uint8_t[]", self.banks.size), ffi.new("uint32_t *")
        size = lib.stefdi_task_save_bank(self.rig.task, self.banks, record, bank)
        return bank[0], np.frombuffer(ffi.buffer(record, size), np.uint8)

    def restored(self, after):
        """The mark of the save that comes back."""
        status = after.lib.stefdi_task_restore_bank(after.task, self.banks)
        return after.get(8) if status == 0 else None


@pytest.mark.parametrize("erases", [True, False], ids=["flash", "overwritten in place"])
def test_a_power_cut_at_any_byte_leaves_the_last_save_or_the_one_before(erases):
    rig, after = ToyRig(), ToyRig()
    banks = Banks(rig)
    for mark in range(1, 5):
        rig.set(8, mark)
        bank, record = banks.next_save()
        before, found = banks.bytes[bank].copy(), []
        for cut in range(len(record) + 1):
            banks.bytes[bank] = 0xFF if erases else before
            banks.bytes[bank, :cut] = record[:cut]
            found.append(banks.restored(after))
        assert set(found) == {mark - 1 or None, mark} and found[-1] == mark
        assert found.index(mark) >= len(record) - 4


def test_a_save_that_does_not_fit_its_bank_is_not_made():
    assert len(Banks(ToyRig(), 100).next_save()[1]) == 0

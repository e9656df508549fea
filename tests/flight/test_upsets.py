import shutil
from collections import Counter

import cffi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stefdi
from stefdi.core import _native
from stefdi.core.engine import MID_COUNT
from stefdi.support.resources import CSRC
from tests.flight.rig import Rig, crc_of, native
from tests.flight.toy import LEVEL, SETTLED, ToyRig
from tools.verify import fuzz, upsets

FAULTY = ["N", "B2"]


@pytest.fixture
def rig():
    """Running an uploaded model, with a fault confirmed."""
    rig = Rig()
    for packet in rig.commands.upload(stefdi.load("panel-power-only")):
        rig.command(packet)
    rig.slot = rig.memory("slots").size // 3
    rig.uploaded = rig.fly(FAULTY, 4)["model_crc"]
    return rig


def offset_of(rig, copy):
    return rig.ffi.offsetof("stefdi_task_state", copy, "modules", 1, "confirmed")


@pytest.mark.parametrize(("slot", "repair"), [(0, 4), (1, 8)])
def test_a_flip_in_either_copy_of_the_model_is_repaired_and_reported(rig, slot, repair):
    before = rig.memory("slots").copy()
    rig.memory("slots")[slot * rig.slot + 300] ^= 16
    report = rig.fly(FAULTY)
    assert (report["upsets"], report["model_crc"], report["module1_confirmed"]) == (
        1,
        rig.uploaded,
        "B2",
    )
    assert [(event["subtype"], event["detail"]) for event in rig.events("upset")] == [(2, repair)]
    assert (rig.memory("slots") == before).all()


@pytest.mark.parametrize("region", ["state", "slots"])
def test_the_same_bit_flipped_in_any_two_neighbouring_words_is_repaired_or_outvoted(region):
    rig = ToyRig()
    rig.run([0, 1], SETTLED)
    words = rig.memory(region).view("u4")
    sound, tick = {name: rig.memory(name).copy() for name in ("state", "slots")}, rig.tick

    def three_periods():
        rig.sent.clear()
        for _ in range(3):
            rig.feed([0, 1])
            rig.step()
        rig.tick = tick
        for name, before in sound.items():
            rig.memory(name)[:] = before
        return list(rig.sent)

    expected, outcomes = three_periods(), Counter()
    model_words = rig.fields["boot_model_size"] // 4
    for at in range(len(words) - 1 if region == "state" else model_words - 1):
        for bit in (at % 32, 31):
            words[at : at + 2] ^= 1 << bit
            sent = three_periods()
            details = [packet[-3] for packet in sent if packet[7] == 5 and packet[21] == 5]
            assert sent == expected or details in ([1], [2], [4], [128], [129], [130]), (at, bit)
            assert sent[-1][-50:-2] == expected[-1][-50:-2], (at, bit)
            outcomes[sent == expected] += 1
    assert rig.faults == [(1, "open")] and outcomes[False] > 10 * outcomes[True]


@given(
    st.lists(
        st.tuples(st.integers(0, 1022), st.integers(1, 2**32 - 1)),
        min_size=1,
        max_size=2,
        unique_by=lambda error: error[0],
    ),
    st.booleans(),
)
def test_the_check_sees_any_damage_within_two_words_of_both_copies(errors, is_same):
    ffi = cffi.FFI()
    ffi.cdef(
        "void stefdi_guard_seal(void *, void *, uint32_t, void *);"
        "bool stefdi_guard_holds(void *, void *, uint32_t, void *);"
    )
    lib, check = ffi.dlopen(_native.__file__), ffi.new("uint32_t[3]")
    live, backup = ffi.new("uint32_t[]", list(range(1023))), ffi.new("uint32_t[1023]")
    lib.stefdi_guard_seal(live, backup, 1023, check)
    assert lib.stefdi_guard_holds(live, backup, 1023, check)
    for at, error in errors:
        live[at] = backup[at] = live[at] ^ (errors[0][1] if is_same else error)
    assert not lib.stefdi_guard_holds(live, backup, 1023, check)


def test_the_check_finds_a_rectangle_of_flips_with_a_side_in_the_first_column(rig):
    words = rig.memory("slots").view("u4")
    words[np.add.outer([0, rig.slot // 4], [40, 41, 44, 45])] ^= 1 << 8
    report = rig.fly(FAULTY)
    assert (report["upsets"], report["model_crc"]) == (1, crc_of(rig.model))


def test_the_scrub_finds_what_the_check_cannot(rig):
    """Four flips at the corners of a rectangle that is clear of the first column, and the same in
    the good copy."""
    words = rig.memory("slots").view("u4")
    words[np.add.outer([0, rig.slot // 4], [41, 42, 45, 46])] ^= 1 << 8
    assert rig.fly(FAULTY)["upsets"] == 0
    report = rig.fly(FAULTY, rig.slot // 64)
    assert (report["upsets"], report["model_crc"]) == (1, crc_of(rig.model))


def test_with_both_copies_bad_it_falls_back_to_the_boot_model(rig):
    rig.memory("slots")[[300, rig.slot + 400]] ^= 1
    assert rig.fly(FAULTY)["model_crc"] == crc_of(rig.model)
    assert rig.events("upset")[0]["subtype"] == 4


def test_with_no_good_model_it_says_so_and_takes_an_upload(rig):
    rig.memory("slots")[[300, rig.slot + 400]] ^= 1
    rig.memory("boot_model")[500] ^= 1
    report = rig.fly(FAULTY)
    assert (report["has_model"], report["module0_diagnosis"]) == (0, "invalid")
    assert "not a stefdi model" in rig.command(rig.commands.self_test())
    assert not any(rig.command(packet) for packet in rig.commands.upload(rig.model))
    assert rig.fly(FAULTY, 3)["module1_confirmed"] == "B2"


def test_a_flip_in_the_evidence_is_undone(rig):
    rig.memory("state")[offset_of(rig, "live")] ^= 2
    assert rig.fly(FAULTY)["module1_confirmed"] == "B2"
    assert (rig.faults, rig.events("upset")[0]["detail"]) == ([(1, "B2")], 1)


def test_the_same_flip_in_both_copies_of_the_evidence_is_undone(rig):
    rig.memory("state")[[offset_of(rig, "live"), offset_of(rig, "backup")]] ^= 2
    report = rig.fly(FAULTY)
    assert (report["passive"], report["module1_confirmed"], len(rig.faults)) == (0, "B2", 1)
    assert report["model_crc"] == rig.uploaded
    assert [(event["subtype"], event["detail"]) for event in rig.events("upset")] == [(2, 3)]


def test_with_the_same_two_words_bad_in_both_copies_it_starts_anew_and_passive(rig):
    rig.memory("state")[
        np.add.outer([offset_of(rig, "live"), offset_of(rig, "backup")], [0, 4])
    ] ^= 2
    report = rig.fly(FAULTY, 6)
    assert (report["passive"], report["module1_confirmed"], len(rig.faults)) == (1, "B2", 1)
    assert rig.events("upset")[0]["subtype"] == 4


def flip_in_both_copies(rig, in_live, in_backup):
    """The live copy's check lies just before it."""
    for copy, places in (("live", in_live), ("backup", in_backup)):
        rig.memory("state")[
            [rig.ffi.offsetof("stefdi_task_state", copy) + at for at in places]
        ] ^= 2


@pytest.mark.parametrize(
    ("in_live", "in_backup"),
    [([0, 4, 8, 12], [16, 20, 24, 28, 32]), ([4, 8, 20, 24], [])],
    ids=["too many words", "both pass the check"],
)
def test_where_it_cannot_tell_the_good_words_it_starts_anew(in_live, in_backup):
    rig = ToyRig()
    flip_in_both_copies(rig, in_live, in_backup)
    assert rig.run([0, 1])["passive"] == 1


@pytest.mark.parametrize(
    ("in_live", "in_backup"),
    [
        ([0], [40]),
        ([40], [0]),
        ([40], [40]),
        ([-8, 3], [4]),
        ([1, 90, 2000], [8, 45, 300, 1500, 2401]),
    ],
)
def test_flips_in_both_copies_of_its_memory_are_mended(in_live, in_backup):
    rig, undisturbed = ToyRig(), ToyRig()
    for each in (rig, undisturbed):
        each.run([0, 1], SETTLED)
    flip_in_both_copies(rig, in_live, in_backup)
    report, expected = rig.run([0, 1]), undisturbed.run([0, 1])
    assert [report[name] for name in expected if "module" in name or name == "passive"] == [
        value for name, value in expected.items() if "module" in name or name == "passive"
    ]
    assert [event["detail"] for event in rig.events("upset")] == [3]


def test_a_rectangle_of_flips_with_a_side_in_the_first_column_is_repaired_from_the_backup():
    rig = ToyRig()
    flip_in_both_copies(rig, [0, 4, 16, 20], [])
    assert rig.run([0, 1])["passive"] == 0
    assert [event["detail"] for event in rig.events("upset")] == [1]


def test_a_bit_that_is_stuck_in_the_sampler_blinds_the_task_only_where_quick_ticks_read():
    blind = []
    for word in range(3 * native()[1].STEFDI_SAMPLER_WORDS):
        rig = ToyRig()
        first = rig.ffi.offsetof("stefdi_task_state", "sampler") // 4
        for _ in range(2 * SETTLED * 8):
            rig.memory("state").view("u4")[first + word] |= 1 << 19
            rig.put([MID_COUNT, MID_COUNT + LEVEL])
            rig.step()
        if rig.faults != [(1, "open")]:
            blind.append(word)
            assert rig.events("upset") and rig.events("stale")
    assert set(blind) <= {0, 1, 2}


def test_the_self_test_runs_on_command(rig):
    assert rig.command(rig.commands.self_test()) is None
    assert [(event["subtype"], event["detail"]) for event in rig.events("self_test")] == [(1, 0)]


@pytest.mark.slow
def test_ten_thousand_upsets_confirm_no_wrong_fault_and_none_in_the_state_is_silent():
    outcomes = upsets.campaign(10_000, seed=1)
    assert sum(found.total() for found in outcomes.values()) >= 10_000
    for (region, _), found in outcomes.items():
        assert not found[upsets.WRONG_FAULT] and not found[upsets.CRASH]
        assert region == "Sample buffers" or not found[upsets.SILENT]
        assert region != "Running model" or set(found) == {upsets.REPAIRED}


@pytest.mark.verify
def test_most_flips_during_a_call_are_found_or_harmless():
    outcomes = upsets.campaign(2000, seed=1, patterns=[upsets.DURING_A_CALL])
    found = sum(outcomes.values(), Counter())
    assert found[upsets.DIFFERS] and found[upsets.CRASH] + found[upsets.WRONG_FAULT] <= 40
    assert not outcomes["Running model", upsets.DURING_A_CALL][upsets.SILENT]


@pytest.mark.verify
def test_a_bit_that_is_stuck_in_either_copy_of_the_model_is_reported_and_does_no_harm():
    outcomes = upsets.campaign(300, seed=1, patterns=[upsets.STUCK])
    assert set(outcomes["Running model", upsets.STUCK]) <= {upsets.REPAIRED, upsets.DIFFERS}
    assert set(outcomes["Its good copy", upsets.STUCK]) == {upsets.REPAIRED}


@pytest.mark.slow
def test_the_campaign_catches_a_task_without_its_guards(tmp_path):
    sources = shutil.copytree(CSRC, tmp_path / "csrc")
    guard = sources / "task" / "guard.c"
    guard.write_text(guard.read_text().replace("differences == 0u;", "differences != 0x5EEDu;"))
    found = sum(upsets.campaign(400, sources=sources).values(), Counter())
    assert found[upsets.CRASH] and found[upsets.SILENT]


@pytest.mark.slow
@pytest.mark.parametrize(("target", "runs"), [("model", 100_000), ("command", 8_000)])
def test_a_short_seeded_fuzz_finds_nothing(target, runs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    is_clean, said = fuzz.fuzz(target, f"-runs={runs}")
    assert is_clean, said

import shutil

import pytest

import stefdi
from stefdi.support.resources import CSRC
from tests.flight.rig import Rig, crc_of
from tools.verify import fuzz, upsets

FAULTY = ["N", "B2"]
SLOT = 2048


@pytest.fixture
def rig():
    """Running an uploaded model, with a fault confirmed."""
    rig = Rig()
    for packet in rig.commands.upload(stefdi.load("panel-power-only")):
        rig.command(packet)
    rig.uploaded = rig.fly(FAULTY, 4)["model_crc"]
    return rig


def offset_of(rig, copy):
    return rig.ffi.offsetof("stefdi_task_state", copy, "modules", 1, "evidence", "confirmed")


@pytest.mark.parametrize(("slot", "repair"), [(0, 4), (1, 8)])
def test_a_flip_in_either_copy_of_the_model_is_repaired_and_reported(rig, slot, repair):
    before = rig.memory("slots").copy()
    rig.memory("slots")[slot * SLOT + 300] ^= 16
    report = rig.fly(FAULTY)
    assert (report["upsets"], report["model_crc"], report["module1_confirmed"]) == (
        1,
        rig.uploaded,
        "B2",
    )
    assert [(event["subtype"], event["detail"]) for event in rig.events("upset")] == [(2, repair)]
    assert (rig.memory("slots") == before).all()


def test_the_scrub_finds_two_flips_that_cancel_in_the_sum(rig):
    words = rig.memory("slots").view("u4")
    before = words.copy()
    words[[60, 61]] = words[[61, 60]]
    assert rig.fly(FAULTY)["upsets"] == 0
    assert rig.fly(FAULTY, 2 * SLOT // 128)["upsets"] == 1
    assert (words == before).all()


def test_with_both_copies_bad_it_falls_back_to_the_boot_model(rig):
    rig.memory("slots")[[300, SLOT + 400]] ^= 1
    assert rig.fly(FAULTY)["model_crc"] == crc_of(rig.model)
    assert rig.events("upset")[0]["subtype"] == 4


def test_with_no_good_model_it_says_so_and_takes_an_upload(rig):
    rig.memory("slots")[[300, SLOT + 400]] ^= 1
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


def test_with_both_copies_of_its_memory_bad_it_starts_anew_and_passive(rig):
    rig.memory("state")[[offset_of(rig, "live"), offset_of(rig, "backup")]] ^= 2
    report = rig.fly(FAULTY, 6)
    assert (report["passive"], report["module1_confirmed"], len(rig.faults)) == (1, "B2", 1)
    assert rig.events("upset")[0]["subtype"] == 4


def test_the_self_test_runs_on_command(rig):
    assert rig.command(rig.commands.self_test()) is None
    assert [(event["subtype"], event["detail"]) for event in rig.events("self_test")] == [(1, 0)]


@pytest.mark.slow
def test_ten_thousand_flips_confirm_no_wrong_fault():
    outcomes = upsets.campaign(10_000, seed=1)
    assert sum(found.total() for found in outcomes.values()) >= 10_000
    assert not any(found["Wrong fault confirmed"] for found in outcomes.values())
    assert set(outcomes["Running model"]) == {"Repaired"}


@pytest.mark.slow
def test_the_campaign_catches_a_task_without_its_guards(tmp_path):
    sources = shutil.copytree(CSRC, tmp_path / "csrc")
    guard = sources / "task" / "guard.c"
    guard.write_text(guard.read_text().replace("    stefdi_model_guard(task);\n", ""))
    with pytest.raises(stefdi.StefdiError, match=r"Sanitizer|runtime error"):
        upsets.campaign(2000, sources=sources)


@pytest.mark.slow
@pytest.mark.parametrize(("target", "runs"), [("model", 100_000), ("command", 15_000)])
def test_a_short_seeded_fuzz_finds_nothing(target, runs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    is_clean, said = fuzz.fuzz(target, f"-runs={runs}")
    assert is_clean, said

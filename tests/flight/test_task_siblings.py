"""What the task makes of the shipped panel model: siblings, gains, and what it cannot judge."""

import io

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core.engine import OVER_RANGE
from tests.flight.rig import Rig, crc_of, native
from tests.flight.test_upload import send

GROUP = 384


def grouped(*groups):
    return Rig(modules=len(groups), groups=native()[0].new("uint8_t[]", groups))


def confirmed(rig):
    report = rig.packets("housekeeping")[-1]
    return [report[f"module{module}_confirmed"] for module in range(rig.modules)]


def told(rig, event):
    return sorted(each["module"] for each in rig.events(event))


def gains(rig):
    return [rig.status(module).gain / 16384 for module in range(rig.modules)]


def test_aged_siblings_are_healthy_and_their_gain_is_reported_and_saved():
    rig, after = grouped(1, 1, 1, 1), Rig(modules=4)
    rig.fly(["N"] * 4, 16, gain=0.88)
    assert (confirmed(rig), rig.faults) == (["N"] * 4, [])
    assert gains(rig) == pytest.approx([0.88] * 4, abs=0.01)
    assert [rig.packets("trends")[-1][f"module{i}_gain"] for i in range(4)] == gains(rig)
    assert after.restore(rig.save()) == 0 and after.get(GROUP + 3) == 1
    for each in (rig, after):
        each.fly(["N", "N", "A2", "N"], 5, gain=0.88)
    assert after.faults == rig.faults == [(2, "A2")] and gains(after) == gains(rig)


def test_a_sudden_loss_in_one_group_is_reported_for_it_alone_and_not_absorbed():
    rig = grouped(1, 1, 1, 2, 2, 2)
    rig.fly(["N"] * 6, 8)
    rig.fly(["N"] * 6, 20, gain=np.repeat([1, 0.6], 3)[:, None, None])
    assert confirmed(rig) == ["N"] * 3 + ["unknown"] * 3
    assert told(rig, "common_mode") == [3, 4, 5]
    assert gains(rig) == pytest.approx([1] * 6, abs=0.02)


def test_a_light_sensor_stuck_at_zero_is_reported_and_calls_no_hook_for_siblings():
    rig = grouped(1, 1, 1, 0)
    rig.fly(["N"] * 4, 8)
    rig.fly(["N"] * 4, 12, sensed=(0, 28))
    assert told(rig, "sensor_failed") == [0, 1, 2]
    assert rig.faults == [(3, "unknown")]
    assert rig.packets("trends")[-1]["module3_reason"] == "power_in_dark"


def test_a_value_that_stays_out_of_range_is_confirmed_unknown_and_not_taken_for_missing():
    rig = Rig()
    rig.fly(["N", "N"], 4)
    report = rig.fly(["N", "N"], 12, gain=np.array([1, 1000])[:, None, None])
    assert (confirmed(rig), report["module1_stale"]) == (["N", "unknown"], 0)
    assert rig.faults == [(1, "unknown")]
    assert rig.packets("trends")[-1]["module1_reason"] == "over_range"
    rig.command(rig.commands.report_samples())
    assert rig.packets("samples")[2]["count0"] == OVER_RANGE


@pytest.mark.slow
def test_a_model_trained_like_the_boot_model_on_four_classes_keeps_their_numbers(cli):
    faults = [word for label in ("N", "A5", "B1", "C2") for word in ("--fault", label)]
    cli("simulate", "panel", "-o", "t.csv", *faults, "--runs", 8, "--windows", 3, "--noise", 0.02)
    cli("train", "t.csv", "--like", "panel", "-o", "new.stef")
    rig, new = Rig(slot_bytes=4096, work_words=1024), stefdi.load("new.stef")
    assert not any(send(rig, rig.commands.upload(new)))
    assert rig.fly(["N", "A5"], 12)["model_crc"] == crc_of(new)
    assert [rig.model.classes[rig.status(module).confirmed] for module in (0, 1)] == ["N", "A5"]


@pytest.mark.slow
def test_a_flight_of_siblings_gives_the_hosts_results_and_gains(cli):
    runs = stefdi.simulate_panel(
        faults=["N", "A2"], runs=1, modules=4, windows=10, onset=4, noise=0.03
    )
    names = runs.run.astype(str).str.split("-", expand=True)
    runs.assign(run=names[0], module=names[1]).to_csv("t.csv", index=False)
    host, flown = (
        pd.read_csv(io.StringIO(cli(command, "t.csv", "--format", "csv").stdout))
        for command in ("diagnose", "fly")
    )
    flown = flown.assign(module=flown.module_name)
    same = ["run", "module", "window", "diagnosis", "confidence", "confirmed", "reason", "gain"]
    host, flown = (each[same].sort_values(same[:3], ignore_index=True) for each in (host, flown))
    pd.testing.assert_frame_equal(flown, host)
    assert (host.confirmed == "A2").any() and host.gain.nunique() > 10

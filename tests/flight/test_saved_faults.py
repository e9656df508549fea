"""Faults in the stored samples of saved state: they stand after a restore, and end when they do.

The released code saved the samples of version 2. Each test says what had happened before the save.
"""

import numpy as np
import pytest

import stefdi
from tests.flight.rig import FORMATS, Rig, native, released_panel
from tests.flight.test_alarms import RowRig
from tests.orbits import ORBIT, craft

EACH_VERSION = pytest.mark.parametrize("version", [2, 3])
BUS = "bus [A]"


def restored(rig, version, name):
    saved = (FORMATS / f"v{version}-{name}.state").read_bytes()
    assert saved[5] == version and rig.restore(saved) == 0
    rig.task.on_recovery = rig.on_recovery
    return rig


def restored_craft(version, name):
    """The rig, and the healthy rows that follow the 720 which it had seen."""
    rig = RowRig(stefdi.load(FORMATS / "v1-monitor.stef"), 1)
    return restored(rig, version, name), craft(2400, seed=11)[720:]


def states_of(rig, module=0):
    return {report[f"module{module}_confirmed"] for report in rig.packets("housekeeping")}


@EACH_VERSION
def test_a_lasting_change_comes_back_as_a_settled_alarm(version):
    """The bus had been 0.9 A high for 600 rows. The released code had accepted that and called
    `on_recovery`, so after its state the flight software must hear of the fault again."""
    rig, table = restored_craft(version, "lasting-change")
    crest = 10 * ORBIT + ORBIT // 4  # A repair elsewhere is a jump inside the range, and an alarm.
    rig.feed(table[:crest].assign(**{BUS: table[BUS] + 0.9}))
    assert states_of(rig) == {"high"} and rig.fields["watchpoints"][0].finding.is_accepted
    assert rig.faults == [(0, "high")] * (version == 2)
    assert len(rig.events("alarm_settled")) == (version == 2)
    assert rig.feed(table[crest:])["module0_confirmed"] == "healthy"
    assert rig.faults[version == 2 :] == [(0, "recovered")]
    assert rig.told()[-1] == (0, "bus", "healthy")


@EACH_VERSION
def test_a_bus_under_its_red_limit_is_still_so_even_in_rows_with_no_reading(version):
    """It had been at 3 % of its current for 40 rows, and `on_fault` had been called."""
    rig, table = restored_craft(version, "red-limit")
    rig.feed(table[:3] * np.nan)
    rig.feed(table[3:60].assign(**{BUS: 0.03 * table[BUS]}))
    assert states_of(rig) == {"red low"} and rig.faults == rig.alarms == rig.told() == []
    assert rig.feed(table[60:400])["module0_confirmed"] == "healthy"
    assert [state for _, state in rig.faults].count("recovered") == 1
    assert rig.faults[-1] == (0, "recovered")


@EACH_VERSION
@pytest.mark.parametrize("lost_windows", [0, 30])
def test_siblings_under_a_common_loss_recover_only_with_their_power(version, lost_windows):
    """All four had been at half power for 20 windows, and `on_fault` had been called for each."""
    model, groups = stefdi.load(FORMATS / "v1-matched-filter.stef"), [1] * 4
    rig = Rig(model, 4, groups=native()[0].new("uint8_t[]", groups))
    restored(rig, version, "common-loss").set(rig.lib.STEFDI_MISSING_AFTER, 10)
    if lost_windows:
        rig.fly([None] * 4, lost_windows)
    rig.fly(["N"] * 4, 30, gain=0.5)
    assert all(states_of(rig, module) == {"unknown"} for module in range(4))
    assert rig.faults == rig.events("common_mode") == []
    rig.fly(["N"] * 4, 30)
    assert sorted(rig.faults) == [(module, "recovered") for module in range(4)]
    assert [event["detail"] for event in rig.events("common_mode")] == [0] * 4


def test_a_fault_whose_evidence_was_forgotten_is_still_on_record():
    """The second module had been confirmed as B2, and then `forget` was sent."""
    rig = restored(Rig(released_panel()), 3, "forgotten-fault")
    assert rig.fly(["N", None], 2)["module1_confirmed"] is None and rig.faults == []
    assert [(each["was"], each["why"]) for each in rig.events("withdrawn")] == [("B2", "forgotten")]
    assert rig.fly(["N", "N"], 12)["module1_confirmed"] == "N" and rig.faults == [(1, "recovered")]

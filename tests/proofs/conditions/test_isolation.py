"""Which side of a pack is blamed, in the rarer ways that it can part."""

import numpy as np
import pytest

from stefdi.core.engine import MISSING, OVER_RANGE
from tests.health.row_plants import SAG, RowPlant, cell_names
from tests.proofs.conditions.core import ffi, lib, opened, sample

SHORT_MEAN, APART_MEAN, MEAN_ONE = 0, 5, 256
BELOW = "below siblings"


def running_pack(cells):
    plant = RowPlant(cell_names(cells))
    assert not plant.run(150)  # the pack is now at the middle of its range
    return plant


class BarePack:
    """A running pack's watchpoints outside the task, whose guard would undo any change to them."""

    def __init__(self, cells):
        self.plant = running_pack(cells)
        self.model = opened(self.plant.computer.model)
        self.watches = ffi.new("stefdi_watchpoint[]", cells + 1)
        ffi.memmove(
            self.watches, self.plant.computer.rig.task.watchpoints, ffi.sizeof(self.watches)
        )

    def run(self, rows=1):
        """Returns the alarms that stand."""
        for row in self.plant.counts(rows):
            step(self.model, self.watches, row)
        reasons = [self.plant.computer.model.classes[each.finding.reason] for each in self.watches]
        found = zip(self.plant.watches, reasons, strict=True)
        return {name: reason for name, reason in found if reason != "healthy"}


def step(model, watches, row):
    work = ffi.new("int32_t[]", model.work_words)
    status = lib.stefdi_monitor_step(model, watches, len(watches), row, 1, work, len(work))
    assert status == lib.STEFDI_OK


def named(plant):
    return {cell for cell in plant.cells if plant.heard(cell)}


def test_halves_that_step_apart_alike_are_an_alarm_of_the_pack_alone():
    plant = running_pack(4)
    plant.offsets = dict(zip(plant.cells, np.array([-1, -1, 1, 1]) * SAG / 2, strict=True))
    assert plant.run(10) == {"pack": BELOW} and not named(plant)


@pytest.mark.parametrize(("is_frozen", "blamed"), [(False, {"V_2", "V_3"}), (True, {"V_1"})])
def test_a_cell_that_stays_overrules_two_that_step_unless_it_is_frozen(is_frozen, blamed):
    plant = running_pack(3)
    plant.frozen = {"V_1"} if is_frozen else set()
    plant.run(2)
    plant.offsets = {"V_2": -SAG, "V_3": -SAG}
    plant.run(10)
    assert named(plant) == blamed


@pytest.mark.parametrize(("cells", "overrules"), [(16, True), (17, False)])
def test_one_cell_overrules_at_most_fifteen(cells, overrules):
    plant = running_pack(cells)
    first, *rest = plant.cells
    plant.offsets = dict.fromkeys(rest, -SAG)
    plant.run(10)
    assert named(plant) == (set(rest) if overrules else {first})


def test_cells_that_are_all_beyond_one_bound_have_no_side_to_blame():
    pack = BarePack(4)
    for cell in pack.watches[0:4]:
        cell.expected -= 2000
    assert pack.run() == {"pack": BELOW}


@pytest.mark.parametrize(
    ("mean", "test"),
    [(SHORT_MEAN, lib.STEFDI_TEST_SHORT_MEAN), (APART_MEAN, lib.STEFDI_TEST_LONG_MEAN)],
    ids=["short", "long"],
)
@pytest.mark.parametrize(
    ("shares", "alarms"), [((0.8, 0.8), {}), ((0.8, 1.5), {"pack": BELOW})], ids=["near", "past"]
)
def test_half_a_pack_that_leans_is_a_split_once_one_mean_is_past_its_bound(
    mean, test, shares, alarms
):
    pack = BarePack(4)
    for cell, share in zip(pack.watches[0:2], shares, strict=True):
        usual = cell.expected if mean == APART_MEAN else 0
        cell.means[mean] = round(usual + share * cell.tests[test].bounds[1]) * MEAN_ONE
    assert pack.run() == alarms


@pytest.mark.parametrize(
    ("parted", "gap", "blamed"),
    [(4, SAG, "pack"), (4, 0, "V_1"), (2, SAG, "V_1"), (2, -SAG, "V_1")],
    ids=["half", "no gap", "a quarter", "a quarter below"],
)
def test_a_gap_that_was_taken_for_imbalance_is_still_a_tie(parted, gap, blamed):
    pack = BarePack(8)
    pack.plant.offsets = dict.fromkeys(pack.plant.cells[-parted:], gap)
    (row,) = pack.plant.counts(1)
    for cell in pack.watches[8 - parted : 8]:
        cell.expected = row[-1] - row[0]
        cell.means[APART_MEAN] = cell.expected * MEAN_ONE
    first = pack.watches[0]
    first.means[APART_MEAN] = 2 * first.tests[lib.STEFDI_TEST_LONG_MEAN].bounds[1] * MEAN_ONE
    assert blamed in pack.run(10) and ("V_1" in pack.run()) == (blamed == "V_1")


@pytest.mark.parametrize(
    ("fault", "side", "stands"), [(1, -1, False), (1, 1, True), (-1, -1, True)]
)
def test_during_a_split_only_a_high_cell_that_joins_the_lower_side_is_cleared(fault, side, stands):
    plant = running_pack(7)
    plant.offsets = {"V_7": 3 * fault * SAG}
    assert list(plant.run(10)) == ["V_7"]
    plant.offsets |= {cell: SAG * (-1) ** at / 2 for at, cell in enumerate(plant.cells[:6])}
    assert "pack" in plant.run(5)
    plant.offsets["V_7"] = side * SAG / 2 - 0.004
    assert ("V_7" in plant.run(20)) == stands


def test_a_cell_that_failed_before_a_split_stays_in_alarm_when_the_split_is_decided():
    plant = running_pack(5)
    plant.offsets["V_5"] = -SAG
    assert plant.run(20) == {"V_5": BELOW}
    for sag in np.linspace(0, 0.6, 3000):
        plant.offsets |= {"V_1": -sag, "V_2": -sag}
        plant.run()
    assert plant.heard("pack")[0] == BELOW and plant.heard("V_5") == [BELOW]
    assert named(plant) == {"V_1", "V_2", "V_5"}


def test_a_pack_with_no_last_reading_cannot_say_which_side_stayed():
    pack = BarePack(3)
    pack.watches[3].last = MISSING
    pack.plant.offsets = {"V_2": -SAG, "V_3": -SAG}
    assert pack.run(10).keys() - {"pack"} == {"V_1"}


@pytest.mark.parametrize("was_apart", [False, True])
def test_a_cell_that_is_lost_and_then_out_of_range_is_remembered_as_apart_or_not(was_apart):
    plant = running_pack(4)
    watches = plant.computer.rig.task.watchpoints
    plant.offsets["V_1"] = -SAG * was_apart
    plant.run(20)
    for code, reason in ((MISSING, "no reading"), (OVER_RANGE, "out of range")):
        for _, *others in plant.counts(100):
            assert plant.computer.take_row([code, *others])
        assert plant.alarms() == {"V_1": reason} and watches[0].alarm_time == was_apart
    assert plant.recovers()


def test_a_sibling_in_alarm_is_not_cleared_while_the_sound_ones_are_unread():
    model, first_face = opened(sample("monitor")), 4
    count = lib.stefdi_monitor_watches(model)
    watches = ffi.new("stefdi_watchpoint[]", count)
    assert lib.stefdi_monitor_reset(model, watches, count) == lib.STEFDI_OK
    face, apart = watches[first_face], -40
    face.learnt = {"count": 32, "reason": lib.STEFDI_ALARM_BELOW_SIBLINGS, "is_raised": 1}
    face.means[APART_MEAN] = apart * MEAN_ONE
    row = [MISSING] * model.channels
    row[first_face] = face.means[SHORT_MEAN] // MEAN_ONE
    step(model, watches, row)
    assert face.means[APART_MEAN] == apart * MEAN_ONE
    assert face.finding.reason == lib.STEFDI_ALARM_BELOW_SIBLINGS

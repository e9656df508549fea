"""A sound unit is not blamed for its neighbours, its sensors or its link."""

from itertools import product

import numpy as np
import pytest

import stefdi
from stefdi.core.engine import OVER_RANGE, UNDER_RANGE, to_counts
from stefdi.core.loaded import loaded_of
from tests.flight.rig import shipped
from tests.health.computer import Computer
from tests.health.panel_plant import OPEN, SOUND, TEMPERATURE, PanelPlant, rebuilt_panel, sweep
from tests.health.row_plants import (
    LONE,
    RAIL,
    SAG,
    RowPlant,
    as_table,
    cell_names,
    forecaster,
    monitor,
)

AGED = 0.87


def cells_ever_named(plant):
    return {name for name in plant.cells if plant.heard(name)}


@pytest.mark.parametrize(
    ("cells", "sagging", "sag", "rows_apart"),
    [
        (4, 2, SAG, 0),
        (3, 2, SAG, 0),
        (4, 2, SAG, 1000),
        (3, 2, SAG, 1000),
        (6, 3, 1.5, 0),
        (16, 12, SAG, 0),
    ],
)
def test_the_cells_that_sag_are_named_even_if_they_are_half_the_pack_or_more(
    cells, sagging, sag, rows_apart
):
    plant = RowPlant(cell_names(cells))
    plant.run(200)
    weak = plant.cells[:sagging]
    for cell in weak:
        plant.offsets[cell] = -sag
        plant.run(rows_apart)
    alarms = plant.run(1500)
    assert {cell: alarms.get(cell) for cell in weak} == dict.fromkeys(weak, "below siblings")
    assert cells_ever_named(plant) == set(weak) and not plant.computer.recovered()
    assert plant.recovers()


@pytest.mark.parametrize(
    ("train", "reason"), [(monitor, "below siblings"), (forecaster, "below the pack")]
)
@pytest.mark.parametrize("cells", [4, 6, 16])
def test_when_half_a_pack_parts_slowly_the_pack_alarms_and_no_sound_cell(train, reason, cells):
    plant = RowPlant(cell_names(cells), train)
    plant.run(200)
    weak = plant.cells[: cells // 2]
    for sag in np.linspace(0, SAG, 600):
        plant.offsets = dict.fromkeys(weak, -sag)
        plant.run()
    alarms = plant.run(600)
    assert cells_ever_named(plant) <= set(weak) and plant.heard("pack")[0] == reason
    # Once the weak side leaves the range of the pack's history, the evidence can name it.
    assert alarms.get("pack") == reason or set(weak) <= set(alarms)
    assert not plant.computer.recovered()
    assert plant.recovers()


@pytest.mark.parametrize("cells", [4, 6, 8, 16])
@pytest.mark.parametrize("sag", [0.05, SAG])
@pytest.mark.parametrize("first", [0, 1])
def test_when_half_of_a_worn_pack_sags_the_fault_stands_and_no_sound_cell_is_named(
    cells, sag, first
):
    plant = RowPlant(cell_names(cells, is_worn=True))
    plant.run(200)
    weak = plant.cells[first::2]
    plant.offsets = dict.fromkeys(weak, -sag)
    alarms = plant.run(1500)
    assert alarms.get("pack") == "below siblings" or set(weak) <= set(alarms)
    assert cells_ever_named(plant) <= set(weak) and not plant.computer.recovered()
    assert plant.recovers(1500)


def test_a_cell_that_is_lost_does_not_decide_a_split():
    plant = RowPlant(cell_names(6))
    plant.run(150)
    plant.offsets = {cell: SAG * (-1) ** at / 2 for at, cell in enumerate(plant.cells)}
    plant.run(20)
    plant.lost.add("V_1")
    assert plant.run(50) == {"V_1": "no reading", "pack": "below siblings"}


@pytest.mark.parametrize("cells", [3, 4])
def test_a_forecaster_does_not_blame_the_sound_cells_when_a_second_one_sags(cells):
    plant = RowPlant(cell_names(cells), forecaster)
    for weak in ((), ("V_1",), ("V_1", "V_2")):
        plant.offsets = dict.fromkeys(weak, -SAG)
        alarms = plant.run(1000)
    assert cells_ever_named(plant) <= set(weak) and not plant.computer.recovered()
    assert "V_1" in alarms and {"V_2", "pack"} & set(alarms)
    assert plant.recovers()


def assert_only_these_are_at_fault_until_repaired(plant, faulty):
    computer = plant.computer
    assert plant.run(60) == plant.labels
    assert computer.faulted() == faulty and not computer.recovered()
    plant.labels = [SOUND] * len(plant.labels)
    assert plant.run(40) == plant.labels and computer.recovered() == faulty


@pytest.mark.parametrize("restart", ["upload", "reflash", "forget"])
def test_two_of_three_that_have_lost_a_string_stay_at_fault_when_evidence_starts_anew(restart):
    plant = PanelPlant([1] * 3)
    computer = plant.computer
    for labels in ([SOUND] * 3, ["A1", SOUND, SOUND], ["A1", "A1", SOUND]):
        plant.labels = labels
        assert plant.run(40) == labels
    if restart == "upload":
        computer.upload(shipped("panel"))
    elif restart == "reflash":
        computer.reset(rebuilt_panel())
    else:
        computer.command(*map(computer.commands.forget, range(3)))
    assert_only_these_are_at_fault_until_repaired(plant, [0, 1])


def test_two_of_three_that_have_lost_a_string_before_boot_are_the_ones_at_fault():
    plant = PanelPlant([1] * 3)
    plant.labels = ["A1", "A1", SOUND]
    assert_only_these_are_at_fault_until_repaired(plant, [0, 1])


def test_disabling_a_failed_sibling_leaves_the_aged_one_healthy():
    plant = PanelPlant([1, 1])
    plant.age_to(AGED)
    plant.labels[0] = OPEN
    assert plant.run(20) == [OPEN, SOUND]
    plant.computer.enable(0, False)
    assert plant.run(100)[1] == SOUND
    plant.computer.enable(0, True)
    assert_only_these_are_at_fault_until_repaired(plant, [0])


@pytest.mark.parametrize(
    ("groups", "ages_while_disabled"), [([1, 1], True), ([1, 1], False), ([0], False)]
)
def test_a_sound_module_that_is_enabled_again_after_ageing_is_healthy(groups, ages_while_disabled):
    plant = PanelPlant(groups)
    plant.run(40)
    if not ages_while_disabled:
        plant.age_to(AGED)
    plant.computer.enable(0, False)
    plant.age_to(AGED)
    plant.run(20)
    plant.computer.enable(0, True)
    assert plant.run(100) == plant.labels and not plant.computer.faulted()
    plant.labels[0] = "A1"
    assert_only_these_are_at_fault_until_repaired(plant, [0])


@pytest.mark.parametrize("fault", ["A1", "A2", OPEN])
@pytest.mark.parametrize("lost_windows", [3, 15])
def test_a_faulty_sibling_is_no_reference_while_the_sound_one_is_unread(fault, lost_windows):
    plant = PanelPlant([1, 1])
    plant.run(40)
    plant.labels[0] = fault
    assert plant.run(20) == plant.labels
    plant.is_lost[1] = True
    plant.run(lost_windows)
    plant.is_lost[1] = False
    assert_only_these_are_at_fault_until_repaired(plant, [0])


@pytest.mark.parametrize("code", [OVER_RANGE, UNDER_RANGE], ids=["over", "under"])
def test_a_reading_of_the_light_that_is_out_of_range_is_not_averaged_in(code):
    plant = PanelPlant([0])
    computer, rig = plant.computer, plant.computer.rig
    plant.run(40)
    samples, sensed = loaded_of(computer.model).counts(
        sweep(SOUND, 1200)[None, None], np.array([[1200, TEMPERATURE]])
    )
    light, heat = sensed[0].tolist()
    for _ in range(20):
        for slot, count in enumerate(samples[0, 0].tolist()):
            # A sixteenth of a window holds just one of its readings.
            conditions = [code if 200 <= slot < 231 else light, heat]
            rig.lib.stefdi_task_sample(rig.task, rig.tick % 2**32, [count], conditions)
            rig.tick += 1
        assert computer.step()
    assert computer.states_of(0, since=40) == {SOUND}
    plant.labels[0] = "C1"
    assert_only_these_are_at_fault_until_repaired(plant, [0])


@pytest.mark.parametrize(
    ("channels", "train", "lost"), [(LONE, monitor, RAIL), (cell_names(4), forecaster, "V_2")]
)
def test_missing_data_is_an_alarm_and_no_fault(channels, train, lost):
    plant = RowPlant(channels, train)
    plant.run(100)
    plant.lost.add(lost)
    assert plant.run(300) == {lost: "no reading"} and plant.computer.confirmed == ["no reading"]
    assert not plant.computer.faulted()
    plant.repair()
    assert not plant.run(100) and plant.computer.confirmed == ["healthy"]
    assert plant.heard(lost) == ["no reading", "healthy"]
    assert [reason for _, reason in plant.told(lost)] == ["no reading", "healthy"]
    assert not plant.computer.faulted() and not plant.computer.recovered()


@pytest.mark.parametrize("cells", [6, 8])
def test_one_failed_cell_does_not_draw_a_forecasters_reference_onto_a_sound_one(cells):
    names = cell_names(cells)
    imbalance = np.array([0, -1, 0, 2, -5, 5, -1, -2])[:cells] / 1000

    def pack(rows, seed):
        charge = 3.9 + 0.15 * np.sin(np.arange(rows) / 80)[:, None]
        return charge + imbalance + np.random.default_rng(seed).normal(0, 0.0015, (rows, cells))

    estimator = stefdi.MenTdForecaster("V_*", horizon=3, limits=(3.2, 4.4))
    model = estimator.fit(as_table(names, pack(3000, 0))).model_

    def named_in(values):
        computer = Computer(model, period_ms=10_000)
        for counts in to_counts(values, loaded_of(model).description.channels).tolist():
            computer.take_row(counts)
        return {call.watch for call in computer.called("on_alarm")}

    for failed, step in product(range(4), (-0.1, 0.1)):
        values = pack(500, 1)
        values[100:, failed] += step
        assert named_in(values) == {failed}
    values, failing = pack(900, 1), {6: (0, 3), 8: (0, 3, 6)}[cells]
    for turn, cell in enumerate(failing):
        values[100 + 250 * turn :, cell] -= 0.1
    assert named_in(values) == set(failing)

"""An operator's decisions, where they meet the rarer states of a monitor."""

import numpy as np
import pytest

import stefdi
from stefdi.core.loaded import loaded_of
from stefdi.core.modelfile import restage
from stefdi.core.monitor_stage import HIGH, LEVEL, MonitorStage
from tests import related_plant as plant
from tests.health.computer import EVENT_BURST, EVENT_INTERVAL
from tests.health.row_plants import (
    BUS,
    LONE,
    ORBIT,
    RAIL,
    RED_LIMITS,
    RowPlant,
    as_table,
    cell_names,
    coarser_monitor,
    forecaster,
    history,
)
from tests.health.test_incidents import feed, fly, retrained
from tests.health.test_operator import PACK, REFUSED, listed, settled, states, tell
from tests.related_plant import name_of, run_with

pytestmark = pytest.mark.filterwarnings("ignore:.*words that the model does not know")


def with_watch(model, channel, **fields):
    """The same model, but for some fields of one watch's record."""
    loaded = loaded_of(model)
    stage = MonitorStage.of(loaded.engine)
    watches = stage.watches.copy()
    at = [each.name for each in loaded.description.channels].index(name_of(channel))
    for name, value in fields.items():
        watches[name][at] = value
    return stefdi.Model(restage(bytes(model), MonitorStage(watches, stage.groups).section()))


def test_a_level_that_froze_as_it_rose_can_be_accepted_and_a_later_freeze_is_found():
    found = RowPlant(LONE)
    found.run(100)
    found.offsets[RAIL] = 3
    found.run(1)
    found.frozen.add(RAIL)
    assert found.run(600) == {RAIL: "high"} and tell(found.computer, "accept_alarm", RAIL) is None
    assert not found.run(2200)
    found.frozen.clear()
    assert not found.run(2200)
    found.frozen.add(RAIL)
    assert found.run(600) == {RAIL: "stuck"}


def test_a_cell_that_only_its_mean_shows_can_be_accepted_and_so_can_a_pack():
    found = RowPlant(PACK)
    for step in range(400):
        found.offsets["V_2"] = step * 2e-5
        if found.run(10):
            break
    assert found.run(100) == {"V_2": "above siblings"}
    assert tell(found.computer, "accept_alarm", "V_2") is None and not found.run(2000)
    found.offsets = {cell: found.offsets.get(cell, 0) + 0.5 for cell in PACK}
    assert found.run(1500) == {"pack": "high"}
    assert tell(found.computer, "accept_alarm", "pack V_*") is None and not found.run(1500)


def test_a_pack_beside_relations_can_be_accepted():
    def with_cells(table, rise=0):
        noise = np.random.default_rng(0).uniform(-0.002, 0.002, (len(table), 3))
        level = 3.7 + rise + 0.1 * np.sin(np.arange(len(table)) / 37)
        return table.assign(**{f"cell_{i} [V]": level + noise[:, i] for i in range(3)})

    model = stefdi.TelemetryMonitor(siblings=["cell_*"]).fit(with_cells(plant.history())).model_
    computer = fly(with_cells(run_with(rows=600), 0.4), model)
    [pack] = [name for name in listed(computer) if name.startswith("pack")]
    assert tell(computer, "accept_alarm", pack) is None and pack not in listed(computer)


def test_an_acceptance_is_possible_straight_after_a_restart_and_ends_with_its_model():
    found = settled()
    computer = found.computer
    computer.enable(0, False)
    assert tell(computer, "accept_alarm", RAIL) == REFUSED
    computer.enable(0, True)
    assert states(computer)[RAIL] == "unknown"
    assert tell(computer, "accept_alarm", RAIL) is None and not found.run(1000)
    slots = computer.rig.memory("slots")
    slots[300 + len(slots) // 3 * np.arange(2)] ^= 1
    assert found.run(50) == {RAIL: "high"}


def test_a_relation_is_accepted_twice_and_its_allowance_outlasts_a_spent_acceptance():
    faults = (plant.latch_up, 500, 12000), (plant.latch_up, 2000, 12000)
    table = run_with(*faults, rows=12000)
    computer = fly(table[:2000])
    assert tell(computer, "accept_alarm", plant.COMPUTER) is None
    assert tell(feed(computer, table[2000:4000]), "accept_alarm", plant.COMPUTER) is None
    assert feed(computer, table[4000:6000]).states_of(0, 4100) == {"healthy"}

    table = run_with((plant.lost_string, 500, 16000), rows=16000)
    table.loc[3000:3400, plant.PANEL] += 3
    computer = fly(table[:2500])
    tell(computer, "accept_alarm", plant.PANEL)
    assert feed(computer, table[2500:15000]).confirmed == ["healthy"] and computer.faulted(3000)
    for is_enabled in (False, True):
        computer.enable(0, is_enabled)
    assert states(feed(computer, table[15000:]))["panel_current"] == "accepted"


def test_a_model_that_has_learnt_the_level_finds_a_second_fault():
    faults = (plant.latch_up, 500, 9000), (plant.latch_up, 3000, 9000)
    table, history = run_with(*faults), plant.truth(plant.HISTORY_ROWS, 0)
    plant.latch_up(history, slice(None))
    computer = fly(table[:2500])
    tell(computer, "accept_alarm", plant.COMPUTER)
    computer.upload(stefdi.TelemetryMonitor().fit(plant.sensed(history, 0)).model_)
    assert feed(computer, table[2500:]).faulted(3000) == [0] and not computer.recovered(3000)


@pytest.mark.parametrize(
    ("command", "after"), [("accept_alarm", "accepted"), ("disable_watch", "novel")]
)
def test_a_presumed_symptom_that_has_settled_goes_only_with_an_acceptance(command, after):
    table = run_with((plant.lost_string, 500, 9000))
    table.loc[1000:, plant.THERMISTOR] += 2
    computer = fly(table[:2000])
    assert states(computer)["board_temperature"] == "symptom"
    tell(computer, command, plant.PANEL)
    assert states(feed(computer, table[2000:2300]))["board_temperature"] == after
    assert (tell(computer, "accept_alarm", plant.THERMISTOR) is None) == (after == "novel")


def test_a_symptom_with_no_readings_keeps_that_alarm():
    table = run_with((plant.lost_string, 500, 9000))
    table.loc[1500:, plant.WING] = np.nan
    computer = fly(table[:2000])
    tell(computer, "accept_alarm", plant.PANEL)
    assert states(feed(computer, table[2000:2005]))["wing_current"] == "no reading"


def test_a_flag_cannot_be_accepted_and_a_channel_with_no_relations_can():
    model = stefdi.TelemetryMonitor().fit(plant.history().assign(cmd_camera=0)).model_
    computer = fly(run_with(rows=1000).assign(cmd_camera=1), model)
    assert listed(computer)["cmd_camera"]["cause"] == "novel"
    assert tell(computer, "accept_alarm", "cmd_camera") == REFUSED
    computer = fly(run_with((plant.hot_board, 500, 9000))[:1000], retrained("none"))
    assert tell(computer, "accept_alarm", plant.THERMISTOR) is None
    alone = stefdi.TelemetryMonitor(relation="none").fit(plant.history()[[plant.THERMISTOR]]).model_
    computer = fly(run_with((plant.hot_board, 500, 9000))[:1000], alone)
    assert tell(computer, "accept_alarm", plant.THERMISTOR) is None


def test_a_disabled_channel_is_not_blamed_for_its_parts_voltage():
    def face(rows):
        table = plant.sensed(plant.truth(rows))[["time", plant.PANEL, plant.SUN, plant.VOLTS]]
        noise = np.random.default_rng(0).uniform(-0.004, 0.004, rows)
        volts = table[plant.SUN].clip(lower=0) / 80
        return table.assign(**{"panel_voltage [V]": volts + noise})

    relations = ["panel_voltage ~ panel_sun", "panel_current ~ panel_sun"]
    model = stefdi.TelemetryMonitor(relation=relations).fit(face(6000)).model_
    table = face(1500)
    table.loc[500:, plant.PANEL] *= 0.5
    table.loc[850:, "panel_voltage [V]"] *= 1.1
    computer = fly(table[:510], model)
    tell(computer, "disable_watch", plant.PANEL)
    assert list(listed(feed(computer, table[510:]))) == ["panel_voltage"]


def test_a_disabled_cell_does_not_keep_its_siblings_in_alarm():
    found = RowPlant(cell_names(4))
    tell(found.computer, "disable_watch", "V_1")
    found.computer.upload(found.new_version())
    found.run(50)
    found.frozen |= {"V_2"}
    found.offsets |= {"V_3": 1e4, "V_4": 1e4}
    found.run(300)
    found.offsets["V_2"] = 1e4
    found.frozen.clear()
    assert len(found.run(300)) >= 3
    assert found.recovers(1500) and states(found.computer) == {"V_1": "disabled"}


def test_an_end_that_the_cap_holds_back_is_still_reported_as_that():
    found = RowPlant(LONE)
    computer = found.computer
    found.offsets |= {RAIL: 3, BUS: 9}
    found.run(2)
    found.offsets[RAIL] = 0
    found.run(10)
    computer.set({EVENT_BURST: 1, EVENT_INTERVAL: 255})
    found.offsets[LONE[1]] = 5
    found.run(60)
    assert RAIL not in found.alarms() and found.told(RAIL) == [("alarm", "high")]
    tell(computer, "disable_watch", RAIL)
    tell(computer, "disable_watch", LONE[1])
    assert BUS in found.run(1500) and found.told(RAIL)[1:] == [("alarm", "healthy")]
    assert not computer.try_command(computer.commands._packet("enable_watch", 2, 7, 0, 0, 0))


def test_a_forecasters_warnings_have_distinct_ends():
    found = RowPlant(PACK, forecaster)
    found.computer.command(found.computer.commands.set_distinct_events(True))
    found.run(200)
    found.offsets["V_2"] = -0.3
    assert found.run(100) and found.recovers()
    assert {"warning", "warning_cleared", "recovery"} < {e["event"] for e in found.computer.events}


def test_a_limit_that_a_reading_over_the_range_has_passed_is_listed_at_the_top_of_the_range():
    found = RowPlant(LONE)
    found.offsets[BUS] = 1e4
    assert found.run(20) == {BUS: "red high"}
    alarm = listed(found.computer)[BUS]
    assert alarm["value"] > alarm["bound"] == pytest.approx(34, abs=0.01)


def test_a_pack_is_still_watched_when_its_only_cell_left_is_an_accepted_one():
    found = settled(cell_names(3), "V_1", 0.05)
    assert tell(found.computer, "accept_alarm", "V_1") is None
    for cell in ("V_2", "V_3"):
        assert tell(found.computer, "disable_watch", cell) is None
    assert not found.run(100)
    found.offsets["V_1"] = -1
    assert found.run(100) == {"pack": "low"}


def test_a_cell_is_not_accepted_if_that_would_leave_one_to_vote():
    found = settled(cell_names(3), "V_1", -0.05)
    assert tell(found.computer, "accept_alarm", "V_1") is None
    found.offsets["V_2"] = -0.1
    assert found.run(200) == {"V_2": "below siblings"}
    assert tell(found.computer, "accept_alarm", "V_2") == REFUSED


def test_a_pack_with_no_cell_left_is_disabled_with_them_and_comes_back_with_one():
    found, pack = RowPlant((RAIL, *cell_names(3))), "pack V_*"
    computer = found.computer
    found.run(100)
    found.offsets = dict.fromkeys(found.cells, 0.5)
    assert found.run(30) == {"pack": "high"}
    for cell in found.cells:
        assert tell(computer, "disable_watch", cell) is None
    assert not found.run(300) and states(computer)[pack] == "disabled with a fault"
    assert not computer.recovered() and tell(computer, "accept_alarm", pack) is None
    assert tell(computer, "disable_watch", "V_1") is None
    assert not found.run(100) and computer.recovered() and states(computer)[pack] == "disabled"
    assert tell(computer, "enable_watch", "V_2") is None
    assert found.run(30) == {"pack": "high"}


@pytest.mark.parametrize("earlier", ["sag", "freeze"])
def test_a_cell_is_not_accepted_with_a_fault_that_ended_before(earlier):
    found = RowPlant(PACK)
    found.run(300)
    if earlier == "sag":
        found.offsets["V_3"] = -0.5
    else:
        found.frozen.add("V_3")
    assert "V_3" in found.run(1000)
    found.repair()
    assert not found.run(2500 if earlier == "sag" else 1000)
    found.offsets["V_3"] = 0.03
    assert found.run(3) and tell(found.computer, "accept_alarm", "V_3") == REFUSED
    assert found.run(50) and tell(found.computer, "accept_alarm", "V_3") is None
    assert not found.run(100)
    found.offsets["V_3"] = -0.1
    assert found.run(100) == {"V_3": "below siblings"}


@pytest.mark.parametrize("has_cycle", [True, False])
@pytest.mark.parametrize("in_the_dark", [610, 1010], ids=["raised", "settled"])
def test_a_fault_that_only_others_show_outlasts_a_disable_in_the_dark(in_the_dark, has_cycle):
    model = retrained("panel_current ~ panel_sun", "wing_current ~ panel_sun", "none")
    if not has_cycle:
        model = with_watch(model, plant.SUN, pattern=0)
    table = run_with(rows=6000)
    table.loc[430:2400, plant.SUN] *= 0.7
    computer = fly(table[:in_the_dark], model)
    for command in ("disable_watch", "enable_watch"):
        assert tell(computer, command, plant.SUN) is None
    assert not feed(computer, table[in_the_dark:2400]).recovered()
    assert len(feed(computer, table[2400:]).recovered()) == 1


@pytest.mark.parametrize("command", ["accept_alarm", "disable_watch"])
def test_a_symptom_that_was_reported_is_withdrawn_with_its_cause(command):
    table = run_with((plant.lost_string, 500, 9000), rows=1200)
    computer = fly(table[:900])
    computer.command(computer.commands.set_limits(computer.model, plant.WING, yellow=(None, 1)))
    feed(computer, table[900:1100])
    assert states(computer)["wing_current"] == "high, settled"
    assert listed(computer)["wing_current"]["cause"] == "panel_current"
    assert tell(computer, command, plant.PANEL) is None
    feed(computer, table[1100:1105])
    told = [each for each in computer.events if each.get("watch") == "wing_current"]
    assert told[-1]["event"] == "withdrawn"


@pytest.mark.parametrize(
    ("change", "is_kept"),
    [({"stale_rows": 7}, True), ({"valid": (1, 30000)}, False), ({"memory": 77}, False)],
    ids=str,
)
def test_an_upload_keeps_an_acceptance_unless_what_was_learnt_has_changed(change, is_kept):
    found = settled(offset=1)
    assert tell(found.computer, "accept_alarm", RAIL) is None and not found.run(50)
    found.computer.upload(with_watch(found.computer.model, RAIL, **change))
    assert (RAIL not in found.run(ORBIT)) == is_kept


def test_an_upload_with_other_bounds_alone_drops_an_acceptance():
    found = settled(offset=1)
    model = found.computer.model
    assert tell(found.computer, "accept_alarm", RAIL) is None and not found.run(50)
    tests = MonitorStage.of(loaded_of(model).engine).watches["tests"][LONE.index(RAIL)].copy()
    tests["bound"][LEVEL, HIGH] += 1
    found.computer.upload(with_watch(model, RAIL, tests=tests))
    assert RAIL in found.run(ORBIT)


def test_an_upload_that_adds_a_fixed_limit_keeps_an_acceptance():
    found = settled(offset=1)
    assert tell(found.computer, "accept_alarm", RAIL) is None and not found.run(50)
    limits = {"red": RED_LIMITS, "yellow": {RAIL: (26.5, None)}, "persistence": 5}
    monitor = stefdi.TelemetryMonitor(siblings=[], **limits).fit(as_table(LONE, history(LONE)))
    found.computer.upload(monitor.model_)
    assert not found.run(ORBIT)


@pytest.mark.filterwarnings("ignore:These limits were drawn in")
def test_the_watches_that_a_reflash_enables_are_told_with_the_restored_time():
    found = RowPlant(LONE)
    found.run(500)
    assert tell(found.computer, "disable_watch", RAIL) is None
    found.computer.reset(coarser_monitor(LONE))
    enabled, restored = found.computer.events[-2:]
    assert (enabled["event"], restored["event"]) == ("watch_enabled", "restored")
    assert enabled["time"] == restored["time"] == 5000
    assert enabled["sequence_count"] + 1 == restored["sequence_count"]


def test_a_write_off_is_no_recovery_until_the_dropped_symptoms_have_been_judged_anew():
    model = retrained("panel_current ~ panel_sun", "wing_current ~ panel_sun", "none")
    table = run_with(rows=1000)
    table.loc[430:, plant.SUN] *= 0.7
    computer = fly(table[:880], model)
    assert states(computer)["wing_current"] == "symptom"
    for command in ("disable_watch", "accept_alarm"):
        assert tell(computer, command, plant.SUN) is None
    assert not feed(computer, table[880:940]).recovered()
    assert feed(computer, table[940:950]).recovered()


def test_an_alarm_that_a_new_model_has_yet_to_isolate_is_its_own_cause():
    table = run_with((plant.latch_up, 500, 9000), rows=900)
    computer = fly(table, retrained("none"))
    computer.upload(plant.related_monitor())
    assert listed(computer)["computer_current"]["cause"] == "computer_current"


def test_a_pack_with_no_cell_left_stays_disabled_when_an_upload_moves_it():
    table, packs = as_table(PACK, history(PACK)), [PACK[:3], PACK[3:]]
    first, swapped = (
        stefdi.TelemetryMonitor(siblings=each).fit(table).model_ for each in (packs, packs[::-1])
    )
    computer = fly(table[:100], first)
    for cell in packs[0]:
        assert tell(computer, "disable_watch", cell) is None
    assert list(states(feed(computer, table[100:110])).values()) == ["disabled"] * 4
    computer.upload(swapped)
    assert list(states(feed(computer, table[110:200])).values()) == ["disabled"] * 4
    assert computer.confirmed == ["healthy"]


@pytest.mark.parametrize(("cells", "faulty"), [(3, 1), (6, 2)])
def test_disabling_the_sound_cells_repairs_no_other(cells, faulty):
    found = RowPlant(cell_names(cells))
    found.run(100)
    for cell in found.cells[:faulty]:
        found.offsets[cell] = -0.05
        standing = found.run(100)
    for cell in found.cells[faulty:]:
        assert tell(found.computer, "disable_watch", cell) is None
    assert found.run(600) == standing and not found.computer.recovered()


def test_an_accepted_cells_further_fault_outlasts_the_disabling_of_the_others():
    found = settled(cell_names(3), "V_1", -0.05)
    assert tell(found.computer, "accept_alarm", "V_1") is None
    found.offsets["V_1"] = -0.2
    assert found.run(100) == {"V_1": "below siblings"}
    for cell in ("V_2", "V_3"):
        assert tell(found.computer, "disable_watch", cell) is None
    assert found.run(600) == {"V_1": "below siblings"}


@pytest.mark.parametrize("are_lost", [False, True])
def test_time_ends_no_fault_whose_symptoms_were_dropped_and_cannot_show_again(are_lost):
    model = retrained("panel_current ~ panel_sun", "wing_current ~ panel_sun", "none")
    table = run_with(rows=2500)
    table.loc[430:, plant.SUN] *= 0.7
    computer = fly(table[:1010], model)
    for command in ("disable_watch", "enable_watch"):
        assert tell(computer, command, plant.SUN) is None
    for witness in (plant.PANEL, plant.WING):
        if are_lost:
            table[witness] = np.nan
        else:
            assert tell(computer, "disable_watch", witness) is None
    assert states(feed(computer, table[1010:]))["panel_sun"] == "low, settled"


def test_an_alarm_that_the_cap_held_until_its_module_was_off_is_withdrawn_before_it_returns():
    found = RowPlant(LONE)
    found.run(200)
    found.computer.set({EVENT_INTERVAL: 60, EVENT_BURST: 1})
    found.run(3)
    for channel in (BUS, RAIL):
        found.offsets[channel] = 3
        found.run(12)
    for is_on, rows in ((False, 80), (True, 700)):
        found.computer.enable(0, is_on)
        found.run(rows)
    assert [event for event, _ in found.told(RAIL)][:3] == ["alarm", "withdrawn", "alarm"]


@pytest.mark.parametrize("off_rows", [0, 10])
def test_a_module_that_is_off_for_less_than_the_cap_has_its_alarm_withdrawn_first(off_rows):
    found = RowPlant(LONE)
    computer = found.computer
    computer.command(computer.commands.set_parameters({EVENT_INTERVAL: 60, EVENT_BURST: 1}))
    found.run(100)
    found.offsets[RAIL] = 3
    found.run(30)
    computer.enable(0, False)
    if off_rows:
        found.run(off_rows)
    computer.enable(0, True)
    found.run(600)
    assert [event for event, _ in found.told(RAIL)][:3] == ["alarm", "withdrawn", "alarm"]

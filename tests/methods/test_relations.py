"""The relations that the trainer finds or is given, and the incidents that they name."""

import re

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core.engine import Input
from stefdi.core.loaded import loaded_of
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor.relations.names import parts_of, quantity_of
from tests import related_plant as plant
from tests.related_plant import CAUSES, history, name_of, related_monitor, run_with, sensed, truth
from tools.data import crafts

pytestmark = pytest.mark.filterwarnings("ignore:.*words that the model does not know")
TERM = re.compile(r"(-?) ?([\d.]+) \* (\w+)")
DECLARED = (
    "heater_current ~ cmd_heater:bus_voltage",
    "radio_current:bus_voltage ~ 1 | cmd_radio == on",
    "radio_current ~ 1 | cmd_radio == OFF",
    "computer_current ~ bus_voltage*mode",
    "bus_current ~ heater_current + radio_current + computer_current",
    "panel_current ~ panel_sun",
    "wing_current ~ panel_current",
    "none",
)


def equations(model):
    table = Monitor(loaded_of(model)).facts["relations"]
    return {
        (each["equation"].partition(" = ")[0], each["while"]): each["equation"] for each in table
    }


def incidents_in(table, *relations):
    return related_monitor(*relations).monitor(table, incidents=True)


def test_the_trainer_finds_ohms_law_and_the_sum_of_the_loads():
    found = equations(related_monitor())
    heater = found["heater_current", "cmd_heater is 1"]
    assert float(heater.split()[2]) == pytest.approx(1 / plant.HEATER_OHMS, rel=0.02)
    total = dict(map(reversed, re.findall(r"([\d.]+) \* (\w+)", found["bus_current", ""])))
    assert total.keys() == set(map(name_of, plant.LOADS))
    assert list(map(float, total.values())) == pytest.approx([1, 1, 1], abs=0.01)
    assert ("radio_current", "cmd_radio is ON") in found


@pytest.mark.parametrize("relations", [(), DECLARED])
def test_each_printed_equation_holds_in_the_history(relations):
    table = history().rename(columns=name_of)
    for (_, condition), equation in equations(related_monitor(*relations)).items():
        if flag := re.fullmatch(r"(cmd_\w+|mode) is (\w+)", condition):
            rows = table[table[flag[1]].astype(str) == flag[2]]
        else:
            rows = table
        if not equation.startswith("next") and "mean16" not in equation:
            left, right = (rows.eval(side) for side in equation.split(" = "))
            assert np.abs(left - right).mean() < 0.01 * max(np.abs(left).max(), 1), equation


@pytest.mark.parametrize("relations", [(), DECLARED])
@pytest.mark.parametrize("fault", CAUSES)
def test_a_fault_is_one_incident_that_names_its_cause_and_stands_while_it_does(fault, relations):
    [incident] = incidents_in(run_with((fault, 900, 3000), rows=9000), *relations).itertuples()
    assert (incident.kind, incident.cause) == ("fault", name_of(CAUSES[fault]))
    assert 900 <= incident.first_row < 1300 and incident.last_row >= 3000


def test_an_incident_says_why_and_gathers_its_symptoms():
    table = run_with((plant.heater_stuck_on, 960, None), (plant.lost_string, 2000, None))
    heater, panel = incidents_in(table).itertuples()
    assert heater.first_row <= 966
    assert re.fullmatch(
        r"heater_current is 0.5\d* A while cmd_heater is 0; expected .*", heater.detail
    )
    assert pd.isna(heater.last_row) and panel.cause == "panel_current"
    alarms = related_monitor().monitor(table)
    for incident in (heater, panel):
        own = alarms[alarms.incident == incident.incident]
        assert set(own.channel) == set(incident.channels.split(", "))
    assert list(alarms.columns[-2:]) == ["settled_row", "incident"]


def test_a_novelty_that_turns_out_to_be_a_fault_is_named_by_its_cause():
    table = run_with((plant.sag(1), 900, 2000), (plant.latch_up, 1500, None))
    found = incidents_in(table)[["kind", "cause"]].to_numpy().tolist()
    assert found == [
        ["novel", "bus_voltage"],
        ["fault", "bus_voltage"],
        ["fault", "computer_current"],
    ]


def test_a_healthy_run_has_no_incident_and_the_table_keeps_its_columns():
    table = incidents_in(run_with())
    assert table.empty
    assert " ".join(table) == "run incident kind cause first_row last_row start end channels detail"


def test_a_failed_total_is_not_blamed_on_a_load():
    table = run_with()
    table.loc[1000:, plant.TOTAL] += 0.2
    assert incidents_in(table).cause.tolist() == ["bus_current"]


def test_a_load_whose_sensor_reads_high_is_blamed_and_not_the_total():
    table = run_with()
    table.loc[1000:, plant.HEATER] += 0.2
    [incident] = incidents_in(table).itertuples()
    assert (incident.cause, incident.channels) == ("heater_current", "heater_current, bus_current")


def test_an_input_that_no_relation_clears_is_blamed_for_all_that_follow_from_it():
    table = run_with()
    table.loc[1000:, plant.SUN] *= 0.7
    relations = "panel_current ~ panel_sun", "wing_current ~ panel_sun", "none"
    [incident] = incidents_in(table, *relations).itertuples()
    assert incident.cause == "panel_sun" and pd.isna(incident.last_row)
    assert incident.detail.startswith("it is the likeliest cause, since ")


def in_safe_mode(table, rows):
    table.loc[rows, "mode"] = "SAFE"
    table.loc[rows, plant.COMPUTER] /= 4
    table.loc[rows, plant.WING] = table[plant.WING].shift(100)
    table.loc[rows, plant.THERMISTOR] -= 10


def test_an_unseen_mode_is_one_novel_incident_and_hides_no_disobeyed_command():
    table = run_with((in_safe_mode, 1000, 2500), (plant.heater_stuck_on, 1800, None))
    novel, fault = incidents_in(table).itertuples()
    assert (novel.kind, novel.cause) == ("novel", "mode") and 2500 <= novel.last_row < 3500
    assert novel.detail == "mode is a new word, which the history never had"
    assert (fault.kind, fault.cause) == ("fault", "heater_current")


def test_an_unseen_state_between_two_that_were_seen_is_novel_too():
    codes = {"NOMINAL": 0, "SAFE": 1, "PAYLOAD": 2}
    model = (
        stefdi.TelemetryMonitor().fit(history().assign(mode=history()["mode"].map(codes))).model_
    )
    table = run_with((in_safe_mode, 1000, 1500))
    [incident] = model.monitor(
        table.assign(mode=table["mode"].map(codes)), incidents=True
    ).itertuples()
    assert incident.detail == "mode is 1, which the history never had"


def test_a_brighter_season_is_novel_while_the_relations_hold():
    table = truth(4000)
    table[[plant.SUN, plant.PANEL, plant.WING]] *= np.linspace(1, 1.6, 4000)[:, None]
    assert set(incidents_in(sensed(table)).kind) == {"novel"}


def test_a_bus_that_collapses_is_a_fault_though_its_twin_agrees():
    def twins(rows):
        volts = truth(rows)[plant.VOLTS]
        return pd.DataFrame({"bus [V]": volts, "battery [V]": volts + 0.1})

    model, table = stefdi.TelemetryMonitor().fit(twins(4000)).model_, twins(2000)
    table[1000:] -= 4
    assert equations(model) and set(model.monitor(table, incidents=True).kind) == {"fault"}


def test_a_kink_in_a_smooth_signal_is_found_from_its_own_past():
    def wave(rows, seed):
        noise = np.random.default_rng(seed).uniform(-0.002, 0.002, len(rows))
        return pd.DataFrame({"x": np.sin(rows / 8) + noise})

    rows = np.arange(2000)
    later = wave(np.where(rows < 1005, rows, 2010 - rows), 1)  # It turns back, at its usual pace.
    [alarm] = stefdi.TelemetryMonitor().fit(wave(rows, 0)).model_.monitor(later).itertuples()
    assert alarm.first_row == 1006 and alarm.detail.endswith("from its own past")
    assert stefdi.TelemetryMonitor(relation="none").fit(wave(rows, 0)).model_.monitor(later).empty


def test_lost_readings_and_gaps_neither_end_a_fault_nor_begin_one():
    table = run_with((plant.lost_string, 900, None))
    table.loc[1500:1520, plant.SUN] = np.nan
    table.loc[2000:2020, "cmd_heater"] = np.nan
    [incident] = incidents_in(table.drop(range(2500, 2790))).itertuples()
    assert incident.cause == "panel_current" and pd.isna(incident.last_row)


@pytest.mark.parametrize(
    ("formula", "problem"),
    [
        ("heater_current", "cannot be read"),
        ("heater_current ~ (", "cannot be read"),
        ("heater_current ~ volts", "names 'volts'"),
        ("heater_current ~", "cannot be read"),
        ("heater_current ~ log(bus_voltage)", "cannot be read"),
        ("heater_current ~ cmd_heater / bus_voltage", "division"),
        ("heater_current ~ bus_voltage**2", "power"),
        ("heater_current ~ bus_voltage:`bus_voltage`", "power"),
        ("heater_current ~ (bus_voltage + mode):(bus_voltage + cmd_heater)", "power"),
        ("heater_current ~ 0.5 * bus_voltage", "no coefficient"),
        ("heater_current ~ " + "*".join(f"(a{n}+b{n})" for n in range(40)), "more than two"),
        ("heater_current + radio_current ~ bus_current", "to the left"),
        ("heater_current ~ heater_current", "both sides"),
        ("mode ~ bus_current", "context"),
        ("bus_current ~ panel_sun:bus_voltage:mode", "more than two"),
        ("bus_current ~ 1 | mode", "comparison"),
        ("bus_current ~ 1 | mode == LOST", "no number or word"),
        ("bus_current ~ 1 | bus_voltage > 1e9", "no reading can meet"),
        ("bus_current ~ 1 | bus_voltage < 2", "cannot be fitted"),
        ("bus_current ~ " + "a+" * 2000, "2,000 characters"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(formula, problem):
    with pytest.raises(stefdi.StefdiError, match=re.escape(problem)):
        related_monitor(formula, "none")


@pytest.mark.parametrize(
    "right",
    [
        "bus_current - radio_current - computer_current",
        "-(radio_current + computer_current) + `bus_current` - 1",
        "bus_current+radio_current+ -computer_current+mean16( panel_sun )+(bus_voltage:panel_sun)",
    ],
)
def test_a_term_with_a_minus_is_kept(right):
    [equation] = equations(related_monitor(f"heater_current ~ {right}", "none")).values()
    sizes = {name: float(sign + size) for sign, size, name in TERM.findall(equation)}
    found = [sizes[f"{name}_current"] for name in ("bus", "radio", "computer")]
    assert found == pytest.approx([1, -1, -1], abs=0.02)


def test_two_relations_for_one_channel_must_exclude_each_other():
    with pytest.raises(stefdi.StefdiError, match="exclude each other"):
        related_monitor("bus_current ~ heater_current", "bus_current ~ radio_current | mode == 0")


@pytest.mark.parametrize(
    "parts",
    [
        [("load_obc_current", "cmd_obc"), ("battery_heater_current", "heater_cmd"), ("mode",)],
        [("battery_current", "batt_voltage", "battery_soc"), ("battery_heater_current",)],
        [("Ibat", "Vbat"), ("Ipx", "Vpx"), ("Vbus",)],
        [("curin1", "vboost1"), ("curout1", "output1"), ("cur5v", "v5v"), ("curve",)],
        [("+X current", "+X voltage"), ("-X current", "-X temp")],
        [("EPS_FACE_ZP_I", "EPS_FACE_ZP_CSS"), ("EPS_FACE_YP_I",), ("EPS_BOARD_T",)],
    ],
)
def test_names_tell_which_channels_are_of_one_part(parts):
    names = [name for part in parts for name in part]
    found = parts_of(names, [quantity_of(Input(name)) for name in names])
    assert [names[each] for each in found] == [part[0] for part in parts for _ in part]


@pytest.mark.verify
def test_most_faults_of_a_simulated_craft_are_named_from_a_week_of_history():
    model = stefdi.TelemetryMonitor().fit(crafts.history(2, "steady")).model_
    named = []
    for run in crafts.fault_runs(2, "steady"):
        found = model.monitor(run.table, incidents=True)
        named.append(found[found.kind == "fault"].cause[:1].tolist() == [run.cause])
    assert np.mean(named) >= 0.8

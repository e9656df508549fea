"""Which columns a monitor watches: what is measured, and whatever an option names."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stefdi.core.loaded import LoadedModel
from stefdi.methods.monitor.channels import is_total
from stefdi.methods.monitor.settings import Settings
from stefdi.telemetry.tables.headers import read_headers

ROW = np.arange(400)
RISE = 3.6 + ROW / 800
WAVE = np.sin(ROW / 6)
BUS = (28 + 0.5 * WAVE).round(2)
LABELS = np.where(ROW < 290, "healthy", "later")
METER = 18_200 + np.cumsum(0.2 + 0.1 * WAVE)
TOTALS = {
    "steady": METER,
    "idle": 18_200.0 + ROW // 40,
    "reset": np.where(ROW < 300, 500 + ROW // 10, ROW // 10 - 30.0),
    "wrapped": (65_300 + ROW // 5 * 7.0) % 65_536,
    "asleep by night": METER * (ROW % 24 < 12),
}


@pytest.mark.parametrize(
    "name",
    [
        *("Potential (V)", "Ewe/V", "cell_01", "Tcell", "Oven [°C]", "Total voltage", "R [mΩ]"),
        *("SOC", "Battery [%]", "State of charge", "Remaining capacity [Ah]", "Tank [kPa]"),
        *("OCV", "BATT", "Battery", "pack1_cell3", "bms.cell[3]", "cell_top", "Stored energy [Wh]"),
        *("Remaining hours", "voltage_count"),
    ],
)
def test_a_measured_quantity_that_rises_is_no_total(name):
    assert not is_total(read_headers([name])[0], RISE)


@pytest.mark.parametrize("shape", TOTALS)
@pytest.mark.parametrize(
    "name", ["kWh.first", "Yield [kWh]", "Ah throughput", "run_hours", "E_tot"]
)
def test_a_meter_is_a_total_though_it_idles_resets_or_sleeps(name, shape):
    assert is_total(read_headers([name])[0], TOTALS[shape])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Energy [Wh]", 40 + WAVE),
        ("Charge [Ah]", ROW % 100 / 50),
        ("Daily yield [kWh]", ROW % 40 * (1 + ROW // 40 % 3)),
        ("latch_ups", ROW // 60),
    ],
)
def test_what_stays_in_a_range_or_counts_rare_events_is_watched(name, values):
    assert not is_total(read_headers([name])[0], values.astype(float))


@pytest.mark.parametrize(
    "name",
    [
        *("Lifetime energy stored [kWh]", "packets_stored", "vbat_Wh", "battery_cycles"),
        *("power_on_hours", "power_on_time", "power_cycles", "current_time", "cum_heater_power"),
    ],
)
def test_a_total_may_have_a_state_or_a_quantity_in_its_name(name):
    assert is_total(read_headers([name])[0], METER)


@pytest.mark.parametrize(
    "name",
    [
        *("Battery energy [Wh]", "Battery charge", "Charge", "Capacity [Ah]", "total_errors"),
        *("Time to empty [min]", "response_time [ms]"),
    ],
)
def test_a_few_rises_make_only_a_meter_a_total(name):
    assert not is_total(read_headers([name])[0], 40.0 + ROW // 40)


def test_a_sensitivity_s_pattern_keeps_no_total(watch):
    columns = {"pv_v [V]": BUS, "pv_life [kWh]": METER}
    assert "to keep them): pv_life." in watch(columns, "--sensitivity=pv*=2")[1]


def test_a_limit_may_leave_out_a_lone_phase(watch):
    columns = {"Voltage (A)": BUS + 9 * (ROW >= 350), "label": LABELS}
    assert watch(columns, "--red=Voltage=20:30")[0][0] == ["Voltage (A)", 350]


def test_the_names_that_the_options_mention():
    settings = Settings(
        red={"a": (0, 1)},
        yellow={"b*": (0, 1)},
        siblings=[["c", "d"]],
        relation=["e ~ mean(f) + `I -12V`:g.h | mode == SAFE and sun >= 1e3"],
    )
    assert settings.mentions == ["a", "b*", "c", "d", "e", "f", "I -12V", "g.h", "mode", "sun"]


@pytest.fixture
def watch(cli):
    """Trains on a table and monitors it. Gives the alarms, and what the trainer said."""

    def run(columns, *options):
        pd.DataFrame({"time": ROW} | columns).to_csv("f.csv", index=False)
        options += ("--healthy", "healthy") * ("label" in columns)
        said = cli("train", "f.csv", "--method=monitor", "-o", "m.stef", *options).stderr
        alarms = cli("monitor", "f.csv", "-m", "m.stef", "--format=csv").stdout
        return pd.read_csv(io.StringIO(alarms))[["channel", "first_row"]].values.tolist(), said

    return run


def test_a_voltage_that_rises_through_one_charge_takes_a_limit(watch):
    columns = {"Potential (V)": RISE, "Current (A)": 1 + WAVE / 500}
    ((channel, row),), _ = watch(columns, "--red", "Potential=:4")
    assert channel == "Potential" and 320 <= row <= 325


def test_a_lone_total_gets_a_warning(watch):
    assert "only count up" in watch({"kWh.first": METER, "label": LABELS})[1]


def test_a_flag_of_words_takes_a_limit(watch):
    columns = {"bus [V]": BUS, "heater_ok": ROW < 350, "label": LABELS}
    assert watch(columns, "--red", "heater_ok=1:")[0][0] == ["heater_ok", 350]


def test_a_step_in_a_small_ripple_on_a_high_level_is_an_alarm(watch):
    volts = (28 + 0.008 * WAVE + 0.028 * (ROW >= 300)).round(4)
    assert watch({"bus [V]": volts, "label": LABELS})[0][0] == ["bus", 300]


def test_rows_marked_as_anomalies_do_not_train(watch):
    is_anomaly = (ROW >= 200) & (ROW < 240)
    columns = {"bus [V]": BUS - 4 * is_anomaly, "is_anomaly": is_anomaly.astype(int)}
    assert watch(columns)[0][0] == ["bus", 200]


@pytest.mark.parametrize(("name", "leak"), [("leak [A]", 0.008), ("leak [mA]", 8)])
def test_a_channel_that_was_always_zero_alarms_in_any_prefix(watch, name, leak):
    assert watch({"bus [V]": BUS, name: leak * (ROW >= 300), "label": LABELS})[0] == [["leak", 300]]


def test_a_limit_is_for_one_rail_and_not_its_opposite(watch):
    columns = {"12V": 12 + WAVE / 10, "-12V": -12 + np.cos(ROW / 5) / 10}
    alarms, _ = watch(columns, "--red=12V=11:13", "--red=-12V=-13:-11.95")
    assert {channel for channel, _ in alarms} == {"'-12V"}  # The quote keeps it text in a sheet.


@pytest.mark.parametrize(
    ("name", "values", "option"),
    [
        ("frame", ROW, "--red=frame=:1000"),
        ("resets", ROW // 300, "--yellow=resets=:5"),
        ("uptime [s]", ROW + 900, "--red=uptime=:1e4"),
        ("meter [kWh]", METER, "--relation=bus ~ meter"),
        ("resets", ROW // 300, "--relation=bus ~ load | resets == 0"),
        ("source", np.where(ROW < 500, "PANEL", ""), "--relation=bus ~ load | source == PANEL"),
    ],
)
def test_a_column_that_an_option_names_is_watched(watch, name, values, option):
    columns = {"bus [V]": BUS, "load [A]": (2 + WAVE).round(2), name: values}
    for options in (), (option,):
        watch(columns, *options)
        watched = [
            each.name for each in LoadedModel(Path("m.stef").read_bytes()).description.channels
        ]
        assert (name.split()[0] in watched) == bool(options)


def test_named_siblings_are_watched_though_they_count_up(watch):
    meters = {f"string_{n} [kWh]": METER + n for n in (1, 2, 3)}
    assert "Left out the" not in watch({"bus [V]": BUS} | meters, "--siblings=string_*")[1]


def test_a_state_of_charge_that_rises_is_watched_and_an_idle_meter_is_not(watch):
    said = watch({"bus [V]": BUS, "SOC [%]": 20 + ROW / 8, "yield [kWh]": TOTALS["idle"]})[1]
    assert "to keep them): yield." in said


def test_inspect_says_that_a_monitor_reads_a_column_of_words(cli, tmp_path):
    rows = (f"{n},{28 + n % 7 / 10},{'ON' if n % 20 < 9 else 'OFF'}\n" for n in range(60))
    (tmp_path / "words.csv").write_text("time,bus [V],cmd_heater\n" + "".join(rows))
    assert "words, which only a monitor reads" in cli("inspect", tmp_path / "words.csv").stdout

"""A guess must not cost a true signal, and must yield to a model or an option."""

import numpy as np
import pandas as pd
import pytest

from stefdi.telemetry.columns.by_name import Signals
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.table import Notes, ReadOptions
from stefdi.telemetry.window_reader import WindowReader
from tests.telemetry.bench_data import AMPS, ROWS, VOLTS, Read, lines

COUNT = np.arange(ROWS)


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


@pytest.mark.parametrize("is_timed", [False, True])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("voltage", 3 + COUNT / 100),
        ("Vsource", COUNT / 10),
        ("T", 20 + COUNT / 2),
        ("temp_cell", 20 + COUNT),
        ("SOC", COUNT),
        ("q [mAh]", COUNT),
        ("Capacity", COUNT / 50),
        ("energy_Wh", 1.7e9 + COUNT),
        ("x", np.cumsum(AMPS)),
        ("adc_counts", 500 + COUNT),
        ("pulse width [us]", VOLTS),
        ("integration time [ms]", COUNT * 0 + 20),
        ("error_count", COUNT // 30),
        ("modulation index", COUNT * 0 + 0.8),
        ("rise_time", VOLTS),
        ("counts", (VOLTS * 100).round()),
        ("phase", COUNT * 3.6 % 360),
    ],
)
def test_a_signal_that_rises_or_has_a_clock_s_name_is_a_channel(tmp_path, name, values, is_timed):
    found = Read(
        tmp_path, table(**{name: values, "v": VOLTS} | ({"time": COUNT} if is_timed else {}))
    )
    np.testing.assert_allclose(found.channels[name], values)
    assert found.period == (1 if is_timed else None)


def test_a_short_rise_is_no_counter_and_a_lone_column_is_always_a_channel(tmp_path):
    assert list(Read(tmp_path, table(k=COUNT[:8], v=VOLTS[:8])).channels) == ["k", "v"]
    assert list(Read(tmp_path, table(time=COUNT, count=COUNT)).channels) == ["count"]


def test_an_even_ramp_is_kept_with_a_note(tmp_path):
    found = Read(tmp_path, table(time=COUNT, k=COUNT * 0.37, v=VOLTS))
    assert "k" in found.channels and "kept as channels: k." in found.notes


@pytest.mark.parametrize(
    "states", [np.where(COUNT // 6 % 2, "sun", "dark"), np.where(VOLTS * 1000 % 3 < 1, "ok", "hi")]
)
@pytest.mark.parametrize("name", ["v", "value"])
def test_a_status_does_not_make_a_table_long(tmp_path, states, name):
    Read(tmp_path, table(time=COUNT, mode=states, **{name: VOLTS})).assert_is(1, name)


def test_names_that_follow_each_other_are_one_series(tmp_path):
    text = table(time=COUNT, name=np.where(COUNT < 40, "first", "second"), value=VOLTS)
    Read(tmp_path, text).assert_is(1, "value")


@pytest.mark.parametrize("lost", [COUNT % 10 == 3, COUNT // 24 % 2 == 1, VOLTS * 1000 % 3 < 1])
def test_lost_samples_do_not_make_a_table_sparse(tmp_path, lost):
    volts = np.where(lost, np.nan, VOLTS)
    found = Read(tmp_path, table(time=COUNT, v=volts, a=AMPS))
    np.testing.assert_array_equal(found.channels["v"], volts)


def spoilt(values, *bad):
    return np.r_[values[:20], bad, values[20 + len(bad) :]]


@pytest.mark.parametrize(
    ("values", "bad"),
    [
        (VOLTS, [9.9e37, -9.9e37, 9.91e37]),
        (VOLTS, [-9999, 9999]),
        (VOLTS, [-999.25]),
        (VOLTS, [-99999, -9999]),
        (VOLTS * 150, [-999]),
        (VOLTS, [65535]),
        (VOLTS, [-99.9]),
        (VOLTS, [-9999] * 60),
        (VOLTS, [1e20]),
    ],
)
def test_a_sentinel_is_missing_with_a_note_unless_told(tmp_path, values, bad):
    text = table(time=COUNT, v=spoilt(values, *bad))
    found = Read(tmp_path, text)
    np.testing.assert_allclose(found.channels["v"], spoilt(values, *[np.nan] * len(bad)))
    assert "no reading" in found.notes and "'v'" in found.notes
    np.testing.assert_allclose(Read(tmp_path, text, missing=[]).channels["v"], spoilt(values, *bad))


@pytest.mark.parametrize(
    ("values", "odd", "is_noted"),
    [
        (VOLTS, 0, False),
        (VOLTS, 28, False),
        (VOLTS * 120, 999, False),
        (AMPS * 7000, 9999, False),
        ((AMPS - 1) * 3000, -999, False),
        ((AMPS * 25000).round(), 32767, False),
        ((AMPS * 100).round(), 32767, True),
        (VOLTS, 5432.1, True),
    ],
)
def test_a_fault_or_a_saturated_value_is_kept(tmp_path, values, odd, is_noted):
    values = np.r_[values, spoilt(values, odd)]
    found = Read(tmp_path, table(v=values))
    np.testing.assert_allclose(found.channels["v"], values)
    assert ("far from all the rest" in found.notes) == is_noted


def for_model(tmp_path, text, channel, period=None):
    (tmp_path / "f.csv").write_text(text)
    notes, options = Notes(), ReadOptions()
    sources = open_sources([tmp_path / "f.csv"], options, notes)
    reader = WindowReader(sources, 8, options, notes, signals=Signals([channel], []), period=period)
    return reader.load().samples.ravel()


@pytest.mark.parametrize(
    ("header", "stored"),
    [
        ("Rec#", Header("Rec#")),
        ("uptime", Header("uptime")),
        ("module", Header("module")),
        ("x-axis [second]", Header("x-axis", "second")),
        ("I/mA", Header("I/mA")),
        ("Temp K", Header("Temp K")),
        ("V(bus)", Header("V", "bus")),
        ("Flow (furlongs)", Header("Flow", "furlongs")),
        ("w [W]", Header("w [W]", "W")),
        ("-I(R1)", Header("-I", "R1")),
        ("Volt, V (S/N: 1)", Header("Volt, V", "S/N: 1")),
    ],
)
def test_a_model_finds_the_column_that_it_was_trained_on(tmp_path, header, stored):
    found = for_model(tmp_path, table(**{header: COUNT, "v": VOLTS}), stored)
    assert found.tolist() == COUNT.tolist()


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("time,v\n" + lines("{e:.0f}000,{v}", 5), 5000),  # as if they were seconds
        ("uptime,v\n" + lines("{ms},{v}", 0.02), 0.02),
        ("ticks,v\n" + lines("{ms},{v}", 0.064), 0.001),
    ],
    ids=["epoch", "uptime", "ticks"],
)
def test_a_guessed_unit_of_time_yields_to_the_model(tmp_path, text, period):
    assert for_model(tmp_path, text, Header("v"), period).tolist() == VOLTS.tolist()


def test_a_restart_of_a_guessed_clock_is_a_gap(tmp_path):
    found = Read(tmp_path, table(uptime=5 * (COUNT % 52), v=VOLTS))
    assert found.windows.is_whole.tolist() == [True] * 6 + [False] + [True] * 5
    assert "restarts" in found.notes


@pytest.mark.parametrize("form", ["({v})", "{v}-"])
def test_a_spreadsheet_s_negative_numbers_are_a_channel(tmp_path, form):
    found = Read(tmp_path, "time,v,a\n" + lines("{t}," + form + ",{a}"))
    np.testing.assert_allclose(found.channels["v"], -VOLTS)

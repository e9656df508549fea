"""More shapes, after other makers' instruments, simulators and ground systems. All are made up."""

import h5py
import nptdms
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from stefdi import StefdiError
from tests.telemetry.bench_data import AMPS, ROWS, VOLTS, Read, lines

TIME = np.arange(ROWS) * 0.01
BACKWARDS = range(ROWS - 1, -1, -1)
PLAIN = "time,v,a\n" + lines("{t},{v},{a}")
HELD = AMPS[::4].repeat(4)

# The text, its period, and the headers of its volts and amps.
SHAPES = {
    "a date and a time in digits": (
        "Date,Time,v\n" + lines("{at:%Y%m%d,%H%M%S},{v}", 10),
        10,
        "v",
    ),
    "a unit in capitals": ("TimeUS,v\n" + lines("{ms}000,{v}", 0.1), 0.1, "v"),
    "a unit since": ("time (ms since 1970-01-01),v\n" + lines("{e:.0f}000,{v}", 3), 3, "v"),
    "nanoseconds beside seconds": (
        "stamp.sec,stamp.nanosec,v\n" + lines("{whole},{frac}000000,{v}", 0.125),
        0.125,
        "v",
    ),
    "an axis for each trace": (
        "vout X,vout Y,iin X,iin Y\n" + lines("{t},{v},{t},{a}", 0.25),
        0.25,
        "vout Y",
        "iin Y",
    ),
    "uptime, newest first": ("uptime,v\n" + lines("{t},{v}", 5, order=BACKWARDS), 5, "v"),
    "a count, newest first": ("No,v\n" + lines("{n},{v}", order=BACKWARDS), None, "v"),
    "a mark of anomalies": ("time,v,is_anomaly\n" + lines("{t},{v},0"), 1, "v"),
    "a numbered tag": (
        "time,field,cell,value\n" + lines("{t},u,1,{v}") + lines("{t},u,2,{a}"),
        1,
        "u_1",
        "u_2",
    ),
    "sources in turn": (
        "time,sat,name,value\n" + lines("{n},A,u,{v}\n{n}.5,B,u,{a}"),
        1,
        "A_u",
        "B_u",
    ),
    "a total": (
        "name,time,value\n" + lines("v,{t},{v}\na,{t},{a}") + "Total,,845\n",
        1,
        "v",
        "a",
    ),
    "numbers in turn": ("time,id,value\n" + lines("{n},17,{v}\n{n}.5,23,{a}"), 1, "17", "23"),
    "a name and its number": (lines("{at},v,513,{v}\n{at},a,514,{a}"), 1, "v", "a"),
    "units and states among the values": (
        "time,name,value\n" + lines("{t},v,{v} V\n{t},mode,S{n}x\n{t},a,{a} A"),
        1,
        "v [V]",
        "a [A]",
    ),
    "titles over numbers": (
        "TraceName,CH1,CH2\nVUnit,V,A\nSize,96,96\nHResolution,2E-5,2E-5\nHOffset,0,0\nHUnit,s,s\n"
        + lines(",{v},{a}"),
        2e-5,
        "CH1 [V]",
        "CH2 [A]",
    ),
    "a dimension called time": (
        "X_Dimension\tTime\nDelta_X\t0.5\nX_Value\tVoltage\n" + lines("\t{v}"),
        0.5,
        "Voltage",
    ),
    "padded signs": (
        "Number,Date&Time,CH1,CH2\nNO.,Time,V,A\n" + lines("{n},{at},+  {v},+  {a}"),
        1,
        "CH1 [V]",
        "CH2 [A]",
    ),
    "a rate under its name": ("Model,Rate(Hz)\nX1,250\n\nv,a\n" + lines("{v},{a}"), 4e-3, "v", "a"),
    "a rate after the names": ("v,a,,Sample rate,50\n" + lines("{v},{a},,,"), 0.02, "v", "a"),
    "names with spaces": (
        "Time (s)   Bus voltage (V)\n" + lines("{t:8.2f}   {v:8.3f}"),
        1,
        "Bus voltage [V]",
    ),
    "timestamps with spaces": (
        "Epoch      v    a\n" + lines("{at:%d %b %Y %H:%M:%S}   {v}   {a}"),
        1,
        "v",
        "a",
    ),
    "one name for a date and a time": ("stamp v a\n" + lines("{at} {v} {a}"), 1, "v", "a"),
    "no name for the row numbers": ("v a\n" + lines("{n} {v} {a}"), None, "v", "a"),
    "a comma in a name": ("time,V(a,b),I(L1)\n" + lines("{t},{v},{a}"), 1, "V(a,b)", "I(L1)"),
    "dashes for units": (PLAIN.replace("a\n", "a\n-,V,-\n", 1), 1, "v [V]", "a"),
    "a rule": (PLAIN.replace("a\n", "a\n---,---,---\n", 1), 1, "v", "a"),
    "thousands of settings": ("".join(f"Loop {n}: 7\n" for n in range(2500)) + PLAIN, 1, "v", "a"),
    "a message": (PLAIN.replace("\n40.0", "\n39.5,Logger restarted\n40.0"), 1, "v", "a"),
    "odd brackets": ("time,v {V},a <mA>\n" + lines("{t},{v},{a}"), 1, "v [V]", "a [mA]"),
    "a channel is no unit": ("time,C1 in V,CH2/A\n" + lines("{t},{v},{a}"), 1, "C1 [V]", "CH2 [A]"),
    "the least": ("time,Voltage (min)\n" + lines("{t},{v}"), 1, "Voltage (min)"),
    "t and T": ("t,T\n" + lines("{t},{v}"), 1, "T"),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_reads_as_the_recording(tmp_path, name):
    text, period, *headers = SHAPES[name]
    Read(tmp_path, text).assert_is(period, *headers)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d_%H%M%S",
        "%Y-%m-%d_%H-%M-%S",
        "%a %b %d %H:%M:%S UTC %Y",
        "%H:%M:%S %d/%m/%Y",
        "%Y.%j.%H.%M.%S.000",
        "%y-%j-%H:%M:%S",
        "%b %d, %Y @ %H:%M:%S",
        "%Y-%m-%d 10:%M:%S CET",
    ],
)
def test_a_spelling_of_the_time(tmp_path, spelling):
    found = Read(tmp_path, "time;v\n" + lines(f"{{at:{spelling}}};{{v}}", 7))
    found.assert_is(7, "v")
    assert found.reader.as_written(np.array([0]), np.zeros(1))[0].startswith("2026-03-14T09:00:00")


@pytest.mark.parametrize("header", ["time,v,time,a", "t1,v,t2,a", "v time,v,a time,a"])
def test_each_signal_may_have_its_own_times(tmp_path, header):
    slow = [f"{n / 2},{AMPS[n]}" for n in range(0, ROWS, 4)] + [","] * ROWS
    rows = "".join(f"{n / 2},{VOLTS[n]},{slow[n]}\n" for n in range(ROWS))
    found = Read(tmp_path, f"{header}\n{rows}")
    np.testing.assert_array_equal(list(found.channels.values()), [HELD, VOLTS])


def test_a_time_that_remains_does_not_reverse_the_rows(tmp_path):
    found = Read(tmp_path, "time left,v\n" + "".join(f"{-n},{v}\n" for n, v in enumerate(VOLTS)))
    np.testing.assert_array_equal(found.channels["v"], VOLTS)


def test_a_flag_that_toggles_is_a_channel_and_words_of_truth_are_one_if_chosen(tmp_path):
    rows = "".join(f"{n},{n % 2},{n > 9},{v}\n" for n, v in enumerate(VOLTS))
    assert list(Read(tmp_path, "time,bit,heater,v\n" + rows).channels) == ["bit", "v"]
    found = Read(tmp_path, "time,bit,heater,v\n" + rows, ["heater"])
    np.testing.assert_array_equal(found.channels["heater"], np.arange(ROWS) > 9)


@pytest.mark.parametrize("word", ["OVLD", "+++++++", "Over Range", "-1.#IND00", "9.99999E+9"])
def test_an_overload_is_missing_but_may_name_a_column(tmp_path, word):
    text = PLAIN.replace("time,v", "time,Overload").replace(f"\n9.0,{VOLTS[9]}", f"\n9.0,{word}")
    assert np.flatnonzero(np.isnan(Read(tmp_path, text).channels["Overload"])).tolist() == [9]


def test_an_outlier_is_named_however_often_it_comes(tmp_path):
    text = "v\n" + lines("{v}") + "-888.8\n" * 8
    assert "--missing=-888.8" in Read(tmp_path, text).notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines('{{"time": {t}, "v": {v}}}'), "JSON"),
        ("<html><table>" + lines("<tr><td>{v}</td></tr>"), "HTML"),
        (lines("eps,sat=1 v={v} {e:.0f}"), "line protocol"),
    ],
    ids=["json", "html", "influx"],
)
def test_text_that_is_no_table_is_named(tmp_path, text, cause):
    with pytest.raises(StefdiError, match=cause):
        Read(tmp_path, text)


NAMES = np.array(["time", "v", "a"], object)
VARIABLES = {
    "a list of names": ({"data": np.c_[TIME, VOLTS, AMPS], "colheaders": NAMES}, "v", "a"),
    "cells": ({"raw": np.vstack([NAMES, np.c_[TIME, VOLTS, AMPS]])}, "v", "a"),
    "a time in each": ({"v": np.c_[TIME, VOLTS], "a": np.c_[TIME, AMPS]}, "v_2", "a_2"),
    "a temperature": ({"time": TIME, "cell": {"T": VOLTS}}, "T"),
    "a look-up table": ({"t": TIME, "v": VOLTS, "ocv": np.linspace(3, 4, 21)}, "v"),
    "a structure a row": (
        {"log": np.array(list(zip(TIME, VOLTS, strict=True)), [("t", object), ("v", object)])},
        "v",
    ),
}


@pytest.mark.parametrize("name", VARIABLES)
def test_matlab(tmp_path, name):
    variables, *headers = VARIABLES[name]
    savemat(tmp_path / "f.mat", variables)
    Read(None, tmp_path / "f.mat").assert_is(0.01, *headers)


def test_a_lone_signal_is_still_found_by_its_field(tmp_path):
    savemat(tmp_path / "f.mat", {"out": {"time": TIME, "signals": {"values": VOLTS}}})
    Read(None, tmp_path / "f.mat", ["values"]).assert_is(0.01, "out")


def test_hdf5_attributes_name_scale_and_time_the_columns(tmp_path):
    counts = np.rint(np.c_[VOLTS, AMPS] * 1000).astype(np.int16)
    counts[5, 0] = -7
    with h5py.File(tmp_path / "f", "w") as file:
        file.create_dataset("a/b/d", data=counts).attrs.update(
            columns=["v", "a"], units=["V", "A"], scale_factor=1e-3, _FillValue=-7
        )
        file["a"].attrs["fs"] = [100.0]
    found = Read(None, tmp_path / "f")
    np.testing.assert_allclose(found.channels["v [V]"], np.r_[VOLTS[:5], np.nan, VOLTS[6:]])
    assert found.period == 0.01 and "a [A]" in found.channels


def test_a_far_slower_channel_with_a_rate_is_no_setting(tmp_path):
    with nptdms.TdmsWriter(tmp_path / "f") as writer:
        writer.write_segment(
            [
                nptdms.ChannelObject("fast", "v", VOLTS, {"wf_increment": 0.01}),
                nptdms.ChannelObject("slow", "a", AMPS[::12], {"wf_increment": 0.12}),
            ]
        )
    np.testing.assert_array_equal(Read(None, tmp_path / "f").channels["a"], AMPS[::12].repeat(12))


def test_a_sheet_of_settings_is_no_run(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Channel", "Mass"], [8, 0.5]):
        book.active.append(row)
    sheet = book.create_sheet("log")
    for row in (["time", "v"], *zip(TIME, VOLTS, strict=True)):
        sheet.append(row)
    book.save(tmp_path / "f.xlsx")
    found = Read(None, tmp_path / "f.xlsx")
    found.assert_is(0.01, "v")
    assert "left out the short sheets Sheet" in found.notes

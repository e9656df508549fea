"""The data and its names are found under a table of settings, however few its rows are."""

import numpy as np
import pytest

from stefdi.telemetry.formats.layout import find_layout
from stefdi.telemetry.tables.table import Notes
from tests.telemetry.bench_data import Read, lines

SETTINGS = {
    "Points": ["96", ""],
    "Trace": ["A", "B"],
    "Probe": ["10", "1"],
    "Offset (V)": ["0.4", "-2"],
    "Peak (V)": ["2.1", "7.3"],
    "Coupling": ["DC", "AC"],
    "Invert": ["OFF", "OFF"],
}
LVM = """LabVIEW Measurement
Writer_Version\t2
X_Columns\tOne
***End_of_Header***

Channels\t5
Samples\t4\t4\t4\t4\t4
Date\t2031/02/17\t2031/02/17\t2031/02/17\t2031/02/17\t2031/02/17
Time\t08:12:05.125\t08:12:05.125\t08:12:05.125\t08:12:05.125\t08:12:05.125
X_Dimension\tTime\tTime\tTime\tTime\tTime
X0\t0.0000E+0\t0.0000E+0\t0.0000E+0\t0.0000E+0\t0.0000E+0
Delta_X\t0.010000\t0.010000\t0.010000\t0.010000\t0.010000
***End_of_Header***
X_Value\tAi0\tAi1\tUntitled\tUntitled 1\tAi2\tComment
"""


def layout_of(text, separator=","):
    return find_layout([line.split(separator) for line in text.splitlines()], "f", None, Notes())


def settings(titles, mark=""):
    return "".join(",".join([title + mark, *SETTINGS[title]]) + "\n" for title in titles)


def test_two_traces_of_one_name_under_their_settings(tmp_path):
    text = settings(SETTINGS, " = ") + "Time (s),Voltage (V),Voltage (V)\n"
    Read(tmp_path, text + lines("{t},{v},{a}")).assert_is(1, "Voltage_1 [V]", "Voltage_2 [V]")


@pytest.mark.parametrize("mark", ["", " =", ":"])
@pytest.mark.parametrize(
    "names", ["Time (s),Voltage (V),Voltage (V)", "Time (s),Bus,Panel", "x,Bus,Bus", "Time,V,V"]
)
def test_the_last_row_names_the_columns_whatever_settings_are_above(mark, names):
    rng = np.random.default_rng(0)
    for rows in 2, 3, 5, 7, 8, 12, 40, 96:
        titles = [t for t in rng.permutation(list(SETTINGS)) if t != "Trace"][: rng.integers(3, 7)]
        text = settings(titles, mark) + names + "\n" + lines("{t},{v},{a}", order=range(rows))
        found = layout_of(text)
        assert (found.first_row, len(found.columns[0])) == (len(titles) + 1, rows), text
        assert all(map(str.endswith, found.headers, names.split(","))), text


def test_a_row_that_names_the_channels_is_no_setting():
    text = settings(["Probe"]) + "Source,CH1,CH2\nSecond,Volt,Volt\n" + lines("{t},{v},{a}")
    assert layout_of(text).headers == ["Source [s]", "CH1 [V]", "CH2 [V]"]


@pytest.mark.parametrize("above", [[], ["Probe"], ["Probe", "Offset (V)", "Coupling"]], ids=str)
@pytest.mark.parametrize("setting", ["Mode,Fast,Slow", "Bandwidth Limit,Full,20M"])
def test_a_setting_just_above_a_row_of_units_is_no_name(above, setting):
    text = settings(above) + f"{setting}\nSecond,Volt,Volt\n" + lines("{t},{v},{a}")
    assert layout_of(text).headers == ["Second", "Volt", "Volt"]


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        ("Rail,3.3,,5.0,\ntime,U,I,U,I", ["3.3 U", "3.3 I", "5.0 U", "5.0 I"]),
        (",3.3,3.3,12,12\ntime,U,I,U,I", ["3.3 U", "3.3 I", "12 U", "12 I"]),
        ("Rail,1.8,3.3,5.0,12.0\ntime,U,U,U,U", ["1.8 U", "3.3 U", "5.0 U", "12.0 U"]),
        ("Mode,In,In,Out,Out\ntime,U,I,U,I", ["In U", "In I", "Out U", "Out I"]),
        ("Channel =,a1,a2,a3,a4\ntime,U,U,U,U", ["a1", "a2", "a3", "a4"]),
        ("Site,w,x,y,z\nPack,a1,a2,a3,a4\ntime,U,U,U,U", ["a1", "a2", "a3", "a4"]),
    ],
)
def test_a_row_that_tells_repeated_names_apart_is_no_setting(heading, names):
    assert layout_of(f"{heading}\n" + lines("{t},{v},{a},{v},{a}")).headers[1:] == names


@pytest.mark.parametrize("rows", range(1, 10))
def test_the_few_rows_of_a_labview_file_are_its_data(rows):
    found = layout_of(LVM + lines("{t}\t{v}\t{a}\t\t\t{v}", 0.01, order=range(rows)), "\t")
    assert found.headers[:3] == ["X_Value", "Ai0", "Ai1"] and len(found.columns[0]) == rows

"""Two spellings of one name are one column, and two signals never are."""

import itertools
import re

import numpy as np
import pytest

from stefdi.errors import StefdiError
from stefdi.flight.export_constants import constant_names, ground_words
from stefdi.telemetry.columns.by_name import Signals
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.headers import Header, matching, name_key, read_headers
from stefdi.telemetry.tables.table import Notes, ReadOptions
from stefdi.telemetry.window_reader import WindowReader
from tests.telemetry.bench_data import ROWS, VOLTS, Read, lines

UNLIKE = [
    ("12V", "-12V", "+12V"),
    ("12 V", "-12 V", "+12 V"),
    ("I 12V", "I -12V", "I +12V"),
    ("I_12V [A]", "I_-12V [A]"),
    ("I12V", "I-12V", "I+12V"),
    ("V12", "V-12", "V+12"),
    ("PS1 12V", "PS1-12V", "PS11 2V"),
    ("Vbat", "-Vbat"),
    ("3.3V", "33V", "3,3V"),
    ("rail_3_3V", "rail_33V"),
    ("cell_1_11", "cell_11_1", "cell_111"),
    ("cell 1-11 (mV)", "cell 11-1 (mV)"),
    ("cell[1][11]", "cell[11][1]"),
    ("V(1,11)", "V(11,1)"),
    ("X+", "X-", "X"),
    ("X+_current", "X-_current", "X_current"),
    ("+X panel", "-X panel", "X panel"),
    ("face+Y_temp", "face-Y_temp", "face_Y_temp"),
    ("Voltage (A)", "Voltage (B)", "Voltage (C)"),
    ("Pack (A)", "Pack (B)", "Pack (C)"),
    ("I (U)", "I (V)", "I (W)"),
    ("Current", "Current (L1)", "Current (L2)"),
    ("I", "I(-12V)", "I(12V)"),
    ("Current", "Current (phase B)", "Current (neg)", "Current (- 12V)"),
    ("Iout12", "Iout-12"),
    ("电压", "电流", "电压1"),
    ("Ток 1 11", "Ток 11 1", "Напряжение"),
]


def table(names, first=0):
    """Each column is the recording's volts, and as many more as its place."""
    rows = [[row, *(VOLTS[row] + first + at for at in range(len(names)))] for row in range(ROWS)]
    header = ",".join(f'"{name}"' for name in ["time", *names])
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def places(tmp_path, names, wanted, **options):
    """The place among `names` of the column that each of a model's channels reads."""
    (tmp_path / "later.csv").write_text(table(names), encoding="utf-8")
    notes, reading = Notes(), ReadOptions(**options)
    sources = open_sources([tmp_path / "later.csv"], reading, notes)
    reader = WindowReader(sources, 8, reading, notes, signals=Signals(wanted, []))
    return (reader.load().samples[0, :, 0] - VOLTS[0]).round(6).tolist()


@pytest.mark.parametrize("names", UNLIKE, ids=ascii)
def test_names_that_differ_by_little_are_apart_everywhere(tmp_path, names):
    headers = read_headers(names)
    assert sorted(Read(tmp_path, table(names)).channels) == sorted(map(str, headers))
    assert places(tmp_path, names[::-1], headers) == list(range(len(names)))[::-1]
    for at, name in enumerate(names):
        assert matching(headers, [name]) == [at]
        (chosen,) = Read(tmp_path, table(names), [name]).channels.values()
        np.testing.assert_allclose(chosen, VOLTS + at)
    labels = [header.name for header in headers]
    for words in ground_words(labels), [each.stable for each in constant_names(labels)]:
        assert len(set(words)) == len(names) and all(re.fullmatch(r"\w+", w, re.A) for w in words)


@pytest.mark.parametrize("names", UNLIKE, ids=ascii)
def test_a_model_never_reads_the_neighbour_of_a_lost_column(tmp_path, names):
    for (_, header), (other, _) in itertools.permutations(
        zip(names, read_headers(names), strict=True), 2
    ):
        with pytest.raises(StefdiError, match="has no column"):
            places(tmp_path, [other], [header])


@pytest.mark.parametrize(
    "names", [("3.3V", "-1.8V"), ("cell_1_11", "cell_11_1"), ("Voltage (A)", "Voltage (C)")]
)
def test_a_long_table_s_parameters_are_as_far_apart(tmp_path, names):
    rows = lines(f"{{t}},{names[0]},{{v}},V\n{{t}},{names[1]},{{a}},V")
    found = Read(tmp_path, "time,parameter,value,unit\n" + rows)
    found.assert_is(1, *(f"{name} [V]" for name in names))


def test_a_name_from_a_table_of_alarms_finds_its_channel():
    assert matching([Header("12V"), Header("-12V")], ["'-12V"]) == [1]


def test_one_column_does_not_serve_two_channels(tmp_path):
    with pytest.raises(StefdiError, match="has no column 'P/V'"):
        places(tmp_path, ["PV"], [Header("PV"), Header("P/V")])


@pytest.mark.parametrize(
    "names",
    [
        ("bus voltage", "Bus_Voltage", "bus-voltage", "BUSVOLTAGE"),
        ("cell_1_11", "Cell 1 11", "CELL1-11", "cell__1  11"),
        ("cell-01", "cell_01", "Cell01"),
        ("I -12V", "i_-12v", "I-12 V", "I \u221212V", "I \u201312V"),
        ("X- current", "x-_Current"),
        ("Ток шины", "ТОК_ШИНЫ"),
    ],
    ids=ascii,
)
def test_case_and_spacing_do_not_matter(tmp_path, names):
    assert len(set(map(name_key, names))) == 1
    for name in names:
        assert places(tmp_path, ["other", name], [Header(names[0])]) == [1]


def test_numbered_names_are_alike_only_if_their_numbers_are():
    rng, seen = np.random.default_rng(0), {}
    for _ in range(2000):
        numbers = tuple(rng.choice([1, 2, 11, 12, 21, 111], rng.integers(1, 4)).tolist())
        name = "cell_" + str(rng.choice([" ", "_", "-", "__"])).join(map(str, numbers))
        assert seen.setdefault(name_key(name), numbers) == numbers
    assert len(seen) == len(set(seen.values()))


def test_the_order_of_inputs_is_that_of_earlier_models(tmp_path):
    names = ["cell_1_2", "cell_2_1", "cell_1_10", "I 5V", "I -12V", "I 15V"]
    assert list(Read(tmp_path, table(names[::-1])).channels) == names


@pytest.mark.parametrize(
    ("names", "units"),
    [
        (["Imported energy Wh (A)", "Exported energy Wh (A)"], ["Wh", "Wh"]),
        (["Energy kWh (A)", "Energy kWh (B)", "Energy kWh (C)"], ["kWh"] * 3),
        (["Voltage [V] (C)", "P_kW (A)", "Current mA (A)", "Power W (L1)"], ["V", "kW", "mA", "W"]),
        (["Voltage (A)", "Active power (C)", "Current (N)"], ["", "", ""]),
        (["Current (A)", "Current (C)"], ["", ""]),
        (["Energy Wh \uff08A\uff09"], ["Wh"]),
        (["Apparent kVA (A)", "Reactive varh (C)", "Energy Wh (a)"], ["kVA", "varh", "Wh"]),
        (["Voltage \uff08A\uff09", "I \uff08A\uff09", "I \uff08B\uff09"], ["", "", ""]),
        (["Voltage [A]", "Voltage [B]", "Voltage [C]"], ["", "", ""]),
        (["Line (R)", "Line (S)", "Line (T)"], ["", "", ""]),
        (["Current (A) [A]", "Current (B) [A]"], ["A", "A"]),
    ],
    ids=str,
)
def test_a_phase_is_part_of_the_name(names, units):
    headers = read_headers(names)
    assert [header.unit for header in headers] == units
    assert [header.name for header in headers] == [n.replace(") [A]", ")") for n in names]


@pytest.mark.parametrize(
    "text",
    [
        *("Current (A)", "Charge (A)", "Power supply (A)", "5V (A)", "Rail 5 V (A)", "Load (A)"),
        *("Heater 2 kW (A)", "Current 20 ms (A)", "Temp (C)", "Voltage regulator (C)", "Force (N)"),
        *("Current A (A)", "Thermocouple K (C)", "Main power (A)", "Voltage_V (V)", "Power W (W)"),
    ],
)
def test_amperes_and_degrees_stay_units(text):
    assert read_headers([text]) == [Header(text[:-4], text[-2])]


@pytest.mark.parametrize(
    ("names", "stored"),
    [
        (["Imported energy Wh (A)"], [Header("Imported energy Wh", "A")]),
        (["Voltage (A)"], [Header("Voltage", "A")]),
        (["Energy Wh (A)", "Energy Wh (B)"], [Header("Energy Wh (A)"), Header("Energy Wh (B)")]),
        (["Power kW (A)", "Power kW (C)"], [Header(f"Power kW_{x}", x) for x in "AC"]),
        (["V [A]", "V [B]"], [Header(f"V_{x}", x) for x in "AB"]),
        (["I (U)", "I (V)", "I (W)"], [Header("I (U)"), Header("I_V", "V"), Header("I_W", "W")]),
        (["Current (N)", "Current (A)"], [Header(f"Current_{x}", x) for x in "NA"]),
        (
            ["12V (A)", "-12V (V)", "12V"],
            [Header("12V_A", "A"), Header("-12V_V", "V"), Header("12V")],
        ),
        (["Voltage \uff08A\uff09"], [Header("Voltage", "A")]),
        (["12V (A)", "-12V (mA)"], [Header("12V_A", "A"), Header("-12V_mA", "mA")]),
        (["Voltage (A) [V]", "Voltage (C) [V]"], [Header(f"Voltage_{x}", "V") for x in "AC"]),
    ],
    ids=str,
)
def test_a_model_that_took_a_phase_for_a_unit_finds_its_columns(tmp_path, names, stored):
    assert places(tmp_path, names, stored) == list(range(len(names)))


def test_a_model_that_was_told_a_phase_s_unit_finds_its_column(tmp_path):
    stored, units = [Header("Energy Wh", "Wh")], {"Energy Wh": "Wh"}
    assert places(tmp_path, ["other", "Energy Wh (A)"], stored, units=units) == [1]


def test_a_unit_given_to_another_phase_does_not_make_it_the_model_s(tmp_path):
    with pytest.raises(StefdiError, match="has no column 'Current'"):
        places(tmp_path, ["Current (L2)"], [Header("Current", "A")], units={"Current (L2)": "A"})


@pytest.mark.parametrize(("own", "rival"), [("I_A [A]", "I [A]"), ("Temp_C [C]", "Temp (C)")])
def test_a_name_that_ends_in_its_unit_is_not_the_name_without_it(tmp_path, own, rival):
    with pytest.raises(StefdiError, match="has no column"):
        places(tmp_path, [rival], [Header.parse(own)])
    assert places(tmp_path, [rival, own.split()[0]], [Header.parse(own)]) == [1]


def test_a_phase_in_milliamperes_is_converted_for_a_model_in_amperes(tmp_path):
    (found,) = places(tmp_path, ["Current (A) [mA]"], [Header("Current (A)", "A")])
    assert found + VOLTS[0] == pytest.approx(VOLTS[0] / 1000, abs=1e-5)


def test_a_lone_phase_over_a_row_of_units_keeps_the_name_that_older_models_know(tmp_path):
    found = Read(tmp_path, "time,Voltage (A)\ns,V\n" + lines("{t},{v}"))
    assert list(found.channels) == ["Voltage [V]"] and "in V as 'Voltage'" in found.notes
    both = Read(tmp_path, "time,Voltage (A),Voltage (C)\ns,V,V\n" + lines("{t},{v},{a}"))
    assert list(both.channels) == ["Voltage (A) [V]", "Voltage (C) [V]"]


@pytest.mark.parametrize(
    ("names", "typed", "found"),
    [
        (["other", "Voltage (A)"], "Voltage", [1]),
        (["other", "Energy Wh (A)"], "Energy Wh", [1]),
        (["Power kW (A)", "Power kW (C)"], "Power kW_C", [1]),
        (["Voltage (A)", "Voltage (B)"], "Voltage", []),
        (["Voltage (A)"], "Voltage (C)", []),
        (["Current (L2)"], "Current", []),
    ],
    ids=str,
)
def test_an_option_may_leave_out_a_lone_phase(names, typed, found):
    assert matching(read_headers(names), [typed]) == found


@pytest.mark.parametrize(
    ("names", "columns", "expected"),
    [
        (["P", "P"], {"P_2": "2"}, ["P_2", "P"]),
        (["P", "P"], {"P_1": "3"}, ["P", "P_1"]),
        (["P", "P"], {"P_1": "P_2", "P_2": "P_1"}, ["P_2", "P_1"]),
        (["P", "P", "P"], {"P_2": "2"}, ["P_2", "P_3", "P_4"]),
        (["P", "P", "P"], {"Q": "2"}, ["Q", "P_2", "P_3"]),
    ],
    ids=str,
)
def test_a_chosen_name_that_looks_numbered_loses_no_column(tmp_path, names, columns, expected):
    assert sorted(Read(tmp_path, table(names), columns=columns).channels) == sorted(expected)
    stored = list(map(Header, expected))
    assert places(tmp_path, names, stored, columns=columns) == list(range(len(names)))


@pytest.mark.parametrize(("names", "stored"), [(["Cell", "Cell"], "Cell 1"), (["p", "P"], "P_1")])
def test_a_model_takes_a_repeat_only_by_the_very_name_that_numbering_gives(tmp_path, names, stored):
    with pytest.raises(StefdiError, match="has no column"):
        places(tmp_path, names, [Header(stored)])


def test_repeated_names_are_numbered_with_a_note(tmp_path):
    names = ["Pdc", "Pdc", "Udc (V)", "Udc (V)", "Udc_1 (V)"]
    found = Read(tmp_path, table(names))
    numbered = ["Pdc_1", "Pdc_2", "Udc_2 [V]", "Udc_3 [V]", "Udc_1 [V]"]
    assert [round(found.channels[name][0] - VOLTS[0]) for name in numbered] == list(range(5))
    assert len(found.channels) == 5 and "Pdc_1, Pdc_2, Udc_2, Udc_3." in found.notes
    assert places(tmp_path, names, list(map(Header.parse, numbered))) == list(range(5))


def test_a_repeated_name_must_be_told_apart_by_a_model_or_an_option(tmp_path):
    with pytest.raises(StefdiError, match=r"2 columns called 'P'.* P_1, P_2.* --column P=2"):
        places(tmp_path, ["P", "P"], [Header("P")])
    for column in "3", "P_2":
        assert places(tmp_path, ["P", "P"], [Header("P")], columns={"P": column}) == [1]
    assert list(Read(tmp_path, table(["P", "P"]), columns={"Q": "2"}).channels) == ["P", "Q"]
    assert list(Read(tmp_path, table(["P", "P"]), ["P_2"], units={"P_2": "W"}).channels) == [
        "P_2 [W]"
    ]
    assert sorted(Read(tmp_path, table(["t", "T"])).channels) == ["T", "t"]

"""Printed numbers: different values look different, and a detail agrees with its own figures."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stefdi
from stefdi.cli.output import Format, show_facts, show_rows
from stefdi.core.loaded import loaded_of
from stefdi.inference.window_schedule import flight_summary
from stefdi.report.describe import describe
from stefdi.support.numbers import apart, brief, exactly

N = r"(-?\d[\d.]*(?:e[+-]\d+)?)"
CELLS = [f"cell {number} [V]" for number in range(1, 5)]


@given(st.integers(0, 4 * 10**15), st.integers(1, 10**6))
def test_times_a_microsecond_apart_are_printed_apart(microseconds, step):
    first, second = (exactly(each / 1e6) for each in (microseconds, microseconds + step))
    assert float(first) == microseconds / 1e6 < float(second)


@given(st.integers(-(10**14), 10**14))
def test_a_whole_number_is_printed_whole(count):
    assert brief(float(count)) == str(count)


@given(st.lists(st.floats(allow_nan=False), max_size=4), st.integers(-5, 8))
def test_values_that_are_printed_together_keep_their_order(values, places):
    shown = np.array(apart([each / 4 for each in values], places), float)
    values = np.array(values) / 4
    assert (np.less.outer(shown, shown) == np.less.outer(values, values)).all()


def test_a_table_keeps_its_times_and_rounds_its_measures(capsys):
    rows = [(1767225600.125, 12345.6785 + 1e-12, 1 / 3, 10000000.25, 1234567.1 / 0.7)]
    show_rows(["start", "time", "score", "high", "energy"], rows, Format.table)
    show_facts({"run": {"end": 0.1 + 0.2, "start": 86400.0000015}}, Format.table)
    assert capsys.readouterr().out.split()[5:] == [
        *("1767225600.125", "12345.6785", "0.333333", "10000000.25", "1763667"),
        *("run.end", "0.3", "run.start", "86400.0000015"),
    ]


def test_the_ends_of_a_narrow_range_are_printed_apart(capsys):
    ranges = [(28.000012, 28.000041), (1e7 - 1 / 3, 1e7 + 1 / 3), (0.3, 0.1 + 0.2), (1 / 3, 2 / 3)]
    show_facts({"expected": [{"low": low, "high": high} for low, high in ranges]}, Format.table)
    assert capsys.readouterr().out.split()[3:] == [
        *("28.00001", "28.00004", "9999999.7", "10000000.3"),
        *("0.3", "0.3", "0.333333", "0.666667"),
    ]


@pytest.mark.parametrize(("offset", "size"), [(1234.5678, 1), (1234567.8, 1), (28.12345678, 1e-5)])
def test_healthy_rows_obey_a_printed_equation(offset, size):
    rng = np.random.default_rng(0)
    load = np.sin(np.arange(600) / 20) + rng.normal(0, 0.02, 600)
    bus = 2 * load + rng.normal(0, 0.02, 600)
    table = pd.DataFrame({"load": 0.81 * offset + size * load, "bus": offset + size * bus})
    model = stefdi.TelemetryMonitor(relation=["bus ~ load"]).fit(table).model_
    relations = describe(loaded_of(model))["relations"]
    assert any("*" in each["equation"] for each in relations)
    for each in relations:
        left, right = each["equation"].split(" = ")
        error = (table[left] - table.eval(right)).abs()
        assert error.mean() < float(each["within"]) / 2, each


def history(rng, rows, offset, size):
    load = np.sin(np.arange(rows) / 20) + rng.normal(0, 0.02, rows)
    table = {"load [A]": load, "bus [A]": 2 * load + rng.normal(0, 0.02, rows)}
    table["lone [A]"] = rng.normal(0, 0.1, rows)
    table |= {name: np.cos(np.arange(rows) / 50) + rng.normal(0, 0.01, rows) for name in CELLS}
    return offset + size * pd.DataFrame(table)


def with_faults(rng, table, size):
    """Faults from barely visible to far out of range, which overlap and follow one another."""
    values = table.to_numpy().copy()
    for _ in range(len(values) // 25):
        first = rng.integers(len(values))
        part = values[
            first : first + rng.choice([1, 3, 10, 60, 400]), rng.integers(values.shape[1])
        ]
        step = size * rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, 2)
        noise = step * rng.normal(size=len(part))
        part += [step, step, noise, part[0] - part, np.nan][rng.integers(5)]
    return pd.DataFrame(values, columns=table.columns)


def check(reason, detail):
    """Returns the form of the detail, if it compares figures."""
    if found := re.fullmatch(
        rf"reading (under |over )?{N} .*only {N} . to {N} . can be .*", detail
    ):
        reading, low, high = map(float, found.groups()[1:])
        beyond = {"under ": reading <= low, "over ": reading >= high}
        assert low < high and beyond.get(found[1], not low <= reading <= high), detail
        return "range"
    if found := re.fullmatch(rf"reading (under |over )?{N} .; the .* limit is {N} .(.*)", detail):
        past = (float(found[2]) - float(found[3])) * (1 if reason.endswith("high") else -1)
        assert (past > 0) == (not found[4]), detail
        return "limit"
    if found := re.search(rf"; expected(?: of late)? at (most|least) {N}", detail):
        value = re.search(rf"for {N} rows", detail) or re.search(N, re.sub(r"over \d+", "", detail))
        past = float(value[1]) - float(found[2])
        assert past > 0 if found[1] == "most" else past < 0, detail
        return "bound"
    if found := re.fullmatch(rf"\w+ is {N} .*; expected {N} .*", detail):
        sign = {"low": -1, "high": 1}.get(reason)
        if sign:
            assert (sign * (float(found[1]) - float(found[2])) > 0) != ("on average" in detail), (
                detail
            )
        return "relation"
    assert re.match("no reading for|its cells have parted|it is the likeliest cause", detail), (
        detail
    )
    return None


def alarms_of(seed, offset, size):
    rng = np.random.default_rng(seed)
    red, yellow = ({"lone": [offset - each * size, offset + each * size]} for each in (2, 0.8))
    trainer = stefdi.TelemetryMonitor(red=red, yellow=yellow, siblings=[CELLS])
    model = trainer.fit(history(rng, 1500, offset, size)).model_
    return model.monitor(with_faults(rng, history(rng, 30_000, offset, size), size))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_detail_agrees_with_its_own_figures():
    forms = set()
    for seed, (offset, size) in enumerate([(0, 1), (1e7, 1), (28, 1e-3), (0, 1e6)]):
        alarms = alarms_of(seed, offset, size)
        forms.update(map(check, alarms.reason, alarms.detail))
    assert forms >= {"range", "limit", "bound", "relation"}


@pytest.mark.parametrize(("offset", "size"), [(1e7, 1), (28, 1e-5)])
def test_the_expected_range_holds_the_history(offset, size):
    table = history(np.random.default_rng(0), 600, offset, size)[["lone [A]"]]
    (expected,) = describe(loaded_of(stefdi.TelemetryMonitor().fit(table).model_))["expected"]
    assert expected["low"] < table.min().item() < table.max().item() < expected["high"]


def test_a_board_with_no_clock_reports_no_time():
    counts = dict.fromkeys(["overruns", "lost_samples", "upsets", "worst_delay"], 0)
    for time in (0, 1200):
        said = flight_summary([{"message": "housekeeping", "worst_time": time, **counts}])
        assert ("µs" in said) == bool(time)

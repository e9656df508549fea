"""Devices' own clocks, and what a run says when it cannot judge."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from stefdi.fleet.grid import SECOND, Grid
from stefdi.fleet.readings import readings_table
from stefdi.fleet.store import replaced
from stefdi.fleet.windows import merge, prepare
from tests.fleet.fleets import FIRST, PATCHY, WINDOW, fleet_table, read_gold, score

GRID = Grid(64, 20.0)
CLOCKS = st.tuples(st.floats(18.5, 21.5), st.floats(0, 20), st.floats(0, 1), st.integers(0, 99))


def ticking(period, phase, jitter, seed):
    """Each reading's value is its own time, in seconds."""
    times = 1000 + phase + period * np.arange(300)
    times += np.random.default_rng(seed).uniform(-jitter, jitter, 300)
    names, labels = pa.repeat("a", 300), pa.nulls(300, pa.string())
    return readings_table(names, np.rint(times * SECOND).astype(int), labels, [times])


@given(CLOCKS)
def test_any_ordinary_clock_fills_each_window_with_readings_near_its_slots(clock):
    windows = prepare(ticking(*clock), GRID, 1)
    taken = windows.values[1:4, 0]
    assert windows.numbers[1:4].tolist() == [1, 2, 3] and np.isfinite(taken).all()
    assert np.abs(taken.ravel() - 20 * np.arange(64, 256) - 5).max() < 25
    assert (np.diff(taken) >= 0).all() and len(np.unique(taken)) > 0.85 * taken.size


@given(CLOCKS, st.integers(20, 60), st.integers(3, 8))
def test_lost_readings_are_not_made_up(clock, first, count):
    readings = ticking(*clock)
    kept = pa.concat_tables([readings[:first], readings[first + count :]])
    missing = np.isnan(prepare(kept, GRID, 1).values[1:3]).sum()
    assert count - 2 <= missing <= count + 2


@given(CLOCKS, st.integers(0, 99))
def test_readings_that_come_in_any_parts_give_the_same_silver(clock, seed):
    readings, silver = ticking(*clock), None
    rng = np.random.default_rng(seed)
    parts = np.array_split(rng.permutation(300), 3)
    for rows in [*parts, parts[0]]:
        fresh = merge(silver, readings.take(rows), GRID, 1, False).silver(GRID, ["v"])
        silver = replaced(silver, fresh, ["deviceID", "window_start"])
    whole = merge(None, readings, GRID, 1, False).silver(GRID, ["v"])
    assert str(silver.to_pylist()) == str(whole.to_pylist())


def test_clock_jitter_and_a_devices_own_phase_change_nothing(tmp_path, expected):
    table = fleet_table()
    seconds = np.random.default_rng(0).uniform(-2, 2, len(table)) + 9 * (table.deviceID == PATCHY)
    score(table.assign(timestamp=table.timestamp + pd.to_timedelta(seconds, "s")), tmp_path)
    assert_frame_equal(read_gold(tmp_path), expected)


@pytest.mark.parametrize(("period", "phase"), [(20, 15), (19.6, 0), (20.4, 0)])
def test_a_fleet_on_such_clocks_is_diagnosed_correctly(tmp_path, period, phase):
    table = fleet_table()
    seconds = (table.timestamp - FIRST).dt.total_seconds() * period / 20 + phase
    seconds += np.random.default_rng(0).uniform(-0.05, 0.05, len(table))
    score(table.assign(timestamp=FIRST + pd.to_timedelta(seconds, "s")), tmp_path)
    gold = read_gold(tmp_path)
    inner = gold[gold.window_start.between(FIRST, FIRST + pd.Timedelta("6h"), "neither")]
    assert (inner.diagnosis == "invalid").sum() <= 7, "the gaps span up to seven"
    lit = gold[(gold.confidence > 0) & gold.label.notna()]
    assert len(lit) > 50 and (lit.diagnosis == lit.label).mean() > 0.9


def blank(table, device):
    values = table.select_dtypes(float)
    return table.assign(**values.mask(table.deviceID == device, axis=0))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda t: t.assign(current=t.current.where(t.timestamp < FIRST + 16 * WINDOW)), None),
        (lambda t: t[t.index % 20 > 0], "windows that are not dark are invalid"),
        (lambda t: t.assign(current=t.current.where(t.deviceID != PATCHY)), f"such as {PATCHY}"),
        (lambda t: blank(t, PATCHY), f"such as {PATCHY}"),
        (lambda t: t.assign(irradiance=0.0), "8 of 8 devices could not be judged"),
        (lambda t: t.assign(deviceID=t.deviceID.where(t.index < 1152)), "readings were rejected"),
    ],
    ids=["asleep at night", "lossy", "one device", "all blank", "dark", "rejects"],
)
def test_a_run_says_what_it_could_not_judge(cli, change, said):
    change(fleet_table()).to_parquet("f.parquet")
    done = cli("fleet", "score", "f.parquet", "-o", "out", "--format", "json")
    assert said in done.stderr if said else "Warning" not in done.stderr
    unjudged = read_gold("out").diagnosis.isin(["invalid", "unknown"]).sum()
    assert json.loads(done.stdout)["unjudged_windows"] == unjudged

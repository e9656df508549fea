"""The rule for a device's state against a slow oracle, on made-up gold."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stefdi.fleet import devices, gold
from stefdi.fleet.daylight import Light
from stefdi.fleet.devices import Standing
from stefdi.fleet.grid import Grid
from tests.fleet import oracle

GRID = Grid(oracle.SLOTS, oracle.PERIOD)
WINDOWS = range(1140, 1400)  # They span three eras.
TROUBLES = "arc", "short", "unknown", "absent", "blank", "lossy", "zeros", "cloud", "upload"
TROUBLES += "moved", "stuck"


def story(name, rng):
    """A device's rows: days and nights in its own time zone, with spells of trouble."""
    noon, sleeps = rng.choice([0, 0, 1, 17]), rng.random() < 0.3
    trouble, confirmed, model = None, None, "0a"
    for number in WINDOWS[rng.choice([0, 0, 30]) :]:
        if rng.random() < (0.2 if trouble else 0.06):
            trouble = None if trouble and rng.random() < 0.7 else str(rng.choice(TROUBLES))
        if trouble == "moved":
            trouble, noon = None, noon + rng.choice([0, 6])
        angle = 2 * np.pi * (number + np.arange(4) / 4 - noon) / oracle.DAY
        light = 900 * np.maximum(np.cos(angle), 0) * {"zeros": 0, "cloud": 0.05}.get(trouble, 1)
        if trouble == "stuck":
            light[:] = 40
        said = trouble if trouble in TROUBLES[:3] else "ok" if rng.random() < 0.9 else "arc"
        if light.mean() < 100:
            said = "dark"
        if trouble == "absent" or (sleeps and not light.any()):
            continue
        if trouble in ("blank", "lossy"):
            said, light[rng.random(4) < (0.4 if trouble == "lossy" else 2)] = "invalid", np.nan
        if trouble == "upload":
            trouble, confirmed, model = None, None, f"{number:x}"
        if said not in ("dark", "invalid") and rng.random() < 0.6:
            confirmed = said
        keys = {"deviceID": name, "number": number, "window_start": int(GRID.starts(number))}
        words = {"diagnosis": said, "confirmed": confirmed, "model": model}
        yield {**keys, **words, "samples": int(np.isfinite(light).sum()), "light": light.tolist()}


def moved_on(standing, rows, last):
    own = [row for row in rows if standing.number < row["number"] <= last]
    readings = pa.chunked_array([[row["light"] for row in own]], pa.list_(pa.float32(), 4))
    light = Light.of(readings, GRID)
    return standing.after(pa.Table.from_pylist(own, gold.SCHEMA), light, last)[0]


def told(standing):
    found = standing.states()[["state", "fault", "since", "reason"]]
    return {
        name: tuple(None if pd.isna(v) else v for v in row) for name, *row in found.itertuples()
    }


def check(seed, size):
    rng = np.random.default_rng(seed)
    outage = range(start := rng.choice(WINDOWS), start + rng.choice([0, 5, 60]))
    rows = [
        row for at in range(size) for row in story(f"d{at}", rng) if row["number"] not in outage
    ]
    expected = oracle.states(rows, WINDOWS)
    standing = fresh = Standing.fresh(GRID, ["ok"])
    for last in sorted(rng.choice(WINDOWS, 10, replace=False).tolist()):
        standing = moved_on(standing, rows, last)
        assert told(standing) == expected[last], last
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(devices, "MAX_CELLS", 50 * size)
        assert told(moved_on(fresh, rows, last)) == expected[last]


def test_windows_that_are_never_confirmed_are_no_evidence_of_health():
    usual = {"deviceID": "d", "confirmed": "ok", "model": "m", "samples": 4, "light": [800] * 4}
    rows = [
        {**usual, "number": at, "window_start": int(GRID.starts(at)), "diagnosis": said}
        for at, said in enumerate(["ok", "arc", "arc", "ok", "arc", "short", "arc", "arc", "ok"])
    ]
    found = [told(moved_on(Standing.fresh(GRID, ["ok"]), rows, at))["d"] for at in range(5, 9)]
    lapsed = "unjudged", None, 4, "unconfirmed"
    assert found == [("healthy", None, 0, None), lapsed, lapsed, ("healthy", None, 8, None)]


def test_a_device_that_has_only_empty_windows_is_silent_and_not_asleep():
    empty = {"deviceID": "d", "diagnosis": "invalid", "samples": 0, "light": [np.nan] * 4}
    rows = [{**empty, "number": at, "window_start": int(GRID.starts(at))} for at in range(3)]
    assert told(moved_on(Standing.fresh(GRID, ["ok"]), rows, 2))["d"][0] == "silent"


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.integers(1, 6))
def test_states_are_the_oracles_however_the_windows_are_divided(seed, size):
    check(seed, size)


@pytest.mark.verify
def test_states_are_the_oracles_in_a_long_campaign():
    for seed in range(500):
        check(seed, 1 + seed % 6)

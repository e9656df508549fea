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
WINDOWS = range(1000, 1130)
TROUBLES = "arc", "short", "unknown", "absent", "blank", "lossy", "zeros", "cloud", "upload"


def story(name, rng):
    """A device's rows: days and nights in its own time zone, with spells of trouble."""
    noon, sleeps = rng.choice([0, 0, 1, 17]), rng.random() < 0.3
    trouble, confirmed, model = None, None, "0a"
    for number in WINDOWS[rng.choice([0, 0, 30]) :]:
        if rng.random() < (0.2 if trouble else 0.06):
            trouble = None if trouble and rng.random() < 0.7 else str(rng.choice(TROUBLES))
        angle = 2 * np.pi * (number + np.arange(4) / 4 - noon) / oracle.DAY
        light = 900 * np.maximum(np.cos(angle), 0) * {"zeros": 0, "cloud": 0.05}.get(trouble, 1)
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
    light = Light.of(readings, np.array([row["number"] for row in own], int), GRID)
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


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 6))
def test_states_are_the_oracles_however_the_windows_are_divided(seed, size):
    check(seed, size)


@pytest.mark.verify
def test_states_are_the_oracles_in_a_long_campaign():
    for seed in range(1000):
        check(seed, 1 + seed % 6)

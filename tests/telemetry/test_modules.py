"""Siblings: the rows of one run that have different modules."""

import numpy as np
import pandas as pd
import pytest

from stefdi.telemetry.tables.table import ReadOptions
from stefdi.telemetry.window_reader import read_any

BLOCKS = pd.DataFrame(
    {
        "run": "a",
        "module": np.repeat([1, 2, 3], 8),
        "group": np.repeat(["+X", "+X", "-X"], 8),
        "time": np.tile(pd.date_range("2026-01-01", periods=8, freq="5s", tz="UTC"), 3),
        "power": np.arange(24) ** 2 / 4,
    }
)


def read(frame, channels=None, **options):
    reader = read_any(frame, 4, ReadOptions(**options), (channels, None))
    return reader.load(), reader


@pytest.mark.parametrize("frame", [BLOCKS, BLOCKS.sort_values("time", kind="stable")])
def test_each_module_has_its_own_windows(frame):
    windows, reader = read(frame)
    assert windows.samples.ravel().tolist() == BLOCKS.power.tolist()
    assert (reader.runs, reader.modules) == (["a"] * 3, [1, 2, 3])
    assert (reader.groups, reader.first_times) == (["+X", "+X", "-X"], [0, 0, 0])
    assert reader.as_written(np.array([2]), np.array([20.0]))[0] == "2026-01-01T00:00:20Z"


def test_a_module_can_serve_as_the_run():
    _, reader = read(BLOCKS.drop(columns="run"), columns={"run": "module"})
    assert (reader.runs, reader.modules) == ([1, 2, 3], [None] * 3)


def test_a_measurement_called_module_is_a_channel():
    one = BLOCKS[:8].drop(columns="group")
    assert read(one.rename(columns={"module": "module [°C]"}))[0].samples.shape == (2, 2, 4)
    assert read(one, ["module"])[0].samples.ravel().tolist() == [1] * 8

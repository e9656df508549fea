"""A small made-up pack, and forecasters for it."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from stefdi import MenTdForecaster


def battery(rows=1500, cells=4, seed=0):
    """Each cell sags with the current, three rows late."""
    rng = np.random.default_rng(seed)
    current = lfilter([1], [1, -0.8], rng.uniform(-10, 10, rows + 3))
    volts = 3.8 - 0.002 * current[:-3, None] + rng.uniform(-0.002, 0.002, (rows, cells))
    return pd.DataFrame(
        {
            "time": np.arange(rows) * 2.0,
            "current [A]": current[3:].round(2),
            "noise": rng.normal(size=rows).round(3),
            **{f"V_{i + 1} [V]": volts[:, i].round(4) for i in range(cells)},
        }
    )


@cache
def cell_model():
    return MenTdForecaster("V_1", horizon=5).fit(battery(cells=1)).model_


@cache
def pack_model():
    return (
        MenTdForecaster("V_*", horizon=5, limits=(3.68, 3.95), persistence=6).fit(battery()).model_
    )


def troubled_pack(rows=160):
    """V_3 drifts down and recovers, V_1 drops out, and then the whole pack sags; with a gap."""
    table, row = battery(rows, seed=5), np.arange(rows)
    table["V_3 [V]"] -= np.where((row > 10) & (row < 50), 0.001 * (row - 10), 0)
    table.loc[90:99, "V_1 [V]"] = 0
    table.loc[125:, table.columns.str.startswith("V_")] -= 0.2
    return table.assign(time=table.time + 9 * (row > 30) + 500 * (row > 112))

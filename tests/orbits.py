"""A small made-up spacecraft, and a monitor for it."""

from functools import cache

import numpy as np
import pandas as pd

from stefdi import TelemetryMonitor

ORBIT = 120  # rows
CELLS, FACES = [f"cell {i} [V]" for i in range(1, 4)], [f"face {i} [V]" for i in range(1, 4)]


def craft(rows=3000, seed=0):
    """A bus current, three cells that move as one, and three faces that each turn away at times."""
    rng, row = np.random.default_rng(seed), np.arange(rows)
    phase = 2 * np.pi * row / ORBIT
    is_lit = row % ORBIT < 80

    def noisy(signal, size):
        return (signal + rng.uniform(-size, size, rows)).round(4)

    columns = {"time": 10.0 * row, "bus [A]": noisy(2 + np.sin(phase), 0.02)}
    for cell in CELLS:
        columns[cell] = noisy(3.9 - 0.1 * np.cos(phase), 0.002)
    for index, face in enumerate(FACES):
        is_turned = (row + 9 * index) % 28 < 3
        columns[face] = noisy(np.where(is_lit & ~is_turned, 5, 1.3), 0.03)
    return pd.DataFrame(columns)


@cache
def craft_model(**settings):
    limits = {"red": {"bus": (0.2, 5)}, "yellow": {"bus": (0.5, 4)}}
    return TelemetryMonitor(**limits, **settings).fit(craft()).model_


def troubled_craft(rows=1500):
    """One fault after another, with a gap in time and lost readings."""
    table = craft(rows, seed=1)
    table.loc[100:129, "bus [A]"] += 3
    table.loc[300:399, CELLS[1]] -= 0.06
    table.loc[500:549, FACES[0]] = np.nan
    table.loc[700:999, FACES[2]] *= 0.6
    table.loc[1100:1159, "bus [A]"] = 2.5
    table.loc[1300:1339, CELLS] = 900
    table.loc[::97, CELLS[0]] = np.nan
    return table.assign(time=table.time + 10 * ORBIT * (table.index >= 250))

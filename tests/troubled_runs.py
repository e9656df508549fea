"""Runs of the small power system with many faults, gaps and lost readings, in several formats."""

from functools import cache

import numpy as np
import pandas as pd

import stefdi
from tests import related_plant as plant

CELLS = [f"cell_{number} [V]" for number in range(1, 5)]
FAULTS = [*plant.CAUSES, plant.heater_open, plant.hot_board, plant.sag(0.7), plant.sag(2)]
FORMS = "csv", "csv.gz", "parquet", "folder"


def with_pack(table, random):
    level = 3.8 + 0.1 * np.sin(2 * np.pi * np.arange(len(table)) / plant.ORBIT)
    return table.assign(**{cell: level + random.uniform(-2e-3, 2e-3, len(table)) for cell in CELLS})


@cache
def troubled_monitor():
    history = with_pack(plant.history(), np.random.default_rng(0))
    return stefdi.TelemetryMonitor(red={"bus_voltage": (6.5, 9)}).fit(history).model_


def troubled_run(rows, random):
    def spell(longest=rows // 2):
        first = random.integers(rows)
        return slice(first, first + random.integers(1, longest))

    table = plant.truth(rows, random.integers(99))
    for fault in random.choice(FAULTS, 5):
        fault(table, spell())
    table = with_pack(plant.sensed(table, random.integers(99)), random)
    table.loc[spell(), random.choice(CELLS)] -= 0.2
    table.loc[spell(), CELLS] += 0.3 * random.integers(2)
    table.loc[spell(60), "mode"] = "SAFE"
    table.loc[spell(80), random.choice([plant.VOLTS, plant.HEATER])] = np.nan
    table.loc[spell(5), plant.THERMISTOR] = 1e6
    table.loc[random.integers(rows // 2, rows) :, "time"] += 500
    return table.round(4)


def troubled_runs(seed, rows=700):
    """Three runs. The seed's bits say whether they are interleaved, dated, and modules."""
    random = np.random.default_rng(seed)
    runs = [troubled_run(rows - 90 * at, random).assign(run=name) for at, name in enumerate("cab")]
    table = pd.concat(runs, ignore_index=True)
    if seed & 1:
        table = table.sort_values("time", kind="stable")
    if seed & 2:
        table["time"] = pd.Timestamp("2031-03-20") + pd.to_timedelta(table.time + 0.25, "s")
    if seed & 4:
        table = table.rename(columns={"run": "module"})
    return table


def written(table, form, folder):
    path = folder / f"later.{form}"
    if form == "folder":
        path.mkdir()
        for name, own in table.groupby("run" if "run" in table else "module"):
            own.to_csv(path / f"{name}.csv", index=False)
    elif form == "parquet":
        table.to_parquet(path, index=False, row_group_size=max(len(table) - 50, 1))
    else:
        table.to_csv(path, index=False)
    return path

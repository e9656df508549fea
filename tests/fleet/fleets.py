"""A small fleet, and ways to score and read one."""

from datetime import timedelta
from functools import cache

import pandas as pd
import pyarrow as pa

from stefdi.fleet.local import score_files
from stefdi.fleet.scorers import load_scorer
from stefdi.fleet.scoring import Job
from stefdi.fleet.store import Store
from stefdi.plants.fleet import START, FleetScenario
from stefdi.telemetry.table import Notes, ReadOptions

WINDOW = timedelta(seconds=1280)
FIRST = START + 24 * WINDOW  # an afternoon, and on into the night
WINDOWS = 18
SILENT, PATCHY = "PV00000001", "PV00000002"


@cache
def fleet_table():
    """One device is silent for windows 4 to 7, and another misses a reading in window 2."""
    table = pd.concat(FleetScenario(8, WINDOWS * 1280 / 3600, FIRST, 0.7, seed=12).tables())
    table = table.astype({"deviceID": str, "label": str})
    number = (table.timestamp - FIRST) / WINDOW
    is_lost = (table.deviceID == SILENT) & (number >= 4) & (number < 8)
    is_lost |= (table.deviceID == PATCHY) & (number == 2.5)
    return table[~is_lost].reset_index(drop=True)


def score(table, folder, model="fleet"):
    return score_files(table, Job.of(load_scorer(model), str(folder)), ReadOptions(), Notes())


def read_gold(location, table="gold"):
    store = Store(str(location))
    rows = pa.concat_tables(store.read(table, name) for name in store.tiles(table).values())
    return rows.to_pandas().sort_values(["deviceID", "window_start"], ignore_index=True)

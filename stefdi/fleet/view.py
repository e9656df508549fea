"""The span of time that the dashboard shows when it is not given one."""

from itertools import pairwise
from time import time

import pyarrow.compute as pc

from stefdi.fleet.grid import SECOND, Grid
from stefdi.fleet.store import GOLD, SILVER, Store

USUAL_SECONDS = 86_400
ISLAND_GAP = 3  # tiles: readings that follow the rest by so much may be a wrong clock's
STRAY_SHARE = 0.25  # Tiles with under this share of the usual readings are taken to be strays.
MAX_ISLANDS = 20


def _samples(store: Store, name: str) -> int:
    rows = store.read(GOLD, name, ["samples"])
    return int(pc.sum(rows["samples"]).as_py()) if rows else 0


def latest_end(store: Store, grid: Grid, tiles: dict[int, str]) -> int | None:
    """The end of the fleet's last window, ignoring the future and late stray readings."""
    # Gold alone would join a stray reading to the rest, with the empty windows between.
    with_readings = [tile for tile in store.tiles(SILVER) if tile in tiles] or list(tiles)
    tomorrow = grid.tiles(round((time() + USUAL_SECONDS) * SECOND))
    with_readings = [tile for tile in with_readings if tile <= tomorrow] or with_readings
    if not with_readings:
        return None
    islands = [[with_readings[0]]]
    for before, tile in pairwise(with_readings):
        if tile - before >= ISLAND_GAP:
            islands.append([])
        islands[-1].append(tile)
    if len(islands := islands[-MAX_ISLANDS:]) > 1:
        sizes = [max(_samples(store, tiles[tile]) for tile in each[-3:]) for each in islands]
        islands = [i for i, n in zip(islands, sizes, strict=True) if n >= STRAY_SHARE * max(sizes)]
    last = store.read(GOLD, tiles[islands[-1][-1]], ["window_start", "samples"])
    if not last:
        return None
    starts = last.filter(pc.field("samples") > 0)["window_start"] or last["window_start"]
    return int(grid.starts(grid.numbers(pc.max(starts).value) + 1))

"""The span of time that the dashboard shows when it is not given one."""

from itertools import pairwise
from time import time

import pyarrow.compute as pc

from stefdi.fleet.devices import RETIRED_SECONDS
from stefdi.fleet.grid import SECOND, Grid
from stefdi.fleet.store import GOLD, SILVER, Store

USUAL_SECONDS = 86_400
ISLAND_GAP = 3  # tiles: readings that follow the rest by so much may be a wrong clock's
STRAY_SHARE = 0.25  # Tiles with under this share of the usual readings are taken to be strays.
LASTING_TILES = 3  # Readings in so many tiles are no strays however few they are.
MAX_ISLANDS = 20


def _samples(store: Store, name: str) -> int:
    rows = store.read(GOLD, name, ["samples"])
    return int(pc.sum(rows["samples"]).as_py()) if rows else 0


def _is_believable(island: list[int], present: int, retirement: int) -> bool:
    """Whether readings in these tiles are of the present, or are lasting ones of the past.

    From the tile of `retirement` on, lasting ones would leave the other devices out of the view.
    """
    is_lasting = island[-1] < min(present, retirement) and len(island) >= LASTING_TILES
    return abs(island[-1] - present) <= 1 or is_lasting


def latest_end(store: Store, grid: Grid, tiles: dict[int, str]) -> int | None:
    """The end of the fleet's last window, ignoring the future and late stray readings."""
    # Gold alone would join a stray reading to the rest, with the empty windows between.
    with_readings = [tile for tile in store.tiles(SILVER) if tile in tiles] or list(tiles)
    present, tomorrow = grid.tiles([round((time() + each) * SECOND) for each in (0, USUAL_SECONDS)])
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
        usual = max(at for at, size in enumerate(sizes) if size >= STRAY_SHARE * max(sizes))
        ended = int(grid.starts(islands[usual][-1] * grid.tile_windows))
        retirement = int(grid.tiles(ended + RETIRED_SECONDS * SECOND))
        later = [each for each in islands[usual + 1 :] if _is_believable(each, present, retirement)]
        islands = [islands[usual], *later]
    last = store.read(GOLD, tiles[islands[-1][-1]], ["window_start", "samples"])
    if not last:
        return None
    starts = last.filter(pc.field("samples") > 0)["window_start"] or last["window_start"]
    return int(grid.starts(grid.numbers(pc.max(starts).value) + 1))

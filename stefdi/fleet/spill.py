"""Sorting more readings than fit in memory into their tiles."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from stefdi.errors import StefdiError, require
from stefdi.fleet.grid import SECOND, Grid
from stefdi.support.arrays import Integers

HELD_BYTES = 1 << 28
MAX_TILE_VALUES = 200_000_000
RATE_TOLERANCE = 0.1
STEP_TILES, MIN_STEPS = (3, 30, 300), 200


class Spill:
    """What is over `HELD_BYTES` goes to files in `folder`."""

    def __init__(self, grid: Grid, folder: Path) -> None:
        self._grid, self._folder = grid, folder
        self._held: dict[int, list[pa.RecordBatch]] = defaultdict(list)  # by tile
        self._held_bytes = self._files = 0
        self._parts: dict[int, list[tuple[Path, int] | pa.RecordBatch]] = defaultdict(list)
        self.rows: Counter[int] = Counter()  # by tile

    def add(self, readings: pa.Table) -> None:
        for batch in readings.combine_chunks().to_batches():
            self._hold(batch)
        self._held_bytes += readings.nbytes
        if self._held_bytes > HELD_BYTES:
            path = self._folder / f"{self._files}.arrow"
            self._files += 1
            with pa.ipc.new_file(path, readings.schema) as file:
                for index, (tile, batches) in enumerate(self._held.items()):
                    file.write_table(pa.Table.from_batches(batches).combine_chunks())
                    self._parts[tile].append((path, index))
            self._held.clear()
            self._held_bytes = 0

    def finish(self) -> None:
        for tile, batches in self._held.items():
            self._parts[tile] += batches
        self._held.clear()

    def _hold(self, readings: pa.RecordBatch) -> None:
        """Each chunk is sorted as it comes, since that takes far less memory than all together."""
        if not len(readings):
            return
        tiles = self._grid.tiles(np.asarray(readings["instant"]))
        # numpy sorts numbers of up to 16 bits by their digits, which is several times faster.
        steps = tiles - tiles.min()
        order = np.argsort(steps.astype(np.min_scalar_type(steps.max())), kind="stable")
        readings, tiles = readings.take(order), tiles[order]
        cuts = [0, *(np.flatnonzero(np.diff(tiles)) + 1).tolist(), len(tiles)]
        for start, stop in pairwise(cuts):
            tile = int(tiles[start])
            self.rows[tile] += stop - start
            if self.rows[tile] * readings.num_columns > MAX_TILE_VALUES:
                raise StefdiError(
                    f"There are over {MAX_TILE_VALUES // readings.num_columns:,} rows in the hour "
                    f"or so from {self._grid.tile_name(tile)[:16]}. Score the fleet in parts."
                )
            self._held[tile].append(readings.slice(start, stop - start))

    def tile(self, tile: int) -> pa.Table:
        batches = []
        for part in self._parts[tile]:
            if isinstance(part, tuple):
                with pa.OSFile(str(part[0])) as file:
                    part = pa.ipc.open_file(file).get_batch(part[1])
            batches.append(part)
        return pa.Table.from_batches(batches)

    def tiles(self) -> Iterator[pa.Table]:
        """In order of time."""
        return map(self.tile, sorted(self.rows))

    def regridded(self, grid: Grid) -> "Spill":
        if grid == self._grid:
            return self
        (folder := self._folder / "regridded").mkdir()
        other = Spill(grid, folder)
        for tile in self.tiles():
            other.add(tile)
        other.finish()
        return other

    def usual_step(self) -> float | None:
        """Seconds between a device's readings, around the fullest tile.

        Tiles are taken whole, since a file's rows come in any order, and until they have steps.
        """
        ((fullest, _),) = self.rows.most_common(1)
        nearest = sorted(self.rows, key=lambda tile: abs(tile - fullest))
        for count in STEP_TILES:
            steps = _steps(pa.concat_tables(map(self.tile, nearest[:count])))
            if len(steps) >= MIN_STEPS or count >= len(nearest):
                break
        return float(np.median(steps)) / SECOND if len(steps) else None

    def check_rate(self) -> None:
        found = self.usual_step() or self._grid.period
        require(
            abs(found / self._grid.period - 1) <= RATE_TOLERANCE,
            f"A device reports every {found:g} s, but the model needs a sample every "
            f"{self._grid.period:g} s. `stefdi fleet train` makes a model for any period. If the "
            "times are not in seconds give their unit, as in --unit timestamp=ms.",
        )


def _steps(readings: pa.Table) -> Integers:
    """The steps between readings, from about a hundred devices."""
    devices = np.asarray(readings["deviceID"].combine_chunks().dictionary_encode().indices)
    some = devices % (devices.max() // 100 + 1) == 0
    devices, instants = devices[some], readings["instant"].to_numpy()[some]
    order = np.lexsort([instants, devices])
    steps = np.diff(instants[order])[np.diff(devices[order]) == 0]
    return np.asarray(steps[steps > 0])

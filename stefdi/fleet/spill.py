"""Sorting more readings than fit in memory into their tiles."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from stefdi.errors import require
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
        self._held: list[pa.Table] = []
        self._held_bytes = self._files = 0
        self._parts: dict[int, list[tuple[Path, int] | pa.RecordBatch]] = defaultdict(list)
        self.rows: Counter[int] = Counter()  # by tile

    def add(self, readings: pa.Table) -> None:
        self._held.append(readings)
        self._held_bytes += readings.nbytes
        if self._held_bytes > HELD_BYTES:
            path = self._folder / f"{self._files}.arrow"
            self._files += 1
            with pa.ipc.new_file(path, readings.schema) as file:
                for index, (tile, batch) in enumerate(self._sorted_out()):
                    file.write_batch(batch)
                    self._parts[tile].append((path, index))

    def finish(self) -> None:
        for tile, batch in self._sorted_out():
            self._parts[tile].append(batch)

    def _sorted_out(self) -> list[tuple[int, pa.RecordBatch]]:
        held, self._held, self._held_bytes = [each for each in self._held if len(each)], [], 0
        if not held:
            return []
        (readings,) = pa.concat_tables(held).combine_chunks().to_batches()
        tiles = self._grid.tiles(np.asarray(readings["instant"]))
        order = np.argsort(tiles, kind="stable")
        found = []
        for rows in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1):
            tile = int(tiles[rows[0]])
            self.rows[tile] += len(rows)
            require(
                self.rows[tile] * readings.num_columns <= MAX_TILE_VALUES,
                f"There are over {MAX_TILE_VALUES // readings.num_columns:,} rows in the hour "
                f"or so from {self._grid.tile_name(tile)[:16]}. Score the fleet in parts.",
            )
            found.append((tile, readings.take(rows)))
        return found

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

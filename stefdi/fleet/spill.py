"""Sorting more readings than fit in memory into their tiles."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from stefdi.errors import require
from stefdi.fleet.grid import SECOND, Grid

HELD_BYTES = 1 << 28
MAX_TILE_VALUES = 200_000_000
RATE_TOLERANCE = 0.1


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

    def check_rate(self) -> None:
        """On the fullest tile and its neighbours, whole, since a file's rows come in any order."""
        ((fullest, _),) = self.rows.most_common(1)
        near = [
            self.tile(each) for each in (fullest - 1, fullest, fullest + 1) if each in self.rows
        ]
        readings = pa.concat_tables(near)
        devices = np.asarray(readings["deviceID"].combine_chunks().dictionary_encode().indices)
        some = devices % (devices.max() // 100 + 1) == 0
        devices, instants = devices[some], readings["instant"].to_numpy()[some]
        order = np.lexsort([instants, devices])
        steps = np.diff(instants[order])[np.diff(devices[order]) == 0]
        found = np.median(steps[steps > 0]) / SECOND if steps.any() else self._grid.period
        require(
            abs(found / self._grid.period - 1) <= RATE_TOLERANCE,
            f"A device reports every {found:g} s, but the model needs a sample every "
            f"{self._grid.period:g} s. If the times are not in seconds give their unit, as in "
            "--unit timestamp=ms.",
        )

"""The fleet's standing at any time, without reading all that came before it.

The `state` table keeps the standing at the end of each tile, so only one tile of gold is read. An
earlier release kept none. Its tables are read through once, and standings are then kept in memory.
"""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import accumulate, takewhile
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stefdi.fleet import gold
from stefdi.fleet.daylight import SHORTEST_GROUND_WINDOW_SECONDS, Light, light_among
from stefdi.fleet.devices import COLUMNS, MARKS, Standing
from stefdi.fleet.grid import Grid
from stefdi.fleet.scoring import Job
from stefdi.fleet.store import GOLD, SILVER, STATE, Store
from stefdi.fleet.windows import rows_among

EDITION = b"stefdi.standing"
KEPT_STANDINGS = 48  # Each takes about 2.5 MB for 10,000 devices.
WAYPOINTS = 24  # A long reading keeps this many standings on its way, for queries of earlier times.


def with_standing(state: pa.Table, standing: Standing) -> pa.Table:
    """A table of `state` with the standing's columns. It has the standing's devices, in order."""
    data = pa.py_buffer(np.ascontiguousarray(standing.marks, "<i8"))
    marks = pa.Array.from_buffers(pa.binary(8 * len(MARKS)), len(state), [None, data])
    faults = pa.array(standing.faults, pa.string(), mask=standing.faults == "")
    state = state.append_column("fault", faults).append_column("standing", marks)
    return state.replace_schema_metadata({EDITION: standing.edition})


class Standings:
    """One of these may serve many threads, and tables that change meanwhile."""

    def __init__(self, store: Store, manifest: dict[str, Any]) -> None:
        self.store, self.manifest = store, manifest
        self.grid = grid = Grid(manifest["window"], manifest["period"], manifest["origin"])
        self._fresh = Standing.fresh(grid, manifest["healthy"])
        is_ground = grid.window * grid.period >= SHORTEST_GROUND_WINDOW_SECONDS
        self._light = light_among(manifest["inputs"]) if is_ground else None
        self._kept: OrderedDict[int, Standing] = OrderedDict()
        self._lock = Lock()

    @classmethod
    def of(cls, job: Job) -> "Standings":
        """For a run. The tables say which classes are healthy once it has begun."""
        usual = {**asdict(job.grid), "inputs": list(map(str, job.scorer.inputs)), "healthy": []}
        return cls(job.store, job.store.manifest() or usual)

    def end_of(self, tile: int) -> int:
        return (tile + 1) * self.grid.tile_windows - 1

    def _keys(self, rows: pa.Table) -> tuple[pa.ChunkedArray, Any]:
        return rows["deviceID"], self.grid.numbers(rows["window_start"].cast(pa.int64()).to_numpy())

    def light(self, name: str, rows: pa.Table) -> Light:
        """Of these rows of a tile's gold."""
        found = Light.unread(len(rows))
        if not (rows and self._light):
            return found
        if silver := self.store.read(SILVER, name, [*gold.KEYS, self._light]):
            at = rows_among(self._keys(rows), self._keys(silver))
            stored = Light.of(silver[self._light], self.grid)
            for target, source in zip(found, stored, strict=True):
                target[at >= 0] = source[at[at >= 0]]
        return found

    def _through(self, standing: Standing, name: str | None, last: int) -> Standing:
        """Moved on until window `last`, through one tile or through none."""
        stored = self.store.read(GOLD, name, COLUMNS) if name else None
        if name:
            standing = standing.without_retired(last // self.grid.tile_windows)
        rows = gold.with_confirmed(stored or gold.SCHEMA.empty_table())
        starts = rows["window_start"].cast(pa.int64())
        rows = rows.filter(pc.less_equal(starts, int(self.grid.starts(last))))
        return standing.after(rows, self.light(name or "", rows), last)[0]

    def _stored(self, tile: int, name: str) -> Standing | None:
        return self.within(self.store.read(STATE, name, ["deviceID", "fault", "standing"]), tile)

    def within(self, state: pa.Table | None, tile: int) -> Standing | None:
        """The standing that a tile's `state` holds, if it has one by today's rule."""
        if not state or (state.schema.metadata or {}).get(EDITION) != self._fresh.edition:
            return None
        marks = np.frombuffer(state["standing"].combine_chunks().buffers()[1], "<i8")
        return replace(
            self._fresh,
            number=self.end_of(tile),
            devices=pd.Index(state["deviceID"].to_pandas(), dtype=str),
            marks=marks[: len(state) * len(MARKS)].reshape(len(state), -1),
            faults=np.asarray(state["fault"].fill_null("").combine_chunks(), object),
        )

    def _digests(self, tiles: Sequence[tuple[int, str]]) -> list[int]:
        """For each tile, a hash of the versions of its files and of all those before."""
        versions = [self.store.versions(table) for table in (GOLD, SILVER)]
        own = ((name, *(each.get(name) for each in versions)) for _, name in tiles)
        return list(accumulate(own, lambda so_far, more: hash((so_far, more)), initial=0))[1:]

    def after_tiles(self, tiles: Sequence[tuple[int, str]]) -> Standing:
        """At the end of the last of `tiles`, which are all that gold has until then."""
        done = self.store.tiles(STATE)
        # A tile with no state has changed, and the states after it do not know of that yet.
        trusted = len(list(takewhile(lambda each: each[0] in done, tiles)))
        if trusted == len(tiles) and (found := self._stored(*tiles[-1]) if tiles else self._fresh):
            return found
        digests = self._digests(tiles)
        with self._lock:
            standing, start = self._fresh, 0
            for at in reversed(range(len(tiles))):
                found = self._kept.get(digests[at])
                if found := found or (self._stored(*tiles[at]) if at < trusted else None):
                    standing, start = found, at + 1
                    break
            stride = (len(tiles) - start) // WAYPOINTS + 1
            for at in range(start, len(tiles)):
                standing = self._through(standing, tiles[at][1], self.end_of(tiles[at][0]))
                if (len(tiles) - 1 - at) % stride == 0:
                    self._kept[digests[at]] = standing
            self._kept[digests[-1]] = standing
            self._kept.move_to_end(digests[-1])
            while len(self._kept) > KEPT_STANDINGS:
                self._kept.popitem(last=False)
        return standing

    def at(self, instant: int, tiles: dict[int, str]) -> Standing:
        """After the windows that start before `instant`. `tiles` are all that gold has."""
        last = self.grid.first_from(instant) - 1
        own = last // self.grid.tile_windows
        earlier = [each for each in tiles.items() if each[0] < own]
        return self._through(self.after_tiles(earlier), tiles.get(own), last)

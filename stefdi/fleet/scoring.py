"""The one scoring function, which files, the daily batch and the stream all call.

New readings join those already in silver, and their windows are scored again. So work that is done
twice changes nothing, and a reading that comes late still completes its window.
"""

import hashlib
from collections.abc import Collection
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stefdi.errors import require
from stefdi.fleet import gold, windows
from stefdi.fleet.gold import KEYS
from stefdi.fleet.grid import Grid, check_period, window_for
from stefdi.fleet.readings import EDITION
from stefdi.fleet.scorers import Scorer, unjudged
from stefdi.fleet.store import FORMAT, GOLD, MANIFEST, REJECTS, SILVER, STATE, Store, replaced
from stefdi.support.arrays import Integers
from stefdi.telemetry.tables.table import Notes
from stefdi.telemetry.windows import LONGEST_GAP

REJECTS_A_FILE = 1_000_000  # places
ALL_CLOSED = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Job:
    scorer: Scorer
    grid: Grid
    store: Store

    @classmethod
    def of(cls, scorer: Scorer, output: str, origin: int = 0, period: float | None = None) -> "Job":
        require(
            scorer.period is None or period in (None, scorer.period),
            f"The model is for a sample every {scorer.period} s, so leave --period out.",
        )
        period = scorer.period or period
        require(period is not None, "The model was trained without times. Give --period SECONDS.")
        assert period is not None
        check_period(period)
        for each in scorer.inputs:
            is_taken = each.name in (*gold.SCHEMA.names, windows.OFFSETS, windows.RECEIVED)
            require(not is_taken, f"An input cannot be called {each.name!r}.")
        job = cls(scorer, Grid(scorer.window or window_for(period), period, origin), Store(output))
        job._manifest()
        return job

    @property
    def _layout(self) -> dict[str, Any]:
        inputs = [str(each) for each in self.scorer.inputs]
        return {**asdict(self.grid), "inputs": inputs, "bits": np.finfo(self.scorer.dtype).bits}

    def _manifest(self) -> dict[str, Any]:
        found = self.store.manifest()
        require(
            found is None or all(found[name] == value for name, value in self._layout.items()),
            f"{self.store.location} holds other windows or inputs than this model's and "
            "--origin's. Choose a new place for the output.",
        )
        return found or {}

    def begin(self, notes: Notes) -> None:
        """Say what the tables are of. Another model of the same inputs may go on with them."""
        healthy = sorted(filter(None, {*self._manifest().get("healthy", []), self.scorer.healthy}))
        self.store.write_json(MANIFEST, {"format": FORMAT, **self._layout, "healthy": healthy})
        if self.scorer.healthy is None:
            notes.add(
                "Warning: the model has no healthy class, so faulty devices cannot be told from "
                "the rest. Train it with --healthy LABEL."
            )
        if empty := self.store.empty_files():
            notes.add(
                f"Warning: an interrupted write had left {len(empty):,} files empty, such as "
                f"{empty[0]}. What they held is lost unless that time is scored again."
            )

    def numbers(self, rows: pa.Table) -> Integers:
        return self.grid.numbers(rows["window_start"].cast(pa.int64()).to_numpy())

    def _put_gold(self, tile: int, columns: dict[str, Any]) -> None:
        name, count = self.grid.tile_name(tile), len(columns["deviceID"])
        usual = {column: pa.nulls(count, gold.SCHEMA.field(column).type) for column in gold.LATER}
        model = pa.repeat(self.scorer.identity, count)
        rows = pa.Table.from_pydict({**usual, **columns, "model": model}, gold.SCHEMA)
        self.store.remove(STATE, name)
        old = gold.upgraded(self.store.read(GOLD, name))
        self.store.write(GOLD, name, replaced(old, rows, KEYS))

    def score_tile(
        self, tile: int, readings: pa.Table, corrects: bool, closed_before: int = ALL_CLOSED
    ) -> None:
        """From window number `closed_before` on, one that is not whole waits for more readings."""
        name, names = self.grid.tile_name(tile), [each.name for each in self.scorer.inputs]
        silver = self.store.read(SILVER, name)
        merged = windows.merge(silver, readings, self.grid, len(names), corrects)
        fresh = merged.windows
        due = fresh.subset((fresh.samples == self.grid.window) | (fresh.numbers < closed_before))
        # Gold first: `close` takes a window that only silver has for one that never became whole.
        if len(due):
            self._put_gold(tile, {**due.keys(self.grid), **self.scorer.judge(due.values)})
        self.store.write(SILVER, name, replaced(silver, merged.silver(self.grid, names), KEYS))

    def _keys(self, table: str, tile: int, *more: str) -> pd.DataFrame:
        found = self.store.read(table, self.grid.tile_name(tile), [*KEYS, *more])
        found = gold.SCHEMA.empty_table().select([*KEYS, *more]) if found is None else found
        return found.drop_columns("window_start").to_pandas().assign(number=self.numbers(found))

    def _unfinished(self, tiles: Collection[int]) -> pd.DataFrame:
        """Near these tiles: the windows that are not whole, and the empty ones in short gaps."""
        reach = LONGEST_GAP // self.grid.tile_windows + 1
        near = {tile + step for tile in tiles for step in range(-reach, reach + 1)}
        found, latest = [], pd.Series(dtype=float)  # each device's window so far
        for tile in (each for each in self.store.tiles(SILVER) if each in near):
            keys = self._keys(SILVER, tile, "samples", "label")
            numbers = keys.groupby("deviceID").number
            before = numbers.shift().fillna(keys.deviceID.map(latest))
            empty = (keys.number - before - 1).where(lambda gap: gap <= LONGEST_GAP, 0).astype(int)
            gaps = keys.loc[keys.index.repeat(empty)].assign(samples=0, label=None)
            gaps["number"] -= gaps.groupby(level=0).cumcount() + 1
            found += [keys[keys.samples < self.grid.window], gaps]
            latest = numbers.max().combine_first(latest)
        found = [each.astype({"label": object}) for each in found if len(each)]
        return pd.concat(found) if found else pd.DataFrame({"number": []})

    def close(self, tiles: Collection[int], closed_before: int = ALL_CLOSED) -> list[int]:
        """Give an `invalid` row to each closed window that has none. Returns the tiles changed."""
        unfinished, changed = self._unfinished(tiles), []
        closed = unfinished[unfinished.number < closed_before]
        for tile, own in closed.groupby(closed.number.to_numpy() // self.grid.tile_windows):
            known = self._keys(GOLD, tile)
            rows = own[
                ~pd.MultiIndex.from_frame(own[known.columns]).isin(pd.MultiIndex.from_frame(known))
            ]
            if len(rows):
                columns = {name: pa.array(rows[name]) for name in ("deviceID", "samples", "label")}
                columns["window_start"] = self.grid.starts(rows.number)
                self._put_gold(tile, columns | unjudged(len(rows)))
                changed.append(int(tile))
        return changed

    def put_rejects(self, rejects: pa.Table) -> None:
        """They are all of one source. Its name may have served before, for other readings."""
        edition = (rejects.schema.metadata or {}).get(EDITION, b"")
        source = hashlib.sha256(rejects["source"][0].as_py().encode() + edition).hexdigest()[:16]
        parts = rejects["place"].to_numpy() // REJECTS_A_FILE
        for part in np.unique(parts):
            name, rows = f"{source}_{part}", rejects.filter(parts == part).replace_schema_metadata()
            every = replaced(self.store.read(REJECTS, name), rows, ["place", "reason", "message"])
            self.store.write(REJECTS, name, every)

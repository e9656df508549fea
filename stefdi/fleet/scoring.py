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
from stefdi.fleet import windows
from stefdi.fleet.grid import Grid
from stefdi.fleet.scorers import Scorer
from stefdi.fleet.store import FORMAT, GOLD, MANIFEST, REJECTS, SILVER, Store
from stefdi.telemetry.windows import LONGEST_GAP

KEYS = ["deviceID", "window_start"]
GOLD_SCHEMA = pa.schema(
    {
        "deviceID": pa.string(), "window_start": windows.STAMP, "diagnosis": pa.string(),
        "confidence": pa.float64(), "samples": pa.int32(), "label": pa.string(),
        "model": pa.string(),
    }
)  # fmt: skip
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
        require(1e-5 <= period <= 86_400, "The period must be from 10 µs to a day.")
        for each in scorer.inputs:
            require(each.name not in GOLD_SCHEMA.names, f"An input cannot be called {each.name!r}.")
        job = cls(scorer, Grid(scorer.window, period, origin), Store(output))
        found = job.store.manifest()
        require(
            found is None or all(found[name] == value for name, value in job._layout.items()),
            f"{output} holds other windows or inputs than this model's and --origin's. Choose a "
            "new place for the output.",
        )
        return job

    @property
    def _layout(self) -> dict[str, Any]:
        inputs = [str(each) for each in self.scorer.inputs]
        return {**asdict(self.grid), "inputs": inputs, "bits": np.finfo(self.scorer.dtype).bits}

    def begin(self) -> None:
        """Say what the tables are of. Another model of the same inputs may go on with them."""
        before = (self.store.manifest() or {}).get("healthy", [])
        healthy = sorted(filter(None, {*before, self.scorer.healthy}))
        self.store.write_json(MANIFEST, {"format": FORMAT, **self._layout, "healthy": healthy})

    def _put_gold(self, tile: int, columns: dict[str, Any]) -> None:
        model = pa.repeat(self.scorer.identity, len(columns["deviceID"]))
        rows = pa.Table.from_pydict({**columns, "model": model}, GOLD_SCHEMA)
        self.store.put(GOLD, self.grid.tile_name(tile), rows, KEYS)

    def score_tile(
        self, tile: int, readings: pa.Table, corrects: bool, closed_before: int = ALL_CLOSED
    ) -> None:
        """From window number `closed_before` on, one that is not whole waits for more readings."""
        name = self.grid.tile_name(tile)
        every = fresh = windows.prepare(readings, self.grid, len(self.scorer.inputs))
        if (silver := self.store.read(SILVER, name)) is not None:
            every, added = windows.merge(
                windows.Prepared.of_table(silver, self.grid), fresh, corrects
            )
            fresh = every.subset(added)
        due = fresh.subset((fresh.samples == self.grid.window) | (fresh.numbers < closed_before))
        # Gold first: `close` takes a window that only silver has for one that never became whole.
        if len(due):
            diagnosis, confidence = self.scorer.score(due.values)
            verdicts = {"diagnosis": diagnosis, "confidence": confidence}
            self._put_gold(tile, {**due.keys(self.grid), **verdicts})
        names = [each.name for each in self.scorer.inputs]
        self.store.write(SILVER, name, every.table(self.grid, names))

    def _keys(self, table: str, tile: int, *more: str) -> pd.DataFrame:
        found = self.store.read(table, self.grid.tile_name(tile), [*KEYS, *more])
        found = GOLD_SCHEMA.empty_table().select([*KEYS, *more]) if found is None else found
        numbers = self.grid.numbers(found["window_start"].cast(pa.int64()).to_numpy())
        return found.drop_columns("window_start").to_pandas().assign(number=numbers)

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
                columns |= {"diagnosis": ["invalid"] * len(rows), "confidence": np.zeros(len(rows))}
                self._put_gold(tile, columns)
                changed.append(int(tile))
        return changed

    def put_rejects(self, rejects: pa.Table) -> None:
        """They are all of one source."""
        source = hashlib.sha256(rejects["source"][0].as_py().encode()).hexdigest()[:16]
        parts = rejects["place"].to_numpy() // REJECTS_A_FILE
        for part in np.unique(parts):
            self.store.put(REJECTS, f"{source}_{part}", rejects.filter(parts == part), ["place"])

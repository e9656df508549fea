"""What the dashboard asks of the tables, over a span of time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stefdi.errors import require
from stefdi.fleet.devices import NEVER, Standings
from stefdi.fleet.gold import KEYS, healthy_among, with_confirmed
from stefdi.fleet.grid import SECOND, Grid, iso
from stefdi.fleet.store import GOLD, SILVER, STATE, Store
from stefdi.fleet.view import USUAL_SECONDS, latest_end
from stefdi.fleet.windows import STAMP, Prepared

MAX_TILES = 10_000
MAX_HISTORY = 100_000
MAX_POINTS = 1500  # A plot gets about one point for each pixel.


def _records(devices: pd.DataFrame) -> list[dict[str, Any]]:
    plain = devices.astype(object).where(devices.notna(), None)
    return list(plain.rename_axis("deviceID").reset_index().to_dict("records"))


@dataclass(frozen=True)
class Gold:
    """The windows that start from `since` and before `until`, as the files stand now."""

    store: Store
    manifest: dict[str, Any]
    grid: Grid
    tiles: dict[int, str]  # all that gold has
    since: int
    until: int
    latest: int  # the end of the fleet's last window

    @classmethod
    def of(cls, store: Store, since: int | None = None, until: int | None = None) -> "Gold":
        """By default, the last 24 hours that it has."""
        manifest = store.manifest()
        require(manifest, f"{store.location} holds no fleet tables. See `stefdi fleet score`.")
        assert manifest is not None
        grid = Grid(manifest["window"], manifest["period"], manifest["origin"])
        tiles = store.tiles(GOLD)
        latest = latest_end(store, grid, tiles) or int(grid.starts(grid.numbers(since or 0) + 1))
        if until is None:
            until = latest if (since or 0) < latest else (since or 0) + USUAL_SECONDS * SECOND
        if since is None:
            since = max(int(grid.starts(grid.numbers(until - USUAL_SECONDS * SECOND))), 0)
        require(since < until, "`from` must come before `until`.")
        found = cls(store, manifest, grid, tiles, since, until, latest)
        require(
            len(found._files) <= MAX_TILES, f"That is over {MAX_TILES:,} files. Ask for less time."
        )
        return found

    @property
    def _files(self) -> list[str]:
        first, final = self.grid.tiles([self.since, self.until])
        return [name for tile, name in self.tiles.items() if first <= tile <= final]

    def _tables(
        self, table: str, columns: list[str] | None, device: str | None = None
    ) -> Iterator[pa.Table]:
        start = pc.field("window_start")
        is_within = (start >= pa.scalar(self.since, STAMP)) & (start < pa.scalar(self.until, STAMP))
        for name in self._files:
            rows = self.store.read(table, name, columns, device)
            if rows and (rows := rows.filter(is_within)):
                yield rows

    def _gold(self, *more: str, device: str | None = None) -> Iterator[pa.Table]:
        columns = [*KEYS, "diagnosis", *more, "samples", "confirmed"]
        return map(with_confirmed, self._tables(GOLD, columns, device))

    def _reported_earlier(self) -> pd.Series:
        """When devices last reported before this span: in the tiles before, and in its first."""
        first = int(self.grid.tiles(self.since))
        found = [pa.schema({"deviceID": pa.string(), "window_start": STAMP}).empty_table()]
        before = [name for tile, name in self.store.tiles(STATE).items() if tile < first]
        if before and (known := self.store.read(STATE, before[-1], ["deviceID", "last_heard"])):
            found.append(known.rename_columns(KEYS))
        if rows := self.store.read(GOLD, self.grid.tile_name(first), [*KEYS, "samples"]):
            is_before = pc.field("window_start") < pa.scalar(self.since, STAMP)
            found.append(rows.filter(is_before & (pc.field("samples") > 0)).select(KEYS))
        devices, starts = pa.concat_tables(found).columns
        return pd.Series(starts.cast(pa.int64()).to_numpy(), devices.to_pandas())

    def _standings(self) -> Standings:
        end = self.until if self.since >= self.latest else min(self.until, self.latest)
        found = Standings.of(self._gold(), self._reported_earlier(), [], self.grid, end)
        healthy = self.manifest["healthy"] or [healthy_among(found.totals.diagnosis.unique())]
        return replace(found, healthy=[name for name in healthy if name])

    @property
    def _span(self) -> dict[str, Any]:
        span = {"from": iso(self.since), "until": iso(self.until)}
        return {**span, "healthy": self.manifest["healthy"]}

    def _warnings(self, standings: Standings) -> Iterator[str]:
        last = max(self.tiles, default=None)
        if last is not None and last > self.grid.tiles(self.latest) and self.until == self.latest:
            yield (
                f"There are stray readings after this time, as late as "
                f"{iso(int(self.grid.starts(last * self.grid.tile_windows)))[:10]}. A device's "
                "clock may be wrong."
            )
        if self.manifest["format"] == 1:
            yield "These tables have no confirmed states, so one window makes a device faulty."
        elif not set(self._files) <= set(self.store.tiles(STATE).values()):
            yield "A run is under way, or was stopped, so some windows are not confirmed yet."
        if not standings.healthy and len(standings.totals):
            yield "The model has no healthy class, so faulty devices cannot be told from the rest."

    def summary(self) -> dict[str, Any]:
        standings = self._standings()
        totals = standings.totals
        kinds = totals.groupby("diagnosis").agg(
            windows=("windows", "sum"), devices=("deviceID", "nunique")
        )
        confirmed = totals.groupby("confirmed").deviceID.nunique()
        kinds = kinds.join(confirmed.rename("confirmed_devices"), how="outer").fillna(0).astype(int)
        kinds.insert(0, "is_fault", standings.is_fault(kinds.index.to_series()))
        kinds = kinds.sort_values("windows", ascending=False, kind="stable")
        faulty, silent, unjudged = standings.faulty(), standings.silent(), standings.unjudged()
        troubled = {*faulty.index, *silent.index, *unjudged.index}
        return {
            **self._span,
            "healthy": standings.healthy,
            "devices": len(standings.last_reading),
            "faulty_devices": len(faulty),
            "windows": int(totals.windows.sum()),
            "diagnoses": kinds.rename_axis("diagnosis").reset_index().to_dict("records"),
            "silent_devices": len(silent),
            "unjudged_devices": len(unjudged),
            "healthy_devices": len(standings.last_reading) - len(troubled),
            "latest": iso(self.latest) if self.tiles else None,
            "warnings": list(self._warnings(standings)),
        }

    def worst_devices(self, limit: int) -> dict[str, Any]:
        """A confirmed `unknown` may be a fault, so it is listed with them."""
        standings = self._standings()
        silent = [
            {"deviceID": device, "last_heard": None if last == NEVER else iso(last)}
            for device, last in standings.silent().head(limit).items()
        ]
        return {
            **self._span,
            "devices": _records(standings.faulty(with_unknown=True).head(limit)),
            "silent": silent,
            "unjudged": _records(standings.unjudged().head(limit)),
        }

    def history(self, device: str, *more: str) -> dict[str, Any]:
        windows, shown = [], ["diagnosis", "confidence", "samples", *more]
        for own in self._gold("confidence", device=device):
            starts = own["window_start"].cast(pa.int64()).to_pylist()
            for start, row in zip(starts, own.select(shown).to_pylist(), strict=True):
                windows.append({"window_start": iso(start), **row})
            require(
                len(windows) <= MAX_HISTORY,
                f"That is over {MAX_HISTORY:,} windows. Ask for less time.",
            )
        return {**self._span, "deviceID": device, "windows": windows}

    def readings(self, device: str) -> dict[str, Any]:
        """Each input's lowest and highest sample in each step of time, so no spike is lost."""
        grid, names = self.grid, self.manifest["inputs"]
        first, end = grid.first_from(self.since), grid.first_from(self.until)
        slots = max(end - first, 1) * grid.window
        step = -(-slots // MAX_POINTS)
        low, high = np.full((2, -(-slots // step), len(names)), np.nan)
        for rows in self._tables(SILVER, None, device):
            own = Prepared.of_table(rows, grid)
            points = ((own.numbers[:, None] - first) * grid.window + np.arange(grid.window)) // step
            values = np.where(np.isfinite(own.values), own.values, np.nan).swapaxes(1, 2)
            np.fmin.at(low, points, values)
            np.fmax.at(high, points, values)

        def listed(values: Any) -> list[float | None]:
            return [None if np.isnan(each) else float(f"{each:.7g}") for each in values]

        return {
            **self._span,
            "deviceID": device,
            "start": iso(int(grid.starts(first))),
            "step_seconds": step * grid.period,
            "window_seconds": grid.window * grid.period,
            "inputs": [
                {"name": name, "low": listed(low[:, at]), "high": listed(high[:, at])}
                for at, name in enumerate(names)
            ],
        }

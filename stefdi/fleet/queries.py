"""What the dashboard asks of the tables, over a span of time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from time import time
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stefdi.errors import require
from stefdi.fleet.devices import STATES, Standing
from stefdi.fleet.gold import KEYS, with_confirmed
from stefdi.fleet.grid import SECOND, Grid, iso
from stefdi.fleet.standings import Standings
from stefdi.fleet.steps import NEVER
from stefdi.fleet.store import GOLD, SILVER, STATE, Store
from stefdi.fleet.tally import Tally
from stefdi.fleet.view import USUAL_SECONDS, latest_end
from stefdi.fleet.windows import STAMP, Prepared

MAX_TILES = 10_000
MAX_HISTORY = 100_000
MAX_POINTS = 1500  # A plot gets about one point for each pixel.
TIMES = ("since", "fault_since", "last_heard", "last_judged")


def _records(devices: pd.DataFrame) -> list[dict[str, Any]]:
    rows = pa.Table.from_pandas(devices.rename_axis("deviceID").reset_index())
    return list(rows.to_pylist())


@dataclass(frozen=True)
class Gold:
    """The windows that start from `since` and before `until`, as the files stand now."""

    store: Store
    manifest: dict[str, Any]
    grid: Grid
    standings: Standings
    tiles: dict[int, str]  # all that gold has
    since: int
    until: int
    latest: int  # the end of the fleet's last window

    @classmethod
    def of(
        cls,
        store: Store,
        since: int | None = None,
        until: int | None = None,
        standings: Standings | None = None,
    ) -> "Gold":
        """By default, the last 24 hours that it has. An earlier query's `standings` save work."""
        manifest = store.manifest()
        require(manifest, f"{store.location} holds no fleet tables. See `stefdi fleet score`.")
        assert manifest is not None
        if standings is None or standings.manifest != manifest:
            standings = Standings(store, manifest)
        grid, tiles = standings.grid, store.tiles(GOLD)
        latest = latest_end(store, grid, tiles) or int(grid.starts(grid.numbers(since or 0) + 1))
        if until is None:
            until = latest if (since or 0) < latest else (since or 0) + USUAL_SECONDS * SECOND
        if since is None:
            since = max(int(grid.starts(grid.numbers(until - USUAL_SECONDS * SECOND))), 0)
        require(since < until, "`from` must come before `until`.")
        return cls(store, manifest, grid, standings, tiles, since, until, latest)

    @property
    def _files(self) -> list[str]:
        first, final = self.grid.tiles([self.since, self.until])
        names = [name for tile, name in self.tiles.items() if first <= tile <= final]
        require(len(names) <= MAX_TILES, f"That is over {MAX_TILES:,} files. Ask for less time.")
        return names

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

    @cached_property
    def _instant(self) -> int:
        """When states are told. No device misses a window that has yet to end."""
        present = int(self.grid.starts(self.grid.numbers(int(time() * SECOND))))
        return min(self.until, max(self.latest, present))

    @cached_property
    def _standing(self) -> Standing:
        return self.standings.at(self._instant, self.tiles)

    def _times(self, numbers: pd.Series) -> list[str | None]:
        distinct, places = np.unique(numbers, return_inverse=True)
        texts = [None if each == NEVER else iso(int(self.grid.starts(each))) for each in distinct]
        return list(np.array(texts, object)[places])

    @property
    def _span(self) -> dict[str, Any]:
        span = {"from": iso(self.since), "until": iso(self.until)}
        return {**span, "healthy": self.manifest["healthy"]}

    def _warnings(self) -> Iterator[str]:
        last = max(self.tiles, default=None)
        if last is not None and last > self.grid.tiles(self.latest) and self.until == self.latest:
            yield (
                f"There are stray readings after this time, as late as "
                f"{iso(int(self.grid.starts(last * self.grid.tile_windows)))[:10]}. A device's "
                "clock may be wrong."
            )
        if self.tiles and self._instant > self.latest:
            yield f"The tables end at {iso(self.latest)}, so nothing was heard after that."
        if self.manifest["format"] == 1:
            yield "These tables have no confirmed states, so one window makes a device faulty."
        elif any(
            tile <= self.grid.tiles(self.until)
            for tile in self.tiles.keys() - self.store.tiles(STATE).keys()
        ):
            yield "A run is under way, or was stopped, so some windows are not confirmed yet."
        if not self._standing.knows_health and len(self._standing.devices):
            yield "The model has no healthy class, so faulty devices cannot be told from the rest."

    def _outlook(self, states: pd.DataFrame) -> dict[str, Any]:
        return {
            "at": iso(self._instant),
            "states": {state: int((states.state == state).sum()) for state in STATES},
            "latest": iso(self.latest) if self.tiles else None,
            "warnings": list(self._warnings()),
        }

    def states(self, device: str | None = None) -> dict[str, Any]:
        """Every device at the end of the span, or just one. The counts are always the fleet's."""
        every = self._standing.states()
        chosen = every if device is None else every[every.index == device]
        times = {name: self._times(chosen[name]) for name in TIMES}
        return {
            **self._span,
            **self._outlook(every),
            "window_seconds": self.grid.window * self.grid.period,
            "devices": _records(chosen.assign(**times)),
        }

    def _tally(self) -> Tally:
        """A span that runs past the tables is told at their end, unless it begins after that."""
        end = self.until if self.since >= self.latest else min(self.until, self.latest)
        standing = self._standing if end == self._instant else self.standings.at(end, self.tiles)
        return Tally.of(self._gold(), standing)

    def summary(self) -> dict[str, Any]:
        tally = self._tally()
        faulty, listed = tally.faulty(), tally.states
        return {
            **self._span,
            "healthy": tally.healthy,
            "devices": len(listed),
            "faulty_devices": len(faulty),
            "windows": int(tally.totals.windows.sum()),
            "diagnoses": tally.diagnoses().reset_index().to_dict("records"),
            "silent_devices": len(tally.silent()),
            "unjudged_devices": len(tally.unjudged()),
            "healthy_devices": len(
                listed.index[listed.state == "healthy"].difference(faulty.index)
            ),
            **self._outlook(self._standing.states()),
        }

    def worst_devices(self, limit: int) -> dict[str, Any]:
        """A confirmed `unknown` may be a fault, so it is listed with them."""
        tally = self._tally()
        silent = tally.silent().head(limit)
        return {
            **self._span,
            "devices": _records(tally.faulty(with_unknown=True).head(limit)),
            "silent": _records(pd.DataFrame({"last_heard": self._times(silent)}, silent.index)),
            "unjudged": _records(tally.unjudged().head(limit)),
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

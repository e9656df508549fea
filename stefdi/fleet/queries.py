"""What the dashboard asks of the gold table, over a span of time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stefdi.core.engine import NON_CLASSES
from stefdi.errors import require
from stefdi.fleet.grid import SECOND, Grid, moment_of
from stefdi.fleet.store import GOLD, Store
from stefdi.fleet.summary import UNSCORED
from stefdi.fleet.windows import STAMP

USUAL_SECONDS = 86_400
MAX_TILES = 10_000
MAX_HISTORY = 100_000


def iso(instant: int) -> str:
    return moment_of(instant).isoformat().replace("+00:00", "Z")


@dataclass(frozen=True)
class Gold:
    """The windows that start from `since` and before `until`, as the files stand now."""

    store: Store
    healthy: list[str]
    files: list[str]
    since: int
    until: int

    @classmethod
    def of(cls, store: Store, since: int | None = None, until: int | None = None) -> "Gold":
        """By default, the last 24 hours that it has."""
        manifest = store.manifest()
        require(manifest, f"{store.location} holds no fleet tables. See `stefdi fleet score`.")
        assert manifest is not None
        grid = Grid(manifest["window"], manifest["period"], manifest["origin"])
        tiles = store.tiles(GOLD)
        if until is None:
            last = store.read(GOLD, tiles[max(tiles)], ["window_start"]) if tiles else None
            latest = pc.max(last["window_start"]).value if last else since or 0
            until = max(int(grid.starts(grid.numbers(latest) + 1)), (since or 0) + 1)
        if since is None:
            since = max(int(grid.starts(grid.numbers(until - USUAL_SECONDS * SECOND))), 0)
        require(since < until, "`from` must come before `until`.")
        first, final = grid.tiles([since, until])
        files = [name for tile, name in tiles.items() if first <= tile <= final]
        require(len(files) <= MAX_TILES, f"That is over {MAX_TILES:,} files. Ask for less time.")
        return cls(store, manifest["healthy"], files, since, until)

    def _tables(self, *columns: str) -> Iterator[pa.Table]:
        start = pc.field("window_start")
        is_within = (start >= pa.scalar(self.since, STAMP)) & (start < pa.scalar(self.until, STAMP))
        for name in self.files:
            if table := self.store.read(GOLD, name, ["deviceID", "window_start", *columns]):
                yield table.filter(is_within)

    def _counts(self) -> pd.DataFrame:
        """Windows by device (down) and diagnosis (across)."""
        keys = ["deviceID", "diagnosis"]
        total = pa.table(
            {**dict.fromkeys(keys, pa.array([], pa.string())), "n": pa.array([], "int64")}
        )
        for table in self._tables("diagnosis"):
            ones = table.select(keys).append_column("n", pa.repeat(1, len(table)))
            summed = pa.concat_tables([total, ones]).group_by(keys).aggregate([("n", "sum")])
            total = summed.select([*keys, "n_sum"]).rename_columns([*keys, "n"])
        return total.to_pandas().set_index(keys).n.unstack(fill_value=0)

    def _faults(self, counts: pd.DataFrame) -> pd.DataFrame:
        return counts.drop(columns=[*self.healthy, *NON_CLASSES.values()], errors="ignore")

    @property
    def _span(self) -> dict[str, Any]:
        return {"from": iso(self.since), "until": iso(self.until), "healthy": self.healthy}

    def summary(self) -> dict[str, Any]:
        counts = self._counts()
        faults = self._faults(counts)
        return {
            **self._span,
            "devices": len(counts),
            "faulty_devices": int(faults.any(axis=1).sum()),
            "windows": int(counts.to_numpy().sum()),
            "diagnoses": [
                {
                    "diagnosis": name,
                    "is_fault": name in faults,
                    "windows": int(windows),
                    "devices": int((counts[name] > 0).sum()),
                }
                for name, windows in counts.sum()
                .sort_values(ascending=False, kind="stable")
                .items()
            ],
        }

    def worst_devices(self, limit: int) -> dict[str, Any]:
        """By their windows with a fault, or `unknown`, which may be one."""
        counts = self._counts()
        odd = self._faults(counts).join(counts.filter(["unknown"]))
        judged = counts.drop(columns=list(UNSCORED), errors="ignore").sum(axis=1)
        worst = odd.sum(axis=1).sort_values(ascending=False, kind="stable")[:limit]
        devices = [
            {
                "deviceID": device,
                "fault_windows": int(windows),
                "judged_windows": int(judged[device]),
                "usual_fault": odd.loc[device].idxmax(),
            }
            for device, windows in worst[worst > 0].items()
        ]
        return {**self._span, "devices": devices}

    def history(self, device: str) -> dict[str, Any]:
        windows = []
        for table in self._tables("diagnosis", "confidence", "samples"):
            own = table.filter(pc.field("deviceID") == device).drop_columns("deviceID")
            starts = own["window_start"].cast(pa.int64()).to_pylist()
            for start, row in zip(
                starts, own.drop_columns("window_start").to_pylist(), strict=True
            ):
                windows.append({"window_start": iso(start), **row})
            require(
                len(windows) <= MAX_HISTORY,
                f"That is over {MAX_HISTORY:,} windows. Ask for less time.",
            )
        return {**self._span, "deviceID": device, "windows": windows}

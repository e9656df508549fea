"""Each device's standing over a span of gold: faulty, silent, not to be judged, or healthy."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stefdi.fleet.gold import UNJUDGED, UNSCORED
from stefdi.fleet.grid import SECOND, Grid

# A device is listed after this many windows that are silent or not judged, which is as long as a
# fault may take to confirm.
LASTING_WINDOWS = 3
NEVER = -1
_FAILED = ["invalid", "unknown"]
_KEYS = ["deviceID", "diagnosis", "confirmed"]
_TOTALS = {"windows": "sum", "last": "max", "last_reading": "max"}


def _totals(tables: Iterable[pa.Table], slots: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By `_KEYS`: the windows, and the starts of the last one and of the last with a reading. Then
    the device and the start of each whole window that was invalid or unknown all the same."""
    columns = dict.fromkeys(_KEYS, pa.string()) | dict.fromkeys(_TOTALS, pa.int64())
    total = pa.schema(columns).empty_table()
    failed = [total.select(["deviceID", "last_reading"])]
    for table in tables:
        starts = table["window_start"].cast(pa.int64())
        last_reading = pc.if_else(pc.greater(table["samples"], 0), starts, NEVER)
        own = [*table.select(_KEYS).columns, pa.repeat(1, len(table)), starts, last_reading]
        rows = pa.Table.from_arrays(own, schema=total.schema)
        whole = rows.filter(pc.equal(table["samples"], slots))
        failed.append(
            whole.filter(pc.field("diagnosis").isin(_FAILED)).select(["deviceID", "last_reading"])
        )
        summed = pa.concat_tables([total, rows]).group_by(_KEYS).aggregate(list(_TOTALS.items()))
        names = [f"{name}_{how}" for name, how in _TOTALS.items()]
        total = summed.select([*_KEYS, *names]).rename_columns(list(columns))
    return total.to_pandas(), pa.concat_tables(failed).to_pandas()


@dataclass(frozen=True)
class Standings:
    totals: pd.DataFrame
    failed: pd.DataFrame
    last_reading: pd.Series  # by device, including those that last reported before the span
    healthy: Sequence[str]
    window: int  # µs
    end: int  # the instant at which silence is judged

    @classmethod
    def of(
        cls,
        tables: Iterable[pa.Table],
        earlier: pd.Series,
        healthy: Sequence[str],
        grid: Grid,
        end: int,
    ) -> "Standings":
        totals, failed = _totals(tables, grid.window)
        last_reading = (
            pd.concat([totals.set_index("deviceID").last_reading, earlier]).groupby(level=0).max()
        )
        return cls(
            totals, failed, last_reading, healthy, round(grid.window * grid.period * SECOND), end
        )

    def is_fault(self, names: pd.Series) -> pd.Series:
        """With no healthy class, nothing can be called one."""
        return names.notna() & ~names.isin([*self.healthy, *UNJUDGED]) & bool(self.healthy)

    def _by_device(self, rows: pd.Series, column: str = "windows") -> pd.Series:
        found = self.totals[rows].groupby("deviceID")[column].agg(_TOTALS[column])
        return found.reindex(
            self.last_reading.index, fill_value=0 if column == "windows" else NEVER
        )

    def _commonest(self, rows: pd.Series, column: str) -> pd.Series:
        counts = self.totals[rows].groupby(["deviceID", column], as_index=False).windows.sum()
        first = counts.sort_values("windows", ascending=False, kind="stable")
        return first.drop_duplicates("deviceID").set_index("deviceID")[column]

    def _latest_confirmed(self) -> pd.Series:
        known = self.totals.dropna(subset="confirmed").sort_values("last")
        return known.groupby("deviceID").confirmed.last().reindex(self.last_reading.index)

    def faulty(self, with_unknown: bool = False) -> pd.DataFrame:
        """Those with a confirmed fault at some time, the worst first."""
        said, confirmed = self.totals.diagnosis, self.totals.confirmed
        is_held = self.is_fault(confirmed) | ((confirmed == "unknown") & with_unknown)
        found = pd.DataFrame(
            {
                "fault_windows": self._by_device(self.is_fault(said) | (said == "unknown")),
                "judged_windows": self._by_device(~said.isin(UNSCORED)),
                "usual_fault": self._commonest(is_held, "confirmed"),
                "confirmed": self._latest_confirmed(),
            }
        ).dropna(subset="usual_fault")
        return found.sort_values("fault_windows", ascending=False, kind="stable")

    def silent(self) -> pd.Series:
        """When each last reported, the longest silent first."""
        is_silent = self.last_reading < self.end - LASTING_WINDOWS * self.window
        return self.last_reading[is_silent].sort_values(kind="stable")

    def _has_failed_lately(self, is_judged: pd.Series, is_failed: pd.Series) -> pd.Series:
        """Whether each device's latest windows were invalid or unknown, in either of two ways.

        One count cannot serve for both. Windows that are cut short count when they come on end,
        but not when they are scattered through a night in which the device reports seldom.
        """
        last_other = self._by_device(~is_failed, "last")
        is_on_end = self._by_device(is_failed, "last") >= last_other + LASTING_WINDOWS * self.window
        # Whole windows count even if dark ones follow, so that night does not clear a device.
        last_judged = self._by_device(is_judged, "last")
        since = last_judged.reindex(self.failed.deviceID).to_numpy()
        later = self.failed.deviceID[self.failed.last_reading.to_numpy() > since].value_counts()
        has_enough = later.reindex(self.last_reading.index) >= LASTING_WINDOWS
        return is_on_end | ((self._by_device(is_judged) > 0) & has_enough)

    def unjudged(self) -> pd.DataFrame:
        """Those that report, but that were mostly not judged, or lately, or never."""
        said = self.totals.diagnosis
        is_judged, is_failed = ~said.isin(UNJUDGED), said.isin(_FAILED)
        judged, failed = self._by_device(is_judged), self._by_device(is_failed)
        # A window or two cut short, among dark ones, is not the cause.
        is_mostly = (failed > judged) & (
            (failed >= LASTING_WINDOWS) | (failed >= self._by_device(said == "dark"))
        )
        latest = self._latest_confirmed()
        reason = self._commonest(is_failed, "diagnosis").reindex(self.last_reading.index)
        reasons = np.select(
            [
                self._has_failed_lately(is_judged, is_failed) | is_mostly,
                judged == 0,
                np.full(len(judged), not self.healthy),
                latest.isin(UNJUDGED),
                latest.isna(),
            ],
            [reason, "dark", "no healthy class", latest, "unconfirmed"],
            "",
        )
        found = pd.DataFrame(
            {"reason": reasons, "unjudged_windows": failed, "judged_windows": judged}
        )
        found = found[(found.reason != "") & ~found.index.isin(self.silent().index)]
        return found.sort_values("unjudged_windows", ascending=False, kind="stable")

"""What each device's windows said over a span of gold, beside its state at the end."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from stefdi.fleet.devices import Standing
from stefdi.fleet.gold import NO_VERDICT, UNJUDGED, UNSCORED, is_healthy

_KEYS = ["deviceID", "diagnosis", "confirmed"]
_TOTALS = {"windows": "sum", "last": "max"}


def _totals(tables: Iterable[pa.Table]) -> pd.DataFrame:
    """By `_KEYS`: the windows, and the start of the last one."""
    columns = dict.fromkeys(_KEYS, pa.string()) | dict.fromkeys(_TOTALS, pa.int64())
    total = pa.schema(columns).empty_table()
    for table in tables:
        starts = table["window_start"].cast(pa.int64())
        own = [*table.select(_KEYS).columns, pa.repeat(1, len(table)), starts]
        rows = pa.Table.from_arrays(own, schema=total.schema)
        summed = pa.concat_tables([total, rows]).group_by(_KEYS).aggregate(list(_TOTALS.items()))
        names = [f"{name}_{how}" for name, how in _TOTALS.items()]
        total = summed.select([*_KEYS, *names]).rename_columns(list(columns))
    return total.to_pandas()


@dataclass(frozen=True)
class Tally:
    totals: pd.DataFrame
    states: pd.DataFrame
    healthy: list[str]
    knows_health: bool

    @classmethod
    def of(cls, tables: Iterable[pa.Table], standing: Standing) -> "Tally":
        totals, states = _totals(tables), standing.states()
        # A device that has retired since its windows in the span is silent.
        last = totals[~totals.deviceID.isin(states.index)].groupby("deviceID")["last"].max()
        if len(last):
            heard = {"last_heard": standing.grid.numbers(last), "reason": "silent"}
            retired = pd.DataFrame({**heard, "state": "silent", "fault": None}, last.index)
            states = pd.concat([states[retired.columns], retired]).sort_index()
        names = {*totals.diagnosis.unique(), *totals.confirmed.dropna().unique()}
        healthy = standing.healthy or sorted(name for name in names if is_healthy(name, []))
        return cls(totals, states, list(healthy), standing.knows_health)

    def _is_fault(self, names: pd.Series) -> pd.Series:
        return names.notna() & ~names.isin([*self.healthy, *NO_VERDICT]) & self.knows_health

    def _windows(self, rows: pd.Series) -> pd.Series:
        found = self.totals[rows].groupby("deviceID").windows.sum()
        return found.reindex(self.states.index, fill_value=0)

    def diagnoses(self) -> pd.DataFrame:
        """By diagnosis, the commonest first."""
        kinds = self.totals.groupby("diagnosis").agg(
            windows=("windows", "sum"), devices=("deviceID", "nunique")
        )
        confirmed = self.totals.groupby("confirmed").deviceID.nunique()
        kinds = kinds.join(confirmed.rename("confirmed_devices"), how="outer").fillna(0).astype(int)
        kinds.insert(0, "is_fault", self._is_fault(kinds.index.to_series()))
        return kinds.sort_values("windows", ascending=False, kind="stable").rename_axis("diagnosis")

    def faulty(self, with_unknown: bool = False) -> pd.DataFrame:
        """Those with a fault at some time in the span, the worst first."""
        said, confirmed = self.totals.diagnosis, self.totals.confirmed
        held = self.totals[self._is_fault(confirmed) | ((confirmed == "unknown") & with_unknown)]
        counts = held.groupby(["deviceID", "confirmed"], as_index=False).windows.sum()
        usual = counts.sort_values("windows", ascending=False, kind="stable")
        latest = self.totals.dropna(subset="confirmed").sort_values("last")

        def first_or_standing(rows: pd.DataFrame) -> pd.Series:
            names = rows.drop_duplicates("deviceID").set_index("deviceID").confirmed
            return names.reindex(self.states.index).astype(object).fillna(self.states.fault)

        found = pd.DataFrame(
            {
                "fault_windows": self._windows(self._is_fault(said) | (said == "unknown")),
                "judged_windows": self._windows(~said.isin(UNSCORED)),
                "usual_fault": first_or_standing(usual),
                "confirmed": first_or_standing(latest[::-1]),
            }
        ).dropna(subset="usual_fault")
        return found.sort_values("fault_windows", ascending=False, kind="stable")

    def silent(self) -> pd.Series:
        """The window in which each last reported, the longest silent first. Some may be faulty."""
        return self.states.last_heard[self.states.reason == "silent"].sort_values(kind="stable")

    def unjudged(self) -> pd.DataFrame:
        """Those that report but have no fresh evidence. Some may be faulty."""
        said, reason = self.totals.diagnosis, self.states.reason
        found = pd.DataFrame(
            {
                "reason": reason,
                "unjudged_windows": self._windows(said.isin(["invalid", "unknown"])),
                "judged_windows": self._windows(~said.isin(UNJUDGED)),
            }
        )[reason.notna() & (reason != "silent")]
        return found.sort_values("unjudged_windows", ascending=False, kind="stable")

"""Naming the cause on simulated craft, and on `adapt`: `python -m tools.results.relations`.

Arguments are the craft's seeds. Even ones fly the steady orbit, and odd ones the swinging one.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import stefdi
from stefdi.plants.eps.craft import draw_craft
from tools.data import crafts
from tools.results.markdown import percent, print_table
from tools.results.real_data import data_folder

UNSEEN_SEEDS = range(200, 216)  # The trainer was developed on seeds under 100.
ORBITS = "steady", "swinging"
ROWS_A_MINUTE = 6
Record = dict[str, Any]


def _faults_in(model: stefdi.Model, table: pd.DataFrame | Path) -> pd.DataFrame:
    incidents = model.monitor(table, incidents=True)
    return incidents[incidents.kind == "fault"]


def fault_record(model: stefdi.Model, run: crafts.FaultRun) -> Record:
    """What the first `fault` incident from the onset on says, and whether it lasts to the end."""
    faults = _faults_in(model, run.table)
    faults = faults[faults.first_row >= run.onset]
    if faults.empty:
        return {"kind": run.kind, "is_found": False, "is_named": False, "stands": False}
    first = faults.iloc[0]
    is_named = first.cause == run.cause
    return {
        "kind": run.kind,
        "is_found": True,
        "is_named": is_named,
        "stands": is_named and pd.isna(first.last_row),
        "incidents": len(faults),
        "minutes": (first.first_row - run.onset) / ROWS_A_MINUTE,
    }


def healthy_record(model: stefdi.Model, table: pd.DataFrame) -> Record:
    kinds, days = model.monitor(table, incidents=True).kind, crafts.LAST_DAY - crafts.HISTORY_DAYS
    return {"false": (kinds == "fault").sum() / days, "novel": (kinds == "novel").sum() / days}


def craft_records(seed: int) -> Iterator[Record]:
    orbit = ORBITS[seed % 2]
    history, later = crafts.history(seed, orbit), crafts.later_days(seed, orbit)
    declared = crafts.declared_relations(draw_craft(seed, orbit == "steady"))
    models = {
        name: stefdi.TelemetryMonitor(relation=relations).fit(history).model_
        for name, relations in {"found": [], "declared": declared}.items()
    }
    for name, model in models.items():
        yield {"relations": name, "orbit": orbit, **healthy_record(model, later)}
    for run in crafts.fault_runs(seed, orbit):
        for name, model in models.items():
            yield {"relations": name, "orbit": orbit, **fault_record(model, run)}


def _total_rows(records: pd.DataFrame) -> Iterator[Sequence[object]]:
    for key, own in records.groupby(["relations", "orbit"], sort=False):
        shares = (percent(own[each].dropna().mean(), 0) for each in ("is_found", "is_named"))
        rates = (f"{each:.2f}" for each in (own.false.mean(), own.false.max(), own.novel.mean()))
        stands, each = percent(own.stands.dropna().mean(), 0), f"{own.incidents.mean():.2f}"
        yield [*key, own.kind.count(), *shares, stands, each, *rates]


def print_crafts(records: Iterable[Record]) -> None:
    table = pd.DataFrame(records)
    header = ["Relations", "Orbit", "Faults", "Found, %", "Named, %", "And stands, %"]
    header += ["Incidents a fault", "False a day", "Worst craft", "Novel a day"]
    print_table("Simulated craft", header, _total_rows(table))
    kinds = table[table.relations == "found"].groupby("kind", sort=False)
    rows = (
        [f"`{kind}`", f"{own.stands.sum()} of {len(own)}", f"{own.minutes.median():,.0f}"]
        for kind, own in kinds
    )
    print_table("By fault", ["Fault", "Named and stands", "Median minutes"], rows)


def adapt_rows(data: Path) -> Iterator[Sequence[object]]:
    folder = data / "adapt"
    onsets = pd.read_csv(folder / "events.csv", index_col="run").first_row
    for fault in pd.read_csv(folder / "faults.csv").itertuples():
        [history], [later] = (folder.glob(f"{part}/{fault.run}.*") for part in ("train", "test"))
        faults = _faults_in(stefdi.TelemetryMonitor().fit(history).model_, later)
        after = faults[faults.first_row >= onsets[fault.run]].head(1)
        delays = after.first_row - onsets[fault.run]
        named = [
            f"{cause}, {n} row{'s' * (n != 1)} later"
            for cause, n in zip(after.cause, delays, strict=True)
        ]
        early = (faults.first_row < onsets[fault.run]).sum()
        yield [fault.location, fault.mode, *(named or ["none"]), early]


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # A first safe mode is a word that is not known.
    seeds = list(map(int, sys.argv[1:])) or UNSEEN_SEEDS
    print_crafts(record for seed in seeds for record in craft_records(seed))
    header = ["Where", "Fault", "First incident after it", "Incidents before it"]
    print_table("adapt", header, adapt_rows(data_folder()))


if __name__ == "__main__":
    main()

"""What a run left in gold, and what it could not judge."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stefdi.fleet.gold import UNJUDGED, UNSCORED
from stefdi.fleet.scoring import Job
from stefdi.fleet.standings import Standings
from stefdi.fleet.steps import NEVER
from stefdi.fleet.store import GOLD
from stefdi.fleet.view import latest_end
from stefdi.telemetry.tables.table import Notes

# Ordinary gaps leave a few windows in a hundred invalid.
NOTABLE_SHARE = 0.1
BLIND = (*UNJUDGED, "no light")  # The reasons that lie in a device's readings.
NAMES_SHOWN = 3
_GROUPS = ["deviceID", "label", "diagnosis"]


def balanced_accuracy(counts: Mapping[tuple[Any, str], int]) -> float | None:
    """From windows by label and diagnosis. `unknown` is wrong; dark and invalid are left out."""
    scored: Counter[str] = Counter()
    for (label, diagnosis), count in counts.items():
        if label is not None and diagnosis not in UNSCORED:
            scored[label] += count
    recalls = [counts.get((label, label), 0) / total for label, total in scored.items()]
    return round(float(np.mean(recalls)), 4) if recalls else None


def _tally(job: Job, tiles: Iterable[int]) -> pd.DataFrame:
    """These tiles' `windows` and `samples`, by device, label and diagnosis."""
    sums = {"windows": pa.array([], "int64"), "samples": pa.array([], "int64")}
    total = pa.table({**dict.fromkeys(_GROUPS, pa.array([], pa.string())), **sums})
    for tile in set(tiles):
        if rows := job.store.read(GOLD, job.grid.tile_name(tile), [*_GROUPS, "samples"]):
            rows = rows.append_column("windows", pa.repeat(1, len(rows)))
            both = pa.concat_tables([total, rows], promote_options="permissive")
            summed = both.group_by(_GROUPS).aggregate([(name, "sum") for name in sums])
            total = summed.select([*_GROUPS, "windows_sum", "samples_sum"])
            total = total.rename_columns([*_GROUPS, *sums])
    return total.to_pandas()


def _note_windows(job: Job, lit: pd.DataFrame, notes: Notes) -> None:
    grid, total = job.grid, lit.windows.sum()
    invalid, unknown = (lit[lit.diagnosis == name] for name in ("invalid", "unknown"))
    if (count := invalid.windows.sum()) > NOTABLE_SHARE * total:
        notes.add(
            f"Warning: {count:,} of {total:,} windows that are not dark are invalid, and could not "
            f"be judged. A window needs {grid.window} readings {grid.period:g} s apart, with every "
            f"value and none frozen; these have {invalid.samples.sum() / count:.0f} on average."
        )
    if (count := unknown.windows.sum()) > NOTABLE_SHARE * total:
        notes.add(
            f"Warning: {count:,} of {total:,} windows that are not dark are unknown, and could not "
            "be judged: they are unlike the model's training. Check the units, or see `stefdi "
            "fleet train`."
        )


def _note_devices(job: Job, tiles: Collection[int], devices: pd.Series, notes: Notes) -> None:
    """Those that the dashboard cannot judge at the end of these tiles, for their readings."""
    standings, stored = Standings.of(job), job.store.tiles(GOLD)
    end = int(job.grid.starts(standings.end_of(max(tiles)) + 1))
    states = standings.at(min(end, latest_end(job.store, job.grid, stored) or end), stored).states()
    states = states[states.index.isin(devices)]
    was_never_judged = (states.reason == "silent") & (states.last_judged == NEVER)
    if len(names := states.index[states.reason.isin(BLIND) | was_never_judged]):
        notes.add(
            f"Warning: {len(names):,} of {len(states):,} devices could not be judged at the end, "
            f"such as {', '.join(names[:NAMES_SHOWN])}: their windows are dark, invalid or unknown."
        )


def summarise(
    job: Job,
    tiles: Collection[int],
    readings: int,
    rejects: int,
    notes: Notes,
    by_device: bool = True,
) -> dict[str, Any]:
    """Sum up the tiles that a run changed. A stream's batch is too short to judge `by_device`."""
    tally = _tally(job, tiles)
    lit = tally[tally.diagnosis != "dark"]
    if rejects > NOTABLE_SHARE * (readings + rejects):
        notes.add(
            f"Warning: {rejects:,} of {readings + rejects:,} readings were rejected, and could not "
            f"be judged. {job.store.location.rstrip('/')}/rejects says why."
        )
    _note_windows(job, lit, notes)
    if by_device and len(tally):
        _note_devices(job, tiles, tally.deviceID, notes)
    counts = tally.groupby(["label", "diagnosis"]).windows.sum().to_dict()
    accuracy = balanced_accuracy(counts) if job.scorer.predicts_labels else None
    unjudged = lit.windows[lit.diagnosis.isin(UNJUDGED)].sum()
    return {
        "readings": readings,
        "rejects": rejects,
        "windows": int(tally.windows.sum()),
        "diagnoses": tally.groupby("diagnosis").windows.sum().to_dict(),
        **({} if accuracy is None else {"balanced_accuracy": accuracy}),
        "unjudged_windows": int(unjudged),
    }

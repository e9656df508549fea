"""What a run left in gold, and what it could not judge."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stefdi.fleet.gold import UNJUDGED, UNSCORED
from stefdi.fleet.scoring import Job
from stefdi.fleet.store import GOLD
from stefdi.telemetry.tables.table import Notes

# Ordinary gaps leave a few windows in a hundred invalid.
NOTABLE_SHARE = 0.1
MIN_DEVICE_WINDOWS = 3  # fewer may be just the ends of a file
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
            f"value; these have {invalid.samples.sum() / count:.0f} on average."
        )
    if (count := unknown.windows.sum()) > NOTABLE_SHARE * total:
        notes.add(
            f"Warning: {count:,} of {total:,} windows that are not dark are unknown, and could not "
            "be judged: they are unlike the model's training. Check the units, or see `stefdi "
            "fleet train`."
        )


def _note_devices(tally: pd.DataFrame, lit: pd.DataFrame, notes: Notes) -> None:
    def by_device(rows: pd.DataFrame) -> pd.Series:
        return rows.groupby("deviceID").windows.sum().reindex(every.index, fill_value=0)

    every = tally.groupby("deviceID").windows.sum()
    judged = by_device(lit[~lit.diagnosis.isin(UNJUDGED)])
    is_blind = (judged == 0) | (2 * judged < by_device(lit))
    names = every.index[is_blind & ((every >= MIN_DEVICE_WINDOWS) | (judged.sum() == 0))]
    if len(names):
        notes.add(
            f"Warning: {len(names):,} of {len(every):,} devices could not be judged, such as "
            f"{', '.join(names[:NAMES_SHOWN])}: their windows are all dark, or mostly invalid or "
            "unknown."
        )


def summarise(
    job: Job,
    tiles: Iterable[int],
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
    if by_device:
        _note_devices(tally, lit, notes)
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

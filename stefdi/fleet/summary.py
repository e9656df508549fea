"""What a run left in gold."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stefdi.fleet.scoring import Job
from stefdi.fleet.store import GOLD

UNSCORED = ("dark", "invalid")


def balanced_accuracy(counts: Mapping[tuple[Any, str], int]) -> float | None:
    """From windows by label and diagnosis. `unknown` is wrong; dark and invalid are left out."""
    scored: Counter[str] = Counter()
    for (label, diagnosis), count in counts.items():
        if label is not None and diagnosis not in UNSCORED:
            scored[label] += count
    recalls = [counts.get((label, label), 0) / total for label, total in scored.items()]
    return round(float(np.mean(recalls)), 4) if recalls else None


def tally(job: Job, tiles: Iterable[int]) -> Counter[tuple[Any, str]]:
    """These tiles' windows, by label and diagnosis."""
    counts: Counter[tuple[Any, str]] = Counter()
    for tile in set(tiles):
        gold = job.store.read(GOLD, job.grid.tile_name(tile), ["label", "diagnosis"])
        if gold is not None:
            for row in gold.group_by(gold.column_names).aggregate([([], "count_all")]).to_pylist():
                counts[row["label"], row["diagnosis"]] += row["count_all"]
    return counts


def summarise(job: Job, tiles: Iterable[int], readings: int, rejects: int) -> dict[str, Any]:
    counts, diagnoses = tally(job, tiles), Counter[str]()
    for (_, diagnosis), count in counts.items():
        diagnoses[diagnosis] += count
    accuracy = balanced_accuracy(counts)
    return {
        "readings": readings,
        "rejects": rejects,
        "windows": counts.total(),
        "diagnoses": dict(sorted(diagnoses.items())),
        **({} if accuracy is None else {"balanced_accuracy": accuracy}),
    }

"""Labelled windows to train on, and how they come from telemetry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.engine import MIN_WINDOW
from stefdi.errors import require
from stefdi.methods.common.screen import bridged
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress
from stefdi.telemetry.runs import Chosen
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.table import ReadOptions
from stefdi.telemetry.window_reader import ShortRuns, WindowReader, read_any
from stefdi.telemetry.windows import NO_LABEL

USUAL_WINDOW = 500
UNLABELLED = "healthy"  # what windows are taken to be when there are no labels


@dataclass(frozen=True)
class Examples:
    """Labelled windows in their units."""

    channels: Sequence[Header]
    conditions: Sequence[Header]
    samples: NDArray[Any]  # cases x channels x time
    condition_values: NDArray[np.float64]  # cases x conditions
    labels: NDArray[Any]
    runs: NDArray[np.int64]
    period: float | None = None
    targets: NDArray[Any] | None = None  # to distil from, in the sorted labels' order
    locations: Mapping[Any, Any] | None = None  # by label

    def subset(self, rows: NDArray[np.bool_]) -> "Examples":
        if rows.all():
            return self
        return replace(
            self,
            samples=self.samples[rows],
            condition_values=self.condition_values[rows],
            labels=self.labels[rows],
            runs=self.runs[rows],
            targets=None if self.targets is None else self.targets[rows],
        )


def read_examples(reader: WindowReader, healthy: str | None = None) -> Examples:
    """The labelled windows that are whole or can be bridged. The reader's notes tell of others."""
    windows = reader.load()
    windows = replace(windows, samples=bridged(windows.samples))
    is_whole = windows.is_whole
    if reader.has_labels:
        is_labelled = windows.label != NO_LABEL
        labels = np.array([*reader.labels, ""])[windows.label]
    else:
        is_labelled = np.ones(len(windows), bool)
        labels = np.full(len(windows), healthy or UNLABELLED)
        reader.notes.add(
            "There are no labels, so every window is taken as healthy and the model will only "
            "detect anomalies. If a column holds labels, name it with --column label=COLUMN."
        )
    for is_kept, why in ((is_whole, "are invalid"), (is_labelled, "have no label, or several")):
        problem = f"{(~is_kept).sum():,} of {len(windows):,} windows {why}"
        require(
            is_kept.any(), f"{problem}, so there is nothing to train on. " + " ".join(reader.notes)
        )
        if not is_kept.all():
            reader.notes.add(f"{problem}, and were left out.")
    is_kept = is_whole & is_labelled
    if lost := set(map(str, reader.labels)) - set(labels[is_kept]) - {""}:
        reader.notes.add(f"No whole window has the label {', '.join(sorted(lost)[:10])}.")
    assert reader.signals is not None
    examples = Examples(
        reader.signals.channels,
        reader.signals.conditions,
        windows.samples,
        windows.conditions,
        labels,
        windows.run,
        reader.period,
        locations=reader.locations,
    )
    return examples.subset(is_kept)


def read_new_examples(
    files: Sequence[PathLike] | pd.DataFrame,
    window: int | None,
    options: ReadOptions,
    chosen: Chosen,
    healthy: str | None,
    progress: Progress,
) -> tuple[Examples, WindowReader]:
    """With no `window` given and no run as long as the usual one, a window is a whole run."""
    reader = read_any(files, USUAL_WINDOW if window is None else window, options, chosen, progress)
    try:
        return read_examples(reader, healthy), reader
    except ShortRuns:
        can_reread = all(Path(file).is_file() or Path(file).is_dir() for file in files)
        length, runs = max(reader.run_lengths.items(), key=lambda pair: pair[1], default=(0, 0))
        if window is not None or not can_reread or length < MIN_WINDOW or runs < 2:
            raise
    reader = read_any(files, length, options, chosen, progress)
    reader.notes.add(f"A window is {length} samples, the usual length of a run. See --window.")
    return read_examples(reader, healthy), reader

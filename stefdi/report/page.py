"""One self-contained HTML page about a model's work on some telemetry."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.engine import NONE, UNKNOWN
from stefdi.inference.diagnosis_table import Diagnosed
from stefdi.report import figures
from stefdi.report.drawing import style
from stefdi.report.embedding import embedding_figure
from stefdi.report.explain import shapelet_figure
from stefdi.report.html import embedded, render
from stefdi.report.scores import Scores, score
from stefdi.telemetry.windows import NO_LABEL

MAX_CHANGES = 12
CHANGE_COLUMNS = ("run", "module", "window", "confirmed", "reason")
MAX_MATRIX_ROWS = 100


def _figures(diagnosed: Diagnosed, runs: list[int], scores: Scores | None) -> dict[str, str]:
    has_overview = len(runs) < len(np.unique(diagnosed.run))
    with style():
        drawn = {"embedding": embedding_figure(diagnosed), "shapelets": shapelet_figure(diagnosed)}
        if drawn["embedding"] is None:
            drawn["features"] = figures.feature_space(diagnosed)
        if has_overview:
            drawn["overview"] = figures.overview(diagnosed)
        # Bursts have no story in time, and the overview shows them all.
        if diagnosed.index.any() or not has_overview:
            drawn["timeline"] = figures.timeline(diagnosed, runs)
        if scores:
            drawn["calibration"] = figures.reliability(scores.calibration)
            drawn["delays"] = figures.time_to_confirm(scores.delays)
        else:
            drawn["confidence"] = figures.confidences(diagnosed)
        return embedded(drawn)


def _tiles(
    diagnosed: Diagnosed, scores: Scores | None, changes: pd.DataFrame
) -> list[tuple[str, str]]:
    tiles = [
        (f"windows in {len(np.unique(diagnosed.run)):,} runs", f"{len(diagnosed.run):,}"),
        ("unknown", f"{(diagnosed.outputs.diagnosis == UNKNOWN).mean():.2%}"),
    ]
    if scores is None:
        return [*tiles, ("changes of confirmed state", f"{len(changes):,}")]
    summary = scores.summary
    more = [
        ("accuracy", summary["accuracy"], ".2%"),
        ("windows to confirm, median", summary["time_to_confirm"]["median_windows"], "g"),
        ("false alarms", summary["false_alarms"], ","),
    ]
    return tiles + [(name, format(value, spec)) for name, value, spec in more if value is not None]


def _matrix(confusion: pd.DataFrame) -> list[tuple[str, list[tuple[int, str]]]]:
    """Right answers are shaded green and wrong ones red, by their share of the row."""
    rows = []
    for label, counts in confusion[:MAX_MATRIX_ROWS].iterrows():
        right = label if label in confusion.columns else "unknown"
        cells = []
        for name, count in counts.items():
            hue = {"dark": "120 120 120", "invalid": "120 120 120", right: "60 160 90"}.get(
                name, "220 60 50"
            )
            cells.append((count, f"rgb({hue} / {0.6 * np.sqrt(count / counts.sum()):.2f})"))
        rows.append((label, cells))
    return rows


def _is_change(diagnosed: Diagnosed) -> NDArray[np.bool_]:
    """Every change of confirmed state, but for a run's first turning out healthy."""
    confirmed = diagnosed.outputs.confirmed.astype(int)
    is_first = np.diff(diagnosed.run, prepend=-1) != 0
    before = np.where(is_first, NONE, np.roll(confirmed, 1))
    settles = (before == NONE) & (confirmed == diagnosed.model.description.healthy)
    return np.asarray((confirmed != before) & ~settles)


def render_page(
    diagnosed: Diagnosed, source: str, notes: Sequence[str], scores: Scores | None = None
) -> bytes:
    """`diagnosed` must be detailed. Labels add the confusion matrix, calibration and delays.

    Give its `scores` if they have been worked out already.
    """
    if scores is None and (diagnosed.label != NO_LABEL).any():
        scores = score(diagnosed)
    runs, table = figures.eventful_runs(diagnosed), diagnosed.table
    changes = table.loc[_is_change(diagnosed), [name for name in CHANGE_COLUMNS if name in table]]
    return render(
        "page.html",
        diagnosed.model,
        source,
        notes,
        _tiles(diagnosed, scores, changes),
        _figures(diagnosed, runs, scores),
        timeline_caption=f"{len(runs)} of {len(np.unique(diagnosed.run)):,} runs, those with the "
        "most changes first chosen. The line is each window's mean, and the band its range.",
        matrix=scores and _matrix(scores.confusion),
        matrix_columns=scores and list(scores.confusion.columns),
        counts=table.diagnosis.value_counts().items(),
        change_columns=list(changes.columns),
        changes=changes[:MAX_CHANGES].astype(object).fillna("").itertuples(index=False),
        changes_caption=f"The first {min(len(changes), MAX_CHANGES)} of {len(changes):,}.",
    )

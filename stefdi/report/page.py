"""One self-contained HTML page about a classifier's work on some telemetry."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stefdi.core.engine import NONE, UNKNOWN
from stefdi.inference.diagnosis_table import Diagnosed
from stefdi.report import figures
from stefdi.report.drawing import style
from stefdi.report.embedding import embedding_figure
from stefdi.report.explain import shapelet_figure
from stefdi.report.html import embedded, render
from stefdi.report.omissions import unlisted_note
from stefdi.report.scores import Scores, score
from stefdi.report.state_changes import COMMAND, StateChanges
from stefdi.telemetry.windows import NO_LABEL

MAX_MATRIX_ROWS = 100


def _figures(diagnosed: Diagnosed, runs: int, scores: Scores | None) -> dict[str, str]:
    with style():
        drawn = {"embedding": embedding_figure(diagnosed), "shapelets": shapelet_figure(diagnosed)}
        if drawn["embedding"] is None:
            drawn["features"] = figures.feature_space(diagnosed)
        if runs > 1:
            drawn["overview"] = figures.overview(diagnosed)
        if scores:
            drawn["calibration"] = figures.reliability(scores.calibration)
            drawn["delays"] = figures.time_to_confirm(scores.delays)
        else:
            drawn["confidence"] = figures.confidences(diagnosed)
        return embedded(drawn)


def _tiles(diagnosed: Diagnosed, scores: Scores | None) -> list[tuple[str, str]]:
    tiles = [("of the windows unknown", f"{(diagnosed.outputs.diagnosis == UNKNOWN).mean():.2%}")]
    if scores is None:
        return tiles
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


def _states(diagnosed: Diagnosed, changes: StateChanges) -> list[tuple[str, str, str, str]]:
    """Each state's colour, name and meaning, and how many windows were diagnosed with it."""
    counts = np.bincount(diagnosed.outputs.diagnosis, minlength=256)
    return [
        (changes.colours[code], changes.names[code], meaning, f"{counts[code]:,}")
        for code, meaning in changes.meanings.items()
        if code != NONE
    ]


def render_page(
    diagnosed: Diagnosed, source: str, notes: Sequence[str], scores: Scores | None = None
) -> bytes:
    """`diagnosed` must be detailed. Labels add the confusion matrix, calibration and delays.

    Give its `scores` if they have been worked out already.
    """
    if scores is None and (diagnosed.label != NO_LABEL).any():
        scores = score(diagnosed)
    changes = StateChanges(diagnosed)
    notes = [
        *unlisted_note(len(changes.rows), "change", COMMAND),
        *unlisted_note(len(changes.clock.starts), changes.clock.unit, COMMAND),
        *notes,
    ]
    return render(
        "page.html",
        diagnosed.model,
        source,
        changes.headline,
        notes,
        _tiles(diagnosed, scores),
        changes.explorer,
        figures=_figures(diagnosed, changes.clock.runs, scores),
        matrix=scores and _matrix(scores.confusion),
        matrix_columns=scores and list(scores.confusion.columns),
        labels=scores and len(scores.confusion),
        max_points=f"{figures.MAX_POINTS:,}",
        states=_states(diagnosed, changes),
    )

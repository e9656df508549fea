"""How well diagnoses match the labels: window by window, and as confirmed over time."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.engine import DARK, INVALID, NONE, UNKNOWN
from stefdi.errors import require
from stefdi.inference.diagnosis_table import Diagnosed
from stefdi.telemetry.windows import NO_LABEL

CALIBRATION_BINS = 10


def calibration(confidence: NDArray[Any], is_right: NDArray[np.bool_]) -> pd.DataFrame:
    """For each tenth of confidence with windows: their count, mean confidence and accuracy."""
    bins = np.minimum((confidence * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)
    grouped = pd.DataFrame({"confidence": confidence, "accuracy": is_right}).groupby(bins)
    return grouped.mean().assign(windows=grouped.size())


def calibration_error(bins: pd.DataFrame) -> float | None:
    """The expected calibration error."""
    if bins.empty:
        return None
    return float(np.average((bins.confidence - bins.accuracy).abs(), weights=bins.windows))


@dataclass(frozen=True)
class Scores:
    summary: dict[str, Any]
    confusion: pd.DataFrame  # labels down, diagnoses across
    calibration: pd.DataFrame
    delays: pd.DataFrame  # a row for each stretch of one label: `label`, `windows` until confirmed


def expected_codes(diagnosed: Diagnosed) -> NDArray[np.int64]:
    """Each window's right answer: its class, UNKNOWN if the model has none such, or NONE."""
    classes = {str(label): code for code, label in enumerate(diagnosed.model.classes)}
    codes = [classes.get(str(label), UNKNOWN) for label in diagnosed.label_names]
    return np.array([*codes, NONE])[diagnosed.label]


def _stretches(diagnosed: Diagnosed, rows: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """`rows`, cut wherever the run or the label changes."""
    changes = np.diff(diagnosed.run[rows], prepend=-1) | np.diff(diagnosed.label[rows], prepend=-2)
    return [rows[start:end] for start, end in pairwise([*np.flatnonzero(changes), len(rows)])]


def _delays(
    diagnosed: Diagnosed, expected: NDArray[np.int64], scored: NDArray[np.int64]
) -> pd.DataFrame:
    """Dark and invalid windows are not counted, since nothing could be learnt in them."""
    rows = []
    for stretch in _stretches(diagnosed, scored):
        hits = np.flatnonzero(diagnosed.outputs.confirmed[stretch] == expected[stretch])
        label = diagnosed.label_names[diagnosed.label[stretch[0]]]
        rows.append((str(label), hits[0] + 1 if len(hits) else np.nan))
    return pd.DataFrame(rows, columns=["label", "windows"])


def _false_alarms(diagnosed: Diagnosed, expected: NDArray[np.int64]) -> dict[str, Any]:
    """An alarm is the confirmed state turning to anything but healthy in a healthy window."""
    description = diagnosed.model.description
    if description.healthy is None:
        return {"false_alarms": None, "healthy_hours": None}
    confirmed = diagnosed.outputs.confirmed.astype(int)
    turns = (np.diff(confirmed, prepend=-1) | np.diff(diagnosed.run, prepend=-1)) != 0
    is_healthy = expected == description.healthy
    alarms = turns & is_healthy & (confirmed != description.healthy) & (confirmed != NONE)
    hours = None
    if description.period:
        hours = round(int(is_healthy.sum()) * description.window * description.period / 3600, 4)
    return {"false_alarms": int(alarms.sum()), "healthy_hours": hours}


def _time_to_confirm(delays: pd.DataFrame, diagnosed: Diagnosed) -> dict[str, Any]:
    reached = delays.windows.dropna()
    description = diagnosed.model.description
    median = float(reached.median()) if len(reached) else None
    seconds = median and description.period and median * description.window * description.period
    return {
        "stretches": len(delays),
        "never_confirmed": len(delays) - len(reached),
        "median_windows": median,
        "longest_windows": int(reached.max()) if len(reached) else None,
        "median_seconds": seconds and round(seconds, 6),
    }


def _rounded_mean(values: Any) -> float | None:
    return round(float(np.mean(values)), 5) if len(values) else None


def score(diagnosed: Diagnosed) -> Scores:
    """Dark, invalid and unlabelled windows are counted, not scored.

    `unknown` is right for a label that the model does not have, and wrong for one that it has.
    """
    require(
        (diagnosed.label != NO_LABEL).any(),
        "No window has one label throughout, so there is nothing to score. Add a `label` column, "
        "name it with --column label=COLUMN, or use `stefdi diagnose`.",
    )
    model, diagnosis = diagnosed.model, diagnosed.outputs.diagnosis
    expected = expected_codes(diagnosed)
    is_labelled = expected != NONE
    scored = np.flatnonzero(is_labelled & (diagnosis != DARK) & (diagnosis != INVALID))
    said, truth = diagnosis[scored], expected[scored]
    f1 = [
        2
        * ((said == code) & (truth == code)).sum()
        / ((said == code).sum() + (truth == code).sum())
        for code in np.unique(truth)
    ]
    names_a_class = said != UNKNOWN
    bins = calibration(
        diagnosed.outputs.confidence[scored][names_a_class], (said == truth)[names_a_class]
    )
    error = calibration_error(bins)
    delays = _delays(diagnosed, expected, scored)

    counts = np.zeros((len(diagnosed.label_names), NONE), np.int64)
    np.add.at(counts, (diagnosed.label[is_labelled], diagnosis[is_labelled]), 1)
    columns = [
        *range(len(model.classes)),
        *(c for c in (UNKNOWN, INVALID, DARK) if counts[:, c].any()),
    ]
    order = {str(label): code for code, label in enumerate(model.classes)}
    confusion = pd.DataFrame(
        counts[:, columns], map(str, diagnosed.label_names), map(str, model.state_names[columns])
    ).sort_index(key=lambda labels: labels.map(lambda label: order.get(label, NONE)), kind="stable")
    confusion = confusion[confusion.sum(axis=1) > 0]

    summary = {
        "windows": len(diagnosis),
        "scored_windows": len(scored),
        "accuracy": _rounded_mean(said == truth),
        "macro_f1": _rounded_mean(f1),
        "calibration_error": None if error is None else round(error, 5),
        "unknown_windows": int((diagnosis == UNKNOWN).sum()),
        "invalid_windows": int((diagnosis == INVALID).sum()),
        "dark_windows": int((diagnosis == DARK).sum()),
        "unlabelled_windows": int((~is_labelled).sum()),
        **_false_alarms(diagnosed, expected),
        "time_to_confirm": _time_to_confirm(delays, diagnosed),
    }
    return Scores(summary, confusion, bins, delays)

"""Training a monitor from files: which columns and rows it takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stefdi.core.engine import MAX_CHANNELS
from stefdi.errors import require
from stefdi.inference.monitoring import Monitor
from stefdi.methods.common.command import Request
from stefdi.methods.common.history import healthy_rows
from stefdi.methods.common.packs import sample_of
from stefdi.methods.common.training import Trained
from stefdi.methods.monitor.channels import is_counter
from stefdi.methods.monitor.held_out import listed, train_rows
from stefdi.methods.monitor.settings import Settings
from stefdi.methods.monitor.siblings import find_groups
from stefdi.methods.monitor.training import MIN_READINGS
from stefdi.support.arrays import Floats
from stefdi.support.files import PathLike
from stefdi.telemetry.rows import AnyRateReader, RowReader, Rows
from stefdi.telemetry.runs import Chosen
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.table import Notes

# Up to this many columns too many are left out automatically. With more, the user must choose.
MAX_SURPLUS = MAX_CHANNELS // 2


def _least_needed(values: Floats, headers: Sequence[Header], count: int) -> list[int]:
    """The `count` columns that others most nearly repeat, and so are the best to leave out.

    Siblings are left out last, since one of them may fail alone.
    """
    sample = sample_of(np.where(np.isfinite(values), values, np.nan))
    ranks = pd.DataFrame(sample).rank().to_numpy()
    ranks = (ranks - ranks.mean(axis=0)) / np.maximum(ranks.std(axis=0), 1)
    likeness = np.abs(ranks.T @ ranks / len(ranks)) * (1 - np.eye(len(headers)))
    is_sibling, left_out = np.zeros(len(headers)), []
    is_sibling[[each for group in find_groups(headers, sample) for each in group.channels]] = 1
    for _ in range(count):
        left_out.append(int(np.argmax(likeness.max(axis=1) - 2 * is_sibling)))
        likeness[:, left_out[-1]], likeness[left_out[-1]] = 0, -np.inf
    return left_out


def _worth_watching(rows: Rows, headers: Sequence[Header], notes: Notes) -> list[int]:
    """The columns to take when the user has not chosen."""
    kept = np.ones(len(headers), bool)
    reasons = {
        f"have under {MIN_READINGS} readings": np.isfinite(rows.values).sum(axis=0) < MIN_READINGS,
        "only count up (name them in --channels to keep them)": np.array(
            [is_counter(column) for column in rows.values.T]
        ),
    }
    for why, is_so in reasons.items():
        if (kept & is_so).any() and (kept & ~is_so).any():
            names = [headers[each].name for each in np.flatnonzero(kept & is_so).tolist()]
            notes.add(f"Left out the columns that {why}: {listed(names)}.")
            kept &= ~is_so
    columns = np.flatnonzero(kept)
    if 0 < (surplus := len(columns) - MAX_CHANNELS) <= MAX_SURPLUS:
        own = [headers[each] for each in columns.tolist()]
        left_out = _least_needed(rows.values[:, columns], own, surplus)
        notes.add(
            f"A monitor can have {MAX_CHANNELS} channels. Left out, as most like others: "
            f"{listed([own[each].name for each in left_out])}. Give those a monitor of their own."
        )
        columns = np.delete(columns, left_out)
    return columns.tolist()


def train_requested(request: Request, events: PathLike | None = None, **given: Any) -> Trained:
    """Read the files of `request`, and train. The warnings begin with the reader's notes."""
    (channels, conditions), like = request.chosen, request.like
    require(
        request.window is None and conditions is None,
        "A monitor takes the rows one by one, so leave out --window and --conditions.",
    )
    settings = Settings(**given)
    if like is None:
        notes = Notes()
        sources = open_sources(request.data, request.reading, notes)
        # Unless the user chooses, what a classifier would take for conditions are channels too.
        chosen: Chosen = channels, [] if channels else None
        reader: RowReader = AnyRateReader(
            sources, request.reading, notes, chosen=chosen, progress=request.progress
        )
    else:
        require(
            channels is None and settings.siblings is None,
            "--like sets the channels and the siblings, so leave those out.",
        )
        reader = Monitor(like).reader(request.data, request.reading, request.progress)
    rows = healthy_rows(reader.load(), reader, request.healthy)
    assert reader.signals is not None
    headers = [*reader.signals.channels, *reader.signals.conditions]
    if like is None and not channels:
        kept = _worth_watching(rows, headers, reader.notes)
        rows, headers = replace(rows, values=rows.values[:, kept]), [headers[i] for i in kept]
    period = like.description.period if like else reader.period
    if period is None:
        rows = replace(rows, step=np.where(np.isinf(rows.step), np.inf, 1))
    request.progress("Learning the bounds", None)
    trained = train_rows(rows, headers, period, settings, request.holdout, like)
    return replace(trained, warnings=[*reader.notes, *trained.warnings])

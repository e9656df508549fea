"""The forecaster's trainer, as Python users and the command line meet it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.inference.forecasts import Forecaster
from stefdi.methods.common.command import Request
from stefdi.methods.common.estimator import healthy_index
from stefdi.methods.common.training import Trained
from stefdi.methods.men_td.training import Settings, train
from stefdi.model import face_of
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.headers import natural_key
from stefdi.telemetry.rows import RowReader, Rows
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.table import Notes, ReadOptions


def _healthy_rows(rows: Rows, reader: RowReader, healthy: str | None) -> Rows:
    """Where there are labels, the other classes' rows leave gaps."""
    if not reader.labels:
        return rows
    index = healthy_index([str(label) for label in reader.labels], healthy)
    require(index is not None, "Say which label marks the healthy history, with --healthy.")
    is_healthy = rows.label == index
    if not is_healthy.all():
        reader.notes.add(f"Left out {(~is_healthy).sum():,} rows that are not labelled healthy.")
    step = np.where(np.roll(is_healthy, 1), rows.step, np.inf)
    return replace(rows, step=step).subset(is_healthy)


def settings_for(like: LoadedModel | None, predict: Sequence[str] = (), **given: Any) -> Settings:
    """A model that is to replace `like` in flight has its targets and, by default, its horizon."""
    if like is None:
        return Settings(predict, **given)
    require(not predict, "--like sets the columns to forecast, so leave --predict out.")
    pattern = Forecaster(like)
    given.setdefault("horizon", pattern.horizon)
    return Settings([each.name for each in pattern.targets], **given)


def train_on(
    data: Sequence[PathLike] | pd.DataFrame,
    options: ReadOptions,
    settings: Settings,
    holdout: float,
    healthy: str | None = None,
    progress: Progress = silent,
    like: LoadedModel | None = None,
) -> Trained:
    """Its warnings begin with the reader's notes."""
    if like is None:
        notes = Notes()
        sources = open_sources(data, options, notes)
        reader = RowReader(
            sources, options, notes, chosen=(settings.columns, []), progress=progress
        )
    else:
        reader = Forecaster(like).reader(data, options, progress)
    rows = _healthy_rows(reader.load(), reader, healthy)
    assert reader.signals is not None
    headers = list(reader.signals.channels)
    if like is None:
        # In one order, so that a table's own order of columns changes nothing.
        order = sorted(range(len(headers)), key=lambda i: natural_key(headers[i].key))
        rows, headers = replace(rows, values=rows.values[:, order]), [headers[i] for i in order]
    trained = train(rows, headers, reader.period, settings, holdout, progress, like)
    return replace(trained, warnings=[*reader.notes, *trained.warnings])


def train_requested(request: Request, **given: Any) -> Trained:
    channels, conditions = request.chosen
    require(
        request.window is None and conditions is None,
        "men-td takes the rows one by one, so leave out --window and --conditions.",
    )
    settings = settings_for(request.like, channels=channels, **given)
    return train_on(
        request.data, request.reading, settings, request.holdout, request.healthy,
        request.progress, request.like,
    )  # fmt: skip


class MenTdForecaster(BaseEstimator):
    """An elastic net for each step ahead, and control limits, learnt from healthy history.

    Its fitted form is `model_`, whose `forecast` runs the C core.

    Parameters
    ----------
    predict
        The column to forecast, a pattern such as `"V_*"`, or several. Three alike are a pack.
    horizon
        How many rows ahead.
    channels
        The only other columns that may be predictors.
    information
        The share of all mutual information that the key predictors must hold.
    coverage
        The share of the healthy density that lies between the limits.
    limits
        The level's low and high limit, in place of those from the density.
    persistence
        The rows for which a crossing must last. By default, enough to keep the history quiet.
    """

    def __init__(
        self,
        predict: str | Sequence[str],
        *,
        horizon: int = Settings.horizon,
        channels: Sequence[str] | None = None,
        information: float = Settings.information,
        coverage: float = Settings.coverage,
        limits: tuple[float, float] | None = None,
        persistence: int | None = None,
    ) -> None:
        self.predict = predict
        self.horizon = horizon
        self.channels = channels
        self.information = information
        self.coverage = coverage
        self.limits = limits
        self.persistence = persistence

    def fit(self, data: pd.DataFrame | PathLike) -> Self:
        """Train on all of a telemetry table, or of a path to one."""
        settings: dict[str, Any] = self.get_params()
        for name in ("predict", "channels"):
            settings[name] = [settings[name]] if isinstance(settings[name], str) else settings[name]
        tables = data if isinstance(data, pd.DataFrame) else [data]
        trained = train_on(tables, ReadOptions(), Settings(**settings), 0)
        for note in trained.warnings:
            warnings.warn(note, stacklevel=2)
        self.model_ = face_of(trained.model)
        return self

"""A forecaster's results as a table: a row for each row of telemetry."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.core.forecast_stages import HIGH, LIMITS, NOT_NOW, Watches
from stefdi.core.loaded import LoadedModel
from stefdi.core.watch_names import PACK
from stefdi.errors import require
from stefdi.inference.forecasts import Forecaster, ForecastErrors
from stefdi.support.arrays import Floats
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.rows import Rows
from stefdi.telemetry.tables.headers import Header, matching
from stefdi.telemetry.tables.table import ReadOptions

MAX_WARNINGS_SHOWN = 3  # One row's text names at most this many warnings.


def warning_text(name: str, limit: int, steps: int) -> str:
    if name == PACK and LIMITS[limit] == "below the pack":
        return f"{name} has split, and nothing shows which cells are wrong"
    if LIMITS[limit] == "no reading":
        return f"{name} has no reading"
    soon = {0: " now", 1: " in 1 step", NOT_NOW: ""}.get(steps, f" in {steps} steps")
    return f"{name} {LIMITS[limit]}{soon}"


def _by_severity(forecaster: Forecaster, watches: Watches, now: Floats) -> NDArray[np.intp]:
    """Each row's watches: the most severe warning first, then the soonest, then the furthest."""
    is_warned = watches.warned != 0
    apart = np.zeros_like(now)
    if forecaster.stage.is_pack:
        apart = np.nan_to_num(np.abs(now - now[:, -1:]))
    return np.lexsort([-apart * is_warned, watches.steps * is_warned, -watches.warned])


def _shown(
    forecaster: Forecaster, most_severe: NDArray[Any], limit: NDArray[Any], now: Floats
) -> Any:
    """For each row, the channel to show: the one with the most severe warning.

    In a pack with no warning on a cell, it is the cell that is nearest to a limit on the level.
    """
    if not forecaster.stage.is_pack:
        return most_severe
    cells = now[:, :-1] * np.where(limit == HIGH, -1, 1)[:, None]
    is_of_cell = (limit != 0) & (most_severe < cells.shape[1])
    return np.where(is_of_cell, most_severe, np.nan_to_num(cells, nan=np.inf).argmin(axis=1))


def _part(
    forecaster: Forecaster, watches: Watches, values: Floats, also: list[int]
) -> pd.DataFrame:
    rows, warned, steps = np.arange(len(values)), watches.warned, watches.steps
    order = _by_severity(forecaster, watches, values[..., 0])
    limit, soon = warned[rows, order[:, 0]], steps[rows, order[:, 0]]
    texts = np.full(len(rows), None, object)
    for row in np.flatnonzero(limit):
        count = int(np.count_nonzero(warned[row]))
        said = [
            warning_text(forecaster.names[watch], warned[row, watch], steps[row, watch])
            for watch in order[row, : min(count, MAX_WARNINGS_SHOWN)]
        ]
        texts[row] = "; ".join(
            said + [f"{count - MAX_WARNINGS_SHOWN} more"] * (count > MAX_WARNINGS_SHOWN)
        )
    shown = _shown(forecaster, order[:, 0], limit, values[..., 0])
    names = ["value", *(f"ahead_{step + 1}" for step in range(forecaster.horizon))]
    columns = {
        "channel": pd.Series(np.array(forecaster.names, object)[shown], dtype=object),
        **dict(zip(names, values[rows, shown].T, strict=True)),
        "warning": pd.Series(texts, dtype=object),
        "limit": pd.Series(np.array([None, *LIMITS[1:]])[limit], dtype=object),
        "steps": pd.Series(soon, dtype=object).where((limit != 0) & (soon != NOT_NOW), None),
    }
    for watch in also:
        own = (f"{forecaster.names[watch]}_{name}" for name in names)
        columns |= dict(zip(own, values[:, watch].T, strict=True))
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class Forecasted:
    """A forecaster's results, in the order of `rows`. Only a report keeps `ends` and `errors`."""

    forecaster: Forecaster
    rows: Rows
    by_run: pd.DataFrame
    warned: NDArray[np.uint8]  # rows x watches, into `LIMITS`
    ends: NDArray[np.float32]  # rows x watches x (now, the horizon's end)
    errors: ForecastErrors | None
    unread_rows: int  # how many rows lack a reading of some target

    def table(self) -> pd.DataFrame:
        """In the order in which the rows were read."""
        return self.by_run.iloc[np.argsort(self.rows.place)].reset_index(drop=True)

    def unread_note(self) -> list[str]:
        note = (
            f"In {self.unread_rows:,} of {len(self.rows):,} rows a target is missing, not finite "
            "or beyond the model's range, and has no forecast."
        )
        return [note] if self.unread_rows else []


def forecast_rows(
    forecaster: Forecaster,
    rows: Rows,
    run_names: Sequence[Any],
    target: str = "host",
    show: Sequence[str] = (),
    detailed: bool = False,
    progress: Progress = silent,
) -> Forecasted:
    """`show` names watches whose forecasts get columns of their own."""
    headers = [Header(name) for name in forecaster.names]
    for name in show:
        require(matching(headers, [name]), f"{forecaster.model.name} does not forecast {name!r}.")
    also = matching(headers, show)
    errors = ForecastErrors(forecaster, rows) if detailed else None
    parts, warned, ends, unread_rows = [], [], [], 0
    for batch, watches in forecaster.run(rows, target):
        progress("Forecasting", batch.start / len(rows))
        values = forecaster.in_units(watches)
        parts.append(_part(forecaster, watches, values, also))
        warned.append(watches.warned.astype(np.uint8))
        ends.append(values[:, :, [0, -1] if detailed else []].astype(np.float32))
        unread_rows += int(np.isnan(values[..., 0]).any(axis=1).sum())
        if errors:
            errors.add(batch, values)
    places = {
        "run": pd.Series(run_names).to_numpy()[rows.run],
        "row": rows.in_run,
        "time": rows.time,
    }
    by_run = pd.concat([pd.DataFrame(places), pd.concat(parts, ignore_index=True)], axis=1)
    return Forecasted(
        forecaster, rows, by_run, np.concatenate(warned), np.concatenate(ends), errors, unread_rows
    )


def forecast_anything(
    model: LoadedModel,
    data: pd.DataFrame | PathLike,
    target: str,
    columns: Mapping[str, str],
    show: str | Sequence[str],
) -> pd.DataFrame:
    """The work of `Model.forecast`."""
    require(
        isinstance(data, pd.DataFrame | str | os.PathLike),
        "Forecasts need a data frame, or a table's path.",
    )
    forecaster = Forecaster(model)
    tables = data if isinstance(data, pd.DataFrame) else [data]
    reader = forecaster.reader(tables, ReadOptions(columns))
    names = [show] if isinstance(show, str) else show
    forecasted = forecast_rows(forecaster, reader.load(), reader.runs, target, names)
    for note in reader.notes:
        warnings.warn(note, stacklevel=3)
    return forecasted.table()

"""One self-contained HTML page about a forecaster's work on some telemetry."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from stefdi.core.forecast_stages import LIMITS
from stefdi.inference.forecast_table import Forecasted
from stefdi.report.drawing import INK, new_figure, short, style
from stefdi.report.figures import WIDTH
from stefdi.report.html import embedded, render
from stefdi.report.rows import LIMIT_COLOUR, draw_line, shade_rows

FORECAST_COLOUR = "#e8702a"
MAX_EPISODES = 30
CLOSE_ROWS = 400


def episodes(forecasted: Forecasted) -> pd.DataFrame:
    """Each stretch of rows in which one watch warns of one limit, the earliest first."""
    rows, found = forecasted.rows, []
    for watch, warned in enumerate(forecasted.warned.T):
        edges = np.flatnonzero((np.diff(warned.astype(int), prepend=-1) != 0) | rows.starts_run)
        for start, length in zip(edges, np.diff(edges, append=len(rows)), strict=True):
            if warned[start]:
                found.append((start, watch, LIMITS[warned[start]], length))
    table = pd.DataFrame(sorted(found), columns=["start", "watch", "limit", "rows"])
    return table.astype({"start": int, "watch": int})


def _draw_panel(
    axes: Axes,
    rows: slice,
    actual: NDArray[Any],
    forecast: NDArray[Any],
    limits: Sequence[float],
    is_warned: NDArray[np.bool_],
    horizon: int,
) -> None:
    draw_line(axes, rows, actual, INK, "actual")
    draw_line(axes, rows, forecast, FORECAST_COLOUR, f"forecast, made {horizon} rows before")
    axes.lines[0].set_zorder(3)
    span = rows.start, rows.start + len(actual[rows])
    axes.hlines(limits, *span, LIMIT_COLOUR, "dashed", linewidth=1.2, label="limits")
    shade_rows(axes, rows, is_warned, "warning")


def _figure(forecasted: Forecasted, target: int, rows: slice) -> Figure:
    forecaster, horizon = forecasted.forecaster, forecasted.forecaster.horizon
    channel, limits = forecaster.targets[target], forecaster.stage.targets[target].limits
    pairs, is_warned = forecasted.rows.pairs(horizon), forecasted.warned != 0

    def actual_and_forecast(ends: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        forecast = np.full(len(ends), np.nan)
        forecast[pairs + horizon] = ends[pairs, 1]
        return ends[:, 0], forecast

    is_pack, own = forecaster.stage.is_pack, forecasted.ends[:, target]
    figure = new_figure(WIDTH, 2.9 + 2.3 * is_pack)
    level, *apart = figure.subplots(1 + is_pack, sharex=True, squeeze=False)[:, 0]
    level_warned = is_warned[:, -1 if is_pack else target]
    level_limits = channel.values(limits[:2]).tolist()
    _draw_panel(level, rows, *actual_and_forecast(own), level_limits, level_warned, horizon)
    level.set_title(short(channel.header))
    for axes in apart:
        lines = actual_and_forecast(own - forecasted.ends[:, -1])
        about = [count * 2.0**channel.exponent for count in limits[2:]]
        _draw_panel(axes, rows, *lines, about, is_warned[:, target], horizon)
        axes.set_title(f"{short(channel.name)} less the pack's median")
    figure.axes[-1].set_xlabel("rows of all runs, end to end")
    figure.legend(*level.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _focus(forecasted: Forecasted, found: pd.DataFrame) -> tuple[int, int]:
    """The target that warns for longest, or else a pack's lowest; and a row to look closely at."""
    targets = len(forecasted.forecaster.targets)
    own = found[found.watch < targets]
    if len(own):
        target = int(own.groupby("watch").rows.sum().idxmax())
        return target, int(own.start[own.watch == target].iloc[0])
    levels = pd.DataFrame(forecasted.ends[:, :targets, 0]).mean().fillna(np.inf)
    target = int(levels.argmin()) if forecasted.forecaster.stage.is_pack else 0
    return target, int(found.start.iloc[0]) if len(found) else len(forecasted.rows)


def render_forecast_page(forecasted: Forecasted, source: str, notes: Sequence[str]) -> bytes:
    """`forecasted` must be detailed."""
    found, names = episodes(forecasted), forecasted.forecaster.names
    target, row = _focus(forecasted, found)
    first = max(min(row - 3 * CLOSE_ROWS // 4, len(forecasted.rows) - CLOSE_ROWS), 0)
    with style():
        drawn = {"whole": _figure(forecasted, target, slice(0, None))}
        if len(forecasted.rows) > CLOSE_ROWS:
            drawn["close"] = _figure(forecasted, target, slice(first, first + CLOSE_ROWS))
        figures = embedded(drawn)
    tiles = [("rows", f"{len(forecasted.rows):,}"), ("warnings", f"{len(found):,}")]
    if forecasted.errors and forecasted.errors.pairs:
        rmse, last = forecasted.errors.summary.values()
        tiles += [
            ("RMSE, over the horizon", f"{rmse:g}"),
            ("of repeating the last value", f"{last:g}"),
        ]
    run, in_run = (forecasted.by_run[name] for name in ("run", "row"))
    listed = [
        (run[start], in_run[start], names[watch], limit, length)
        for start, watch, limit, length in found[:MAX_EPISODES].itertuples(index=False)
    ]
    caption = f"The first {len(listed)} of {len(found):,}."
    return render(
        "forecast_page.html",
        forecasted.forecaster.model,
        source,
        notes,
        tiles,
        figures,
        episodes=listed,
        episodes_caption=caption,
    )

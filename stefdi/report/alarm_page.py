"""One self-contained HTML page about a monitor's work on some telemetry."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stefdi.core.engine import MAX_COUNT
from stefdi.core.monitor_engine import NOT_JUDGED
from stefdi.inference.alarm_table import Monitored
from stefdi.report.drawing import INK, new_figure, short, style
from stefdi.report.figures import WIDTH
from stefdi.report.html import embedded, render
from stefdi.report.rows import LIMIT_COLOUR, draw_line, envelope, shade_rows
from stefdi.support.arrays import Floats

MAX_WATCHES = 6
MAX_ALARMS = 100
CLOSE_ROWS = 400
FIXED_COLOURS = "#c8252c", "#d9a400", "#d9a400", "#c8252c"


def _signal(monitored: Monitored, watch: int) -> Floats:
    """With NaN where the row was not judged, so that a glitch does not flatten the rest."""
    values, channels = monitored.rows.values, monitored.rows.values.shape[1]
    is_judged = monitored.scores != NOT_JUDGED
    own = [watch] if watch < channels else list(monitored.monitor.stage.packs[watch - channels][0])
    return np.asarray(pd.DataFrame(values[:, own]).where(is_judged[:, own]).median(axis=1))


def _draw_watch(axes: Axes, monitored: Monitored, watch: int, rows: slice) -> None:
    assert monitored.expected is not None
    monitor, signal = monitored.monitor, _signal(monitored, watch)
    scale = monitor.scales[watch]
    expected = scale.values(monitored.expected[:, watch])
    expected[np.isnan(signal)] = np.nan
    across, low, _ = envelope(rows, expected[:, 0])
    high = envelope(rows, expected[:, 1])[2]
    axes.fill_between(across, low, high, color=LIMIT_COLOUR, alpha=0.18, lw=0, label="expected")
    draw_line(axes, rows, signal, INK, "reading")
    shade_rows(axes, rows, monitored.reasons[:, watch] != 0, "alarm")
    for count, colour in zip(monitor.stage.watches["limits"][watch], FIXED_COLOURS, strict=True):
        if 0 < count < MAX_COUNT:
            axes.axhline(float(scale.values(count)), color=colour, ls="dashed", lw=1)
    if rows.stop is None and np.isfinite(signal).any():
        # One outlying reading must not flatten the rest. Its alarm still shows.
        bottom, top = np.nanpercentile(np.c_[signal, expected], [0.2, 99.8])
        room = (top - bottom) / 2 or np.inf
        axes.set_ylim(*np.clip(axes.get_ylim(), bottom - room, top + room))
    axes.set_title(short(monitor.names[watch]) + f" [{short(scale.unit)}]" * bool(scale.unit))


def _figure(monitored: Monitored, watches: Sequence[int], rows: slice) -> Figure:
    figure = new_figure(WIDTH, 1 + 1.6 * len(watches))
    panels = figure.subplots(len(watches), sharex=True, squeeze=False)[:, 0]
    for axes, watch in zip(panels, watches, strict=True):
        _draw_watch(axes, monitored, watch, rows)
    panels[-1].set_xlabel("rows of all runs, end to end")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def render_alarm_page(
    monitored: Monitored,
    alarms: pd.DataFrame,
    source: str,
    notes: Sequence[str],
    scores: Mapping[str, Any] | None = None,
) -> bytes:
    """`monitored` must be detailed. `scores` are those against known events."""
    rows_in_alarm = (monitored.reasons != 0).sum(axis=0)
    order = np.lexsort([-monitored.scores.max(axis=0), -rows_in_alarm])[:MAX_WATCHES].tolist()
    count = len(monitored.rows)
    with style():
        drawn = {"whole": _figure(monitored, order, slice(0, None))}
        if len(alarms) and count > CLOSE_ROWS:
            worst = monitored.spans[int(alarms["score"].argmax())]
            first = int(np.clip(worst.first - CLOSE_ROWS // 2, 0, count - CLOSE_ROWS))
            drawn["close"] = _figure(monitored, [worst.watch], slice(first, first + CLOSE_ROWS))
        figures = embedded(drawn)
    tiles = [
        ("rows", f"{count:,}"),
        ("alarms", f"{len(alarms):,}"),
        ("watches that alarmed", f"{np.count_nonzero(rows_in_alarm)} of {len(rows_in_alarm)}"),
        ("of the rows in alarm", f"{monitored.is_on.mean():.1%}"),
    ]
    if scores:
        tiles += [("events found", f"{scores['found']} of {scores['events']}")]
        tiles += [("false alarms", f"{scores['false']:,}")]
    listed = alarms[:MAX_ALARMS].dropna(axis=1, how="all").round(2).astype(object).fillna("")
    return render(
        "alarm_page.html",
        monitored.monitor.model,
        source,
        notes,
        tiles,
        figures,
        whole_caption=f"The {len(order)} of {len(rows_in_alarm)} watches that were longest in "
        "alarm, or came nearest. The range is that of one reading; slower tests alarm inside it.",
        alarms_caption=f"The first {len(listed)} of {len(alarms):,}.",
        columns=list(listed.columns),
        alarms=list(listed.itertuples(index=False)),
    )

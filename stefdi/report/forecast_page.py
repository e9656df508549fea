"""One self-contained HTML page about a forecaster's work on some telemetry."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from stefdi.core.forecast_stages import LIMITS
from stefdi.inference.forecast_table import Forecasted
from stefdi.report.channel_entries import ChannelEntries, Raised
from stefdi.report.clock import Clock
from stefdi.report.explorer import Entry, Explorer, Listing, listed, opening_of
from stefdi.report.forecast_plots import ForecastPlots
from stefdi.report.html import render
from stefdi.report.omissions import unlisted_note
from stefdi.report.words import counted
from stefdi.telemetry.rows import RowReader

COMMAND = "stefdi forecast FILE --model MODEL --format csv"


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


class _Warning(NamedTuple):
    """`last` is None if it stands at the end of its run."""

    first: int
    last: int | None
    watch: int
    limit: str


def _warnings(forecasted: Forecasted, clock: Clock) -> list[_Warning]:
    found = []
    for first, watch, limit, rows in episodes(forecasted).itertuples(index=False):
        last = first + rows - 1
        found.append(_Warning(first, None if last == clock.last_of(first) else last, watch, limit))
    return sorted(found, key=lambda each: clock.order(each.first))


def _headline(forecasted: Forecasted, warnings: Sequence[_Warning], clock: Clock) -> Markup:
    if not warnings:
        if np.isnan(forecasted.ends[..., 0]).all():
            return Markup("No reading could be judged.")
        return Markup("No warning was raised in {}.").format(clock.size)
    count, first = sum(each.last is None for each in warnings), warnings[0]
    now = f"{counted(count, 'warning')} still stand{'s' * (count == 1)}"
    return Markup("{} at the end, and the first warning was {} ({}) at {}.").format(
        now if count else "Nothing stands",
        forecasted.forecaster.names[first.watch],
        first.limit,
        clock.moment(first.first),
    )


def _explorer(
    forecasted: Forecasted, warnings: Sequence[_Warning], clock: Clock, watches: ChannelEntries
) -> Explorer:
    names, plots = forecasted.forecaster.names, ForecastPlots(forecasted)
    kept = {n: warnings[n] for n in listed([each.last is None for each in warnings])}
    entries = [
        Entry(
            f"warning-{number}",
            names[watch],
            limit,
            plots.detail(watch, first, limit),
            plots.of_warning(watch, first, limit),
            lane=watch,
            lapse=watches.lapses.note(clock.stream_of(first), watch) * (last is None),
        ).at(clock, first, last)
        for number, (first, last, watch, limit) in kept.items()
    ]
    channels = watches.entries(names, plots.of_watch, entries)
    standing = [each for each in entries if each.stands]
    urgent = sorted(kept.values(), key=lambda each: each.last is not None)
    return Explorer(
        clock,
        plots.series(clock, [(each.watch, each.first) for each in urgent]),
        plots.plots,
        Listing("Still standing at the end", standing, "No warning stands."),
        [Listing("Warnings", entries), Listing("Channels", channels)],
        names,
        opening_of(entries, channels),
        f"{COMMAND} --show '*'",
        "warned of",
    )


def render_forecast_page(
    forecasted: Forecasted, reader: RowReader, source: str, notes: Sequence[str]
) -> bytes:
    """`forecasted` must be detailed."""
    rows, model = forecasted.rows, forecasted.forecaster.model
    clock = Clock(reader, rows.run, rows.time, rows.in_run)
    warnings = _warnings(forecasted, clock)
    tiles = []
    if forecasted.errors and forecasted.errors.pairs:
        rmse, last = forecasted.errors.summary.values()
        tiles += [
            ("RMSE of the forecasts", f"{rmse:g}"),
            ("RMSE if the last reading were the forecast", f"{last:g}"),
        ]
    notes = [*unlisted_note(len(warnings), "warning", COMMAND), *notes]
    raised = [Raised(each.watch, each.first, each.last) for each in warnings]
    watches = ChannelEntries(clock, ~np.isnan(forecasted.ends[..., 0]), raised, "warning")
    targets = forecasted.forecaster.names[: len(forecasted.forecaster.targets)]
    headline = _headline(forecasted, warnings, clock) + watches.lapses.of_channels(targets)
    explorer = _explorer(forecasted, warnings, clock, watches)
    return render("frame.html", model, source, headline, notes, tiles, explorer)

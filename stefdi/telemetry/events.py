"""A table of known events, and the rows of telemetry that each covers."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stefdi.errors import StefdiError, require
from stefdi.support.arrays import Integers
from stefdi.support.files import PathLike
from stefdi.telemetry.event_places import Owners, Placed, RowTimes, Timeline
from stefdi.telemetry.event_tables import column_texts, row_numbers, tables_in
from stefdi.telemetry.event_times import Columns, Interpretation, interpretations_of
from stefdi.telemetry.runs import RunReader
from stefdi.telemetry.sources import reading
from stefdi.telemetry.tables.headers import listed, read_headers
from stefdi.telemetry.tables.table import Table

_ROWS = ("firstrow", "lastrow")
_DAYS = ("date", "day", "eventdate", "dateutc")  # the day of a start that is only a time of day
_TIMES = [
    re.compile(rf"(?:event|time)?(?:{words})(at|date|time|datetime|timestamp)?(?:utc|[mun]?s)?")
    for words in ("start|begin|from", "end|stop|to")
]


def _keys(headers: Sequence[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", header.name.casefold()) for header in read_headers(headers)]


def _time_columns(keys: Sequence[str]) -> list[Columns]:
    """The columns of the start and of the end, or none. A date stands before its time of day."""
    pair: list[Columns] = []
    for name in _TIMES:
        parts = {key: match[1] for key in keys if (match := name.fullmatch(key))}
        found = sorted(parts, key=lambda key: key not in ("start", "end"))
        dates = [key for key in found if parts[key] == "date"]
        times = [key for key in found if parts[key] in (None, "time")]
        chosen = [dates[0], times[0]] if dates and times else found[:1]
        pair.append([keys.index(key) for key in chosen])
    days = [at for at, key in enumerate(keys) if key in _DAYS]
    if days and len(pair[0]) == 1:
        pair[0] = [days[0], *pair[0]]
    return pair if all(pair) else []


def _is_header(cells: Sequence[str]) -> bool:
    keys = _keys(cells)
    return set(_ROWS) <= set(keys) or bool(_time_columns(keys))


def _interpretations(table: Table, keys: list[str], timeline: Timeline) -> list[Interpretation]:
    """Rows are exact, so they are taken before times, unless some event has only its times."""
    require(
        _is_header(table.headers),
        f"{table.name} needs the columns first_row and last_row, or start and end (found: "
        f"{listed(table.headers)}).",
    )
    pair = _time_columns(keys)
    if set(_ROWS) <= set(keys):
        edges = np.column_stack([row_numbers(table, keys.index(key)) for key in _ROWS])
        if not (pair and np.isnan(edges[:, 0]).any()):
            return [Interpretation(edges, is_rows=True)]
    stream = timeline.streams["", ""][0]
    origin = timeline.reader.origins[stream]
    return interpretations_of(table, pair, timeline.clock(stream)[0], origin and origin.is_utc)


def _in_order(table: Table, candidates: list[Interpretation]) -> list[Interpretation]:
    """Those under which each event has a start, and no end before it."""
    wrong = [np.isnan(own.edges[:, 0]) | (own.edges[:, 0] > own.edges[:, 1]) for own in candidates]
    if all(own.any() for own in wrong):
        pair = "first_row and last_row" if candidates[0].is_rows else "start and end"
        row = max(own.argmax() for own in wrong) + 1
        raise StefdiError(f"{table.name}, data row {row}: give {pair}, in that order of time.")
    return [own for own, is_wrong in zip(candidates, wrong, strict=True) if not is_wrong.any()]


def _best(
    table: Table, candidates: list[Interpretation], owners: Owners, timeline: Timeline
) -> tuple[Interpretation, Placed]:
    """The interpretation that puts the most events within the telemetry."""
    told = timeline.reader._options.date_order
    candidates = [own for own in candidates if told and own.date_order == told] or candidates
    found = [(own, placed) for own in candidates if (placed := timeline.place(owners, own))]
    require(
        found,
        f"{table.name} must say which run, and which module if there are several, each event is "
        "in.",
    )
    counts = [len(np.unique(placed.event[placed.is_sure])) for _, placed in found]
    best, placed = found[int(np.argmax(counts))]
    has_rival = len(found) > 1 and not np.array_equal(found[0][1], found[1][1])
    if best.date_order and has_rival:
        require(
            counts[0] != counts[1],
            f"{table.name}: the dates fit the telemetry with the day first, and with the month "
            "first. Give --date-order, or write them as 2026-01-31.",
        )
        timeline.reader.notes.add(
            f"{table.name}: dates were read as {best.date_order}, which fits the telemetry."
        )
    return best, placed


def _events(table: Table, timeline: Timeline) -> tuple[list[tuple[int, int, str | None]], int, int]:
    """The spans and their channels, the number of events, and the number that cover no row."""
    keys, notes = _keys(table.headers), timeline.reader.notes
    candidates = _in_order(table, _interpretations(table, keys, timeline))
    total = len(candidates[0].edges)
    runs, modules, channels = (
        column_texts(table, keys.index(role)) if role in keys else [""] * total
        for role in ("run", "module", "channel")
    )
    owners: Owners = defaultdict(list)
    for event, owner in enumerate(map(timeline.owner, runs, modules)):
        owners[owner].append(event)
    best, placed = _best(table, candidates, owners, timeline)
    if best.remark:
        notes.add(f"{table.name}: {best.remark}")
    if endless := np.isnan(best.edges[:, 1]).sum():
        notes.add(f"{table.name}: {endless:,} events have no end, and last until their run's.")
    spans_of = np.bincount(placed.event, minlength=total)
    if split := (spans_of > 1).sum():
        notes.add(f"{table.name}: {split:,} events reach into several runs, and count in each.")
    named = [channels[event] or None for event in placed.event.tolist()]
    spans = list(zip(placed.first.tolist(), placed.last.tolist(), named, strict=True))
    return spans, total, int((spans_of == 0).sum())


def read_channel_events(
    path: PathLike | pd.DataFrame, rows: RowTimes, reader: RunReader, files: Sequence[PathLike]
) -> list[tuple[int, int, str | None]]:
    """Each event's first and last index in `rows`, and its channel if the table gives one."""
    require(
        isinstance(path, str | os.PathLike | pd.DataFrame),
        "Give the events as a data frame, or as a table's path.",
    )
    found: list[tuple[int, int, str | None]] = []
    total, lost, timeline = 0, 0, Timeline(rows, reader, files)
    for table in tables_in(path, _is_header, reader.notes):
        with reading(table.name):
            spans, own_total, own_lost = _events(table, timeline)
        found, total, lost = found + spans, total + own_total, lost + own_lost
    if not total:
        reader.notes.add("The table of events has no rows.")
    if lost:
        runs = ", ".join(map(str, list(dict.fromkeys(reader.runs))[:6]))
        reader.notes.add(
            f"Left out {lost:,} of the {total:,} events, which cover no row of these runs ({runs})."
        )
    return found


def read_events(
    path: PathLike | pd.DataFrame, rows: RowTimes, reader: RunReader, files: Sequence[PathLike]
) -> Integers:
    """Each event's first and last index in `rows`, which `reader` has read from `files`."""
    found = [each[:2] for each in read_channel_events(path, rows, reader, files)]
    return np.array(found, np.int64).reshape(-1, 2)

"""What the start and end of events may mean on the clock of some telemetry."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from stefdi.errors import require
from stefdi.support.arrays import Floats
from stefdi.telemetry.columns.time_columns import EPOCH_SECONDS
from stefdi.telemetry.event_tables import column_numbers, column_texts, stamps_in
from stefdi.telemetry.tables.cells import is_missing
from stefdi.telemetry.tables.headers import read_headers
from stefdi.telemetry.tables.table import Table
from stefdi.telemetry.time.conventions import DAY, DAY_COUNTS, SCALES, time_unit
from stefdi.telemetry.time.timestamps import CENTURY_DIGITS

_DIGITS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DECIMALS = range(5, 9)  # of a day's number, which then gives from seconds to milliseconds
_LAST_MOMENT = DAY - 1e-4  # of a day, early enough not to be taken for the next midnight
_CLOCK = re.compile(r"\d\d?:\d\d(?::[\d.,]+)?(?: ?[AP]\.?M\.?)?", re.IGNORECASE)
_ONLY_TIME_OF_DAY = re.compile(rf"{_CLOCK.pattern} ?[A-Z]*(?:[+-][\d:]+)?", re.IGNORECASE)
_MIDNIGHT = " 00:00:00"  # which a spreadsheet adds to a date
# An event may pass midnight for this long. A longer one more likely has its times swapped.
LONGEST_NIGHT = DAY / 2

Columns = Sequence[int]  # one, or a date and a time of day


class Interpretation(NamedTuple):
    """One way to understand the times of a table."""

    edges: Floats  # events x (start, end) in seconds, since 1970 if dated; NaN where empty
    remark: str = ""  # what the user should know, if this one is taken
    is_elapsed: bool = False  # whether they count from the first row of each run
    date_order: str | None = None
    is_rows: bool = False  # whether the edges are the numbers of rows instead
    is_undated: bool = False  # whether they were written as times of day


def _is_epoch(seconds: Floats) -> bool:
    known = seconds[np.isfinite(seconds)]
    return bool(len(known) and EPOCH_SECONDS[0] < np.median(known) < EPOCH_SECONDS[1])


def _from_digits(numbers: Floats) -> Floats:
    """Seconds since 1970, from 20260131120000 or 20260131. All are NaN unless all are such."""
    is_known, seconds = np.isfinite(numbers), np.full(numbers.shape, np.nan)
    texts = [f"{number:.0f}" for number in numbers[is_known].tolist()]
    if texts and (form := _DIGITS.get(len(texts[0]))):
        with suppress(ValueError):
            seconds[is_known] = pd.to_datetime(texts, format=form).as_unit("s").astype(np.int64)
            seconds[:, 1] += _LAST_MOMENT * ("%H" not in form)
    return seconds


def _widened(days: Floats) -> Floats:
    """By half of their last decimal, so that rounding in print loses no row at either end."""
    known = days[np.abs(days) < 1e7]
    decimals = next((n for n in _DECIMALS if (known.round(n) == known).all()), _DECIMALS[-1])
    return days + np.array([-0.5, 0.5]) * 10.0**-decimals


def _of_numbers(table: Table, pair: Sequence[Columns], is_dated: bool) -> list[Interpretation]:
    numbers = np.column_stack([column_numbers(table, own[-1]) for own in pair])
    headers = [read_headers([table.headers[own[-1]]])[0] for own in pair]
    units = [time_unit(header) for header in headers]
    seconds = numbers * [unit or next(filter(None, units), 1) for unit in units]
    found = [Interpretation(seconds)] if not is_dated or _is_epoch(seconds) else []
    dates = {f"{unit} since 1970": numbers * SCALES[unit] for unit in ("ms", "us", "ns")}
    dates |= {what: (_widened(numbers) - first) * DAY for what, first in DAY_COUNTS.items()}
    dates["the digits of a date"] = _from_digits(numbers)
    if is_dated and not ((numbers < 1e11) | (numbers >= 1e12)).any():
        dates["YYMMDDhhmmss"] = _from_digits(numbers + CENTURY_DIGITS)
    found += [
        Interpretation(own, f"start and end were read as {what}.")
        for what, own in dates.items()
        if _is_epoch(own) and not any(units)
    ]
    if is_dated and not _is_epoch(seconds):
        remark = "start and end are no dates, so they were counted from the first row of the run."
        found.append(Interpretation(seconds, remark, is_elapsed=True))
    return found


def _cells(table: Table, columns: Columns) -> list[str]:
    """A date is put before each time of day that has none of its own."""
    *dates, times = (column_texts(table, at) for at in columns)
    if not dates:
        return times
    return [
        f"{date.removesuffix(_MIDNIGHT)} {time}".strip()
        if is_missing(time) or _ONLY_TIME_OF_DAY.fullmatch(time)
        else time
        for date, time in zip(dates[0], times, strict=True)
    ]


def _on_day_of(start: str, end: str) -> str:
    """An end that is only a time of day, with its start's date, and its zone if it has none."""
    date, *rest = _CLOCK.split(start, 1)
    return date + end + ("".join(rest) if _CLOCK.fullmatch(end) else "")


def _of_stamps(
    table: Table, pair: Sequence[Columns], has_zone: bool | None
) -> list[Interpretation]:
    """`has_zone` is of the telemetry, and None if that has no dates."""
    starts, ends = (_cells(table, columns) for columns in pair)
    is_same_day = np.array([bool(_ONLY_TIME_OF_DAY.fullmatch(cell)) for cell in ends])
    ends = [
        _on_day_of(first, last) if is_same else last
        for first, last, is_same in zip(starts, ends, is_same_day, strict=True)
    ]
    start = stamps_in(starts, table.name)
    is_open = all(map(is_missing, ends))
    end = start if is_open else stamps_in(ends, table.name)
    remarks, after = [], np.nan if is_open else _LAST_MOMENT * end.is_day
    if end.is_day.any() and not is_open:
        remarks.append("where an end has no time of day, all of its day is in the event.")
    elif not is_open and all(own.endswith(_MIDNIGHT) for own in [*starts, *ends] if own):
        remarks.append("each end is at the midnight that begins its day, so that day is left out.")
    orders = [order for order in start.by_order if order in end.by_order]
    require(orders, f"{table.name}: start and end differ in the order of day and month.")
    if is_undated := bool(np.nanmax(start.by_order[orders[0]]) < EPOCH_SECONDS[0] / 100):
        require(
            has_zone is None,
            f"{table.name}: the times have no date, and the telemetry's have. Write them as "
            "2026-01-31T12:00:00, or as seconds from the first row.",
        )
        remarks.append("the times have no date, so they were placed on the telemetry's own clock.")
    elif has_zone is not None and {start.has_zone, end.has_zone} != {has_zone}:
        remarks.append(
            f"the {'events' if has_zone else 'telemetry'} gave no time zone, so UTC was assumed."
        )
    found = []
    for order in orders:
        edges = np.column_stack([start.by_order[order], end.by_order[order] + after])
        is_overnight = is_same_day & (edges[:, 0] - edges[:, 1] > DAY - LONGEST_NIGHT)
        edges[is_overnight, 1] += DAY
        overnight = ["an end that is earlier in the day than its start was taken past midnight."]
        remark = " Also, ".join(remarks + overnight * bool(is_overnight.any()))
        found.append(Interpretation(edges, remark, date_order=order, is_undated=is_undated))
    return found


def interpretations_of(
    table: Table, pair: Sequence[Columns], first_time: float, has_zone: bool | None
) -> list[Interpretation]:
    """Each way to understand the columns of the start and of the end, the likeliest first.

    `first_time` and `has_zone` describe the telemetry. `has_zone` is None if that has no dates.
    """
    is_dated = has_zone is not None or _is_epoch(np.array([first_time]))
    pair = pair if is_dated else [own[-1:] for own in pair]  # A date would then place nothing.
    is_empty = all(table.kinds[at] == "empty" for own in pair for at in own)
    if is_empty or any(table.kinds[own[-1]] == "number" for own in pair):
        found = _of_numbers(table, pair, is_dated)
        require(
            is_empty or len(pair[0]) == 1 or not (found and found[0].is_elapsed),
            f"{table.name} has a column of dates, and its start and end are plain numbers. Write "
            "times of day as 12:00. If they are seconds from the first row, leave the dates out.",
        )
        return found
    return _of_stamps(table, pair, has_zone)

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
from stefdi.telemetry.event_tables import column_names, column_numbers, stamps_in
from stefdi.telemetry.tables.cells import is_missing
from stefdi.telemetry.tables.headers import read_headers
from stefdi.telemetry.tables.table import Table
from stefdi.telemetry.time.conventions import DAY, SCALES, time_unit

# The number that each way of counting days gives to the first day of 1970.
_DAY_COUNTS = {
    "a spreadsheet's days": 25_569,
    "modified Julian days": 40_587,
    "MATLAB's days": 719_529,
    "Julian days": 2_440_587.5,
}
_DIGITS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DECIMALS = range(5, 9)  # of a day's number, which then gives from seconds to milliseconds
_LAST_MOMENT = DAY - 1e-4  # of a day, early enough not to be taken for the next midnight
_HAS_TIME_OF_DAY = re.compile(r":|\d[T_ -]\d\d[-.]?\d\d[-.]?\d\d|(?:\.\d+){4}|\d{8}[T_ -]\d{4}")

Columns = Sequence[int]  # one, or a date and a time of day


class Reading(NamedTuple):
    """One way to understand the times of a table."""

    edges: Floats  # events x (start, end) in seconds, since 1970 if dated; NaN where empty
    remark: str = ""  # what the user should know, if this one is taken
    is_elapsed: bool = False  # whether they count from the first row of each run
    date_order: str | None = None
    is_rows: bool = False  # whether the edges are the numbers of rows instead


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


def _of_numbers(table: Table, pair: Sequence[Columns], is_dated: bool) -> list[Reading]:
    numbers = np.column_stack([column_numbers(table, own[0]) for own in pair])
    headers = [read_headers([table.headers[own[0]]])[0] for own in pair]
    units = [time_unit(header) for header in headers]
    seconds = numbers * [unit or next(filter(None, units), 1) for unit in units]
    found = [Reading(seconds)] if not is_dated or _is_epoch(seconds) else []
    dates = {f"{unit} since 1970": numbers * SCALES[unit] for unit in ("ms", "us", "ns")}
    dates |= {what: (_widened(numbers) - first) * DAY for what, first in _DAY_COUNTS.items()}
    dates["the digits of a date"] = _from_digits(numbers)
    found += [
        Reading(own, f"start and end were read as {what}.")
        for what, own in dates.items()
        if _is_epoch(own) and not any(units)
    ]
    if is_dated and not _is_epoch(seconds):
        remark = "start and end are no dates, so they were counted from the first row of the run."
        found.append(Reading(seconds, remark, is_elapsed=True))
    return found


def _of_stamps(table: Table, pair: Sequence[Columns], has_zone: bool | None) -> list[Reading]:
    """`has_zone` is of the telemetry, and None if that has no dates."""

    def cells(columns: Columns) -> list[str]:
        parts = [column_names(table, at) for at in columns]
        parts[:-1] = [[cell.removesuffix(" 00:00:00") for cell in own] for own in parts[:-1]]
        return [" ".join(row).strip() for row in zip(*parts, strict=True)]

    starts, ends = map(cells, pair)
    start = stamps_in(starts, table.name)
    is_open = all(map(is_missing, ends))
    end = start if is_open else stamps_in(ends, table.name)
    remarks, after = [], np.nan if is_open else 0
    if not is_open and not any(map(_HAS_TIME_OF_DAY.search, ends)):
        remarks.append("each end has no time of day, so all of its day is in the event.")
        after = _LAST_MOMENT
    orders = [order for order in start.by_order if order in end.by_order]
    require(orders, f"{table.name}: start and end differ in the order of day and month.")
    if np.nanmax(start.by_order[orders[0]]) < EPOCH_SECONDS[0] / 100:
        require(
            has_zone is None,
            f"{table.name}: the times have no date, and the telemetry's have. Write them as "
            "2026-01-31T12:00:00, or as seconds from the first row.",
        )
        remarks.append(
            "the times have no date, so they were read as seconds on the clock that `stefdi "
            "inspect` shows."
        )
    elif has_zone is not None and {start.has_zone, end.has_zone} != {has_zone}:
        remarks.append(
            f"the {'events' if has_zone else 'telemetry'} gave no time zone, so UTC was assumed."
        )
    return [
        Reading(
            np.column_stack([start.by_order[order], end.by_order[order] + after]),
            " Also, ".join(remarks),
            date_order=order,
        )
        for order in orders
    ]


def readings_of(
    table: Table, pair: Sequence[Columns], first_time: float, has_zone: bool | None
) -> list[Reading]:
    """The likeliest first. The last arguments are of the telemetry; with no dates, it has None."""
    kinds = {table.kinds[at] for own in pair for at in own} - {"empty"}
    if "number" in kinds or not kinds:
        is_dated = has_zone is not None or _is_epoch(np.array([first_time]))
        return _of_numbers(table, pair, is_dated)
    return _of_stamps(table, pair, has_zone)

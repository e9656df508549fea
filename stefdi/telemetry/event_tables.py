"""The columns of a table of events or of alarms: its names, its rows and its times."""

import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from dateutil import parser as date_parser
from numpy.typing import NDArray

from stefdi.errors import StefdiError, require
from stefdi.support.arrays import Floats
from stefdi.support.files import PathLike
from stefdi.support.numbers import brief
from stefdi.telemetry.formats.frames import cell_text
from stefdi.telemetry.formats.listing import IsHeader, listing_format
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.cells import is_missing, tidy
from stefdi.telemetry.tables.table import Notes, ReadOptions, Table, Wanted
from stefdi.telemetry.time.timestamps import DAY, SECOND, Clock

_DIGITS_OF_DATE = 8
_PLAINLY = "Save the table without a separator of thousands, or as .xlsx."
# `stefdi monitor` puts a quote before a name that a spreadsheet would take for a formula.
_GUARD = re.compile(r"^'(?=[=+\-@])")


class Stamps(NamedTuple):
    """A column of timestamps, in seconds since 1970. An empty cell is NaN."""

    by_order: dict[str, Floats]  # under each order of day and month that fits every cell
    has_zone: bool
    is_day: NDArray[np.bool_]  # for each cell, whether it has no time of day


def tables_in(given: PathLike | pd.DataFrame, is_header: IsHeader, notes: Notes) -> Iterator[Table]:
    """The tables of a file or a data frame, but for those with no rows."""
    if isinstance(given, pd.DataFrame) and given.empty:
        return
    paths = given if isinstance(given, pd.DataFrame) else [given]
    for source in open_sources(paths, ReadOptions(), notes, listing_format(is_header)):
        yield source.table


def column_texts(table: Table, position: int) -> list[str]:
    names = []
    for chunk in table.read(Wanted(names=[position])):
        codes, values = chunk[position]
        texts = [*(_GUARD.sub("", cell_text(each).strip()) for each in values), ""]
        names += [texts[code] for code in codes.tolist()]
    return names


def column_numbers(table: Table, position: int) -> Floats:
    try:
        parts = [chunk[position] for chunk in table.read(Wanted(numbers=[position]))]
    except StefdiError as error:
        # The reader advises options that apply only to the telemetry.
        require(
            "--decimal" not in str(error),
            f"{table.name} has numbers with a mark that may be of decimals or of thousands. "
            + _PLAINLY,
        )
        raise StefdiError(str(error).partition(" If it stands for")[0]) from None
    return np.concatenate([[], *parts])


def row_numbers(table: Table, position: int) -> Floats:
    name = table.headers[position]
    require(
        table.kinds[position] in ("number", "empty"),
        f"{table.name}: {name} must hold the numbers of rows, as `stefdi monitor` gives them.",
    )
    numbers = column_numbers(table, position)
    is_whole = np.isfinite(numbers) & (numbers >= 0) & (numbers == np.rint(numbers))
    for row in np.flatnonzero(~is_whole & ~np.isnan(numbers))[:1]:
        raise StefdiError(
            f"{table.name}, data row {row + 1}: {name} is {brief(numbers[row])}, which is no row's "
            f"number. {_PLAINLY}"
        )
    return numbers


def _is_day(text: str, file: str) -> bool:
    """Whether a stamp with no colon, which was read as midnight, has no time of day."""
    time = datetime.time()
    with suppress(ValueError, OverflowError):
        time = date_parser.parse(text).time()
    require(
        time == datetime.time(),
        f"{file}: the time of day in {text[:60]!r} cannot be read. Write it as 12:00.",
    )
    return len(re.findall(r"\d", text)) <= _DIGITS_OF_DATE


def stamps_in(cells: Sequence[str], file: str) -> Stamps:
    """At least one of `cells` must be filled."""
    is_empty = np.array([is_missing(cell) for cell in cells])
    first = tidy(cells[int(is_empty.argmin())])
    texts = [first if empty else tidy(cell) for cell, empty in zip(cells, is_empty, strict=True)]
    stamps, clock = pa.array(texts, pa.string()), Clock(file, None, Notes())
    try:
        found = clock.spelled_out(stamps)
        clock.seconds(stamps[:1])
    except StefdiError as error:
        raise StefdiError(str(error).replace(", or give --ignore-time", "")) from None
    if "dmy" in found and re.match(r"\d\d?\.", first):
        found = {"dmy": found["dmy"]}  # Where a date is written with dots, the day comes first.
    by_order = {order: np.where(is_empty, np.nan, own / SECOND) for order, own in found.items()}
    is_day = ~is_empty & (next(iter(found.values())) % DAY == 0)
    midnights = np.array(texts)[is_day].tolist()
    days = {text for text in dict.fromkeys(midnights) if ":" not in text and _is_day(text, file)}
    is_day[is_day] = [text in days for text in midnights]
    return Stamps(by_order, bool(clock.origin and clock.origin.is_utc), is_day)

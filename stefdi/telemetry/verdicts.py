"""A table of alarms in which an operator has marked some rows as false or real."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from stefdi.errors import StefdiError, require
from stefdi.support.arrays import Floats
from stefdi.support.files import PathLike
from stefdi.telemetry.event_tables import (
    column_numbers,
    column_texts,
    row_numbers,
    stamps_in,
    tables_in,
)
from stefdi.telemetry.sources import reading
from stefdi.telemetry.tables.headers import Header, listed
from stefdi.telemetry.tables.table import Notes, Table


class Verdict(StrEnum):
    FALSE = "false"
    REAL = "real"
    UNMARKED = "unmarked"


class MarkedRow(NamedTuple):
    where: str  # the table and the row, for messages
    run: str
    module: str
    channel: str
    first_row: int
    last_row: int | None  # None if the alarm stood at the end of its run
    start: float  # in seconds; NaN if the table does not give it
    reason: str
    verdict: Verdict


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# All words are as `_key` gives them. A spreadsheet takes `false` for a truth value, and saves it
# in its own language.
_FALSE = _words("false f falsch faux falso onwaar")
_TRUE = _words("true t wahr vrai verdadero vero verdadeiro waar")
_SAYS_FALSE = _FALSE | _words("falsealarm falsepositive fp spurious nuisance notreal healthy")
_SAYS_REAL = _TRUE | _words("r real realalarm realfault truealarm truepositive tp fault genuine")
_SAYS_NOTHING = _words("unmarked unknown unsure tbd na none nan") | {""}
_YES, _NO = _TRUE | _words("yes y x 1"), _FALSE | _words("no n 0")
# A column with one of these headers asks a question, and its cells may answer yes or no.
_ASKS_FALSE = _words("false isfalse falsealarm isfalsealarm falsepositive")
_ASKS_REAL = _words("real isreal realalarm realfault")
_VERDICT_HEADERS = _words("verdict verdicts mark marked")
_ALARM_HEADERS = _words(
    "run module channel firstrow lastrow start end reason score detail settledrow incident"
)


def _key(text: str) -> str:
    return re.sub(r"[\s_\-.?!/'\"]", "", re.sub(r"\.0+$", "", text.casefold()))


def _meanings(header: str, cells: list[str], table: str) -> dict[str, Verdict]:
    """What each word means in a column with this header."""
    meanings = (
        dict.fromkeys(_SAYS_NOTHING, Verdict.UNMARKED)
        | dict.fromkeys(_SAYS_FALSE, Verdict.FALSE)
        | dict.fromkeys(_SAYS_REAL, Verdict.REAL)
    )
    asked, said = _key(header), set(map(_key, cells))
    if asked in _ASKS_REAL:
        return meanings | dict.fromkeys(_YES, Verdict.REAL) | dict.fromkeys(_NO, Verdict.FALSE)
    if asked in _ASKS_FALSE and not said & (_SAYS_REAL - _TRUE):
        require(
            not said & (_FALSE | _TRUE),
            f"{table}: in a column called {header!r}, true and false could each mean either. Call "
            "the column verdict, and write false or real in it.",
        )
        return meanings | dict.fromkeys(_YES, Verdict.FALSE) | dict.fromkeys(_NO, Verdict.REAL)
    # Under a header such as `spurious` or `ok`, a truth value answers a question that is not known.
    is_plain = not said & _TRUE and (not said & _FALSE or said - _FALSE - _SAYS_NOTHING)
    require(
        asked in _VERDICT_HEADERS or is_plain,
        f"{table}: in a column called {header!r}, true and false could each mean either. Call "
        "the column verdict, and write false or real in it.",
    )
    return meanings


def _verdict_columns(table: Table, headers: list[str]) -> list[int]:
    """Those that are named for verdicts, or else the one added column that holds some."""
    keys = list(map(_key, headers))
    named = _VERDICT_HEADERS | _ASKS_FALSE | _ASKS_REAL
    if found := [at for at, key in enumerate(keys) if key in named]:
        return found
    found = [
        at
        for at, key in enumerate(keys)
        if key not in _ALARM_HEADERS
        and set(map(_key, column_texts(table, at))) & (_SAYS_FALSE | _SAYS_REAL)
    ]
    require(
        len(found) <= 1,
        f"{table.name} has several columns that may hold the verdicts: "
        f"{listed([headers[at] for at in found])}. Call the right one verdict.",
    )
    return found


def _verdicts(table: Table, headers: list[str], rows: int) -> list[Verdict]:
    found = [Verdict.UNMARKED] * rows
    for at in _verdict_columns(table, headers):
        cells = column_texts(table, at)
        meanings = _meanings(headers[at], cells, table.name)
        for row, cell in enumerate(cells):
            where = f"{table.name}, data row {row + 1}"
            require(
                _key(cell) in meanings,
                f"{where}: {cell!r} is no verdict. Write false or real, or leave the cell empty.",
            )
            if (verdict := meanings[_key(cell)]) is not Verdict.UNMARKED:
                require(
                    found[row] in (Verdict.UNMARKED, verdict),
                    f"{where} is marked both false and real.",
                )
                found[row] = verdict
    return found


def _starts(table: Table, position: int | None, rows: int) -> Floats:
    """A spreadsheet may spoil the times. They only confirm the rows, so that is no error."""
    if position is not None:
        with suppress(StefdiError):
            if table.kinds[position] in ("number", "empty"):
                return column_numbers(table, position)
            found = stamps_in(column_texts(table, position), table.name).by_order.values()
            # As in telemetry, day and month are in the order that keeps the dates closest together.
            return min(found, key=lambda own: np.nanmax(own) - np.nanmin(own))
    return np.full(rows, np.nan)


def _is_header(cells: Sequence[str]) -> bool:
    return {"channel", "firstrow", "lastrow"} <= {_key(Header.parse(each).name) for each in cells}


def _marked_rows(table: Table) -> list[MarkedRow]:
    headers = [Header.parse(each).name for each in table.headers]
    at = {_key(header): index for index, header in enumerate(headers)}
    require(
        _is_header(table.headers),
        f"{table.name} needs the columns channel, first_row and last_row (found: "
        f"{listed(headers)}). Mark the table that `stefdi monitor --format csv` gives, without "
        "--incidents or --rows.",
    )
    firsts, lasts = (row_numbers(table, at[name]) for name in ("firstrow", "lastrow"))
    runs, modules, channels, reasons = (
        column_texts(table, at[name]) if name in at else [""] * len(firsts)
        for name in ("run", "module", "channel", "reason")
    )
    starts, found = _starts(table, at.get("start"), len(firsts)), []
    for row, verdict in enumerate(_verdicts(table, headers, len(firsts))):
        where, first, last = f"{table.name}, data row {row + 1}", firsts[row], lasts[row]
        is_alarm = channels[row] and not np.isnan(first)
        if not is_alarm and verdict is Verdict.UNMARKED:
            continue
        require(is_alarm, f"{where} has a verdict, so it needs a channel and a first_row.")
        require(not last < first, f"{where}: last_row comes before first_row.")
        span = int(first), None if np.isnan(last) else int(last)
        names = runs[row], modules[row], channels[row]
        found.append(MarkedRow(where, *names, *span, starts[row], reasons[row].lower(), verdict))
    return found


def read_verdicts(given: PathLike | pd.DataFrame, notes: Notes) -> list[MarkedRow]:
    """Every alarm of the table, marked or not."""
    require(
        isinstance(given, str | os.PathLike | pd.DataFrame),
        "Give the verdicts as a data frame, or as a table's path.",
    )
    is_frame, found = isinstance(given, pd.DataFrame), []
    for table in tables_in(given, _is_header, notes):
        with reading(table.name):
            found += _marked_rows(table)
    require(
        any(each.verdict is not Verdict.UNMARKED for each in found),
        f"{'The table of verdicts' if is_frame else given} marks no alarm. Add a column called "
        "verdict, and write false or real in some of its rows.",
    )
    return found

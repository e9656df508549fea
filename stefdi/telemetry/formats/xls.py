"""Excel workbooks from before 2007, which many instruments still write."""

import gc
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from stefdi.errors import StefdiError, require
from stefdi.telemetry.formats.format import Format, Tables, extra_library
from stefdi.telemetry.formats.sheets import NumberedRows, sheet_tables
from stefdi.telemetry.tables.table import Notes, ReadOptions

MAX_BYTES = 1 << 28
_SECONDS_A_DAY = 86_400
_FIRST_DATE = 367  # in days since 1900: a smaller value is a duration, or a time of day


class _Sheet(NamedTuple):
    is_visible: bool
    rows: list[tuple[int, Any, Any]]  # the number, the types and the values of each that has cells


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Python would otherwise spend most of its time looking for cycles among xlrd's empty rows."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _sheet(book: Any, title: str) -> _Sheet:
    """xlrd makes every row down to a stray cell, so it may hold only one sheet at a time."""
    sheet = book.sheet_by_name(title)
    numbers = filter(sheet.row_len, range(sheet.nrows))
    rows = [(at, sheet.row_types(at), sheet.row_values(at)) for at in numbers]
    found = _Sheet(not sheet.visibility, rows)
    book.unload_sheet(title)
    vars(sheet).clear()  # It refers to itself, which would keep its rows in memory.
    return found


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    xlrd = extra_library("xlrd", name)
    content = stream.read(MAX_BYTES + 1)
    require(len(content) <= MAX_BYTES, f"{name} is over {MAX_BYTES:,} bytes. Save it as CSV.")
    try:
        with _collector_paused():
            book = xlrd.open_workbook(
                file_contents=content, logfile=io.StringIO(), ragged_rows=True, on_demand=True
            )
            sheets = {title: _sheet(book, title) for title in book.sheet_names()}
    except Exception as error:  # xlrd has several, with no common base
        raise StefdiError(
            f"{name} is encrypted, damaged or no Excel file ({error}). Save it as .xlsx or CSV."
        ) from None

    def value_of(kind: int, value: Any) -> Any:
        if kind == xlrd.XL_CELL_DATE:
            if value >= _FIRST_DATE:
                return xlrd.xldate_as_datetime(value, book.datemode)
            minutes, seconds = divmod(round(value * _SECONDS_A_DAY, 3), 60)
            return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        if kind == xlrd.XL_CELL_ERROR:
            return "#N/A"
        return None if value == "" else value

    def rows_of(title: str) -> NumberedRows:
        return (
            (at, list(map(value_of, kinds, values))) for at, kinds, values in sheets[title].rows
        )

    is_visible = {title: sheet.is_visible for title, sheet in sheets.items()}
    return sheet_tables(name, is_visible, rows_of, options, notes)


FORMAT = Format((".xls",), lambda file: file.head.startswith(b"\xd0\xcf\x11\xe0"), _read)

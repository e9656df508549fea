"""Excel workbooks from before 2007, which many instruments still write."""

import io
from collections.abc import Iterator
from typing import IO, Any

from stefdi.errors import StefdiError, require
from stefdi.telemetry.formats.format import Format, Tables, extra_library
from stefdi.telemetry.formats.sheets import sheet_tables
from stefdi.telemetry.tables.table import Notes, ReadOptions

MAX_BYTES = 1 << 28
_SECONDS_A_DAY = 86_400
_FIRST_DATE = 367  # in days since 1900: a smaller value is a duration, or a time of day


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    xlrd = extra_library("xlrd", name)
    content = stream.read(MAX_BYTES + 1)
    require(len(content) <= MAX_BYTES, f"{name} is over {MAX_BYTES:,} bytes. Save it as CSV.")
    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    except Exception as error:  # xlrd has several, with no common base
        raise StefdiError(
            f"{name} is encrypted, damaged or no Excel file ({error}). Save it as .xlsx or CSV."
        ) from None

    def value_of(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value >= _FIRST_DATE:
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            minutes, seconds = divmod(round(cell.value * _SECONDS_A_DAY, 3), 60)
            return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        return None if cell.value == "" else cell.value

    def rows_of(title: str) -> Iterator[list[Any]]:
        return ([value_of(cell) for cell in row] for row in book.sheet_by_name(title).get_rows())

    is_visible = {sheet.name: not sheet.visibility for sheet in book.sheets()}
    return sheet_tables(name, is_visible, rows_of, options, notes)


FORMAT = Format((".xls",), lambda file: file.head.startswith(b"\xd0\xcf\x11\xe0"), _read)

"""Excel workbooks since 2007."""

import warnings
from itertools import islice
from operator import itemgetter
from typing import IO

from stefdi.errors import require
from stefdi.telemetry.formats.format import Format, Tables
from stefdi.telemetry.formats.sheets import NumberedRows, sheet_tables
from stefdi.telemetry.tables.table import Notes, ReadOptions

MAX_ROWS = 1 << 22  # four times what Excel allows, since other writers do not keep to that


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    from openpyxl import load_workbook

    def rows_of(title: str) -> NumberedRows:
        book[title].reset_dimensions()  # some writers state a wrong size, which would lose rows
        rows = book[title].iter_rows(values_only=True)
        yield from filter(itemgetter(1), enumerate(islice(rows, MAX_ROWS)))
        require(next(rows, None) is None, f"{name} has over {MAX_ROWS:,} rows. Save it as CSV.")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        book = load_workbook(stream, read_only=True, data_only=True)
        is_visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        return sheet_tables(name, is_visible, rows_of, options, notes)


FORMAT = Format((".xlsx", ".xlsm"), lambda file: "xl/workbook.xml" in file.members, _read)

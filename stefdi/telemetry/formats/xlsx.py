"""Excel workbooks since 2007."""

import warnings
from typing import IO, Any

from stefdi.telemetry.formats.format import Format, Tables
from stefdi.telemetry.formats.sheets import sheet_tables
from stefdi.telemetry.tables.table import Notes, ReadOptions


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    from openpyxl import load_workbook

    def rows_of(title: str) -> Any:
        book[title].reset_dimensions()  # some writers state a wrong size, which would lose rows
        return book[title].iter_rows(values_only=True)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        book = load_workbook(stream, read_only=True, data_only=True)
        is_visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        return sheet_tables(name, is_visible, rows_of, options, notes)


FORMAT = Format((".xlsx", ".xlsm"), lambda file: "xl/workbook.xml" in file.members, _read)

"""Excel workbooks: a table for each sheet that has one."""

import datetime
import warnings
from typing import IO, Any

import pandas as pd

from stefdi.errors import StefdiError, require
from stefdi.telemetry.formats.format import Format, Tables
from stefdi.telemetry.formats.frames import cell_text, memory_table
from stefdi.telemetry.formats.layout import find_layout
from stefdi.telemetry.table import SAMPLE_ROWS, Notes, ReadOptions, Table

MAX_CELLS = 50_000_000


def _plain(cell: Any) -> Any:
    """A duration as seconds; `str` would write its days in words."""
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else cell


def _sheet_rows(sheet: Any, name: str) -> list[list[Any]]:
    sheet.reset_dimensions()  # some writers state a wrong size, and rows past it would be lost
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row) + 1
        require(cells <= MAX_CELLS, f"{name} has over {MAX_CELLS:,} cells. Save it as CSV.")
        rows.append([_plain(cell) for cell in row])
    return rows


def _sheet_table(rows: list[list[Any]], name: str, options: ReadOptions, notes: Notes) -> Table:
    width = max(map(len, rows), default=0)
    frame = pd.DataFrame([row + [None] * (width - len(row)) for row in rows], dtype=object).dropna(
        axis=1, how="all"
    )
    head = [[cell_text(cell) for cell in row] for row in frame[:SAMPLE_ROWS].to_numpy()]
    layout = find_layout(head, name, options.header_line)
    data = frame[layout.first_row :].set_axis(layout.headers, axis=1)
    is_filled = data.notna().any(axis=1).to_numpy()
    inner_gaps = (~is_filled[: len(data) - is_filled[::-1].argmax()]).sum()
    if not options.keep_empty_rows:
        data = data[is_filled]
        if inner_gaps and set(layout.kinds) == {"number"}:
            notes.add_empty_rows(name, int(inner_gaps))
    return memory_table(name, data.reset_index(drop=True), options, has_header=layout.has_header)


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    """Each visible sheet's title and table, or only those of `options.sheet`."""
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        workbook = load_workbook(stream, read_only=True, data_only=True)
        sheets = [
            (sheet.title, _sheet_rows(sheet, name))
            for sheet in workbook.worksheets
            if sheet.title == options.sheet
            or (not options.sheet and sheet.sheet_state == "visible")
        ]
    titles = ", ".join(workbook.sheetnames)
    require(sheets, f"{name} has no sheet {options.sheet!r} (found: {titles}).")
    failures = []
    for title, rows in sheets:
        try:
            yield title, _sheet_table(rows, f"{name} (sheet {title})", options, notes)
        except StefdiError as error:
            failures.append(error)
    if len(failures) == len(sheets):
        raise failures[0]
    for failure in failures:
        notes.add(f"Left out: {failure}")


FORMAT = Format((".xlsx", ".xlsm"), lambda file: "xl/workbook.xml" in file.members, _read)

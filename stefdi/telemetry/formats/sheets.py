"""From a workbook's sheets to a table for each that has one."""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stefdi.errors import StefdiError, require
from stefdi.telemetry.formats.format import Tables
from stefdi.telemetry.formats.frames import cell_text, memory_table
from stefdi.telemetry.formats.layout import MIN_BODY_ROWS, OtherRows, find_layout
from stefdi.telemetry.tables.headers import listed, read_headers
from stefdi.telemetry.tables.table import SAMPLE_ROWS, Notes, ReadOptions, Table

MAX_CELLS = 50_000_000
# A sheet with under this share of the longest one's rows may be settings or statistics.
SUMMARY_SHARE = 0.25
# A few rows under more empty ones than this are a slip of the hand, and no part of the table.
FAR_ROWS = 1000

NumberedRows = Iterable[tuple[int, Sequence[Any]]]  # from 0; empty rows need not be among them


def _plain(cell: Any) -> Any:
    """A duration as seconds; `str` would write its days in words."""
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else cell


def _filled_rows(source: NumberedRows, name: str) -> dict[int, dict[int, Any]]:
    """The cells that hold something, by row and column."""
    rows, cells = {}, 0
    for number, row in source:
        cells += len(row) + 1
        require(cells <= MAX_CELLS, f"{name} has over {MAX_CELLS:,} cells. Save it as CSV.")
        if filled := {at: _plain(cell) for at, cell in enumerate(row) if cell is not None}:
            rows[number] = filled
    return rows


def _frame(source: NumberedRows, name: str, notes: Notes) -> pd.DataFrame:
    """Without its empty columns, and without a few stray rows far under the rest."""
    rows = _filled_rows(source, name)
    last = pairwise(list(rows)[-MIN_BODY_ROWS:])
    if far := next((after for before, after in last if after - before > FAR_ROWS), None):
        notes.add(f"{name}: left out the stray cells far under the rest, from row {far + 1:,}.")
        rows = {number: row for number, row in rows.items() if number < far}
    columns, length = sorted(set().union(*rows.values())), max(rows, default=-1) + 1
    require(
        len(columns) * length <= MAX_CELLS, f"{name} has over {MAX_CELLS:,} cells. Save it as CSV."
    )
    cells = np.full((length, len(columns)), None, object)
    for number, row in rows.items():
        cells[number] = list(map(row.get, columns))
    return pd.DataFrame(cells, columns=columns, dtype=object)


def _only_data(data: pd.DataFrame, others: OtherRows, name: str, notes: Notes) -> pd.DataFrame:
    cells = data.to_numpy()

    def texts(at: int) -> list[str]:
        return [cell_text(cell) for cell in cells[at]]

    doubtful = (at for at, row in enumerate(cells) if others.indent or isinstance(row[0], str))
    skipped = {at for at in doubtful if others.has(texts(at))}
    for at in reversed(range(len(cells))):
        if any(row := texts(at)):
            if not others.is_summary(row):
                break
            skipped.add(at)
    if skipped:
        notes.add_other_rows(name, len(skipped), " ".join(texts(min(skipped))).strip()[:40])
    return data.drop(data.index[sorted(skipped)])


def _table(frame: pd.DataFrame, name: str, options: ReadOptions, notes: Notes) -> Table:
    head = [[cell_text(cell) for cell in row] for row in frame[:SAMPLE_ROWS].to_numpy()]
    layout = find_layout(head, name, options.header_line, notes)
    data = _only_data(frame[layout.first_row :], layout.others, name, notes)
    is_filled = data.notna().any(axis=1).to_numpy()
    inner_gaps = (~is_filled[: len(data) - is_filled[::-1].argmax()]).sum()
    if not options.keep_empty_rows:
        data = data[is_filled]
        if inner_gaps and set(layout.kinds) == {"number"}:
            notes.add_empty_rows(name, int(inner_gaps))
    data = data.set_axis(layout.headers, axis=1).reset_index(drop=True)
    table = memory_table(name, data, options, has_header=layout.has_header)
    return replace(table, kinds=layout.kinds, timebase=layout.timebase)


def _numbers(table: Table) -> set[str]:
    columns = zip(read_headers(table.headers), table.kinds, strict=True)
    return {header.key or str(at) for at, (header, kind) in enumerate(columns) if kind == "number"}


def sheet_tables(
    name: str,
    is_visible: Mapping[str, bool],
    rows_of: Callable[[str], NumberedRows],
    options: ReadOptions,
    notes: Notes,
) -> Tables:
    """Each visible sheet's title and table, or only those of `options.sheet`."""
    if options.sheet:
        titles = [title for title in is_visible if title == options.sheet]
    else:
        titles = [title for title in is_visible if is_visible[title]]
        if hidden := [title for title in is_visible if title not in titles]:
            notes.add(f"{name}: left out the hidden sheets {listed(hidden)}. --sheet reads one.")
    require(titles, f"{name} has no sheet {options.sheet!r} (found: {listed(list(is_visible))}).")
    tables, failures, lengths = [], [], {}
    for title in titles:
        frame = _frame(rows_of(title), f"{name} (sheet {title})", notes)
        lengths[title] = len(frame.dropna(how="all"))
        try:
            tables.append((title, _table(frame, f"{name} (sheet {title})", options, notes)))
        except StefdiError as error:
            failures.append(error)
    if not tables:
        raise failures[0]
    for failure in failures:
        notes.add(f"Left out: {failure}")
    longest, main = max(tables, key=lambda each: lengths[each[0]])
    aside = [
        title
        for title, table in tables
        if lengths[title] < SUMMARY_SHARE * lengths[longest] and _numbers(main) - _numbers(table)
    ]
    if aside:
        notes.add(
            f"{name}: left out the short sheets {listed(aside)}, which lack columns of "
            f"{longest!r}. --sheet reads one."
        )
    return [(title, table) for title, table in tables if title not in aside]

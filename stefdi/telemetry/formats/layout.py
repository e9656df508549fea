"""Finding the header and the first row of data under any titles, in a text file or a sheet."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from stefdi.errors import StefdiError, require
from stefdi.telemetry.cells import counts_rows, is_missing, is_number, is_stamp, kind_of, tidy
from stefdi.telemetry.table import MAX_COLUMNS
from stefdi.telemetry.units import parse_unit

Rows = Sequence[Sequence[str]]
MAX_TITLE_ROWS = 500


class Layout(NamedTuple):
    headers: list[str]
    first_row: int  # the index of the first row of data
    kinds: list[str]
    has_header: bool
    is_counter: list[bool]


def is_blank(row: Sequence[str]) -> bool:
    return not any(map(tidy, row))


def _cell(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def body_of(rows: Rows) -> tuple[Rows, int]:
    """The later rows, which are surely data, and their usual width."""
    filled = [row for row in rows if any(row)]
    body = filled[len(filled) // 2 :][-200:]
    return body, Counter(map(len, body)).most_common(1)[0][0] if body else 0


def _is_units(row: Sequence[str]) -> bool:
    cells = [cell for cell in map(tidy, row) if cell not in ("", "-")]
    return bool(cells) and all(cell[0] in "[(" or parse_unit(cell) for cell in cells)


def _find_header(rows: Rows, measured: list[int], name: str) -> tuple[list[int], int]:
    """The header's rows (none, one, or names then units) and the first row of data."""

    def words(row: Sequence[str]) -> int:
        cells = (_cell(row, column) for column in measured)
        return sum(not (is_missing(cell) or is_number(cell) or is_stamp(cell)) for cell in cells)

    def is_data(row: Sequence[str]) -> bool:
        has_title_shape = len(measured) > 1 and sum(bool(tidy(cell)) for cell in row) == 1
        return not has_title_shape and words(row) == 0

    filled = [index for index, row in enumerate(rows[:MAX_TITLE_ROWS]) if not is_blank(row)]
    data = [is_data(rows[index]) for index in filled]
    start = next((at for at in range(len(filled)) if all(data[at : at + 3])), None)
    if start is None:
        start = next((at for at in range(len(filled)) if data[at]), len(filled))
    above = filled[:start]
    if not above:
        # pandas writes 0, 1, 2 ... for columns that have no names.
        first = [tidy(cell) for cell in rows[filled[0]] if tidy(cell)]
        is_numbered = len(first) > 1 and first == [str(i) for i in range(len(first))]
        return ([filled[0]], filled[0] + 1) if is_numbered else ([], 0)
    header = max(above, key=lambda index: (words(rows[index]), index))
    width = body_of(rows)[1]
    if 2 * sum(bool(tidy(cell)) for cell in rows[header]) < min(width, 2 * len(measured) - 1):
        raise StefdiError(
            f"{name} has text above its data, but no row of names that fits its {width} columns. "
            "Give the header's line with --header-line, or check --separator."
        )
    at = above.index(header)
    if at > 0 and _is_units(rows[header]) and len(rows[above[at - 1]]) >= len(rows[header]) > 1:
        is_title = sum(bool(tidy(cell)) for cell in rows[above[at - 1]]) < len(measured)
        if not is_title:
            return [above[at - 1], header], header + 1
    if at + 1 < len(above) and _is_units(rows[above[at + 1]]):
        return [header, above[at + 1]], above[at + 1] + 1
    return [header], header + 1


def find_layout(rows: Rows, name: str, header_line: int | None) -> Layout:
    """From the first rows of a table, each a list of its cells' text."""
    body, width = body_of(rows)
    require(width > 0, f"{name} is empty.")
    require(width <= MAX_COLUMNS, f"{name} has {width} columns; the limit is {MAX_COLUMNS}.")
    if header_line is None:
        kinds = [kind_of(_cell(row, column) for row in body) for column in range(width)]
        measured = [column for column, kind in enumerate(kinds) if kind in ("number", "stamp")]
        if not measured:
            # The later rows may hold nothing but missing values.
            measured = [column for column, kind in enumerate(kinds) if kind == "empty"]
        require(measured, f"{name} has no rows of numbers.")
        header_rows, first_row = _find_header(rows, measured, name)
    else:
        require(0 <= header_line <= len(rows), f"{name} has no line {header_line} near its start.")
        header_rows, first_row = [header_line - 1][:header_line], header_line

    headers = [""] * width
    if header_rows:
        headers = [tidy(cell) for cell in rows[header_rows[0]]]
        headers[0] = headers[0].removeprefix("#").strip() or headers[0]
        headers += [""] * (width - len(headers))
    if len(header_rows) == 2:
        units = (tidy(_cell(rows[header_rows[1]], i)).strip("[]()-") for i in range(len(headers)))
        headers = [f"{h} [{unit}]" if unit else h for h, unit in zip(headers, units, strict=True)]
    data = [row for row in rows[first_row:] if any(row)]
    require(data, f"{name} has a header but no rows of data.")
    columns = [[_cell(row, column) for row in data] for column in range(len(headers))]
    return Layout(
        headers,
        first_row,
        [kind_of(column) for column in columns],
        bool(header_rows),
        [counts_rows(column) for column in columns],
    )

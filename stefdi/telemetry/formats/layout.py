"""Finding the data among titles, settings and summaries, in a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby, pairwise

from stefdi.errors import require
from stefdi.telemetry.formats.heading import (
    Row,
    Rows,
    cell_at,
    find_names,
    find_units,
    holds_settings,
    is_rule,
    names_in,
    with_groups,
    with_titled_names,
    with_units,
)
from stefdi.telemetry.formats.settings import settings_in, timebase_of
from stefdi.telemetry.tables.cells import (
    is_stamp,
    is_word,
    kind_of,
    split_unit,
    tidy,
    with_cell_units,
)
from stefdi.telemetry.tables.headers import name_key
from stefdi.telemetry.tables.table import MAX_COLUMNS, Notes, Timebase

MIN_BODY_ROWS = 8  # fewer rows of numbers after a title may be a summary
MAX_SIDE_ROWS = 60  # Settings that stand beside the data take at most this many rows.
_TOTAL = re.compile(r"(?:total|sum|mean|average):?", re.IGNORECASE)
_SECTION = re.compile(r"\W*(?:step|run|sweep|segment|test|trial|cycle)\b.*\d", re.IGNORECASE)


def is_blank(row: Row) -> bool:
    return not any(map(tidy, row))


def is_text(cell: str) -> bool:
    """Neither a value of any kind, nor missing."""
    return is_word(cell) and not split_unit(cell)


@dataclass(frozen=True)
class Layout:
    headers: list[str]
    kinds: list[str]
    columns: list[list[str]]  # the first rows of data
    first_row: int  # the index of the first of them
    width: int  # the usual number of cells in one
    has_header: bool
    timebase: Timebase | None
    others: "OtherRows"
    section: int | None  # the index of a title such as `Step 1` that the data starts under


@dataclass(frozen=True)
class OtherRows:
    """Tells the rows that are not data from those that are."""

    heading: frozenset[tuple[str, ...]]
    starts_with_value: bool
    indent: int  # the empty cells that start each row of a table nested in others
    width: int

    def is_summary(self, row: Row) -> bool:
        """For the last rows: `Mean,7.8`."""
        is_titles = not cell_at(row, 0) and len(row) > 2 and all(map(is_text, row[1:]))
        if _TOTAL.fullmatch(cell_at(row, 0)) and len(row) > 2 and not cell_at(row, 1):
            return True
        return self.has(row) or (self.starts_with_value and (is_text(cell_at(row, 0)) or is_titles))

    def has(self, row: Row) -> bool:
        """For any row: a comment, a message, the heading again, or a row of an outer table."""
        if any(row[: self.indent]):
            return True
        if self.width > len(row) == 2 and " " in row[1].strip() and is_text(row[1]):
            return True
        first = cell_at(row, 0)
        if first[-1:].isdigit() and first[0] in "0123456789+-.":
            return False
        if self.starts_with_value and is_text(first):
            if first.startswith(("#", "//", "%")) or (first,) in self.heading:
                return True
            return self.width > 1 and is_blank(row[1:])
        return (self.width > len(row) == 1 and is_text(first)) or tuple(row) in self.heading


def body_of(rows: Rows) -> tuple[Rows, int]:
    """Rows that are surely data, and their usual width."""
    filled = [row for row in rows if any(row)]
    firsts = Counter(row[0] for row in filled)

    def is_record(row: Row) -> bool:
        is_setting = firsts[row[0]] <= 2 and is_text(row[0])
        return not is_setting and any(cell and not is_text(cell) for cell in row)

    later = filled[len(filled) // 2 :][-200:]
    if not all(map(is_record, later)):
        stretches = [list(own) for is_data, own in groupby(filled, is_record) if is_data]
        last = [own for own in stretches if len(own) >= MIN_BODY_ROWS][-1:]
        # A few rows are the data if nothing is longer, and no title or empty cell starts them.
        untitled = [own for own in stretches if all(row[0] and not is_text(row[0]) for row in own)]
        last = last or sorted(untitled, key=len)[-1:]
        later = last[0][len(last[0]) // 2 :][-200:] if last else later
    return later, Counter(map(len, later)).most_common(1)[0][0] if later else 0


def _kinds(body: Rows, width: int) -> list[str]:
    columns = [[row[at] if at < len(row) else "" for row in body] for at in range(width)]
    kinds = [kind_of(column) for column in columns]
    with_units = with_cell_units([""] * width, kinds, columns)[1]
    return [
        own if own == other else "quantity" for own, other in zip(kinds, with_units, strict=True)
    ]


def _data_start(rows: Rows, kinds: Sequence[str], measured: Sequence[int], least: int) -> int:
    """The first of three rows on end that look like data, of at `least` so many cells."""

    def words(row: Row) -> int:
        return sum(
            (is_text if kinds[at] == "quantity" else is_word)(cell_at(row, at)) for at in measured
        )

    def is_data(row: Row) -> bool:
        has_title_shape = len(measured) > 1 and sum(bool(tidy(cell)) for cell in row) == 1
        has_title = kinds[0] == "empty" and measured[0] == 1 and is_text(cell_at(row, 0))
        return len(row) >= least and not (has_title_shape or has_title) and words(row) == 0

    def first_from(places: Sequence[int]) -> int:
        for count in (3, 1):
            for at, place in enumerate(places):
                if all(is_data(rows[each]) for each in places[at : at + count]):
                    return place
        return len(rows)

    filled = [index for index, row in enumerate(rows) if not is_blank(row)]
    start = first_from(filled)
    # A short table of settings may come first, so look on for a row of other names.
    seen = {cell_at(row, measured[-1]) for row in rows[:start]}
    for at, place in enumerate(filled[: len(filled) // 2] if len(measured) > 1 else []):
        last = cell_at(rows[place], measured[-1])
        if place > start and is_word(last) and last not in seen:
            cells = {cell_at(rows[place], column) for column in measured}
            if words(rows[place]) == len(measured) == len(cells):
                return first_from(filled[at:])
    return start


def _side_settings(rows: Rows, width: int) -> list[range]:
    """Columns that hold settings and their values in the first rows, and then nothing."""
    end = min(MAX_SIDE_ROWS, 3 * len(rows) // 4)
    found: list[range] = []

    def is_short(column: int) -> bool:
        return not any(cell_at(row, column) for row in rows[end:])

    for column in range(width - 1):
        if (found and column in found[-1]) or not is_short(column) or not is_short(column + 1):
            continue
        pairs = [(cell_at(row, column), cell_at(row, column + 1)) for row in rows[:end]]
        names = [name for name, value in pairs if name and value]
        if len(names) >= 2 and len(set(names)) == len(names) and all(map(is_word, names)):
            last = next((at for at in range(column + 2, width) if not is_short(at)), width)
            found.append(range(column, last))
    return found


def _name_from_side(headers: list[str], side: range, rows: Rows) -> None:
    """An oscilloscope's settings describe the time and the trace that stand after them."""
    said = {name_key(cell_at(row, side[0])): cell_at(row, side[0] + 1) for row in rows}
    if said.get("source") and side.stop + 1 < len(headers):
        headers[side.stop] = f"time [{said.get('horizontalunits') or 's'}]"
        unit = said.get("verticalunits")
        headers[side.stop + 1] = said["source"] + (f" [{unit}]" if unit else "")


def _is_numbered(row: Row) -> bool:
    """pandas writes 0, 1, 2 ... for columns that have no names."""
    cells = [tidy(cell) for cell in row if tidy(cell)]
    return len(cells) > 1 and cells == [str(number) for number in range(len(cells))]


def _indent(above: Rows, names: Row, body: Rows) -> int:
    indent = next((at for at, name in enumerate(names) if name), 0)
    is_nested = any(sum(map(bool, row)) > 2 and any(row[:indent]) for row in above)
    is_empty = 2 * sum(not any(row[:indent]) for row in body) > len(body)
    return indent if is_nested and is_empty else 0


def find_layout(rows: Rows, name: str, header_line: int | None, notes: Notes) -> Layout:
    """From the first rows of a table, each a list of its cells' text."""
    require(
        0 <= (header_line or 0) <= len(rows), f"{name} has no line {header_line} near its start."
    )
    body, width = body_of(rows[header_line or 0 :] or rows)
    require(width > 0, f"{name} is empty.")
    require(width <= MAX_COLUMNS, f"{name} has {width} columns; the limit is {MAX_COLUMNS}.")
    kinds = _kinds(body, width)
    measured = [at for at, kind in enumerate(kinds) if kind not in ("text", "empty")]
    # The later rows may hold nothing but missing values.
    measured = measured or [at for at, kind in enumerate(kinds) if kind == "empty"]
    require(measured, f"{name} has no rows of numbers.")
    start = _data_start(rows, kinds, measured, min(map(len, body)))
    above = [index for index in range(start) if not is_blank(rows[index])]

    if header_line is not None:
        header = header_line - 1 if header_line else None
    elif above:
        at = find_names([rows[index] for index in above], measured, kinds)
        header = None if at is None else above[at]
    else:
        header = start if start < len(rows) and _is_numbered(rows[start]) else None
    before = [rows[index] for index in above if header is None or index < header]
    headers = [""] * width if header is None else names_in(rows[header] or [""], body, kinds)
    indent = _indent(before, headers, body)

    def is_heading(row: Row) -> bool:
        numbers = [at for at in measured if kinds[at] != "stamp"] or measured
        cells = [(cell, kinds[at]) for at in numbers if (cell := cell_at(row, at)).strip("-")]
        has_words = [is_text(cell) or (kind == "number" and is_stamp(cell)) for cell, kind in cells]
        is_titled = is_text(cell_at(row, 0)) and (kinds[0] != "text" or len(row) == 1)
        return is_titled or any(row[:indent]) or (bool(has_words) and all(has_words))

    first_row = 0 if header is None else header + 1
    under = []
    for index in (index for index in above if index >= first_row):
        if header is not None and not is_heading(rows[index]):
            break
        if header is None and not any(map(is_text, rows[index])) and len(rows[index]) == width:
            break
        under.append(index)
        first_row = index + 1
    if header is not None and first_row < len(rows) and is_rule(rows[first_row], headers):
        first_row += 1
    while under and header is None and first_row < start and is_blank(rows[first_row]):
        first_row += 1
    units: Row = []
    if header is not None:
        units = find_units(before, [rows[index] for index in under], measured)
        headers = with_titled_names(headers, before, measured)
        beside = [rows[index] for index in under[:1] if rows[index] is not units]
        beside += [] if holds_settings(before, headers, measured) else before[-1:]
        headers = with_units(reduce(with_groups, beside, headers), units, name, notes)
    is_titled = under and not any(rows[under[-1]][width:]) and _SECTION.match(rows[under[-1]][0])
    has_sections = header is not None and is_titled and "run" not in map(name_key, headers)
    section = under[-1] if has_sections else None
    if skipped := [index for index in under if rows[index] is not units and index != section]:
        what = "with no row of names" if header is None else "under the names"
        notes.add(
            f"{name}: skipped {len(skipped):,} lines above the data, {what}, from line "
            f"{skipped[0] + 1}. If one has the names, give it with --header-line."
        )

    heading = [row for row in rows[:first_row] if any(map(is_text, row))]
    others = OtherRows(
        heading=frozenset([*map(tuple, heading), *((cell_at(row, 0),) for row in heading)])
        - {("",)},
        starts_with_value=0 in measured,
        indent=indent,
        width=width,
    )
    data = [row for row in rows[first_row:] if any(row) and not others.has(row)]
    while data and others.is_summary(data[-1]):
        data.pop()
    require(data, f"{name} has a header but no rows of data.")
    columns = [[row[at] if at < len(row) else "" for row in data] for at in range(len(headers))]
    kinds = [kind_of(column) for column in columns]

    settings = [*before, *(rows[index] for index in under)]
    # A setting may also have its value under its name, or both may stand after the header's names.
    spare = [at for at in range(len(headers)) if at not in measured]
    settings += [[headers[at], cell_at(units, at)] for at in spare]
    settings += [[headers[at] for at in spare]]
    for titles, values in pairwise(before):
        if len(titles) == len(values) > 1 and all(map(is_text, titles)):
            settings += zip(titles, values, strict=True)
    for side in _side_settings(data, width):
        beside = [row[side.start : side.stop] for row in [headers, *data[:MAX_SIDE_ROWS]]]
        settings += beside
        notes.add(f"{name}: skipped the settings beside the data, from column {side.start + 1}.")
        if header is None:
            _name_from_side(headers, side, data[:MAX_SIDE_ROWS])
        for at in side:
            headers[at], kinds[at] = "", "empty"
    headers, kinds = with_cell_units(headers, kinds, columns)
    timebase = timebase_of(settings_in(settings))
    return Layout(
        headers, kinds, columns, first_row, width, header is not None, timebase, others, section
    )

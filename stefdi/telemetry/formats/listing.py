"""A list of events or alarms as text: typed by hand, or printed by stefdi in any of its formats.

Telemetry's layout is guessed from its numbers. A list may have one row and no number, so its
header is found by the names that it must have, and no row of it is taken for a cut one.
"""

import json
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import IO

import numpy as np
import pandas as pd

from stefdi.errors import StefdiError, require
from stefdi.telemetry.formats.encoding import line_blocks
from stefdi.telemetry.formats.format import Format, Tables
from stefdi.telemetry.formats.frames import cell_text, memory_table
from stefdi.telemetry.formats.heading import Rows, with_units
from stefdi.telemetry.formats.layout import is_blank
from stefdi.telemetry.formats.separator import SPACES, split_cells
from stefdi.telemetry.tables.cells import is_word, tidy
from stefdi.telemetry.tables.table import SAMPLE_ROWS, Notes, ReadOptions
from stefdi.telemetry.tables.units import is_unit

MAX_BYTES = 1 << 27
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_GAP = re.compile(r"\s{2,}|\t")
_DATE_AND_TIME = re.compile(r"(?<!\S)(\d+[-/.]\w+[-/.]\d+ \d\d?:\S+(?: [AP]M| UTC)?)")
_REMARK = re.compile(r"(?:# |//|%).*|(?:total|sum|mean|average):?", re.IGNORECASE)

IsHeader = Callable[[Sequence[str]], bool]


def _lined_up(lines: Sequence[str]) -> Rows | None:
    """The cells of columns that stand under their names, where some may be empty."""
    width = max(map(len, lines))
    if width * len(lines) > MAX_BYTES:
        return None
    is_used = (np.array([line.ljust(width) for line in lines]).view("U1") != " ").reshape(-1, width)
    outline = "".join(np.where(is_used.any(axis=0), "x", " "))
    spans = [each.span() for each in re.finditer(r"x+(?: x+)*", outline)]
    rows = [[line[start:end].strip() for start, end in spans] for line in lines]
    return rows if rows[0] == _GAP.split(lines[0].strip()) and len(spans) > 1 else None


def _split(lines: Sequence[str], separator: str, is_header: IsHeader, name: str) -> Rows:
    if separator != SPACES:
        return list(split_cells("\n".join(lines), separator, name))
    if rows := _lined_up(lines):
        return rows
    if is_header(_GAP.split(lines[0].strip())):
        return [_GAP.split(line.strip()) for line in lines]
    return list(split_cells(_DATE_AND_TIME.sub(r'"\1"', "\n".join(lines)), separator, name))


def _rows(text: str, is_header: IsHeader, name: str) -> tuple[Rows, str]:
    """The rows from the header on, and their separator. With no header, the first line serves."""
    lines = text.strip("\n").split("\n")
    for at, line in enumerate(lines[:SAMPLE_ROWS]):
        line = line.removeprefix("#")
        for separator in (each for each in _SEPARATORS if each in line):
            if is_header(_split([line], separator, is_header, name)[0]):
                return _split([line, *lines[at + 1 :]], separator, is_header, name), separator
    separator = next((each for each in _SEPARATORS if each in lines[0]), ",")
    return list(split_cells("\n".join(lines[:2]), separator, name)), separator


def _from_json(text: str, name: str) -> pd.DataFrame:
    try:
        records = json.loads(text)
    except ValueError as error:
        raise StefdiError(f"{name} is not valid JSON: {error}.") from None
    require(all(isinstance(each, dict) for each in records), f"{name} must list only objects.")
    return pd.DataFrame(records, dtype=object).map(cell_text)


def _frame(rows: Rows, name: str, notes: Notes) -> pd.DataFrame:
    headers, others = [tidy(cell) for cell in rows[0]], []
    data: list[list[str]] = []
    for row in rows[1:]:
        filled = [tidy(cell) for cell in row if cell.strip("-=: ")]
        if not filled or list(map(tidy, row)) == headers:
            continue
        if not data and all(is_unit(cell.strip("[]()")) for cell in filled):
            headers = with_units(headers, row, name, notes)
        elif _REMARK.fullmatch(tidy(row[0])) or (len(filled) == 1 and is_word(tidy(row[0]))):
            others.append(" ".join(filled))
        else:
            require(
                is_blank(row[len(headers) :]),
                f"{name}, data row {len(data) + 1}: {len(row)} cells where the table has "
                f"{len(headers)} columns. Put a cell that holds the separator in quotes.",
            )
            data.append([*row, *[""] * len(headers)][: len(headers)])
    if others:
        notes.add_other_rows(name, len(others), others[0][:40])
    return pd.DataFrame(data, columns=headers, dtype=object)


def _read(
    is_header: IsHeader, stream: IO[bytes], name: str, options: ReadOptions, notes: Notes
) -> Tables:
    content = bytearray()
    for block in line_blocks(stream, name, options.encoding, notes):
        content += block
        require(len(content) <= MAX_BYTES, f"{name} is over {MAX_BYTES:,} bytes.")
    text, separator = content.decode(), ","
    require(text.strip(), f"{name} is empty.")
    if re.match(r"\s*\[\s*[{\]]", text):
        frame = _from_json(text, name)
    else:
        rows, separator = _rows(text, is_header, name)
        frame = _frame(rows if is_header(rows[0]) else rows[:1], name, notes)
        if not is_header(rows[0]):
            frame.loc[0] = ""  # The caller says which columns it needs.
    if frame.empty:
        return []
    return [("", memory_table(name, frame, options, is_dot_usual=separator != ";"))]


def listing_format(is_header: IsHeader) -> Format:
    """A list with no rows gives no table."""
    return Format((), lambda file: True, partial(_read, is_header), seeks=False)

"""CSV and its kin. Arrow reads each block that is plain; Python reads, or explains, the others."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from stefdi.errors import StefdiError, require
from stefdi.telemetry.cells import Numbers, as_text, is_number, kind_of, tidy
from stefdi.telemetry.formats.encoding import line_blocks
from stefdi.telemetry.formats.format import Format, Tables
from stefdi.telemetry.formats.layout import Layout, Rows, body_of, find_layout, is_blank
from stefdi.telemetry.table import SAMPLE_ROWS, Chunk, Notes, ReadOptions, Table, Wanted

SPACES = " "  # as a separator: any run of spaces and tabs
NO_SEPARATOR = "\x1f"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "none": NO_SEPARATOR}


def _rows(text: str, separator: str, name: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="\n")
    source = (line.replace("\t", " ").strip() for line in lines) if separator == SPACES else lines
    try:
        yield from csv.reader(source, delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise StefdiError(f"{name} cannot be read as a table: {error}. Is a quote open?") from None


def _has_numbers(rows: Rows, width: int) -> bool:
    full = [row for row in rows if len(row) == width]
    return any(kind_of(column) in ("number", "empty") for column in zip(*full, strict=True))


def _commas_are_decimal(rows: Rows, name: str, decimal: str | None) -> bool:
    """Whether rows such as `12,5` are one column."""
    body, _ = body_of(rows)
    if not all(
        len(row) <= 2 and re.fullmatch(r"[^.]*,\d\S*|[^,.]*", ",".join(row)) for row in body
    ):
        return False
    if not all(is_number(",".join(row)) for row in body if not is_blank(row) and len(row) == 2):
        return False
    words = [row for row in rows if not is_blank(row) and not is_number(row[0])]
    if words:
        return len(words[0]) == 1 and all(len(row) == 1 for row in words)
    require(
        decimal is not None,
        f"{name} may be two columns of whole numbers, or one with decimal commas. "
        "Say which with --separator , or --decimal ,",
    )
    return decimal == ","


def _find_separator(head: str, name: str, decimal: str | None) -> str:
    # A comma may also be a decimal mark, and a space part of a timestamp, so those come last.
    for separator in ("\t", ";", "|", ",", SPACES):
        if separator not in head:
            continue
        rows = list(islice(_rows(head, separator, name), SAMPLE_ROWS))
        body, width = body_of(rows)
        if separator == "," and _commas_are_decimal(rows, name, decimal):
            return NO_SEPARATOR
        if width > 1 and _has_numbers(body, width):
            return separator
    return NO_SEPARATOR


class _Blocks:
    """The data rows of one file."""

    def __init__(
        self, name: str, separator: str, layout: Layout, numbers: Numbers, options: ReadOptions
    ) -> None:
        self.name, self.separator, self.layout, self.numbers = name, separator, layout, numbers
        self.keep_empty_rows = options.keep_empty_rows
        self.rows = 0
        self.empty_rows = 0

    def _by_arrow(self, block: bytes, wanted: Wanted) -> Chunk | None:
        types = (
            dict.fromkeys(wanted.numbers, pa.float64())
            | dict.fromkeys(wanted.names, pa.dictionary(pa.int32(), pa.string()))
            | dict.fromkeys(wanted.stamps, pa.string())
        )
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(
                    column_names=[str(column) for column in range(len(self.layout.headers))],
                    use_threads=False,
                    block_size=len(block) + 1,
                ),
                arrow_csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    column_types={str(column): kind for column, kind in types.items()},
                    include_columns=[str(column) for column in types],
                    decimal_point=self.numbers.decimal or ".",
                ),
            )
        except pa.ArrowInvalid:
            return None
        chunk = {column: table[str(column)].combine_chunks() for column in types}
        for column in wanted.numbers:
            chunk[column] = chunk[column].to_numpy(zero_copy_only=False)
        if np.logical_and.reduce([np.isnan(chunk[column]) for column in wanted.numbers]).any():
            return None  # perhaps an empty row, which only its text can tell from missing values
        for column in wanted.names:
            values = chunk[column].dictionary.to_pylist()
            if any(value.startswith(' "') for value in values):
                return None  # Arrow does not see a quote after a space
            chunk[column] = as_text(chunk[column].indices.to_numpy(), values)
        self.rows += len(table)
        return chunk

    def _by_python(self, block: bytes, wanted: Wanted) -> Chunk:
        width = len(self.layout.headers)
        rows: list[list[str]] = []
        for row in _rows(block.decode(), self.separator, self.name):
            # In a file of one column, "" is how a missing value differs from an empty line.
            if is_blank(row) and not self.keep_empty_rows and not (width == 1 and row == [""]):
                self.empty_rows += 1
                continue
            if len(row) > width and not is_blank(row[width:]):
                problem = f"{len(row)} cells where the table has {width} columns"
                if wanted.on_bad is None:
                    raise StefdiError(
                        f"{self.name}, data row {self.rows + len(rows) + 1}: {problem}. Check the "
                        "row, --separator and --decimal."
                    )
                wanted.on_bad(self.rows + len(rows), problem, self.separator.join(row))
            rows.append(row + [""] * (width - len(row)))
        chunk: Chunk = {}
        for column in wanted.positions:
            cells = [row[column] for row in rows]
            if column in wanted.numbers:
                header = self.layout.headers[column] or f"{column + 1}"
                chunk[column] = self.numbers.parse(cells, header, self.rows + 1, wanted.on_bad)
            elif column in wanted.names:
                chunk[column] = as_text(*pd.factorize(np.array(cells, object)))
            else:
                chunk[column] = pa.array(map(tidy, cells), pa.string())
        self.rows += len(rows)
        return chunk

    def parse(self, block: bytes, wanted: Wanted) -> Chunk:
        chunk = None if self.separator == SPACES else self._by_arrow(block, wanted)
        return self._by_python(block, wanted) if chunk is None else chunk


def _after_rows(text: str, count: int, separator: str) -> str:
    """`text` without its first `count` rows, any of which may hold a quoted line end."""
    lines = io.StringIO(text, newline="\n")
    for _ in islice(csv.reader(iter(lines.readline, ""), delimiter=separator), count):
        pass
    return lines.read()


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    blocks = line_blocks(stream, name, options.encoding, notes)
    first = next(blocks, b"").decode()
    head = "".join(islice(io.StringIO(first, newline="\n"), SAMPLE_ROWS))
    separator = _SEPARATOR_NAMES.get(options.separator or "", options.separator)
    separator = separator or _find_separator(head, name, options.decimal)
    require(
        len(separator) == 1 and separator.isascii() and separator not in '"\n\r',
        "The separator must be one plain character, or tab, space or none.",
    )
    require(options.decimal in (None, ".", ","), "The decimal mark must be . or ,")
    rows = list(_rows(head, separator, name))
    layout = find_layout(rows, name, options.header_line)
    numbers = Numbers(name, options.decimal, is_dot_usual=separator != ";")
    parser = _Blocks(name, separator, layout, numbers, options)

    def read(wanted: Wanted) -> Iterator[Chunk]:
        data = rows[layout.first_row :]
        numbers.learn(row[column] for row in data for column in wanted.numbers if column < len(row))
        for block in chain([_after_rows(first, layout.first_row, separator).encode()], blocks):
            yield parser.parse(block, wanted)
        if parser.empty_rows and len(layout.headers) == len(wanted.numbers):
            notes.add_empty_rows(name, parser.empty_rows)

    table = Table(name, layout.headers, layout.kinds, read, layout.has_header, layout.is_counter)
    return [("", table)]


FORMAT = Format((".csv", ".tsv", ".txt", ".dat"), lambda file: True, _read, seeks=False)

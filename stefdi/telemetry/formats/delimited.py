"""CSV and its kin. Each block is read by the fastest of three parsers that can.

C reads plain numbers, Arrow reads any block that is regular, and Python reads or explains the rest.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from stefdi.core.plain_rows import plain_rows
from stefdi.errors import StefdiError, require
from stefdi.telemetry.formats.encoding import BLOCK_BYTES, line_blocks
from stefdi.telemetry.formats.ending import without_ending
from stefdi.telemetry.formats.format import Format, Tables
from stefdi.telemetry.formats.layout import Layout, find_layout, is_blank
from stefdi.telemetry.formats.separator import (
    SPACES,
    find_separator,
    gaps_as_tabs,
    head_of,
    head_rows,
    is_lined_up,
    split_cells,
)
from stefdi.telemetry.tables.cells import MISSING, Numbers, as_text, tidy
from stefdi.telemetry.tables.table import Chunk, Notes, ReadOptions, Table, Text, Wanted

# Past both of these, a file is not a table with some other lines in it.
MAX_OTHER_LINES = 1_000_000
MAX_OTHER_LINES_A_ROW = 10
_NOT_TABLES = {
    r'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:': "JSON",
    r"(?i)\s*<(?:\?xml|!doctype|html|table)\b[^>]*>\s*<": "XML or HTML",
    r"(?s)Title:.*\nPlotname:.*\nVariables:": "a SPICE raw file",
    r"(?:\w\S* \w+=\S+ \d{10,19}\n){2}": "InfluxDB's line protocol",
}
_NULLS = sorted({*arrow_csv.ConvertOptions().null_values, *(m for m in MISSING if "inf" not in m)})


def _single_spaced(block: bytes) -> bytes:
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


class _Blocks:
    """The data rows of one file."""

    def __init__(
        self, name: str, separator: str, layout: Layout, numbers: Numbers, options: ReadOptions
    ) -> None:
        self.name, self.separator, self.layout, self.numbers = name, separator, layout, numbers
        self.keep_empty_rows = options.keep_empty_rows
        self.rows = self.empty_rows = self.other_rows = 0
        self.first_other = ""
        self._empty_lines = re.compile(rb"\n[ \t\n%b]*\n" % re.escape(separator.encode()))

    def _count(self, empty: int = 0, other: int = 0, example: str = "") -> None:
        self.empty_rows += empty
        self.other_rows += other
        self.first_other = self.first_other or example[:40]
        data_rows = self.rows - self.empty_rows * self.keep_empty_rows
        if self.empty_rows + self.other_rows > MAX_OTHER_LINES + MAX_OTHER_LINES_A_ROW * data_rows:
            raise StefdiError(
                f"{self.name} has over {MAX_OTHER_LINES:,} lines that are empty or hold no data, "
                f"and over {MAX_OTHER_LINES_A_ROW} for each row. That is the limit."
            )

    def _by_c(self, block: bytes, wanted: Wanted) -> Chunk | None:
        texts, decimal = sorted([*wanted.names, *wanted.stamps]), self.numbers.decimal or "."
        found = plain_rows(block, self.separator, decimal, self.layout.width, wanted.numbers, texts)
        if found is None:
            return None
        chunk: Chunk = dict(zip(wanted.numbers, found.numbers, strict=True))
        cells = pa.StringArray.from_buffers(
            len(found.offsets) - 1, pa.py_buffer(found.offsets), pa.py_buffer(found.text)
        )
        for at, column in enumerate(texts):
            own = cells.take(np.arange(at, len(cells), len(texts)))
            chunk[column] = own.dictionary_encode() if column in wanted.names else own
        return chunk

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
                    column_names=[str(column) for column in range(self.layout.width)],
                    use_threads=False,
                    block_size=len(block) + 1,
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.separator,
                    quote_char=b'"' in block and '"',  # much faster without
                    ignore_empty_lines=False,
                ),
                arrow_csv.ConvertOptions(
                    column_types={str(column): kind for column, kind in types.items()},
                    include_columns=[str(column) for column in types],
                    decimal_point=self.numbers.decimal or ".",
                    null_values=_NULLS,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        parts = {column: table[str(column)] for column in types}
        chunk = {
            column: own.chunk(0) if own.num_chunks == 1 else own.combine_chunks()  # which copies
            for column, own in parts.items()
        }
        for column in wanted.numbers:
            chunk[column] = chunk[column].to_numpy(zero_copy_only=False)
        return chunk

    def _if_regular(self, block: bytes, wanted: Wanted, may_have_empty_rows: bool) -> Chunk | None:
        if self.separator == SPACES:
            if b'"' in block:
                return None
            block = _single_spaced(block)
        if max(wanted.positions) >= self.layout.width:
            return None
        if (chunk := self._by_c(block, wanted) or self._by_arrow(block, wanted)) is None:
            return None
        rows = len(chunk[wanted.positions[0]])
        # Only its text can tell an empty row from missing values.
        if all(np.isnan(chunk[column]).any() for column in wanted.numbers):
            is_unread = np.logical_and.reduce([np.isnan(chunk[at]) for at in wanted.numbers])
            if is_unread.any() and (may_have_empty_rows or b'""' in block):
                return None
        for column in wanted.names:
            values = chunk[column].dictionary.to_pylist()
            if any(value.startswith(' "') for value in values):
                return None  # Arrow does not see a quote after a space
            chunk[column] = as_text(chunk[column].indices.to_numpy(), values)
        self.rows += rows
        return chunk

    def _by_python(self, block: bytes, wanted: Wanted) -> Chunk:
        width = len(self.layout.headers)
        rows: list[list[str]] = []
        for row in split_cells(block.decode(), self.separator, self.name):
            # In a file of one column, "" is how a missing value differs from an empty line.
            if is_blank(row) and not self.keep_empty_rows and not (width == 1 and row == [""]):
                self._count(empty=1)
                continue
            if wanted.on_bad is None and self.layout.others.has(row):
                self._count(other=1, example=" ".join(row))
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
                chunk[column] = self.numbers.parse(cells, header, self.rows + 1, wanted.on_bad_cell)
            elif column in wanted.names:
                chunk[column] = as_text(*pd.factorize(np.array(cells, object)))
            else:
                chunk[column] = pa.array(map(tidy, cells), pa.string())
        self.rows += len(rows)
        return chunk

    def parse(self, block: bytes, wanted: Wanted) -> Chunk:
        if indent := self.layout.others.indent:
            outer = re.compile(rb"(?m)^(?!%b).+\n" % re.escape(self.separator.encode() * indent))
            if first := outer.search(block):
                block, count = outer.subn(b"", block)
                self._count(other=count, example=first[0].decode().strip())
        if (chunk := self._if_regular(block, wanted, may_have_empty_rows=True)) is not None:
            return chunk
        filled = self._empty_lines.sub(b"\n", b"\n" + block)[1:]
        self._count(empty=block.count(b"\n") - filled.count(b"\n"))
        if self.keep_empty_rows and filled != block:
            return self._by_python(block, wanted)
        chunk = self._if_regular(filled, wanted, may_have_empty_rows=False)
        return self._by_python(filled, wanted) if chunk is None else chunk


def _after_rows(text: str, count: int, separator: str) -> str:
    """`text` without its first `count` rows, any of which may hold a quoted line end."""
    lines = io.StringIO(text, newline="\n")
    for _ in islice(csv.reader(iter(lines.readline, ""), delimiter=separator), count):
        pass
    return lines.read()


def _marking_last(blocks: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
    """A small block joins the one before, so that the last has rows to compare its end with."""
    held = next(blocks)
    for block in blocks:
        if len(block) < BLOCK_BYTES // 64 and len(held) < 2 * BLOCK_BYTES:
            held += block
        else:
            yield held, False
            held = block
    yield held, True


def _section_name(title: str) -> str:
    """`Step Information: R=1  (Step: 1/2)` is R=1."""
    setting = re.fullmatch(r"[^:=]*:\s*([^:]*=[^:]*?)\s*(?:\(.*\))?", title)
    return setting[1] if setting else title


def _sections(blocks: Iterable[bytes], separator: str) -> Iterator[tuple[str, bytes]]:
    """Rows after the name of their section. The first line is a title, as are all like it."""
    name, title = "", None
    for block in blocks:
        start = re.match(rb"\W*\w+", block)
        title = title or re.compile(rb"(?m)^(%b\b.*)\n?" % re.escape(start[0] if start else b""))
        for at, part in enumerate(title.split(block)):
            if at % 2:
                name = _section_name(part.decode().strip(f' "#{separator}'))
            elif part:
                yield name, part


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    rest = line_blocks(stream, name, options.encoding, notes)
    first = next(rest, b"").decode()
    for start, what in _NOT_TABLES.items():
        require(not re.match(start, first[:1000]), f"{name} is {what}. Export it as CSV.")
    head = head_of(first)
    separator = find_separator(head, name, options)
    if separator == SPACES and is_lined_up(head):
        separator, rest = "\t", map(gaps_as_tabs, rest)
        first, head = (gaps_as_tabs(text.encode()).decode() for text in (first, head))
    layout = find_layout(head_rows(head, separator, name), name, options.header_line, notes)
    if separator == SPACES and len(layout.headers) > layout.width:
        notes.add(
            f"{name} has {len(layout.headers)} names for {layout.width} columns. If a name has a "
            "space in it, those after it are wrong: put it in quotes."
        )
    numbers = Numbers(name, options, is_dot_usual=separator != ";")
    parser = _Blocks(name, separator, layout, numbers, options)
    width, has_sections = len(layout.headers), layout.section is not None

    def blocks(wanted: Wanted) -> Iterator[bytes]:
        skipped = layout.first_row if layout.section is None else layout.section
        data = chain([_after_rows(first, skipped, separator).encode()], rest)
        for block, is_last in _marking_last(data):
            is_trimmed = is_last and wanted.on_bad is None
            yield without_ending(block, separator, layout, name, notes) if is_trimmed else block

    def read(wanted: Wanted) -> Iterator[Chunk]:
        samples = zip(*(layout.columns[column] for column in wanted.numbers), strict=True)
        numbers.learn(chain.from_iterable(samples))
        if has_sections:
            own = wanted._replace(names=[column for column in wanted.names if column < width])
            for title, block in _sections(blocks(wanted), separator):
                before = parser.rows
                chunk = parser.parse(block, own)
                yield chunk | {width: Text(np.zeros(parser.rows - before, np.int64), [title])}
        else:
            yield from (parser.parse(block, wanted) for block in blocks(wanted))
        if parser.empty_rows and width == len(wanted.numbers) and not options.keep_empty_rows:
            notes.add_empty_rows(name, parser.empty_rows)
        if parser.other_rows:
            notes.add_other_rows(name, parser.other_rows, parser.first_other)

    @cache
    def sample(column: int) -> NDArray[Any]:
        if column == width:
            return np.full(len(layout.columns[0]), "", object)
        if layout.kinds[column] == "number":
            return numbers.sample(layout.columns[column], layout.headers[column])
        return np.array([tidy(cell) for cell in layout.columns[column]], object)

    headers, kinds = layout.headers + ["run"] * has_sections, layout.kinds + ["text"] * has_sections
    return [("", Table(name, headers, kinds, read, sample, layout.has_header, layout.timebase))]


SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".prn", ".lvm", ".mpt", ".dta")
FORMAT = Format(SUFFIXES, lambda file: True, _read, seeks=False)

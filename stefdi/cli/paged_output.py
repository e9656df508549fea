"""A long table on standard output, written a page at a time as `show_frame` would write it."""

import csv
import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.cli.output import _TIME, Format, _for_spreadsheet, _for_terminal, _plain

PAGE_ROWS = 10_000  # A longer page takes more memory, and a shorter one more time for each row.
LINES_A_WRITE = 500  # Output may be unbuffered, and then each write is a call to the system.


class _Column:
    """A page's cells. Each distinct value is made into text once, since scores have few."""

    def __init__(self, cells: pd.Series) -> None:
        self._codes, distinct = pd.factorize(cells)
        self.values = [*map(_plain, distinct.tolist()), None]  # An empty cell has the code -1.

    def spread(self, texts: Iterable[str]) -> NDArray[np.object_]:
        """The text of each cell, given that of each of `values`."""
        return np.asarray(np.array(list(texts), object)[self._codes])


def _for_csv(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([_for_spreadsheet(value), None])
    return line.getvalue().removesuffix(",\n")


class _Writer:
    def __init__(self, style: Format) -> None:
        self._style = style
        self._widths: dict[int, int] = {}
        self._has_text: set[int] = set()
        self._is_first = True

    def _measured(self, at: int, name: str, values: list[Any]) -> list[str]:
        is_time = bool(_TIME.search(name))
        texts = [_for_terminal(each, is_time) for each in (name, *values)]
        self._widths[at] = max(self._widths.get(at, 0), *map(len, texts))
        if any(isinstance(each, str) for each in values):
            self._has_text.add(at)
        return texts

    def measure(self, page: pd.DataFrame) -> None:
        """Make the columns wide enough for a page that is yet to be written."""
        for at, (name, cells) in enumerate(page.items()):
            self._measured(at, str(name), _Column(cells).values)

    def _aligned(self, at: int, name: str, values: list[Any]) -> Iterator[str]:
        texts = self._measured(at, name, values)
        pad = str.ljust if at in self._has_text else str.rjust
        return (pad(each, self._widths[at]) for each in texts)

    def _texts(self, at: int, name: str, values: list[Any]) -> Iterator[str]:
        """The column's heading, and then the text of each value."""
        if self._style is Format.table:
            return self._aligned(at, name, values)
        if self._style is Format.csv:
            return map(_for_csv, (name, *values))
        key = f"{json.dumps(name)}: "
        return (key + json.dumps(each) for each in (None, *values))

    def write(self, page: pd.DataFrame) -> None:
        header, columns = [], []
        for at, (name, cells) in enumerate(page.items()):
            column = _Column(cells)
            texts = self._texts(at, str(name), column.values)
            header.append(next(texts))
            columns.append(column.spread(texts))
        rows, is_first = zip(*columns, strict=True), self._is_first
        if self._style is Format.json:
            lines = (f",\n{{{', '.join(row)}}}" for row in rows)
            start = "[" + next(lines, "")[1:] if is_first else ""
        elif self._style is Format.csv:
            lines, start = (",".join(row) + "\n" for row in rows), ",".join(header) + "\n"
        else:
            lines = ("  ".join(row).rstrip() + "\n" for row in rows)
            start = "  ".join(header).rstrip() + "\n"
        sys.stdout.write(start * is_first)
        while text := "".join(islice(lines, LINES_A_WRITE)):
            sys.stdout.write(text)
        sys.stdout.flush()
        self._is_first = False


def show_pages(pages: Callable[[], Iterator[pd.DataFrame]], style: Format) -> None:
    """`pages` gives at least one. It is called twice if their columns must be lined up."""
    writer = _Writer(style)
    if style is Format.table:
        for page in pages():
            writer.measure(page)
    for page in pages():
        writer.write(page)
    sys.stdout.write("\n]\n" * (style is Format.json))

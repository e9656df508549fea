"""What a cell of text holds: a number, in any usual spelling, a timestamp or a name."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.errors import StefdiError
from stefdi.telemetry.table import OnBad, Text

_MISSING = (
    "nan -nan +nan na n/a n.a. null none nil nat <na> - -- --- – — ? inf +inf -inf infinity "
    "+infinity -infinity #n/a #nv #value! #div/0! #num! #ref! #null!"
)
MISSING = frozenset(["", *_MISSING.split()])
CLOCK = r"(?P<hour>\d{1,3}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
_STAMP = re.compile(
    rf"{CLOCK}|^\d{{1,4}}([-/.])\d{{1,2}}\4\d{{1,4}}$|^\d{{1,2}}[- ][A-Za-z]{{3,9}}[- ]\d{{2,4}}$"
    r"|^[A-Za-z]{3,9}\.? \d{1,2},? \d{4}$|^\d{8}T\d{6}"
)
_SPACES = dict.fromkeys(map(ord, "\u00a0\u202f\u2009"), " ")
_TIDY = {**_SPACES, ord("−"): "-", ord("’"): "'", 0x200B: None, 0xFEFF: None}


def tidy(cell: str) -> str:
    """Without padding, or the marks that make a spreadsheet keep a number as text."""
    cell = cell.translate(_TIDY).strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


@cache
def _number(decimal: str) -> re.Pattern[str]:
    point, grouping = re.escape(decimal), "[ '" + ("," if decimal == "." else ".") + "]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING


def is_number(cell: str) -> bool:
    return any(_number(decimal).fullmatch(tidy(cell)) for decimal in ".,")


def is_stamp(cell: str) -> bool:
    return bool(_STAMP.search(tidy(cell)))


def kind_of(cells: Iterable[str]) -> str:
    """What most of a column's cells are."""
    filled = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)][:200]
    if not filled:
        return "empty"
    for kind, test in (("number", is_number), ("stamp", is_stamp)):
        if 2 * sum(map(test, filled)) >= len(filled):
            return kind
    return "text"


class Numbers:
    """Reads one file's numbers, learning its decimal mark from the first cell that shows it."""

    def __init__(self, file: str, decimal: str | None, is_dot_usual: bool = True) -> None:
        self.file = file
        self.decimal = decimal
        self._is_dot_usual = is_dot_usual  # so 1.234 needs no second thought

    def learn(self, cells: Iterable[str]) -> None:
        if self.decimal:
            return
        either = None
        for cell in map(tidy, cells):
            if "," in cell or "." in cell:
                marks = [mark for mark in ".," if _number(mark).fullmatch(cell)]
                if len(marks) == 1:
                    self.decimal = marks[0]
                    return
                if marks and ("," in cell or not self._is_dot_usual):
                    either = cell
        if either:
            raise StefdiError(
                f"In {self.file}, {either!r} may have a decimal mark or a thousands mark. "
                "Say which mark is the decimal one with --decimal . or --decimal ,"
            )

    def parse(
        self, cells: Sequence[str], column: str, first_row: int, on_bad: OnBad | None = None
    ) -> NDArray[np.float64]:
        """Missing cells are NaN. `first_row` counts data rows from 1, for the message."""
        codes, distinct = pd.factorize(np.array(cells, object))
        self.learn(distinct)
        decimal = self.decimal or "."
        pattern = _number(decimal)
        plain = {ord(mark): None for mark in " '.,"} | {ord(decimal): "."}
        values, is_bad = np.full(len(distinct), np.nan), np.zeros(len(distinct), bool)
        for index, cell in enumerate(map(tidy, distinct)):
            if pattern.fullmatch(cell):
                values[index] = float(cell.translate(plain))
            else:
                is_bad[index] = cell.lower() not in MISSING
        for row in np.flatnonzero(is_bad[codes]).tolist():
            cell = tidy(cells[row])
            if on_bad is None:
                hint = "Check --decimal." if is_number(cell) else "Mend the cell, or empty it."
                raise StefdiError(
                    f"{self.file}, data row {first_row + row}: "
                    f"{cell[:40]!r} in the column {column!r} is not a number. {hint}"
                )
            on_bad(first_row + row - 1, f"the field {column!r} is not a number", cell)
        return np.asarray(values[codes])


def as_text(codes: NDArray[np.integer], values: Sequence[object]) -> Text:
    """Names without their padding; the empty one becomes the code -1."""
    names = [
        value.translate(_SPACES).strip() if isinstance(value, str) else value for value in values
    ]
    is_empty = np.array([name == "" for name in names] + [True])
    return Text(np.where(is_empty[codes], -1, codes), names)


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column is 0, 1, 2 ... or the like: an index, if its header agrees."""
    digits = [tidy(cell) for cell in cells[:50]]
    if len(digits) < 3 or not all(
        cell.isascii() and cell.isdigit() and len(cell) < 18 for cell in digits
    ):
        return False
    return bool((np.diff(np.array(digits, np.int64)) == 1).all())

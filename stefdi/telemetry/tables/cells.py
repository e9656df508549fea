"""What a cell of text holds: a number, in any usual spelling, a timestamp or a name."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import filterfalse, islice
from shlex import quote

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.errors import StefdiError
from stefdi.telemetry.tables.headers import read_headers
from stefdi.telemetry.tables.table import NO_READING, OnBad, ReadOptions, Text
from stefdi.telemetry.tables.units import conversion, is_unit, parse_unit, symbol

_MISSING = (
    "nan -nan +nan na n/a n.a. null none nil nat <na> - -- --- – — ? inf +inf -inf infinity "
    "+infinity -infinity #n/a #nv #value! #div/0! #num! #ref! #null! undefined "
    "∞ +∞ -∞ \\n"
)
MISSING = frozenset(["", *_MISSING.split()])
# What instruments write in place of a number. Elsewhere these are words, such as a column's name.
_NO_READING = re.compile(
    r"[+-]?(?:o\.?l\.?|ovld?|ovf|(?:over|under)[ _-]?(?:range|load|flow)?|1\.#[a-z]+0*|nan\(\w*\))|"
    r"[-+#*]{3,}|burn ?out|open|no ?data|unavailable|unknown|invalid|stale"
)
CLOCK = r"(?P<hour>\d{1,3}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
_STAMP = re.compile(
    rf"(?<!\d){CLOCK}(?!\d)|^\d{{1,4}}([-/.])\d{{1,2}}\4\d{{1,4}}$"
    rf"|^\d{{1,2}}[- ][A-Za-z]{{3,9}}[- ]\d{{2,4}}$"
    r"|^[A-Za-z]{3,9}\.? \d{1,2},? \d{4}$|^\d{8}T\d{6}|^(?:19|20)\d{6}[_: -]\d{4}"
    r"|^\d{4}-\d\d-\d\d[T_ ]\d\d[-.]\d\d[-.]\d\d|^\d{4}\.\d{3}(?:\.\d\d){3}"
)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?", re.ASCII)
_QUANTITY = re.compile(r"([+-]?[\d.,]*\d(?:[eE][+-]?\d+)?) ?([^\d\s.,:+-].{0,11})")
# Under such a header, 3.3V and -12V are the names of rails.
_OF_NAMES = re.compile(r"(?i)(?:name|^param(?:eter)?|^mnemonic|^rail|^tag)$")
# A spreadsheet may write -1.5 as (1.5) or 1.5-. With no fraction, either is as likely a name.
_LATE_MINUS = re.compile(r"\((\d[\d,]*\.\d+)\)|(\d[\d,.]*[.,]\d+)-")
_TRUTHS = {"false": 0, "true": 1}
_RANGE = re.compile(r"\s*(?:0\.0*)?\d0*(?:\.0*)? ?[^\d.,]|$")  # one significant digit
_SPACES = dict.fromkeys(map(ord, "\u00a0\u202f\u2009"), " ")
_FULL_WIDTH = {ord(mark) + 0xFEE0: mark for mark in "0123456789.+-"}
_TIDY = {**_SPACES, **_FULL_WIDTH, ord("−"): "-", ord("’"): "'", 0x200B: None, 0xFEFF: None}


def tidy(cell: str) -> str:
    """Without padding, or the marks that make a spreadsheet keep a number as text."""
    cell = (cell if cell.isascii() else cell.translate(_TIDY)).strip()
    if cell.endswith((")", "-")) and (negative := _LATE_MINUS.fullmatch(cell)):
        return f"-{negative[1] or negative[2]}"
    if cell[:1] not in "='":
        return cell
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


@cache
def _number(decimal: str) -> re.Pattern[str]:
    point, grouping = re.escape(decimal), "[ '" + ("," if decimal == "." else ".") + "]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+)"
    power = r"(?:[eE][+-]?|D[+-])\d+"  # the D is Fortran's
    return re.compile(rf"(?:[+-] *)?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:{power})?", re.ASCII)


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING


@lru_cache(4096)
def is_number(cell: str) -> bool:
    return any(_number(decimal).fullmatch(tidy(cell)) for decimal in ".,")


def is_stamp(cell: str) -> bool:
    return bool(_STAMP.search(tidy(cell)))


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit of `7.8 V`."""
    match = _QUANTITY.fullmatch(tidy(cell))
    return (match[1], match[2]) if match and is_number(match[1]) and is_unit(match[2]) else None


def is_word(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell) or is_stamp(cell))


def kind_of(cells: Iterable[str]) -> str:
    """What most of a column's cells are."""
    cells = dict.fromkeys(cells)
    if cells and all(map(_PLAIN.fullmatch, islice(cells, 200))):  # the usual case, found quickly
        return "number"
    filled = list(islice(filterfalse(is_missing, cells), 200))
    if not filled:
        return "empty"
    filled = [cell for cell in filled if not _NO_READING.fullmatch(tidy(cell).lower())] or filled
    for kind, test in (("number", is_number), ("stamp", is_stamp)):
        if 2 * sum(map(test, filled)) >= len(filled):
            return kind
    return "text"


def unit_in_cells(cells: Iterable[str]) -> str:
    """The unit to read cells such as `999 mA` and `1.01 A` in; empty if they are not such."""
    filled = list(islice(filterfalse(is_missing, dict.fromkeys(cells)), 200))
    found = [pair for pair in map(split_unit, filled) if pair]
    # 1A, 2A and 5V are as likely names.
    is_measured = len(found) > 8 or any(re.search("[ .,]", tidy(cell)) for cell in filled)
    if not is_measured or 2 * len(found) <= len(filled):
        return ""
    units = {symbol(unit): parse_unit(unit) for _, unit in found}
    if len(units) > 1 and len({unit and unit.quantity for unit in units.values()}) > 1:
        return ""
    return min(units, key=lambda unit: (len(unit), unit))  # with no prefix, if there is one


def with_cell_units(
    headers: Sequence[str], kinds: Sequence[str], columns: Sequence[Sequence[str]]
) -> tuple[list[str], list[str]]:
    """Headers and kinds, with columns that have a unit in each cell as numbers in one unit."""
    headers, kinds = list(headers), list(kinds)
    units = {at: unit_in_cells(columns[at]) for at, kind in enumerate(kinds) if kind == "text"}
    units = {at: unit for at, unit in units.items() if unit and not _OF_NAMES.search(headers[at])}
    # Beside plain numbers, a column of a few such cells is a setting, like a meter's range.
    varied = ({cell for cell in columns[at] if not _RANGE.match(cell)} for at in units)
    if "number" not in kinds or any(len(own) > 1 for own in varied):
        for at, unit in units.items():
            kinds[at] = "number"
            if not read_headers([headers[at]])[0].unit:
                headers[at] = f"{headers[at] or f'channel_{at + 1}'} [{unit}]"
    return headers, kinds


class Numbers:
    """Reads one file's numbers, learning its decimal mark from the first cell that shows it."""

    def __init__(self, file: str, options: ReadOptions, is_dot_usual: bool = True) -> None:
        self.file = file
        self.decimal = options.decimal
        self._missing = MISSING | {word.lower() for word in options.missing_words}
        self._is_dot_usual = is_dot_usual  # If a decimal dot is usual, 1.234 is not ambiguous.

    def learn(self, cells: Iterable[str]) -> None:
        if self.decimal:
            return
        either = None
        for cell in map(tidy, cells):
            if "," in cell or "." in cell:
                cell = cell if cell[-1].isdigit() else (split_unit(cell) or [cell])[0]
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
        plain = {ord(mark): None for mark in " '.,"} | {ord(decimal): ".", ord("D"): "e"}
        values, is_bad = np.full(len(distinct), np.nan), np.zeros(len(distinct), bool)
        for index, cell in enumerate(map(tidy, distinct)):
            if pattern.fullmatch(cell):
                values[index] = float(cell.translate(plain))
            elif (pair := split_unit(cell)) and pattern.fullmatch(pair[0]):
                factor, shift = _into_unit_of(column, pair[1])
                values[index] = float(pair[0].translate(plain)) * factor + shift
                is_bad[index] = np.isnan(factor)
            elif (word := cell.lower()) in _TRUTHS:
                values[index] = _TRUTHS[word]
            else:
                is_bad[index] = word not in self._missing and not _NO_READING.fullmatch(word)
                values[index] = np.nan if word in MISSING else NO_READING
        for row in np.flatnonzero(is_bad[codes]).tolist():
            cell = tidy(cells[row])
            if on_bad is None:
                hint = "Check --decimal." if is_number(cell) else "Mend the cell, or empty it."
                if re.fullmatch(r"[^\d,]{1,40}", cell):
                    hint += f" If it stands for no reading, give --missing={quote(cell)}."
                raise StefdiError(
                    f"{self.file}, data row {first_row + row}: "
                    f"{cell[:40]!r} in the column {column!r} is not a number. {hint}"
                )
            on_bad(first_row + row - 1, f"the field {column!r} is not a number", cell)
        return np.asarray(values[codes])

    def sample(self, cells: Sequence[str], column: str) -> NDArray[np.float64]:
        """For judging a column: what cannot be read is NaN, and nothing is learnt."""
        try:
            return np.array(cells, float)
        except ValueError:
            has_comma = any("," in cell for cell in cells) and not any("." in c for c in cells)
            lenient = ReadOptions(decimal=self.decimal or ("," if has_comma else "."))
            return Numbers(self.file, lenient).parse(cells, column, 1, lambda *_: None)


@lru_cache(256)
def _into_unit_of(column: str, unit: str) -> tuple[float, float]:
    """The factor and shift from a cell's unit to its header's; NaN if there are none."""
    wanted = read_headers([column])[0].unit
    try:
        return conversion(column, unit, wanted) if wanted else (np.nan, 0.0)
    except StefdiError:
        return np.nan, 0.0


def as_text(codes: NDArray[np.integer], values: Sequence[object]) -> Text:
    """Names without their padding; the empty one becomes the code -1."""
    names = [
        value.translate(_SPACES).strip() if isinstance(value, str) else value for value in values
    ]
    is_empty = np.array([name == "" for name in names] + [True])
    return Text(np.where(is_empty[codes], -1, codes), names)

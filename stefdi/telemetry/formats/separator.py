"""What stands between the cells of a text table."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from stefdi.errors import StefdiError, require
from stefdi.telemetry.formats.heading import Rows
from stefdi.telemetry.formats.layout import body_of, is_blank, is_text
from stefdi.telemetry.tables.cells import is_number, is_stamp, is_word, kind_of, unit_in_cells
from stefdi.telemetry.tables.table import SAMPLE_ROWS, ReadOptions

SPACES = " "  # as a separator: any run of spaces and tabs
NO_SEPARATOR = "\x1f"
_GAP = r"\s{2,}|\t"
MAX_PREAMBLE_LINES = 20_000
_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "none": NO_SEPARATOR}


def split_cells(text: str, separator: str, name: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="\n")
    source = (line.replace("\t", " ").strip() for line in lines) if separator == SPACES else lines
    try:
        yield from csv.reader(source, delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise StefdiError(f"{name} cannot be read as a table: {error}. Is a quote open?") from None


def head_of(text: str) -> str:
    """The first lines, which reach into the data even under thousands of lines of settings."""

    def shape(line: str) -> tuple[int, ...]:
        return line.count("\t"), line.count(";"), "," in line

    lines = list(islice(io.StringIO(text, newline="\n"), MAX_PREAMBLE_LINES + SAMPLE_ROWS))
    later = lines[SAMPLE_ROWS:][-20:]
    shapes = set(map(shape, later))
    if later and not any(shape(line) in shapes for line in lines[SAMPLE_ROWS - 20 : SAMPLE_ROWS]):
        start = next(at for at in range(SAMPLE_ROWS, len(lines)) if shape(lines[at]) in shapes)
        return "".join(lines[: start + SAMPLE_ROWS])
    return "".join(lines[:SAMPLE_ROWS])


def is_lined_up(head: str) -> bool:
    """Whether single spaces are inside timestamps, and only wider gaps part the columns."""
    rows = [re.split(_GAP, line.strip()) for line in head.split("\n") if line.strip()]
    body, width = body_of(rows)
    if width < 2 or not any(" " in cell and is_stamp(cell) for cell in body[0]):
        return False
    above = rows[: rows.index(list(body[0]))]
    is_named = any(len(row) == width and all(map(is_text, row)) for row in above)
    return is_named and 10 * sum(len(row) != width for row in body) <= len(body)


def gaps_as_tabs(block: bytes) -> bytes:
    return re.sub(rb"[ \t]{2,}", b"\t", re.sub(rb"(?m)^ +| +$", b"", block))


def head_rows(head: str, separator: str, name: str) -> Rows:
    """Names that are lined up with spaces may have a space in them: `Time (s)  Bus voltage`."""
    rows = list(split_cells(head, separator, name))
    lines = head.split("\n")
    if separator not in (SPACES, "\t") or len(rows) != len(lines) - (not lines[-1]):
        return rows
    body, width = body_of(rows)
    filled = {sum(map(bool, row)) for row in body}
    above = rows[: rows.index(list(body[0]))] if body else []
    if separator == "\t" and any(len(row) > 1 and all(map(is_word, row[:2])) for row in above):
        return rows
    for at, row in enumerate(above):
        if not (len(row) > width if separator == SPACES else len(row) == 1 < width):
            continue
        line = lines[at].strip().lstrip("#% ")
        for gap in (_GAP, r"\s+(?![\s\[(])")[: 1 + (separator == SPACES)]:
            cells = re.split(gap, line)
            if len(cells) > 1 and len(cells) in filled and all(map(is_text, cells)):
                rows[at] = cells
                break
    return rows


def _columns_of_numbers(body: Rows, width: int) -> int:
    columns = zip(*(row for row in body if len(row) == width), strict=True)
    return sum(kind_of(own) in ("number", "empty") or bool(unit_in_cells(own)) for own in columns)


def _commas_are_decimal(rows: Rows, body: Rows, name: str, decimal: str | None) -> bool:
    """Whether rows such as `12,5` are one column."""
    if not all(
        len(row) <= 2 and re.fullmatch(r"[^.]*,\d\S*|[^,.]*", ",".join(row)) for row in body
    ):
        return False
    if not all(is_number(",".join(row)) for row in body if not is_blank(row) and len(row) == 2):
        return False
    words = [row for row in rows if not is_blank(row) and not is_number(row[0])]
    if words:
        return all(len(row) == 1 for row in words)
    require(
        decimal is not None,
        f"{name} may be two columns of whole numbers, or one with decimal commas. "
        "Say which with --separator , or --decimal ,",
    )
    return decimal == ","


def _guess(head: str, name: str, decimal: str | None) -> str:
    """The first that gives numbers and a row of names for them, or else the most numbers."""
    best, most = NO_SEPARATOR, 0
    # A comma may also be a decimal mark, and a space part of a timestamp, so those come last.
    for separator in ("\t", ";", "|", ",", SPACES):
        if separator not in head or (separator == SPACES and most):
            continue
        rows = list(split_cells(head, separator, name))
        body, width = body_of(rows)
        if separator == "," and not most and _commas_are_decimal(rows, body, name, decimal):
            return NO_SEPARATOR
        numbers = _columns_of_numbers(body, width) if width > 1 else 0
        if not numbers:
            continue
        if separator == SPACES and unit_in_cells(" ".join(row) for row in body):
            break
        above = rows[: rows.index(list(body[0]))]
        is_joined = any(re.search(r"\d[,;|].*[,;|]", cell) for cell in body[0])
        names = (row for row in above if len(row) >= width - 1 and len(row) > 1)
        if not most and not is_joined:
            return separator
        if any(2 * sum(map(is_text, row)) > width for row in names):
            return separator
        if numbers > most:
            best, most = separator, numbers
    return best


def find_separator(head: str, name: str, options: ReadOptions) -> str:
    require(options.decimal in (None, ".", ","), "The decimal mark must be . or ,")
    given = _NAMES.get(options.separator or "", options.separator)
    separator = given or _guess(head, name, options.decimal)
    require(
        len(separator) == 1 and separator.isascii() and separator not in '"\n\r',
        "The separator must be one plain character, or tab, space or none.",
    )
    return separator

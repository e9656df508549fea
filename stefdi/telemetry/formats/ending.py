"""The end of a text table: a summary under the data, or a row that was cut."""

import re

from stefdi.telemetry.formats.heading import Row, Rows
from stefdi.telemetry.formats.layout import Layout, is_blank
from stefdi.telemetry.formats.separator import split_cells
from stefdi.telemetry.tables.cells import is_number, is_stamp, tidy
from stefdi.telemetry.tables.table import Notes

MAX_SUMMARY_LINES = 200
ROWS_COMPARED = 20


def _filled_width(row: Row) -> int:
    return max((at + 1 for at, cell in enumerate(row) if tidy(cell)), default=0)


def _is_cut_cell(cell: str, earlier: list[str]) -> bool:
    if is_stamp(earlier[-1]):
        return len(cell) < min(map(len, earlier))
    if not is_number(earlier[-1]):
        return cell not in earlier and earlier[-1].startswith(cell)
    # Only where every number has the same digits, as a last zero or an exponent shows.
    tails = [re.sub(r"^[^.,]*", "", each) for each in earlier]
    is_fixed = len(set(map(len, tails))) == 1 and any(re.search(r"\d0$|[eE]", t) for t in tails)
    return is_fixed and len(re.sub(r"^[^.,]*", "", cell)) < len(tails[0])


def _is_cut(row: Row, earlier: Rows, has_line_end: bool) -> bool:
    if len(earlier) < 3:
        return False
    if len(row) < min(map(_filled_width, earlier)):
        return True
    if has_line_end or not tidy(row[-1]):
        return False
    above = [tidy(each[len(row) - 1]) for each in earlier if len(each) >= len(row)]
    if len(above) < len(earlier):
        return False
    return len(row) < min(map(len, earlier)) or _is_cut_cell(tidy(row[-1]), above)


def without_ending(block: bytes, separator: str, layout: Layout, name: str, notes: Notes) -> bytes:
    """The file's last block, up to its last whole row of data."""
    lines = block.rstrip(b"\n").rsplit(b"\n", MAX_SUMMARY_LINES + ROWS_COMPARED)
    if lines[-1].count(b'"') % 2 and not block.count(b'"') % 2:
        return block  # the end of a quoted cell of several lines
    known = min(len(lines), MAX_SUMMARY_LINES + ROWS_COMPARED)
    rows = [next(split_cells(line.decode(), separator, name), []) for line in lines[-known:]]
    filled = [at for at, row in enumerate(rows) if not is_blank(row)]
    kept = list(filled)
    while kept and layout.others.is_summary(rows[kept[-1]]):
        kept.pop()
    earlier = [rows[at] for at in kept[-ROWS_COMPARED - 1 : -1] if not layout.others.has(rows[at])]
    if len(kept) < len(filled):
        first = lines[filled[len(kept)] - known].decode()[:40]
        notes.add(f"{name}: skipped {len(filled) - len(kept):,} lines at the end, from {first!r}.")
    elif kept and _is_cut(rows[kept[-1]], earlier, block.endswith(b"\n")):
        last = lines[kept.pop() - known].decode()[:40]
        notes.add(f"{name}: left out the last row, {last!r}, which is cut short.")
    else:
        return block
    return b"".join(line + b"\n" for line in lines[: filled[len(kept)] - known])

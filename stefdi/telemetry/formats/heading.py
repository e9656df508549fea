"""Which of the rows above a table's data hold its columns' names and units."""

import re
from collections.abc import Sequence

from stefdi.telemetry.cells import is_word, tidy
from stefdi.telemetry.headers import TIME_NAMES, Header, read_headers
from stefdi.telemetry.table import Notes
from stefdi.telemetry.units import is_unit, parse_unit, symbol

Row = Sequence[str]
Rows = Sequence[Row]

# What a row of units has for a column with none: a record number, a timestamp, the row's title.
_NO_UNIT = re.compile(
    r"ts|rn|sequence|no\.?|#|(?![xh]|time)[a-z_ #]*units?(?:[_ ]label)?:?|"
    r"(?:yy|mm|dd|hh)[ymdhstz:/. f-]+",
    re.IGNORECASE,
)
_SETTING = re.compile(r"[=:]\s*[+-]?\d")
_NAMES_TITLE = re.compile(r"(?:trace|channel|signal|column)[ _]?(?:name|title)s?:?", re.IGNORECASE)


def cell_at(row: Row, column: int) -> str:
    return tidy(row[column]) if column < len(row) else ""


def _filled(row: Row, columns: Sequence[int]) -> list[str]:
    return [cell for column in columns if (cell := cell_at(row, column)) not in ("", "-")]


def _is_titled_units(row: Row) -> bool:
    title = cell_at(row, 0)
    return "unit" in title.lower() and bool(_NO_UNIT.fullmatch(title))


def _share_of_units(row: Row, measured: Sequence[int]) -> float:
    cells = _filled(row, measured)
    units = [cell for cell in cells if cell[0] in "[(" or is_unit(cell)]
    others = [cell for cell in cells if cell not in units and _NO_UNIT.fullmatch(cell)]
    return (len(units) + len(others)) / len(cells) if units else 0.0


def _has_title_of_names(row: Row) -> bool:
    return bool(_NAMES_TITLE.fullmatch(cell_at(row, 0)))


def _names_time(row: Row, measured: Sequence[int]) -> bool:
    keys = {Header.parse(cell).key for cell in _filled(row, measured)}
    return bool(keys & {*TIME_NAMES[:4], "date"})


def find_names(above: Rows, measured: Sequence[int], width: int) -> int | None:
    """The row with a word for the most columns of numbers, and not of units or types."""
    words = [sum(map(is_word, _filled(row, measured))) for row in above]
    if width == 1:
        words = [
            count * (not _SETTING.search(row[0])) for count, row in zip(words, above, strict=True)
        ]
    best = [at for at, count in enumerate(words) if count == max(words) > 0]
    if not best:
        return None
    timed = [at for at in best if _names_time(above[at], measured[:1])]
    titled = [at for at in best if _has_title_of_names(above[at]) and 0 not in measured]
    at = (timed or titled or best)[-1]
    if 2 * len(_filled(above[at], range(len(above[at])))) < min(width, 2 * len(measured) - 1):
        return None

    def describes(row: Row) -> bool:
        cells = _filled(row, measured)
        if len(cells) > 2 and len(set(cells[1:])) == 1:
            return True
        is_units = _is_titled_units(row) or _share_of_units(row, measured) > 0.5
        return is_units and not _names_time(row, measured)

    while at and width > 1 and describes(above[at]):
        before = above[at - 1]
        if len(before) <= max(measured) or len(_filled(before, range(width))) < len(measured):
            break
        # An oscilloscope may name its channels 1, 2, 3, but other numbers are settings.
        if not all(is_word(cell) or cell in "12345678" for cell in _filled(before, measured)):
            break
        at -= 1
    return at


def find_units(before: Rows, after: Rows, measured: Sequence[int]) -> Row:
    """A row of units under the names, or one above them that says it is; else an empty row."""
    for row in after:
        if _is_titled_units(row) or _share_of_units(row, measured) >= 0.5:
            return row
    for row in reversed(before):
        if _is_titled_units(row) and len(row) > max(measured) and _share_of_units(row, measured):
            return row
    return []


def with_groups(names: list[str], groups: Row) -> list[str]:
    """Repeated names, told apart by a row above them: `Battery,,Panel,` over `V,I,V,I`."""
    named = [name for name in names if name]
    if len(set(named)) == len(named) or len(groups) < len(names) - 1:
        return names
    joined, group = [], ""
    for column, name in enumerate(names):
        group = cell_at(groups, column) or group
        joined.append(f"{group} {name}".strip() if named.count(name) > 1 else name)
    return joined if len(set(filter(None, joined))) == len(named) else names


def with_units(names: Sequence[str], units: Row, file: str, notes: Notes) -> list[str]:
    headers = list(names)
    for column, own in enumerate(read_headers(names) if units else []):
        unit = cell_at(units, column).strip("[]()-")
        unit = "" if _NO_UNIT.fullmatch(unit) or not is_word(unit) else symbol(unit)
        if not unit or not names[column]:
            continue
        if not own.unit:
            headers[column] = f"{names[column]} [{unit}]"
        elif (parse_unit(own.unit) or own.unit) != (parse_unit(unit) or unit):
            headers[column] = f"{own.name} [{unit}]"
            notes.add(
                f"{file}: {names[column]!r} has {unit} under it, and was read in {unit}. If the "
                "name is right, give its unit with --unit."
            )
    return headers

"""Which of the rows above a table's data hold its columns' names and units."""

import re
from collections.abc import Sequence
from itertools import compress, pairwise

from stefdi.telemetry.formats.settings import settings_in, timebase_of
from stefdi.telemetry.tables.cells import is_word, tidy
from stefdi.telemetry.tables.headers import TIME_NAMES, Header, read_headers, without_lone_phases
from stefdi.telemetry.tables.table import Notes
from stefdi.telemetry.tables.units import is_unit, parse_unit, symbol

Row = Sequence[str]
Rows = Sequence[Row]

# What a row of units has for a column with none: a record number, a timestamp, the row's title.
_NO_UNIT = re.compile(
    r"ts|rn|time|sequence|no\.?|#|(?![xh]|time)[a-z_ #]*units?(?:[_ ]label)?:?|"
    r"(?:yy|mm|dd|hh)[ymdhstz:/. f-]+",
    re.IGNORECASE,
)
_SETTING = re.compile(r"[=:]\s*[+-]?\d")
_MAY_COUNT = re.compile(
    r"^[tnxik]$|time|sec|#|\bn[or]\b|num|ind|id|rec|row|line|sample|scan|count|point", re.IGNORECASE
)
_NAMES_TITLE = re.compile(r"(?:trace|channel|signal|column)[ _]?(?:name|title)s?:?", re.IGNORECASE)
_CHANNELS_TITLE = re.compile(r"trace|chan|source|signal|name|label|tag|time", re.IGNORECASE)
_AXIS = re.compile(r"x(?:axis|value)?|index|samples?|scan|record|no\.?|#")
_SETTING_TITLE = re.compile(r"(?i)\b(?:mode|coupling|invert|probe|bandwidth|filter|range)\b")
_SETTING_VALUE = re.compile(
    r"(?i)on|off|[ad]c|auto|none|normal|true|false|yes|no|(?:en|dis)abled|"
    r"[+-]?\d*[.,]\d+(?:e[+-]?\d+)?"
)
MIN_SETTINGS_ROWS = 3  # Fewer full rows above the names are as likely a part of the names.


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


def _names_axis(row: Row) -> bool:
    return _names_time(row, [0]) or bool(_AXIS.fullmatch(Header.parse(cell_at(row, 0)).key))


def is_rule(row: Row, names: Row) -> bool:
    """Only dashes. In a table with no time, those may be a missing sample."""
    is_dashes = any(row) and not any(cell.strip("-=:+ ") for cell in row)
    return is_dashes and _names_time(names, range(len(names)))


def _is_in_settings(rows: Rows, measured: Sequence[int]) -> bool:
    """Whether the last of `rows` is in a table of settings, and does not say that it has names."""
    is_table = (
        sum(len(_filled(row, measured)) == len(measured) for row in rows) >= MIN_SETTINGS_ROWS
    )
    return is_table and not _titles_channels(rows[-1])


def _titles_channels(row: Row) -> bool:
    return _names_axis(row) or bool(_CHANNELS_TITLE.search(cell_at(row, 0)))


def holds_settings(rows: Rows, under: Row, measured: Sequence[int]) -> bool:
    """Whether the last of `rows` surely has a setting for each of some channels of one name.

    A setting may differ in the next file, so it is no part of a name.
    """
    if not rows or len(set(_filled(under, measured[1:]))) > 1 or _titles_channels(rows[-1]):
        return False
    title, unit = cell_at(rows[-1], 0), parse_unit(cell_at(under, 0))
    is_over_time = _names_axis(under) or (unit is not None and unit.quantity == "time")
    if title.endswith("=") or (is_over_time and _SETTING_TITLE.search(title)):
        return True
    values = _filled(rows[-1], measured[1:])
    return _is_in_settings(rows, measured) and all(map(_SETTING_VALUE.fullmatch, values))


def _is_setting(rows: Rows, under: Row, measured: Sequence[int]) -> bool:
    """Whether the last of `rows` holds each channel's setting, so that `under` has the names."""
    row = rows[-1]
    if cell_at(row, 0).endswith(":") or timebase_of(settings_in([row])):
        return True
    has_names = _names_axis(under) and not _share_of_units(under, measured[1:])
    return holds_settings(rows, under, measured) or (has_names and _is_in_settings(rows, measured))


def find_names(above: Rows, measured: Sequence[int], kinds: Sequence[str]) -> int | None:
    """The row with a word for the most columns of numbers, and not of units or types."""
    width = len(kinds)
    words = [sum(map(is_word, _filled(row, measured))) for row in above]
    if width == 1:
        words = [
            count * (not _SETTING.search(row[0])) for count, row in zip(words, above, strict=True)
        ]
    best = [at for at, count in enumerate(words) if count == max(words) > 0]
    if not best:
        return None
    is_varied = (len(set(own := _filled(above[at], measured))) > 1 or len(own) < 3 for at in best)
    best = list(compress(best, is_varied)) or best
    timed = [at for at in best if _names_time(above[at], measured[:1])]
    # Over an empty column, a cell is its row's title, and the Time after it a setting.
    timed = [at for at in timed if kinds[0] != "empty" or not cell_at(above[at], 0)]
    is_all_titled = 0 not in measured or best[-1] < len(above) - 1
    titled = [at for at in best if _has_title_of_names(above[at]) and is_all_titled]
    at = (timed or titled or best)[-1]
    if 2 * len(_filled(above[at], range(len(above[at])))) < min(width, 2 * len(measured) - 1):
        return None

    def describes(row: Row) -> bool:
        cells = _filled(row, measured)
        if len(cells) > 2 and len(set(cells[1:])) == 1:
            return True
        is_units = _is_titled_units(row) or _share_of_units(row, measured) > 0.5
        return is_units and not _names_time(row, measured[:1])

    while at and width > 1 and describes(above[at]):
        before = above[at - 1]
        lacks_first = width > 2 and measured[0] == 0 and not cell_at(before, 0)
        lacks_first &= not _names_time(above[at], [0]) or _share_of_units(above[at], measured) == 1
        named = len(_filled(before, range(width))) + lacks_first
        if len(before) <= max(measured) or named < len(measured):
            break
        if _is_setting(above[:at], above[at], measured):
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
    for row in before[-1:]:
        if len(_filled(row, measured)) > 1 and all(map(parse_unit, _filled(row, measured))):
            return row
    return []


def names_in(row: Row, body: Rows, kinds: Sequence[str]) -> list[str]:
    """A name for each column, from a row that may have a cell too many or too few."""
    names, width = [tidy(cell) for cell in row], len(kinds)
    for at in reversed(range(len(names) - 1)):  # V(a,b), with no quotes
        if len(names) > width and re.search(r"\([^)]*$", names[at]) and ")" in names[at + 1]:
            names[at : at + 2] = [f"{names[at]},{names[at + 1]}"]
    if len(names) == width + 1 and names[0] in ("#", "%", "//") and names[-1]:
        names = names[1:]
    names[0] = names[0].removeprefix("#").strip() or names[0]
    if len(names) == width - 1 and kinds[-1] != "empty":
        split = [at for at in range(width - 1) if kinds[at] == kinds[at + 1] == "stamp"]
        firsts = [cell_at(each, 0) for each in body]
        is_count = all(map(str.isdecimal, firsts)) and all(
            int(after) == int(before) + 1 for before, after in pairwise(firsts)
        )
        if split and not re.search(r"(?i)time|zeit", cell_at(names, split[0] + 1)):
            names.insert(split[0] + 1, "")  # a space parted the date from its time of day
        elif is_count and len(firsts) > 3 and not _MAY_COUNT.search(names[0]):
            names.insert(0, "")  # R gives its column of row numbers no name
    return names + [""] * (width - len(names))


def with_titled_names(names: list[str], before: Rows, measured: Sequence[int]) -> list[str]:
    """Columns that the header leaves out may be named in a row above it, such as `Tag,,,Bus`."""
    unnamed = [at for at in measured if at and not names[at]]
    for row in reversed(before) if unnamed else ():
        filled = [at for at in range(1, len(row)) if cell_at(row, at)]
        if filled == unnamed and not _is_titled_units(row):
            return [name or cell_at(row, at) for at, name in enumerate(names)]
    return names


def with_groups(names: list[str], groups: Row) -> list[str]:
    """Repeated names, told apart by another row: `Battery,,Panel,` over `V,I,V,I`."""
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
    # Older models know a lone `Voltage (A)` over V as `Voltage`, and must still find it.
    for column, own in enumerate(without_lone_phases(read_headers(names)) if units else []):
        unit = cell_at(units, column).strip("[]()-")
        is_none = _NO_UNIT.fullmatch(unit) or not is_word(unit) or unit == names[column]
        unit = "" if is_none else symbol(unit)
        if not names[column] and (known := parse_unit(unit)) and known.quantity == "time":
            headers[column] = f"time [{unit}]"
        if not unit or not names[column]:
            continue
        if not own.unit:
            headers[column] = f"{names[column]} [{unit}]"
        elif (parse_unit(own.unit) or own.unit) != (parse_unit(unit) or unit):
            headers[column] = f"{own.name} [{unit}]"
            notes.add(
                f"{file}: {names[column]!r} has {unit} under it, and was read in {unit} as "
                f"{own.name!r}. If the name is right, give its unit with --unit."
            )
    return headers

"""A column's header: its name, its unit, and the names that mean something to stefdi."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from stefdi.telemetry.tables.units import is_unit, parse_unit, quantity_named

CONDITIONS = ("irradiance", "temperature")
RESERVED = ("run", "time", "label")
TIME_NAMES = ("time", "timestamp", "datetime", "t", "seconds", "elapsed", "epoch", "utc")
RAW_UNITS = ("raw", "hex")
MAX_NAMES_SHOWN = 24
_WITH_UNIT = re.compile(r"(.+?)(\s*)([\[(])([^\[\]()]*)[\])]", re.DOTALL)
_WITH_BROKEN_UNIT = re.compile(r"([^\[\]()]+) ([^\[\]() ]+)[\])]")  # `Tbatt raw)`
_WITH_ODD_BRACKETS = re.compile(r"(.+?) ?[{<\uff08【]([^{}<>]+)[}>\uff09】]")
_UNIT_MARK = re.compile(r"\s*/\s*|[,:] ?| in | - | ")
_PROBE = re.compile(r"[VIP][a-z]?")  # SPICE's V(node) and Id(M1)


def name_key(name: str) -> str:
    """What two spellings of one name share: no case, spaces, hyphens or underscores."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    # A sign at the end or before a last letter is part of the name: V- and V+, face -X.
    return re.sub(r"[\s_\u200b\ufeff]|-(?=\w\w)", "", folded)


def natural_key(name: str) -> list[tuple[str, int]]:
    """For sorting, so that V2 comes before V10."""
    return [(text, int(number or -1)) for text, number in re.findall(r"(\D*)(\d{0,18})", name)]


def spelling_key(text: str) -> str:
    """What `I/mA`, `I (mA)` and `I_mA` share."""
    return name_key(re.sub(r"[\[\](){}<>/,:\uff08\uff09【】]| in |\s", "", text))


def listed(names: Sequence[object]) -> str:
    more = len(names) - MAX_NAMES_SHOWN
    return ", ".join(map(str, names[:MAX_NAMES_SHOWN])) + (f" and {more} more" if more > 0 else "")


def _agrees(name: str, unit: str) -> bool:
    """Whether the name says what the unit measures."""
    known = parse_unit(unit)
    if known and known.quantity == "time":
        return bool(re.search(r"(?i:time|elapsed|epoch)|^t$", name))
    return known is not None and known.quantity == quantity_named(name)


def _bracket_is_unit(name: str, space: str, bracket: str, inside: str) -> bool:
    if not inside or name_key(name) in (*RESERVED, *CONDITIONS, *TIME_NAMES[:3], "date"):
        return True
    if bracket == "[":
        return not inside.isdigit() or (bool(space) and inside == "1")  # not `cell[3]`
    if ":" in inside or (inside.lower() == "min" and quantity_named(name)):
        return False
    if _PROBE.fullmatch(name) and not space:
        return _agrees(name[0], inside) or inside.lower() in ("raw", "pu", "%")
    if len(inside) == 1 and inside.isalpha() and not parse_unit(inside):
        return inside in "mgNJT"  # not the B of `Bus (B)`
    return is_unit(inside) or inside == "-" or bool(re.search(r"[/^%*]|[^ -~]", inside))


class Header(NamedTuple):
    name: str
    unit: str = ""

    @classmethod
    def parse(cls, text: object) -> "Header":
        """`power [W]`, `Vpy (mV)` or a bare name, such as `V(bus)`."""
        tidy = " ".join(str(text).split())
        if match := _WITH_UNIT.fullmatch(tidy):
            name, unit = match[1], match[4].strip()
            if _bracket_is_unit(name, match[2], match[3], unit):
                return cls(name.removesuffix(f" [{unit}]"), unit)
        elif match := _WITH_BROKEN_UNIT.fullmatch(tidy):
            return cls(match[1], match[2])
        return cls(tidy)

    @property
    def key(self) -> str:
        return name_key(self.name)

    def __str__(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


def _ends_name(name: str, unit: str) -> bool:
    """Whether `unit` is one, after this name and no bracket: the K of `Temp K`, not of `Rack K`."""
    if _agrees(name, unit):
        return True
    is_symbol = re.fullmatch(r"[nuµμmk][VAW]h?|[AW]h|[kM]?Hz|[muµμn]s|°.|deg ?[CF]|W/m.+|%", unit)
    return bool(is_symbol) and is_unit(unit)


def _unbracketed(text: str) -> Header:
    """`I/mA`, `Temp K`, `Voltage {V}` or `Voltage, V (logger 2)`."""
    if (odd := _WITH_ODD_BRACKETS.fullmatch(text)) and parse_unit(odd[2]):
        return Header(odd[1], odd[2])
    stem = stem_of(text)
    if ", " in stem and stem != text and (own := _unbracketed(stem)).unit:
        return Header(own.name + text[len(stem) :], own.unit)
    for mark in _UNIT_MARK.finditer(text):
        name, unit = text[: mark.start()], text[mark.end() :]
        if not name or not is_unit(unit):
            continue
        if mark[0] == " ":
            # `Battery Volts` is a name, and `Temp Min` has no minutes.
            is_split = _ends_name(name, unit) and not re.fullmatch(r"(?!deg)[A-Za-z]{4,}", unit)
            is_split |= name_key(name) in CONDITIONS and _agrees(name, unit)
        else:
            is_ratio = is_unit(name) or (len(name) == 1 and name != "E")  # P/V, but not E/V
            is_plain = unit in ("V", "A", "W", "s", "K", "Ohm") or "." in unit or "/" in unit
            is_split = _ends_name(name, unit) or (is_plain and not is_ratio)
        if is_split:
            return Header(name, unit)
    return Header(text)


def suffix_unit(name: str) -> str:
    """The unit that ends a name such as `power_mW`, and stays a part of it."""
    stem, _, unit = name.rpartition("_")
    return unit if stem and _ends_name(stem, unit) else ""


def stem_of(text: str) -> str:
    """Without a last bracket, whatever is in it."""
    match = _WITH_UNIT.fullmatch(text)
    return match[1] if match else text


def read_headers(texts: Sequence[str]) -> list[Header]:
    """A table's headers. Columns that differ only in their units keep those in their names."""
    texts = [" ".join(text.split()) for text in texts]
    # The A of `Current A` is no unit beside `Current B`.
    letters = [re.fullmatch(r"(.+[ /(])[A-Za-z](\)?)", text) for text in texts]
    stems = Counter(match[1] for match in letters if match)
    series = {match[1] for match in letters if match and match[0].rstrip(")")[-1] in "Bb"}
    headers = []
    for text, letter in zip(texts, letters, strict=True):
        header = Header.parse(text)
        if letter and stems[letter[1]] > 1 and (letter[1] in series or not letter[2]):
            header = Header(text)
        elif not header.unit:
            header = _unbracketed(header.name)
        headers.append(header)
    units: dict[str, set[str]] = {}
    for header in headers:
        if header.unit.lower() not in RAW_UNITS:
            units.setdefault(header.key, set()).add(header.unit)
    return [
        Header(f"{header.name}_{header.unit}", header.unit)
        if header.unit in (own := units.get(header.key, ())) and header.unit and len(own) > 1
        else header
        for header in headers
    ]


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def matching(headers: Sequence[Header], names: Sequence[str]) -> list[int]:
    """The headers that have one of these names, or fit one of these patterns."""
    return [
        index
        for index, header in enumerate(headers)
        if any(
            fnmatchcase(header.name.casefold(), name.casefold().replace("[", "[[]"))
            or fnmatchcase(header.name.casefold(), name.casefold())
            if is_pattern(name)
            else header.key == Header.parse(name).key
            or spelling_key(str(header)) == spelling_key(name)
            for name in names
        )
    ]

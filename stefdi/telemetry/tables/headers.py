"""A column's header: its name, its unit, and the names that mean something to stefdi."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

from stefdi.telemetry.tables.table import MAX_COLUMNS
from stefdi.telemetry.tables.units import is_unit, parse_unit, quantity_named, words_of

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
# A hyphen is a minus sign in these places, and elsewhere only parts two words.
_MINUS = re.compile(
    r"(?<![^\W_])-"  # It starts a word: -12V, I -12V.
    r"|-(?=_)|(?!(?<=\d)-\d)-(?!\w\w)"  # It ends a word, or only a letter follows: V-, face-X.
    r"|-(?=[xyz](?![^\W\d_]))"  # It stands before an axis: face-X_temp.
    r"|-(?=[\d.,]+ ?(?:[mk]?[va](?:dc)?|°?c)(?![^\W\d_]))"  # It stands before a rating: I-12V.
    r"|(?:(?<=[viu])(?<![^\W_].)|(?<=[vi]out|vref|rail|bias))-(?=[1-9])"  # It names a rail: V-12.
)
_BETWEEN_DIGITS = re.compile(r"(?<=\d)[\s_-]+(?=\d)")
_ONE_SPELLING = {0x200B: None, 0xFEFF: None} | dict.fromkeys(map(ord, "\u2010\u2013\u2212"), "-")
_LAST_LETTER = re.compile(r"(.+[ /(\[\uff08])([A-Za-z])([\])\uff09]?)")
# Where like names end in all the letters of one of these, no letter of theirs is a unit. B is
# enough by itself, since no unit of a power system is written so.
_PHASE_SETS = "B", "UVW", "RST"
_WITH_PHASE = re.compile(r"(.+?) ?\(([ABCNRSTUVWabc]|L[1-3](?:-?(?:L[1-3]|N))?|[ABC]-?[ABCN])\)")
_AC_POWER_UNIT = re.compile(r"(?<=[ _])[kM]?(?:VA[Rr]?|var)h?$")
# A meter measures these for each phase, so (A) or (C) after one may be the phase.
_PER_PHASE = re.compile(
    r"(?:voltage|[vu]rms|current|energy|frequency|factor|\bpf|(?:^|active |apparent |real )power)$"
)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


@lru_cache(4 * MAX_COLUMNS)
def name_key(name: str) -> str:
    """What two spellings of one name share: no case, spaces, hyphens or underscores.

    It keeps what tells two signals apart: a sign, and the place where two numbers meet.
    """
    # A table of alarms writes '-12V, so that a spreadsheet does not take it for a formula.
    plain = _folded(name).removeprefix("'").translate(_ONE_SPELLING)
    signed = _MINUS.sub("\u2212", plain)
    parts = (re.sub(r"[\s_-]", "", part) for part in _BETWEEN_DIGITS.split(signed))
    return "_".join(parts).replace("\u2212", "-")


def _signless_key(name: str) -> str:
    """What `name_key` was for older models, in which 12V and -12V were one name."""
    return re.sub(r"[\s_\u200b\ufeff]|-(?=\w\w)", "", _folded(name))


def natural_key(name: str) -> list[tuple[str, int]]:
    """For sorting, so that V2 comes before V10."""
    return [(text, int(number or -1)) for text, number in re.findall(r"(\D*)(\d{0,18})", name)]


def spelling_key(text: str) -> str:
    """What `I/mA`, `I (mA)` and `I_mA` share."""
    return name_key(re.sub(r"[\[\](){}<>/,:\uff08\uff09【】]| in | - (?!\d)", " ", text))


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
        return _with_phase(tidy) or _bracketed(tidy)

    @property
    def key(self) -> str:
        return name_key(self.name)

    @property
    def order(self) -> tuple[list[tuple[str, int]], str]:
        """For sorting a model's inputs. It must not change, since flight code relies on it."""
        return natural_key(_signless_key(self.name)), self.key

    def __str__(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


def _bracketed(text: str) -> Header:
    """With a last bracket as the unit, if it may be one."""
    if match := _WITH_UNIT.fullmatch(text):
        name, unit = match[1], match[4].strip()
        if _bracket_is_unit(name, match[2], match[3], unit):
            return Header(name.removesuffix(f" [{unit}]"), unit)
    elif match := _WITH_BROKEN_UNIT.fullmatch(text):
        return Header(match[1], match[2])
    return Header(text)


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


def _with_phase(text: str) -> Header | None:
    """`Energy Wh (A)` or `Voltage (C)`, where the rest shows that the bracket holds no unit."""
    if not (match := _WITH_PHASE.fullmatch(text.replace("\uff08", "(").replace("\uff09", ")"))):
        return None
    stem, letter = match.groups()
    bracket, power = _WITH_UNIT.fullmatch(stem), _AC_POWER_UNIT.search(stem)
    unit = bracket[4] if bracket and is_unit(bracket[4]) else power[0] if power else ""
    unit = unit or _unbracketed(stem).unit or suffix_unit(stem)
    if not unit:
        is_electric = letter in ("A", "C", "N") and _PER_PHASE.search(" ".join(words_of(stem)))
        return Header(text) if is_electric and not _agrees(stem, letter) else None
    if re.search(rf"(?<![^\s_])[+-]?[\d.]+[ _]{re.escape(unit)}$", stem):
        return None  # The V of `Rail 5 V (A)` is a rating.
    # In `Current A (A)` and `Thermocouple K (C)`, it is the first letter that is no unit.
    is_alike = _agrees(stem, letter) and not (letter == "A" and unit in ("mA", "kA"))
    return None if is_alike else Header(text, unit)


def _lettered(texts: Sequence[str]) -> set[str]:
    """Those that end in the letter of a series: the A of `Current A` is no unit beside a B."""
    stems: dict[str, list[re.Match[str]]] = {}
    for match in filter(None, map(_LAST_LETTER.fullmatch, texts)):
        stems.setdefault(match[1], []).append(match)
    found = set()
    for alike in (each for each in stems.values() if len(each) > 1):
        letters = {match[2].upper() for match in alike}
        is_series = any(letters >= set(each) for each in _PHASE_SETS) or (
            letters == {"A", "C"} and any(_with_phase(match[0]) for match in alike)
        )
        found |= {match[0] for match in alike if is_series or not match[3]}
    return found


def read_headers(texts: Sequence[str]) -> list[Header]:
    """A table's headers. Columns that differ only in their units keep those in their names."""
    texts = [" ".join(text.split()) for text in texts]
    lettered, headers = _lettered(texts), []
    for text in texts:
        header = Header.parse(text)
        if text in lettered:
            header = _with_phase(text) or Header(text)
        elif not header.unit and not _with_phase(text):
            header = _unbracketed(header.name)
        headers.append(header)
    return _apart_by_unit(headers, name_key)


def former_headers(texts: Sequence[str]) -> list[Header]:
    """As older models know them: with no signs told apart, and with a phase taken for a unit."""
    headers = []
    for text in (" ".join(text.split()) for text in texts):
        header = _bracketed(text)
        if text.endswith("]") and len((inner := _bracketed(header.name)).unit) == 1:
            header = inner  # A row of units added the last bracket of `Voltage (A) [V]`.
        headers.append(header if header.unit else _unbracketed(header.name))
    return _apart_by_unit(headers, _signless_key)


def without_lone_phases(headers: Sequence[Header]) -> list[Header]:
    """With no other phase beside it, `Voltage (A)` also goes by `Voltage`."""
    stems = Counter(name_key(stem_of(header.name)) for header in headers)
    split = ((header, _bracketed(header.name)) for header in headers)
    return [own if len(own.unit) == 1 and stems[own.key] == 1 else whole for whole, own in split]


def _apart_by_unit(headers: Sequence[Header], key: Callable[[str], str]) -> list[Header]:
    keys = [key(header.name) for header in headers]
    units: dict[str, set[str]] = {own: set() for own in keys}
    for own, header in zip(keys, headers, strict=True):
        if header.unit.lower() not in RAW_UNITS:
            units[own].add(header.unit)
    return [
        Header(f"{header.name}_{header.unit}", header.unit)
        if header.unit and header.unit in units[own] and len(units[own]) > 1
        else header
        for own, header in zip(keys, headers, strict=True)
    ]


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def _called(headers: Sequence[Header], name: str) -> list[int]:
    """A looser spelling counts only if no header has a closer one."""
    if is_pattern(name):
        patterns = name.casefold().replace("[", "[[]"), name.casefold()
        names = (header.name.casefold() for header in headers)
        return [at for at, own in enumerate(names) if any(fnmatchcase(own, p) for p in patterns)]
    for key in name_key(name), Header.parse(name).key:
        if found := [at for at, header in enumerate(headers) if header.key == key]:
            return found
    spelt = spelling_key(name)
    for texts in map(str, headers), (header.name for header in headers):
        if found := [at for at, text in enumerate(texts) if spelling_key(text) == spelt]:
            return found
    return [at for at, own in enumerate(without_lone_phases(headers)) if own.key == name_key(name)]


def matching(headers: Sequence[Header], names: Sequence[str]) -> list[int]:
    """The headers that have one of these names, or fit one of these patterns."""
    return sorted({at for name in names for at in _called(headers, name)})

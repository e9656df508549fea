"""A column's header: its name, its unit, and the names that mean something to stefdi."""

import re
import unicodedata
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

CONDITIONS = ("irradiance", "temperature")
RESERVED = ("run", "time", "label")
_WITH_UNIT = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]", re.DOTALL)
_WITH_BROKEN_UNIT = re.compile(r"([^\[\]()]+) ([^\[\]() ]+)[\])]")  # `Tbatt raw)`


def name_key(name: str) -> str:
    """What two spellings of one name share: no case, spaces, hyphens or underscores."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    # A sign at the end or before a last letter is part of the name: V- and V+, face -X.
    return re.sub(r"[\s_\u200b\ufeff]|-(?=\w\w)", "", folded)


def natural_key(name: str) -> list[tuple[str, int]]:
    """For sorting, so that V2 comes before V10."""
    return [(text, int(number or -1)) for text, number in re.findall(r"(\D*)(\d{0,18})", name)]


class Header(NamedTuple):
    name: str
    unit: str = ""

    @classmethod
    def parse(cls, text: object) -> "Header":
        """`power [W]`, `Vpy (mV)` or a bare name."""
        tidy = " ".join(str(text).split())
        match = _WITH_UNIT.fullmatch(tidy) or _WITH_BROKEN_UNIT.fullmatch(tidy)
        return cls(match[1], match[2].strip()) if match else cls(tidy)

    @property
    def key(self) -> str:
        return name_key(self.name)

    def __str__(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


def matching(headers: Sequence[Header], names: Sequence[str]) -> list[int]:
    """The headers that have one of these names, or fit one of these patterns."""
    return [
        index
        for index, header in enumerate(headers)
        if any(
            fnmatchcase(header.name.casefold(), name.casefold())
            if "*" in name or "?" in name
            else header.key == Header.parse(name).key
            for name in names
        )
    ]

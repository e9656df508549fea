"""Flags and modes that a file writes as words, and the codes that a monitor takes for them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.cells import is_missing, is_number, tidy
from stefdi.telemetry.tables.headers import Header, name_key
from stefdi.telemetry.tables.table import Text
from stefdi.telemetry.tables.units import parse_unit, words_of

MAX_STATES = 15  # With the code for an unknown word, a channel's codes then fit in four bits.
OFF, ON = "0", "1"
FLAG = "off", "on"
_FLAGS = (
    (OFF, ON),
    ("false", "true"),
    FLAG,
    ("no", "yes"),
    ("disabled", "enabled"),
    ("disable", "enable"),
    ("inactive", "active"),
)
_FLAG_KEYS = {word: key for pair in _FLAGS for word, key in zip(pair, (OFF, ON), strict=True)}
_OPPOSITES = {word: other for pair in _FLAGS for word, other in (pair, pair[::-1])}
# A state's name is up to three words, and anything longer is a sentence.
_STATE = re.compile(r"\S{1,40}(?:\s+\S{1,40}){0,2}")
# A column whose name ends in one of these says something about the rows, and not about the system.
_REMARK = re.compile(
    r"(?:comment|note|remark|message|description|event|unit|label)s?|msg|text|log|class|target|"
    r"category|location|name|id|serial|version|file|source|station|operator|user|uom|"
    r"(?:week)?day|week|month|date|time|zone|tz"
)
_MODE_NAME = re.compile(r"mode|state|status")
_MODE_WORDS = ("nominal", "safe", "standby", "idle")


def _text(value: Any) -> str:
    is_whole = isinstance(value, float) and value.is_integer()
    return tidy(str(int(value) if is_whole else value))


def _key(word: str) -> str:
    """What all spellings of one state share. `off`, `False` and `0` are one state."""
    return _FLAG_KEYS.get(name_key(word), name_key(word))


def is_flag(words: Iterable[str]) -> bool:
    return all(_key(word) in (OFF, ON) for word in words)


def words_in(cells: Iterable[str]) -> list[str]:
    return [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]


def holds_states(header: Header, cells: Sequence[str], is_asked: bool) -> bool:
    """Whether a column of text, judged by its first `cells`, is a flag or a mode."""
    words = words_in(cells)
    if not words or parse_unit(header.unit):
        return False
    if is_flag(words):
        return True
    is_remark = _REMARK.fullmatch("".join(words_of(header.name)[-1:]))
    return not any(map(is_number, words)) and (
        is_asked
        or (
            not is_remark
            and len(set(map(_key, words))) <= MAX_STATES
            and all(map(_STATE.fullmatch, words))
        )
    )


def is_surely_state(name: str, words: Sequence[str]) -> bool:
    """Whether a column that has never changed is a flag or a mode, and not a recording's name."""
    is_named = _MODE_NAME.search(name.casefold())
    return bool(is_named) or is_flag(words) or any(_key(word) in _MODE_WORDS for word in words)


def in_order(codes: Floats, words: Sequence[str]) -> tuple[Floats, tuple[str, ...]]:
    """New codes for the words that occur, which no order of the rows can change.

    Off is 0 and on is 1, and the others follow the alphabet. A flag always has both of its words.
    """
    is_read = np.isfinite(codes)
    seen = [words[int(code)] for code in np.unique(codes[is_read])]
    if len(seen) == 1 and is_flag(seen):
        other = _OPPOSITES[name_key(seen[0])]
        seen.append(
            other.upper() if seen[0].isupper() else other.title() if seen[0].istitle() else other
        )
    ordered = sorted(seen, key=lambda word: (_key(word) != OFF, _key(word)))
    for word in [word for word in ordered if _key(word) == ON]:
        ordered.remove(word)
        ordered.insert(1, word)
    renumbered = [ordered.index(word) if word in ordered else np.nan for word in words]
    places = np.where(is_read, codes, -1).astype(int)
    return np.where(is_read, np.array([*renumbered, np.nan])[places], codes), tuple(ordered)


class Vocabulary:
    """One channel's words, in the order of their codes.

    With no `words`, it learns them as they come. Otherwise every other word gets the next code.
    """

    def __init__(self, words: Sequence[str] | None = None) -> None:
        self.words, self._learns = list(words or ()), words is None
        self.unknown: dict[str, None] = {}
        self._codes = {_key(word): code for code, word in enumerate(self.words)}

    def _code(self, word: str, missing: Sequence[str]) -> float:
        if is_missing(word) or word.lower() in missing:
            return np.nan
        if (key := _key(word)) in self._codes:
            return self._codes[key]
        if self._learns:
            self.words.append(word)
            return self._codes.setdefault(key, len(self._codes))
        if word in map(str, range(len(self.words) + 1)):
            return int(word)
        if len(self.unknown) < MAX_STATES:
            self.unknown[word] = None
        return len(self.words)

    def codes(self, column: Text | Floats, missing: Sequence[str] = ()) -> Floats:
        """NaN where there is no reading. Once the words are known, numbers are taken as codes."""
        if not isinstance(column, Text):
            if not self._learns:
                return column
            places, values = pd.factorize(column)
            column = Text(places, values.tolist())
        missing = [word.lower() for word in missing]
        codes = [self._code(_text(value), missing) for value in column.values]
        return np.array([*codes, np.nan])[column.codes]

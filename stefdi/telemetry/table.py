"""What every kind of file is turned into: named columns, read in chunks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_COLUMNS = 4096
SAMPLE_ROWS = 2000  # looked at to tell what each column holds
CHUNK_CELLS = 2_000_000


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about their files. None means "work it out"."""

    columns: Mapping[str, str] = field(default_factory=dict)  # stefdi's name: the file's
    units: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)  # conditions with no column
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None  # from 1; 0 for no header
    date_order: str | None = None  # "dmy" or "mdy"
    sheet: str | None = None
    ignore_time: bool = False
    keep_empty_rows: bool = False


class Notes:
    """What the user should know about how their files were read; each said once."""

    def __init__(self) -> None:
        self._said: dict[str, None] = {}

    def add(self, note: str) -> None:
        self._said[note] = None

    def add_empty_rows(self, name: str, count: int) -> None:
        """With nothing but samples in a table, an empty row might have been a missing one."""
        self.add(
            f"{name}: {count:,} empty rows were skipped. If they are missing samples, "
            "give --keep-empty-rows."
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._said)


class Text(NamedTuple):
    """A column of few distinct values. A code of -1 is an empty cell."""

    codes: NDArray[np.integer]
    values: Sequence[Any]


# Told of a data row, counted from 0, that cannot be read: why, and its text.
OnBad = Callable[[int, str, str], object]


class Wanted(NamedTuple):
    """Column positions, by how they are to be read."""

    numbers: Sequence[int] = ()
    names: Sequence[int] = ()
    stamps: Sequence[int] = ()
    on_bad: OnBad | None = None  # if given, a bad row does not stop the reading

    @property
    def positions(self) -> list[int]:
        return [*self.numbers, *self.names, *self.stamps]


# By position: float64 arrays for numbers, `Text` for names, and Arrow arrays for stamps.
Chunk = dict[int, Any]


@dataclass(frozen=True)
class Table:
    name: str  # for messages
    headers: Sequence[str]  # empty strings if the file has none
    kinds: Sequence[str]  # "number", "stamp", "text" or "empty", from the first rows
    read: Callable[[Wanted], Iterator[Chunk]]
    has_header: bool = True
    is_counter: Sequence[bool] = ()  # whether each column just numbers the first rows

"""What every kind of file is turned into: named columns, read in chunks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

RATE_TOLERANCE = 0.03
MAX_COLUMNS = 4096
DATA_FRAME = "The data frame"  # what messages call a table that Python passed in
SAMPLE_ROWS = 2000  # looked at to tell what each column holds
CHUNK_CELLS = 2_000_000
# A NaN of its own for a word such as `unavailable`, which ends a held value as no empty cell does.
NO_READING = np.uint64(0x7FF8_0000_0000_57EF).view(np.float64)


def is_written(numbers: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether each cell had a number, or a word that stands for no reading."""
    bits = np.asarray(numbers, np.float64).view(np.uint64)
    return np.asarray(~np.isnan(numbers) | (bits == NO_READING.view(np.uint64)))


@dataclass(frozen=True)
class Precedent:
    """How a model's training file was read. The model stores the fields that are not empty."""

    headers: Sequence[str] = ()
    options: Mapping[str, Any] = field(default_factory=dict)  # fields of `ReadOptions`, as given
    clock: str | None = None  # the column of times, if its header did not settle it
    clock_scale: float | None = None  # the seconds in its unit, if it holds plain numbers
    is_clock_guessed: bool = False
    date_order: str | None = None  # if the dates showed it
    held: Sequence[str] = ()  # the columns that were written on change
    step: float | None = None  # the usual seconds between rows, before they were resampled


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
    resample: float | None = None  # the period to interpolate to, in seconds
    missing: Sequence[float] | None = None  # the only values that stand for "no reading"
    missing_words: Sequence[str] = ()  # text that does so, besides the usual
    explain: bool = False  # note how the file was read, even if a model chose the channels
    mentioned: Sequence[str] = ()  # columns that other options name, which are always read
    hold: Sequence[str] | None = None  # the only columns that are written on change
    afresh: bool = False  # take nothing from how a model's training file was read
    precedent: Precedent = Precedent()  # settles what the other options and the file leave open
    on_read: Callable[[dict[str, Any]], object] | None = None  # is given the first table's record


class Notes:
    """What the user should know about how their files were read; each said once."""

    def __init__(self) -> None:
        self._said: dict[str, None] = {}

    def add(self, note: str) -> None:
        self._said[note] = None

    def withdraw(self, note: str) -> None:
        self._said.pop(note, None)

    def lead_with(self, notes: Sequence[str]) -> None:
        self._said = dict.fromkeys(notes) | self._said

    def add_empty_rows(self, name: str, count: int) -> None:
        """With nothing but samples in a table, an empty row might have been a missing one."""
        self.add(
            f"{name}: {count:,} empty rows were skipped. If they are missing samples, "
            "give --keep-empty-rows."
        )

    def add_other_rows(self, name: str, count: int, example: str) -> None:
        self.add(f"{name}: skipped {count:,} lines among the data, such as {example!r}.")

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
    on_text: Callable[[str], object] | None = None  # if given, text among numbers is missing

    @property
    def on_bad_cell(self) -> OnBad | None:
        on_text = self.on_text
        return self.on_bad if on_text is None else lambda _row, _why, cell: on_text(cell)

    @property
    def positions(self) -> list[int]:
        return [*self.numbers, *self.names, *self.stamps]


# By position: float64 arrays for numbers, `Text` for names, and Arrow arrays for stamps.
Chunk = dict[int, Any]


class Timebase(NamedTuple):
    """The timing, in seconds, of a file that states its rate and has no column of times."""

    period: float
    start: float = 0.0


@dataclass(frozen=True)
class Table:
    name: str  # for messages
    headers: Sequence[str]  # empty strings if the file has none
    kinds: Sequence[str]  # "number", "stamp", "text" or "empty", from the first rows
    read: Callable[[Wanted], Iterator[Chunk]]
    sample: Callable[[int], NDArray[Any]]  # a column's first rows: floats if numbers, else text
    has_header: bool = True
    timebase: Timebase | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)  # another name for a column: its own
    is_sparse: bool = False  # each row has a value of just one column

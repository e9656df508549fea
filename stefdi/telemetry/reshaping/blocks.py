"""A table's rows with their times, a block at a time or whole."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stefdi.errors import StefdiError, require
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.columns.bookkeeping import has_counter_name
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.tables.first_rows import share
from stefdi.telemetry.tables.table import Chunk, Text, Wanted
from stefdi.telemetry.time.timestamps import Clock

MAX_ARRANGED_VALUES = 250_000_000  # a table that is rearranged is held whole
_FLOAT_DIGITS = 15  # A float holds no more, so a longer time is read as text.


class Block(NamedTuple):
    chunk: Chunk  # numbers and names
    times: Floats | None  # in seconds
    length: int


class Sparse(NamedTuple):
    """In a chunk, a column of numbers that only some rows have."""

    rows: Integers
    values: Floats
    length: int  # the length of the whole column


def require_size(name: str, values: float) -> None:
    require(
        values <= MAX_ARRANGED_VALUES,
        f"{name} must be rearranged in memory, where the limit is {MAX_ARRANGED_VALUES:,} values. "
        "Choose fewer with --channels, or split the file.",
    )


def blocks_of(columns: Roles, wanted: Wanted, clock: Clock) -> Iterator[Block]:
    timing = columns.timing if columns.times else None
    if timing and timing.form == "digits" and timing.digits > _FLOAT_DIGITS:
        numbers = [at for at in wanted.numbers if at not in columns.times]
        wanted = wanted._replace(numbers=numbers, stamps=columns.times)
    for chunk in columns.table.read(wanted):
        first = chunk[wanted.positions[0]]
        count = (
            first.length
            if isinstance(first, Sparse)
            else len(first[0] if isinstance(first, Text) else first)
        )
        if count:
            times = timing.seconds(chunk, clock) if timing else None
            columns.convert_units(chunk)
            yield Block({at: chunk[at] for at in (*wanted.numbers, *wanted.names)}, times, count)


def _joined(parts: Sequence[Any]) -> Any:
    if not isinstance(parts[0], Text):
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
    numbers: dict[Any, int] = {}
    codes = [
        np.array([*(numbers.setdefault(name, len(numbers)) for name in part.values), -1])[
            part.codes
        ]
        for part in parts
    ]
    return Text(np.concatenate(codes), list(numbers))


def whole(blocks: Iterable[Block], name: str) -> Block:
    parts, count = [], 0
    for block in blocks:
        parts.append(block)
        count += block.length
        dense = sum(not isinstance(own, Sparse) for own in block.chunk.values())
        require_size(name, count * dense)
    require(parts, f"{name} has no rows of data.")
    chunk = {at: _joined([part.chunk[at] for part in parts]) for at in parts[0].chunk}
    times = None if parts[0].times is None else _joined([part.times for part in parts])
    if times is not None and np.isnan(times).any():
        row = np.isnan(times).argmax() + 1
        raise StefdiError(f"{name}, data row {row}: the time is missing. Mend the row.")
    return Block(chunk, times, count)


def taken(block: Block, rows: Any) -> Block:
    chunk = {
        at: Text(own.codes[rows], own.values) if isinstance(own, Text) else own[rows]
        for at, own in block.chunk.items()
    }
    return Block(chunk, None if block.times is None else block.times[rows], block.length)


def series_codes(names: Iterable[Text], count: int) -> Integers:
    """A number for each row, which rows share if they have the same names."""
    codes = np.zeros(count, np.int64)
    for at, column in enumerate(names):
        # Padding can make two codes of one name.
        first = {name: code for code, name in reversed(list(enumerate(column.values)))}
        own = np.array([*(first[name] for name in column.values), len(column.values)])[column.codes]
        codes = pd.factorize(codes * (len(column.values) + 1) + own)[0] if at else own
    return codes


def first_rows_of(names: Sequence[Text], count: int, seen: set[Any]) -> list[int]:
    """The rows in which a series begins. `seen` keeps the series of earlier blocks."""
    if not names:
        return []
    rows = np.unique(series_codes(names, count), return_index=True)[1].tolist()
    keys = {
        tuple(own.values[own.codes[row]] if own.codes[row] >= 0 else None for own in names): row
        for row in rows
    }
    new = [row for key, row in keys.items() if key not in seen]
    seen.update(keys)
    return new


def rows_by_code(codes: Integers) -> list[Any]:
    """The rows of each code, as a slice where they stand together; in order of their first."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    if len(starts) == len(np.unique(codes[starts])):
        return [slice(start, end) for start, end in pairwise([*starts.tolist(), len(codes)])]
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return sorted(parts, key=lambda part: part[0])


def is_newest_first(columns: Roles) -> bool:
    order = columns.first_seconds
    if order is None:
        counters = (at for at, why in columns.bookkeeping.items() if why == "a counter")
        named = (at for at in counters if has_counter_name(columns.headers[at]))
        order = next(map(columns.table.sample, named), np.empty(0))
    steps = columns.head.steps(order) if len(order) else order
    return (steps < 0).sum() >= 3 and share(steps > 0) <= share(steps < 0) / 20


def ordinals(codes: Integers) -> Floats:
    """Each row's number among those that have its code."""
    return np.asarray(pd.Series(codes).groupby(codes).cumcount().to_numpy(float))

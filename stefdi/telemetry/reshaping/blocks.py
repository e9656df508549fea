"""A table's rows with their times: as they come, or rearranged into a row for each instant."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stefdi.errors import StefdiError, require
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.columns.bookkeeping import has_counter_name
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.tables.first_rows import evenness, share
from stefdi.telemetry.tables.headers import listed
from stefdi.telemetry.tables.table import Chunk, Notes, Text, Wanted
from stefdi.telemetry.time import alignment
from stefdi.telemetry.time.timestamps import Clock

MAX_ARRANGED_VALUES = 250_000_000  # a table that is rearranged is held whole


class Block(NamedTuple):
    chunk: Chunk  # numbers and names
    times: Floats | None  # in seconds
    length: int


class Sparse(NamedTuple):
    """In a chunk, a column of numbers that only some rows have."""

    rows: Integers
    values: Floats
    length: int  # the length of the whole column


def _require_size(name: str, values: float) -> None:
    require(
        values <= MAX_ARRANGED_VALUES,
        f"{name} must be rearranged in memory, where the limit is {MAX_ARRANGED_VALUES:,} values. "
        "Choose fewer with --channels, or split the file.",
    )


def blocks_of(columns: Roles, wanted: Wanted, clock: Clock) -> Iterator[Block]:
    for chunk in columns.table.read(wanted):
        first = chunk[wanted.positions[0]]
        count = (
            first.length
            if isinstance(first, Sparse)
            else len(first[0] if isinstance(first, Text) else first)
        )
        if count:
            times = (
                columns.timing.seconds(chunk, clock) if columns.times and columns.timing else None
            )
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
        _require_size(name, count * dense)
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


def is_sparse(columns: Roles, channels: Sequence[int]) -> bool:
    """Whether the first rows' empty cells are other packets' rows, rather than lost samples."""
    table, seconds = columns.table, columns.first_seconds
    if table.is_sparse:
        return True
    filled = [~np.isnan(table.sample(at)) for at in channels if table.kinds[at] == "number"]
    filled = [own for own in filled if own.sum() > 4]
    if all(own.all() for own in filled):
        return False
    for own in filled:
        earlier, later = columns.head.pairs(own)
        every = columns.head.pairs(np.ones(len(own), bool))
        before = np.zeros(len(own), np.int64)
        before[every[1]] = every[0]
        skips = before[later] != earlier
        if share(skips) > 0.5 and share(np.logical_and.reduce(filled)) < 0.05:
            return True
        if seconds is not None and columns.times and skips.sum() >= 4:
            steps = np.abs(seconds[later] - seconds[earlier])
            is_usual = np.abs(steps[skips] - np.median(steps)) <= 0.3 * np.median(steps)
            if share(is_usual) > 0.8 and evenness(steps, 0.3) > 0.8:
                return True
    return False


def _shares_rows(columns: Roles, channels: Sequence[int]) -> bool:
    """Whether the slower channels' readings come in the fastest one's rows, not in their own."""
    samples = map(columns.table.sample, channels)
    filled = [~np.isnan(own) for own in samples if own.dtype.kind == "f"]
    if columns.table.is_sparse or not filled:
        return False
    fastest = max(filled, key=np.count_nonzero)
    return all(share(fastest[own]) > 0.5 for own in filled if own.any())


class _Arranger:
    """Gives each run and module of a whole table a row for each instant."""

    def __init__(
        self,
        columns: Roles,
        numbers: Sequence[int],
        leading: int,
        notes: Notes,
        states: Collection[int],
    ) -> None:
        self.columns, self.numbers, self.leading, self.notes = columns, numbers, leading, notes
        self.name, self.states = columns.table.name, states
        self.rows = 0

    def _merged(self, series: Sequence[alignment.Series]) -> tuple[Floats, list[Floats]]:
        rows, values, (period, *periods) = alignment.merged(series, self.leading)
        names = [self.columns.headers[at].name for at in self.numbers]
        ratios = [(own or np.inf) / (period or np.inf) if period else 1 for own in periods]
        for what, is_so in (
            (
                "slower, so each value was held until the next",
                lambda r: r > 1 + alignment.SAME_RATE,
            ),
            ("faster, so only the nearest sample was kept", lambda r: r < 1 - alignment.SAME_RATE),
        ):
            if odd := [name for name, ratio in zip(names, ratios, strict=True) if is_so(ratio)]:
                self.notes.add(
                    f"{self.name}: these are {what}: {listed(odd)}. --resample interpolates."
                )
        return rows, values

    def _resampled(
        self, series: Sequence[alignment.Series], origin: float, period: float
    ) -> tuple[Floats, list[Floats]]:
        times = np.unique(np.concatenate([each.times for each in series[: self.leading]]))
        if not len(times):
            return times, [times] * len(series)
        first, last = alignment.even_slots(times, origin, period)
        lengths = (last - first + 1).clip(0)
        _require_size(self.name, (self.rows + lengths.sum()) * (len(series) + 1))
        counts = lengths.astype(np.int64)
        slots = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        rows = origin + slots * period
        return rows, [
            alignment.interpolated(each, rows, period, is_stepped=at in self.states)
            for at, each in zip(self.numbers, series, strict=True)
        ]

    def _samples(self, column: Any, is_sparse: bool, count: int) -> Sparse:
        if isinstance(column, Sparse):
            return column
        rows = np.flatnonzero(~np.isnan(column)) if is_sparse else np.arange(count)
        return Sparse(rows, column[rows], count)

    def _require_order(self, times: Floats, rows: Integers) -> None:
        for at in np.flatnonzero(np.diff(times) < 0)[:1]:
            raise StefdiError(
                f"{self.name}, data row {rows[at + 1] + 1}: the time goes back. Sort the rows by "
                "time, or mark separate recordings with a `run` column."
            )

    def blocks(self, block: Block, is_sparse: bool) -> Iterator[Block]:
        period = self.columns.options.resample
        names = {at: own for at, own in block.chunk.items() if isinstance(own, Text)}
        codes = series_codes([names[at] for at in self.columns.keys.values()], block.length)
        samples = [self._samples(block.chunk[at], is_sparse, block.length) for at in self.numbers]
        shares = [_rows_of_codes(codes[each.rows]) for each in samples]
        every = np.arange(block.length)
        origins: dict[Any, float] = {}  # siblings share the start of their grid
        for rows in (every[own] for own in rows_by_code(codes)):
            series = []
            for each, by_code in zip(samples, shares, strict=True):
                own = by_code.get(codes[rows[0]], slice(0))
                places, values = each.rows[own], each.values[own]
                times = (
                    np.arange(len(places), dtype=float)
                    if block.times is None
                    else block.times[places]
                )
                self._require_order(times, places)
                series.append(alignment.series_of(times, values))
            if period and block.times is not None:
                run = None if self.columns.run is None else names[self.columns.run].codes[rows[0]]
                origin = origins.setdefault(run, block.times[rows[0]])
                times, columns = self._resampled(series, origin, period)
            else:
                times, columns = self._merged(series)
            self.rows += len(times)
            _require_size(self.name, self.rows * len(series))
            if not len(times):
                continue
            if block.times is None:
                source = rows[np.linspace(0, len(rows), len(times), endpoint=False).astype(int)]
            else:
                rows = rows[np.argsort(block.times[rows], kind="stable")]
                source = rows[alignment.nearest(block.times[rows], times)]
            chunk: Chunk = {at: Text(own.codes[source], own.values) for at, own in names.items()}
            chunk |= dict(zip(self.numbers, columns, strict=True))
            yield Block(chunk, None if block.times is None else times, len(times))


def _rows_of_codes(codes: Integers) -> dict[int, Any]:
    return {int(codes[own][0]): own for own in rows_by_code(codes)}


def arranged(
    blocks: Iterable[Block],
    columns: Roles,
    channels: Sequence[int],
    conditions: Sequence[int],
    notes: Notes,
    states: Collection[int] = (),
    holds_slow_channels: bool = True,
) -> Iterable[Block]:
    """Oldest first, with every channel in each row. A table that is so already just streams.

    The columns of `states` hold codes, between which nothing lies.
    """
    name, period = columns.table.name, columns.options.resample
    is_reversed, has_holes = is_newest_first(columns), is_sparse(columns, channels)
    if has_holes and not (holds_slow_channels or period):
        has_holes = not _shares_rows(columns, channels)
    if not (is_reversed or has_holes or period):
        return blocks
    block = whole(blocks, name)
    if is_reversed:
        notes.add(f"{name} has its newest rows first, so they were reversed.")
        block = taken(block, slice(None, None, -1))
    if period:
        if block.times is None and columns.timebase:
            block = block._replace(times=_stated_times(block, columns))
        require(block.times is not None, f"{name} has no time, which --resample needs.")
        notes.add(
            f"{name} was resampled every {period:.6g} s, on straight lines, but for its gaps."
        )
    elif not has_holes:
        return [block]
    elif not columns.table.is_sparse:
        how = "in their order" if block.times is None else "by their times"
        notes.add(f"{name}: each row has only some of the channels, so rows were merged {how}.")
    numbers = list(dict.fromkeys([*channels, *conditions]))
    for at in (at for at in conditions if isinstance(block.chunk[at], np.ndarray)):
        rows = np.flatnonzero(~np.isnan(block.chunk[at]))  # a condition may skip rows
        block.chunk[at] = Sparse(rows, block.chunk[at][rows], block.length)
    return _Arranger(columns, numbers, len(set(channels)), notes, states).blocks(block, has_holes)


def _stated_times(block: Block, columns: Roles) -> Floats:
    assert columns.timebase
    codes = series_codes([block.chunk[at] for at in columns.keys.values()], block.length)
    return columns.timebase.start + columns.timebase.period * ordinals(codes)


def ordinals(codes: Integers) -> Floats:
    """Each row's number among those that have its code."""
    return np.asarray(pd.Series(codes).groupby(codes).cumcount().to_numpy(float))

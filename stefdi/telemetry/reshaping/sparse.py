"""Tables in memory in which each signal has only some rows, and those made from several clocks."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stefdi.errors import StefdiError
from stefdi.support.arrays import Floats
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.formats.frames import cell_text
from stefdi.telemetry.reshaping.blocks import Block, Sparse, taken, whole
from stefdi.telemetry.tables.headers import listed
from stefdi.telemetry.tables.table import SAMPLE_ROWS, Chunk, Notes, Table, Text, Wanted
from stefdi.telemetry.time.alignment import usual_step
from stefdi.telemetry.time.conventions import has_time_name, time_unit
from stefdi.telemetry.time.summer_time import SummerTime
from stefdi.telemetry.time.timestamps import SECOND, Clock, Origin


def time_column(seconds: Floats, origin: Origin | None) -> dict[str, Any]:
    if origin is None:
        return {"time [s]": seconds}
    nanoseconds = np.rint(seconds * SECOND).astype(np.int64) + origin.nanoseconds
    return {"time": pa.array(nanoseconds, pa.timestamp("ns", "UTC" if origin.is_utc else None))}


def sparse_table(name: str, columns: dict[str, Any], count: int) -> Table:
    contents = list(columns.values())

    def sample(position: int) -> NDArray[Any]:
        own = contents[position]
        if isinstance(own, Text):
            return np.array([*map(str, own.values), ""], object)[own.codes[:SAMPLE_ROWS]]
        if isinstance(own, Sparse):
            values, early = np.full(min(count, SAMPLE_ROWS), np.nan), own.rows < SAMPLE_ROWS
            values[own.rows[early]] = own.values[early]
            return values
        first = own[:SAMPLE_ROWS]
        return first if isinstance(own, np.ndarray) else np.array(first.cast("string"), object)

    def read(wanted: Wanted) -> Iterator[Chunk]:
        yield {position: contents[position] for position in wanted.positions}

    kinds = [
        "text" if isinstance(own, Text) else "stamp" if isinstance(own, pa.Array) else "number"
        for own in contents
    ]
    return Table(name, list(columns), kinds, read, sample, is_sparse=True)


def _seconds(columns: Roles, position: int, cells: Any, clock: Clock) -> Floats:
    """NaN where a cell is empty, as at the end of the shorter columns."""
    if columns.table.kinds[position] == "number":
        return np.asarray(
            cells * (time_unit(columns.headers[position]) or columns.seconds_a_unit())
        )
    stamps = cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string())
    is_filled = np.asarray(pc.fill_null(pc.not_equal(stamps.cast("string"), ""), False))
    seconds = np.full(len(stamps), np.nan)
    if is_filled.any():
        seconds[is_filled] = clock.seconds(stamps.filter(is_filled))
    return seconds


def _signals_by_clock(columns: Roles) -> dict[int, list[int]]:
    """Each clock's signals, as in `t1,v,t2,a`, if the first clock cannot serve for all."""
    if len(columns.times) != 1:
        return {}
    table, first = columns.table, columns.times[0]
    stems = [re.sub(r"[\d.]+", "", header.key) for header in columns.headers]

    def is_clock(at: int) -> bool:
        """By another name, it must end early, or it may be the time within a step."""
        if table.kinds[at] != table.kinds[first]:
            return False
        last = table.sample(at)[-1]
        ends_early = has_time_name(columns.headers[at]) and not cell_text(last)
        return stems[at] == stems[first] != "channel" or ends_early

    clocks = list(filter(is_clock, range(first, len(stems))))
    signals = {
        at: [own for own in columns.measured() if at < own < end]
        for at, end in pairwise([*clocks, len(stems)])
    }
    if len(clocks) < 2 or clocks[0] != first or not all(signals.values()):
        return {}
    clock = Clock("", columns.options.date_order, Notes())
    try:
        main, *others = (_seconds(columns, at, table.sample(at), clock) for at in clocks)
    except StefdiError:
        return {}
    main, *others = (SummerTime(clock).elapsed(own) for own in (main, *others))
    if any((np.diff(own) < 0).any() for own in (main, *others)):
        return {}
    near = usual_step(np.diff(main)) / 2
    return {} if np.allclose(others, main, 0, near, equal_nan=True) else signals


def on_own_clocks(columns: Roles, clock: Clock, notes: Notes) -> Table | None:
    """One column of times, if each signal comes after its own. The table is then read whole."""
    signals = _signals_by_clock(columns)
    if not signals:
        return None
    file, numbers = columns.table.name, [at for own in signals.values() for at in own]
    is_number = columns.table.kinds[columns.times[0]] == "number"
    wanted = Wanted([*numbers, *signals], columns.names)
    wanted = wanted if is_number else Wanted(numbers, columns.names, list(signals))
    chunks = (
        chunk | {at: _seconds(columns, at, chunk[at], clock) for at in signals}
        for chunk in columns.table.read(wanted)
    )
    block = whole((Block(chunk, None, len(chunk[numbers[0]])) for chunk in chunks), file)
    stacked = np.concatenate([SummerTime(clock).elapsed(block.chunk[at]) for at in signals])
    order = np.argsort(stacked, kind="stable")[: np.isfinite(stacked).sum()]
    which, source = np.divmod(order, block.length)
    block = taken(block, source)
    wide = {columns.headers[at].name: block.chunk[at] for at in columns.names}
    wide |= time_column(stacked[order], clock.origin)
    for number, own in enumerate(signals.values()):
        rows = np.flatnonzero(which == number)
        for at in own:
            columns.find(columns.headers[at].name)  # refuses two of one name
            wide[str(columns.headers[at])] = Sparse(rows, block.chunk[at][rows], len(order))
    notes.add(f"{file} has {len(signals)} columns of times, each taken for the columns after it.")
    spare = [at for at in columns.unused("number", "text") if at not in (*numbers, *signals)]
    if spare:
        notes.add(f"{file}: left out {listed([columns.headers[at].name for at in spare])}.")
    return sparse_table(file, wide, len(order))

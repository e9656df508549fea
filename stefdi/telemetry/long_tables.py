"""Tables with a row for each sample of each parameter, as ground systems export them."""

from collections.abc import Iterator
from shlex import quote
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from stefdi.errors import StefdiError, require
from stefdi.telemetry.blocks import (
    Block,
    Sparse,
    blocks_of,
    rows_by_code,
    series_codes,
    taken,
    whole,
)
from stefdi.telemetry.head import evenness, share
from stefdi.telemetry.headers import CONDITIONS, RESERVED, TIME_NAMES, Header, listed
from stefdi.telemetry.roles import Roles
from stefdi.telemetry.table import MAX_COLUMNS, SAMPLE_ROWS, Chunk, Notes, Table, Text, Wanted
from stefdi.telemetry.times import SECOND, Clock, Origin
from stefdi.telemetry.units import in_one_unit, quantity_named, symbol

MIN_CHANGES = 0.15  # the share of rows whose name is not that of the row before


def _share_an_instant(columns: Roles) -> bool:
    """Whether rows often have the time of the row before, and are not copies of it."""
    assert columns.first_seconds is not None
    earlier, later = columns.head.pairs(np.isfinite(columns.first_seconds))
    is_repeat = columns.first_seconds[earlier] == columns.first_seconds[later]
    values = (np.nan_to_num(columns.table.sample(at), nan=np.inf) for at in columns.measured())
    differs = (
        (own[earlier] != own[later]) & np.isfinite(own[earlier]) & np.isfinite(own[later])
        for own in values
    )
    return share(is_repeat) > 0.3 and any(share(own[is_repeat]) > 0.5 for own in differs)


def _interleaving(columns: Roles) -> int | None:
    """A column of text whose names take turns, each with times of its own."""
    seconds = columns.first_seconds
    if seconds is None:
        return None
    earlier, later = columns.head.pairs(np.isfinite(seconds))
    steps = np.abs(seconds[later] - seconds[earlier])
    for at in columns.unused("text"):
        names = columns.table.sample(at)
        if share(names[earlier] != names[later]) < MIN_CHANGES or len(set(names)) > len(names) / 4:
            continue
        first, second = columns.head.split_by(at).pairs(np.isfinite(seconds))
        own = pd.Series(np.abs(seconds[second] - seconds[first]))
        if share(steps == 0) > 0.3:
            if _share_an_instant(columns) and share(own.to_numpy() > 0) > 0.9:
                return at
            continue
        # A status that comes and goes leaves holes in each name's times.
        each = own.groupby(names[second]).transform(lambda own: evenness(own.to_numpy(), 0.3))
        if each.mean() > max(0.8, evenness(steps, 0.3) - 0.03):
            return at
    return None


def _name_and_value(columns: Roles, notes: Notes) -> tuple[int, int] | None:
    if columns.parameter is not None and columns.value is not None:
        return columns.parameter, columns.value
    if columns.parameter is None and not columns.unused("text"):
        return None
    measured = [at for at in columns.measured() if at != columns.parameter]
    value, name = measured[0] if len(measured) == 1 else columns.value, _interleaving(columns)
    if value is None or columns.is_asked(value):
        if name is not None:
            require(not _share_an_instant(columns), _taking_turns(columns, name))
            notes.add(f"{_taking_turns(columns, name)} They were read as one series.")
        return None
    if columns.parameter is not None:
        return columns.parameter, value
    header = columns.headers[value]
    is_general = not header.unit and not quantity_named(header.name)
    if name is not None and not is_general:
        option = quote(f"parameter={columns.headers[name].name}")
        advice = f"If they are channels, give --column {option}."
        if not _share_an_instant(columns):
            advice += f" If all rows are one series, give --channels {quote(header.name)}."
        raise StefdiError(f"{_taking_turns(columns, name)} {advice}")
    if name is None and value == columns.value:
        name = columns.splitter
    return (name, value) if name is not None and columns.table.kinds[name] == "text" else None


def _taking_turns(columns: Roles, position: int) -> str:
    name = columns.headers[position].name
    return (
        f"{columns.table.name}: the names in {name!r} take turns. If they are separate recordings, "
        f"give {columns.advice_to_split(position)}."
    )


def _repeats(block: Block, keys: list[int]) -> float:
    """The share of rows that have the names and the time of another."""
    some = taken(block, slice(0, 20 * SAMPLE_ROWS))
    frame = pd.DataFrame({at: some.chunk[at].codes for at in keys}).assign(time=some.times)
    return share(frame.duplicated().to_numpy())


def _overlap(block: Block, groups: list[Any]) -> bool:
    """Whether some series starts before another has ended."""
    places = np.arange(block.length) if block.times is None else block.times
    spans = np.array(sorted((places[own].min(), places[own].max()) for own in groups))
    return block.times is None or bool((spans[1:, 0] < spans[:-1, 1]).any())


def _time_column(block: Block, origin: Origin | None) -> Any:
    if origin is None or block.times is None:
        return block.times
    nanoseconds = np.rint(block.times * SECOND).astype(np.int64) + origin.nanoseconds
    return pa.array(nanoseconds, pa.timestamp("ns", "UTC" if origin.is_utc else None))


def _wide_table(name: str, columns: dict[str, Any], count: int) -> Table:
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


def widened(columns: Roles, notes: Notes) -> Table | None:
    """A column for each parameter, if the table is a long one. It is then read whole."""
    found = _name_and_value(columns, notes)
    if found is None:
        return None
    key, value = found
    file, headers = columns.table.name, columns.headers
    texts = [at for at in columns.unused("text") if at != key]
    unit = next((at for at in texts if headers[at].key in ("unit", "units", "uom")), None)
    slow = [at for at in columns.unused("number") if headers[at].key in CONDITIONS and at != value]
    wanted = columns.wanted([], [*columns.names, key, *texts])
    unreadable: list[str] = []
    wanted = wanted._replace(numbers=[*wanted.numbers, value, *slow], on_text=unreadable.append)
    clock = Clock(file, columns.options.date_order, notes)
    block = whole(blocks_of(columns, wanted, clock), file)
    require(block.chunk[key].codes.min() >= 0, f"{file} has a row with no {headers[key].name!r}.")
    if block.times is not None:
        block = taken(block, np.argsort(block.times, kind="stable"))

    # A name may need its packet's or its source's before it.
    keys = [key]
    for at in (at for at in texts if at != unit and block.times is not None):
        repeats = _repeats(block, [*columns.keys.values(), *keys])
        if repeats > 0.1 and _repeats(block, [*columns.keys.values(), at, *keys]) < 0.8 * repeats:
            keys.insert(-1, at)
    codes = series_codes([block.chunk[at] for at in keys], block.length)
    require(codes.max() < MAX_COLUMNS, f"{file} has over {MAX_COLUMNS} parameters.")
    groups, every = rows_by_code(codes), np.arange(block.length)

    def name_at(row: int) -> str:
        parts = (block.chunk[at] for at in keys)
        return "_".join(str(own.values[own.codes[row]]) for own in parts if own.codes[row] >= 0)

    is_one = not _overlap(block, groups) and not any(
        columns.is_asked(name_at(every[own][0])) for own in groups
    )
    wide: dict[str, Any] = {headers[at].name: block.chunk[at] for at in columns.names}
    if block.times is not None:
        wide["time" if clock.origin else "time [s]"] = _time_column(block, clock.origin)
    empty = []
    for rows in [every] if is_one else (every[own] for own in groups):
        header = headers[value] if is_one else Header.parse(name_at(rows[0]))
        values = block.chunk[value][rows]
        if np.isnan(values).all():
            empty.append(header.name)
            continue
        own_unit = header.unit or headers[value].unit
        if unit is not None:
            units = Text(block.chunk[unit].codes[rows], block.chunk[unit].values)
            own_unit = own_unit or next(
                (symbol(units.values[c]) for c in units.codes if c >= 0), ""
            )
            values = in_one_unit(values, units.codes, units.values, header.name, own_unit)
        is_taken = header.key in (*RESERVED, *TIME_NAMES, "module", "group")
        text = str(Header(header.name + "_value" * is_taken, own_unit))
        require(text not in wide, f"{file} has two parameters called {text!r}.")
        wide[text] = Sparse(rows, values, block.length)
    wide |= {str(headers[at]): block.chunk[at] for at in slow}

    if not is_one:
        notes.add(
            f"{file} has a row for each parameter: {listed([headers[at].name for at in keys])} "
            f"names {len(groups):,} of them, and each was read as a column. If they are separate "
            f"recordings, give {columns.advice_to_split(key)}."
        )
    spare = [
        at
        for at in columns.unused("number", "text", "stamp")
        if at not in (*keys, value, unit, *slow)
    ]
    if names := [*(headers[at].name or f"column {at + 1}" for at in spare), *empty]:
        notes.add(f"{file}: left out what is not a parameter's number: {listed(names)}.")
    if unreadable:
        notes.add(f"{file}: values of text, such as {unreadable[0]!r}, were read as missing.")
    return _wide_table(file, wide, block.length)

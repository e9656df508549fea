"""Tables with a row for each sample of each parameter, as ground systems export them."""

from typing import Any

import numpy as np
import pandas as pd

from stefdi.errors import require
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.columns.states import holds_states
from stefdi.telemetry.reshaping.blocks import (
    Block,
    Sparse,
    blocks_of,
    first_rows_of,
    is_newest_first,
    rows_by_code,
    series_codes,
    taken,
    whole,
)
from stefdi.telemetry.reshaping.interleaving import name_and_value, tags_of
from stefdi.telemetry.reshaping.sparse import sparse_table, time_column
from stefdi.telemetry.tables.cells import Numbers, is_missing, unit_in_cells
from stefdi.telemetry.tables.first_rows import evenness, share
from stefdi.telemetry.tables.headers import CONDITIONS, RESERVED, TIME_NAMES, Header, listed
from stefdi.telemetry.tables.table import MAX_COLUMNS, SAMPLE_ROWS, Notes, Table, Text
from stefdi.telemetry.tables.units import in_one_unit, symbol
from stefdi.telemetry.time.summer_time import SummerTime
from stefdi.telemetry.time.timestamps import Clock


def _splits_series(block: Block, keys: list[int], column: int) -> bool:
    """Whether each name is several series, which `column` tells apart: a packet, or a source."""
    some = taken(block, slice(0, 20 * SAMPLE_ROWS))
    frame = pd.DataFrame({at: some.chunk[at].codes for at in (*keys, column)})
    frame = frame.assign(time=some.times)
    joined, split = (frame.groupby(own).time.diff() for own in (keys, [*keys, column]))
    if 4 * split.isna().sum() > len(frame):
        return False
    if (repeats := (joined == 0).mean()) > 0.1:
        return bool((split == 0).mean() < 0.8 * repeats)
    # A status that comes and goes would leave holes in each part's times.
    changes = frame.groupby(keys)[column].diff().dropna().to_numpy() != 0
    if share(changes) < 0.9:
        return False
    by_series = split.dropna().groupby([frame[at] for at in (*keys, column)])
    return bool(by_series.agg(lambda own: evenness(own.to_numpy(), 0.3)).mean() > 0.8)


def _parsed(columns: Roles, cells: Text, rows: Integers) -> tuple[Floats, str]:
    """One parameter's values, and the unit in them, from a column that is not all numbers."""
    codes, distinct = pd.factorize(cells.codes[rows])
    texts = [str(cells.values[code]) if code >= 0 else "" for code in distinct]
    unit = unit_in_cells(texts)
    numbers = Numbers(columns.table.name, columns.options)
    return numbers.sample(texts, f"value [{unit}]")[codes], unit


def _is_taken(header: Header) -> bool:
    return header.key in (*RESERVED, *TIME_NAMES, "module", "group")


def _texts(cells: Text, rows: Any) -> list[str]:
    return [str(cells.values[code]) for code in np.unique(cells.codes[rows]) if code >= 0]


def _only_in(cells: Text, rows: Integers) -> Text:
    """The column with its other rows empty, and without the names that only those have."""
    own, places = np.unique(cells.codes[rows], return_inverse=True)
    codes = np.full(len(cells.codes), -1, np.int32)
    codes[rows] = places
    return Text(codes, [cells.values[code] if code >= 0 else "" for code in own])


def _overlap(block: Block, groups: list[Any]) -> bool:
    """Whether some series starts before another has ended."""
    places = np.arange(block.length) if block.times is None else block.times
    spans = np.array(sorted((places[own].min(), places[own].max()) for own in groups))
    return block.times is None or bool((spans[1:, 0] < spans[:-1, 1]).any())


def widened(columns: Roles, clock: Clock, notes: Notes) -> Table | None:
    """A column for each parameter, if the table is a long one. It is then read whole."""
    found = name_and_value(columns, notes)
    if found is None:
        return None
    key, value = found
    file, headers = columns.table.name, columns.headers
    texts = [at for at in columns.unused("text") if at not in (key, value)]
    unit = next((at for at in texts if headers[at].key in ("unit", "units", "uom")), None)
    slow = [at for at in columns.unused("number") if headers[at].key in CONDITIONS and at != value]
    tags = [at for at in tags_of(columns) if at not in (key, value, *slow)]
    is_text = columns.table.kinds[value] == "text"
    # A value that is no number may be the word of a flag or a mode.
    may_have_words = (
        columns.for_monitor and not is_text and pd.isna(columns.table.sample(value)).any()
    )
    is_text |= bool(may_have_words)
    wanted = columns.wanted([], [*columns.names, key, *texts, *tags, *[value] * is_text])
    unreadable: list[str] = []
    numbers = [*wanted.numbers, *[value] * (not is_text), *slow]
    wanted = wanted._replace(numbers=numbers, on_text=unreadable.append)
    block = whole(blocks_of(columns, wanted, clock), file)
    require(block.chunk[key].codes.min() >= 0, f"{file} has a row with no {headers[key].name!r}.")
    if block.times is not None:
        order = slice(None, None, -1 if is_newest_first(columns) else 1)
        series = [block.chunk[at] for at in (*columns.keys.values(), key)]
        series = [Text(own.codes[order], own.values) for own in series]
        firsts = first_rows_of(series, block.length, set())
        times = SummerTime(clock).elapsed(block.times[order], firsts)[order]
        block = taken(block._replace(times=times), np.argsort(times, kind="stable"))

    # A name may need its packet's or its source's before it.
    keys = [key]
    for at in (at for at in (*texts, *tags) if at != unit and block.times is not None):
        if _splits_series(block, [*columns.keys.values(), *keys], at):
            keys.insert(len(keys) if at in tags else keys.index(key), at)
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
        wide |= time_column(block.times, clock.origin)
    empty = []
    for rows in [every] if is_one else (every[own] for own in groups):
        header = headers[value] if is_one else Header.parse(name_at(rows[0]))
        if is_text and columns.for_monitor and not is_one:
            words = _texts(block.chunk[value], rows)
            is_named = not _is_taken(header) and header.name not in wide
            if is_named and holds_states(header, words, columns.is_asked(header.name)):
                wide[header.name] = _only_in(block.chunk[value], rows)
                continue
        values, in_cells = (
            _parsed(columns, block.chunk[value], rows)
            if is_text
            else (block.chunk[value][rows], "")
        )
        if np.isnan(values).all():
            empty.append(header.name)
            continue
        if may_have_words:
            unread = _texts(block.chunk[value], rows[np.isnan(values)])
            unreadable += [text for text in unread if not is_missing(text)]
        own_unit = in_cells or header.unit or headers[value].unit
        if unit is not None:
            units = Text(block.chunk[unit].codes[rows], block.chunk[unit].values)
            own_unit = own_unit or next(
                (symbol(units.values[c]) for c in units.codes if c >= 0), ""
            )
            values = in_one_unit(values, units.codes, units.values, header.name, own_unit)
        text = str(Header(header.name + "_value" * _is_taken(header), own_unit))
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
        for at in (*columns.unused("number", "text", "stamp"), *columns.marks)
        if at not in (*keys, value, unit, *slow)
    ]
    if names := [*(headers[at].name or f"column {at + 1}" for at in spare), *empty]:
        notes.add(f"{file}: left out what is not a parameter's number: {listed(names)}.")
    if unreadable:
        notes.add(f"{file}: values of text, such as {unreadable[0]!r}, were read as missing.")
    return sparse_table(file, wide, block.length)

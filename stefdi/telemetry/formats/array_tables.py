"""From a file's named arrays, in structures or groups, to tables."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.telemetry.formats.array_runs import runs_in
from stefdi.telemetry.formats.arrays import (
    PAYLOADS,
    UTC,
    Array,
    has_clock_name,
    numbered_columns,
    require_size,
    with_column_names,
)
from stefdi.telemetry.formats.format import Tables
from stefdi.telemetry.formats.frames import memory_table
from stefdi.telemetry.formats.settings import timebase_of
from stefdi.telemetry.tables.headers import CONDITIONS, listed, name_key
from stefdi.telemetry.tables.table import MAX_COLUMNS, Notes, ReadOptions, Table, Timebase
from stefdi.telemetry.tables.units import conversion

MIN_TIMED_VALUES = 8  # however short beside the rest, a vector with a time of its own is a signal
# A vector under this share of the longest one's length is a setting, not a signal.
SHORT_SHARE = 0.1
# Seconds past this count from some epoch, and not from the recording's start.
LONGEST_ELAPSED = 1e8
_MAY_BE_CONSTANT = ("run", "label", *CONDITIONS)
_CLOCK_OF_ONE = re.compile(r"(?:t|(?i:time))_?[\dA-Z]\w*|(?:t|(?i:time))_\w+|\w+_(?:t|(?i:time))")


def _header(name: str, array: Array) -> str:
    return f"{name} [{array.unit}]" if array.unit and array.values.dtype.kind != "M" else name


def _names(arrays: Sequence[Array]) -> list[str]:
    """Each one's own name, after as many of its structures' as it takes to tell it apart."""
    counts = Counter(name_key(array.path[-1]) for array in arrays)
    paths = [
        path[:-1] if counts[name_key(path[-1])] > 1 and path[-1].lower() in PAYLOADS else path
        for path in (array.path for array in arrays)
    ]
    names = [(path or array.path)[-1] for path, array in zip(paths, arrays, strict=True)]
    for depth in range(2, max(map(len, paths)) + 1):
        counts = Counter(map(name_key, names))
        names = [
            "_".join(path[-depth:]) or own if counts[name_key(own)] > 1 else own
            for own, path in zip(names, paths, strict=True)
        ]
    totals, seen = Counter(names), Counter[str]()
    for at, own in enumerate(names):
        seen[own] += 1
        names[at] = f"{own}_{seen[own]}" if totals[own] > 1 else own
    return list(map(_header, names, arrays))


def _columns_of(matrix: Array, lengths: set[int]) -> list[Array]:
    values = matrix.values
    lengths = {len(matrix.clock.values)} if matrix.clock else lengths
    if values.ndim == 2 and len(values) not in lengths and values.shape[1] in lengths:
        values = values.T
    if values.ndim != 2 or len(values) not in lengths or values.shape[1] > MAX_COLUMNS:
        return [matrix]
    return numbered_columns(matrix._replace(values=values))


def _native(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "S":
        return values.astype(object)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _lone_matrix(name: str, matrix: Array, notes: Notes) -> pd.DataFrame:
    values = _native(matrix.values)
    rows, columns = values.shape
    if rows >= columns:
        return pd.DataFrame(values)
    require(
        values.dtype.kind == "f" and columns > 4 * rows and (np.diff(values[0]) > 0).all(),
        f"In {name}, {matrix.path[-1]!r} is {rows} x {columns}. stefdi reads a row for each "
        "sample, so save it transposed, or as one named vector a channel.",
    )
    notes.add(f"{name}: the first row of {matrix.path[-1]!r} rises, so it was taken as the time.")
    names = ["time", *(f"{matrix.path[-1]}_{number}" for number in range(1, rows))]
    return pd.DataFrame(values.T, columns=names)


def _clocks(vectors: Sequence[Array]) -> list[Array]:
    """`t_bus` is one only among vectors of several lengths, and `T` only if there is no other."""
    clocks = [own for own in vectors if has_clock_name(own.path)]
    if len({len(own.values) for own in vectors}) > 1:
        timed = {len(own.values) for own in clocks}
        clocks += [
            own
            for own in vectors
            if len(own.values) not in timed and own.values.dtype.kind in "iufM"
            if own.path[-1] == "T" or own.unit == UTC or _CLOCK_OF_ONE.fullmatch(own.path[-1])
            if (np.diff(own.values.astype(float)) > 0).all()
        ]
    return clocks


def _clock_of(signal: Array, clocks: Sequence[Array]) -> Array | None:
    """The vector of times of its length that is nearest to it among the structures."""

    def nearness(clock: Array) -> int:
        return sum(a == b for a, b in zip(clock.path[:-1], signal.path, strict=False))

    fitting = [clock for clock in clocks if len(clock.values) == len(signal.values)]
    return signal.clock or max(fitting, key=nearness, default=None)


def _column(array: Array, header: str) -> pd.Series:
    column = pd.Series(_native(array.values), name=header, copy=False)
    return column.dt.tz_localize(UTC) if array.unit == UTC and column.dtype.kind == "M" else column


def _on_one_scale(name: str, clocks: Sequence[Array], notes: Notes) -> list[Array]:
    """Several clocks, under one name and in one unit."""
    dated = [clock.values for clock in clocks if clock.values.dtype.kind == "M"]
    units = {clock.unit for clock in clocks} - {""}
    if len(dated) == len(clocks) or (not dated and len(units) < 2):
        return [Array(("time",), clock.values, min(units, default="")) for clock in clocks]
    first = min(map(np.min, dated), default=None)

    def scaled(clock: Array) -> NDArray[Any]:
        if clock.values.dtype.kind == "M":
            return clock.values
        seconds = clock.values * conversion(clock.path[-1], clock.unit, "s")[0]
        if first is None:
            return seconds
        require(
            np.abs(seconds).max() < LONGEST_ELAPSED,
            f"In {name}, only some of the signals have dates, so they cannot be put side by side. "
            "If one structure or group has the data, choose it with --sheet.",
        )
        notes.add(f"{name}: the signals that have no dates were timed from the others' first.")
        return np.asarray(first + pd.to_timedelta(seconds, "s").to_numpy())

    unit = "s" if first is None else UTC * (UTC in units)
    return [Array(("time",), scaled(clock), unit) for clock in clocks]


def _is_same_time(one: Array | Timebase | None, other: Array | Timebase | None) -> bool:
    if isinstance(one, Array) and isinstance(other, Array):
        is_alike = one.unit == other.unit or not (one.unit and other.unit)
        return one is other or (is_alike and np.array_equal(one.values, other.values))
    return type(one) is type(other) and one == other


def _frame(name: str, vectors: list[Array], notes: Notes) -> tuple[pd.DataFrame, bool]:
    """The table, and whether it is sparse: signals on different clocks get rows of their own."""
    # Of several clocks of one length in a structure, the others are just columns.
    clocks = list(
        {(own.path[:-1], len(own.values)): own for own in _clocks(vectors)[::-1]}.values()
    )
    clocks.reverse()
    stated = {id(array.clock) for array in vectors} - set(map(id, clocks))
    clocks += [array for array in vectors if id(array) in stated]
    timing = set(map(id, clocks))
    signals = [array for array in vectors if id(array) not in timing] or clocks
    parts: list[tuple[Any, list[pd.Series]]] = []  # a clock or a timebase, and the columns on it
    for header, signal in zip(_names(signals), signals, strict=True):
        own = _clock_of(signal, clocks) or signal.timebase
        column = _column(signal, header)
        same = next((part for part in parts if _is_same_time(part[0], own)), None)
        if same:
            same[1].append(column)
        else:
            parts.append((own, [column]))
    untimed = {len(column) for own, columns in parts if own is None for column in columns}
    shapes = [f"{'/'.join(array.path)} {array.values.shape}" for array in vectors]
    require(
        not untimed or (len(untimed) == 1 == len(parts)),
        f"{name} must hold vectors of one length, or a time for each. It holds: "
        f"{listed(shapes)}. If one "
        "structure or group has the data, choose it with --sheet.",
    )
    frames = [pd.concat(columns, axis=1) for _, columns in parts]
    if untimed or signals is clocks:
        return frames[0], False
    times = [
        Array(("time",), own.start + own.period * np.arange(len(frame)), "s")
        if isinstance(own, Timebase)
        else own
        for (own, _), frame in zip(parts, frames, strict=True)
    ]
    for at, clock in enumerate(_on_one_scale(name, times, notes) if parts[1:] else times):
        header = _header(clock.path[-1], clock)
        frames[at] = pd.concat([_column(clock, header)[: len(frames[at])], frames[at]], axis=1)
    if len(frames) == 1:
        return frames[0], False
    require_size(name, sum(map(len, frames)) * len(signals))
    return pd.concat(frames).sort_values(header, kind="stable", ignore_index=True), True


def _table(name: str, arrays: Sequence[Array], options: ReadOptions, notes: Notes) -> Table:
    """Each vector is a column and each single value a constant one; a lone matrix has no header."""
    singles = [array for array in arrays if array.values.ndim == 0]
    many = [array for array in arrays if array.values.ndim]
    require(many, f"{name} holds no vector or matrix.")
    longest = max(max(array.values.shape) for array in many)
    timed = {len(own.values) for own in _clocks([own for own in many if own.values.ndim == 1])}
    shortest = SHORT_SHARE * longest
    timed = {length for length in timed if length >= min(shortest, MIN_TIMED_VALUES)}

    def is_signal(array: Array) -> bool:
        if timed & set(array.values.shape):
            return True
        if array.timebase or array.clock:
            return max(array.values.shape) >= min(shortest, MIN_TIMED_VALUES)
        return max(array.values.shape) >= shortest and longest not in timed

    left_out, many = list(filterfalse(is_signal, many)), list(filter(is_signal, many))
    stated, is_sparse = None, False
    if len(many) == 1 and many[0].values.ndim == 2 and not many[0].clock:
        frame, constants, stated = _lone_matrix(name, many[0], notes), [], many[0].timebase
    else:
        lengths = {len(array.values) for array in many if array.values.ndim == 1} or {longest}
        split = [column for array in many for column in _columns_of(array, lengths)]
        left_out += [array for array in split if array.values.ndim > 1]
        vectors = [array for array in split if array.values.ndim == 1]
        require(vectors, f"{name} holds arrays of over two dimensions. Save a vector a channel.")
        require(len(vectors) <= MAX_COLUMNS, f"{name} has over {MAX_COLUMNS} columns.")
        frame, is_sparse = _frame(name, vectors, notes)
        counts = Counter([*(array.path[-1] for array in singles), *frame.columns])
        constants = [
            array
            for array in singles
            if array.path[-1].lower() in _MAY_BE_CONSTANT and counts[array.path[-1]] == 1
        ]
        frame = frame.assign(**{_header(own.path[-1], own): own.values.item() for own in constants})
    settings = [array for array in singles if all(array is not each for each in constants)]
    if settings:
        names = list(dict.fromkeys(array.path[-1] for array in settings))
        notes.add(f"{name}: left out the single values {listed(names)}.")
    if left_out:
        shapes = [f"{array.path[-1]} {array.values.shape}" for array in left_out]
        notes.add(f"{name}: left out the arrays of other shapes: {listed(shapes)}.")
    numbers = [array for array in settings if array.values.dtype.kind in "iuf"]
    timebase = timebase_of((array.path[-1], float(array.values), array.unit) for array in numbers)
    fields = Counter(array.field for array in many)
    aliases = {own.field: own.path[-1] for own in many if own.field and fields[own.field] == 1}
    table = memory_table(name, frame, options)
    return replace(table, timebase=stated or timebase, aliases=aliases, is_sparse=is_sparse)


def array_tables(name: str, arrays: Sequence[Array], options: ReadOptions, notes: Notes) -> Tables:
    """One table, or one for each run. `options.sheet` chooses a structure or a group."""
    groups = list(dict.fromkeys(part for array in arrays for part in array.path[:-1]))
    if options.sheet and groups:
        arrays = [array for array in arrays if options.sheet in array.path[:-1]]
        require(arrays, f"{name} has no group {options.sheet!r} (found: {listed(groups)}).")
    arrays = with_column_names(arrays)
    runs = runs_in(arrays)
    if not runs:
        return [("", _table(name, arrays, options, notes))]
    return [
        (title, _table(f"{name} ({title})", own, options, notes)) for title, own in runs.items()
    ]

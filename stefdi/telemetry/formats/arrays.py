"""From a file's named arrays, in structures or groups, to tables."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.telemetry.formats.format import Tables
from stefdi.telemetry.formats.frames import cell_text, memory_table
from stefdi.telemetry.formats.settings import timebase_of
from stefdi.telemetry.headers import CONDITIONS, listed, name_key, natural_key
from stefdi.telemetry.table import MAX_COLUMNS, Notes, ReadOptions, Table, Timebase

MAX_VALUES = 250_000_000  # in the arrays of one file
MAX_ARRAYS = 100_000
MAX_DEPTH = 32
SHORT_SHARE = 0.1  # of the longest vector's length: a shorter one is a setting, not a signal
_MAY_BE_CONSTANT = ("run", "label", *CONDITIONS)
_PAYLOADS = ("values", "value", "data", "y")
_CLOCKS = ("time", "t", "tout", "timestamp", "timestamps")
_RUN = re.compile(r"(?:run|trial|test|sweep|shot|record|segment|capture|orbit|cycle)\w*\W*\d", re.I)


class Array(NamedTuple):
    path: tuple[str, ...]
    values: NDArray[Any]
    unit: str = ""
    timebase: Timebase | None = None


def require_size(name: str, values: int, arrays: int = 0) -> None:
    require(values <= MAX_VALUES, f"{name} holds over {MAX_VALUES:,} values. Save it as Parquet.")
    require(arrays <= MAX_ARRAYS, f"{name} holds over {MAX_ARRAYS:,} arrays.")


def _text(fields: dict[str, Any], *keys: str) -> str:
    found = (value for key, value in fields.items() if key.lower() in keys)
    return next((value.strip("<> ") for value in found if isinstance(value, str)), "")


def _structure(fields: dict[str, Any], path: tuple[str, ...]) -> Iterator[Array]:
    """One that describes a single signal, as Simulink's and dSPACE's do, becomes that signal."""
    payload = next((key for key in fields if key.lower() in _PAYLOADS), None)
    is_logged = bool(path) and re.fullmatch(r"signals(_\d+)?", path[-1]) is not None
    is_described = bool(path) and any(key.lower() in ("name", "unit", "units") for key in fields)
    if payload and (is_logged or is_described) and np.size(fields[payload]) > 1:
        own = _text(fields, "label" if is_logged else "name")
        if is_logged:
            unnamed = (path[-2] if path[1:] else "signal") + path[-1].removeprefix("signals")
            place = (*path[:-1], own or unnamed)
        else:
            place = (*path, own or path[-1])
        for array in arrays_in(fields[payload], place):
            yield array._replace(unit=_text(fields, "unit", "units"))
        fields = {k: v for k, v in fields.items() if k != payload and not np.isscalar(v)}
        fields = {} if is_logged else fields
    for key, value in fields.items():
        if not key.startswith("__"):
            yield from arrays_in(value, (*path, key))


def arrays_in(value: Any, path: tuple[str, ...] = ()) -> Iterator[Array]:
    """Of nested dictionaries, lists and records."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype == object and value.size:
        value = value if np.isscalar(value.flat[0]) else list(value.flat)
    if isinstance(value, dict):
        yield from _structure(value, path)
    elif isinstance(value, list) and not all(map(np.isscalar, value)):
        for number, each in enumerate(value, 1):
            yield from arrays_in(each, (*path[:-1], f"{path[-1]}_{number}"))
    elif value is not None and np.size(value):
        yield Array(path, np.squeeze(np.asarray(value)))


def _names(arrays: Sequence[Array]) -> list[str]:
    """Each one's own name, after as many of its structures' as it takes to tell it apart."""
    counts = Counter(name_key(array.path[-1]) for array in arrays)
    paths = [
        path[:-1] if counts[name_key(path[-1])] > 1 and path[-1].lower() in _PAYLOADS else path
        for path in (array.path for array in arrays)
    ]
    names = [(path or array.path)[-1] for path, array in zip(paths, arrays, strict=True)]
    for depth in range(2, max(map(len, paths)) + 1):
        counts = Counter(map(name_key, names))
        names = [
            "_".join(path[-depth:]) or own if counts[name_key(own)] > 1 else own
            for own, path in zip(names, paths, strict=True)
        ]
    return [f"{own} [{a.unit}]" if a.unit else own for own, a in zip(names, arrays, strict=True)]


def _columns_of(matrix: Array, lengths: set[int]) -> list[Array]:
    values = matrix.values
    if values.ndim == 2 and len(values) not in lengths and values.shape[1] in lengths:
        values = values.T
    if values.ndim != 2 or len(values) not in lengths or values.shape[1] > MAX_COLUMNS:
        return [matrix]
    return [
        matrix._replace(path=(*matrix.path[:-1], f"{matrix.path[-1]}_{number}"), values=column)
        for number, column in enumerate(values.T, 1)
    ]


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


def _clock_of(signal: Array, clocks: Sequence[Array]) -> Array | None:
    """The vector of times of its length that is nearest to it among the structures."""

    def nearness(clock: Array) -> int:
        return sum(a == b for a, b in zip(clock.path[:-1], signal.path, strict=False))

    fitting = [clock for clock in clocks if len(clock.values) == len(signal.values)]
    return max(fitting, key=nearness, default=None)


def _frame(name: str, vectors: list[Array]) -> pd.DataFrame:
    """Signals on different clocks get rows of their own, as in a sparse table."""
    clocks = [array for array in vectors if array.path[-1].lower() in _CLOCKS]
    is_one = len({clock.path[:-1] for clock in clocks}) <= 1 and len(clocks) > 1
    clocks = clocks[:1] if is_one else clocks
    signals = [array for array in vectors if all(array is not clock for clock in clocks)] or clocks
    parts: list[tuple[Any, list[pd.Series]]] = []  # times or a timebase, and the columns on it
    for header, signal in zip(_names(signals), signals, strict=True):
        clock = _clock_of(signal, clocks)
        own: Any = signal.timebase if clock is None else clock.values
        column = pd.Series(_native(signal.values), name=header, copy=False)
        same = next((part for part in parts if np.array_equal(part[0], own)), None)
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
    frames = []
    for own, columns in parts:
        frame = pd.concat(columns, axis=1)
        if isinstance(own, Timebase):
            frame.insert(0, "time [s]", own.start + own.period * np.arange(len(frame)))
        elif own is not None and signals is not clocks:
            frame.insert(0, _names(clocks[:1])[0], _native(own))
        frames.append(frame)
    if len(frames) == 1:
        return frames[0]
    require_size(name, sum(map(len, frames)) * len(signals))
    time = frames[0].columns[0]
    stacked = pd.concat([frame.rename(columns={frame.columns[0]: time}) for frame in frames])
    return stacked.sort_values(time, kind="stable", ignore_index=True)


def _table(name: str, arrays: Sequence[Array], options: ReadOptions, notes: Notes) -> Table:
    """Each vector is a column and each single value a constant one; a lone matrix has no header."""
    singles = [array for array in arrays if array.values.ndim == 0]
    many = [array for array in arrays if array.values.ndim]
    require(many, f"{name} holds no vector or matrix.")
    longest = max(max(array.values.shape) for array in many)
    left_out = [array for array in many if max(array.values.shape) < SHORT_SHARE * longest]
    many = [array for array in many if max(array.values.shape) >= SHORT_SHARE * longest]
    if len(many) == 1 and many[0].values.ndim == 2:
        frame, constants = _lone_matrix(name, many[0], notes), []
    else:
        lengths = {len(array.values) for array in many if array.values.ndim == 1} or {longest}
        split = [column for array in many for column in _columns_of(array, lengths)]
        left_out += [array for array in split if array.values.ndim > 1]
        vectors = [array for array in split if array.values.ndim == 1]
        require(vectors, f"{name} holds arrays of over two dimensions. Save a vector a channel.")
        require(len(vectors) <= MAX_COLUMNS, f"{name} has over {MAX_COLUMNS} columns.")
        frame = _frame(name, vectors)
        counts = Counter([*(array.path[-1] for array in singles), *frame.columns])
        constants = [
            array
            for array in singles
            if array.path[-1].lower() in _MAY_BE_CONSTANT and counts[array.path[-1]] == 1
        ]
        frame = frame.assign(**{array.path[-1]: array.values.item() for array in constants})
    settings = [array for array in singles if all(array is not each for each in constants)]
    if settings:
        names = list(dict.fromkeys(array.path[-1] for array in settings))
        notes.add(f"{name}: left out the single values {listed(names)}.")
    if left_out:
        shapes = [f"{array.path[-1]} {array.values.shape}" for array in left_out]
        notes.add(f"{name}: left out the arrays of other shapes: {listed(shapes)}.")
    numbers = [array for array in settings if array.values.dtype.kind in "iuf"]
    timebase = timebase_of((array.path[-1], float(array.values), array.unit) for array in numbers)
    return replace(memory_table(name, frame, options), timebase=timebase)


def _runs(arrays: Sequence[Array]) -> dict[str, list[Array]]:
    """Groups with the same vectors in each are runs, if their names or lengths say so."""
    vectors = [array for array in arrays if array.values.ndim]
    depth = 0
    while all(array.path[depth + 1 :] for array in vectors):
        titles = sorted({array.path[depth] for array in vectors}, key=natural_key)
        if len(titles) != 1:
            break
        depth += 1
    else:
        return {}
    groups: dict[str, list[Array]] = {title: [] for title in titles}
    for array in vectors:
        groups[array.path[depth]].append(array)
    contents = {frozenset(array.path[depth + 1 :] for array in own) for own in groups.values()}
    is_timed = any(array.timebase or array.path[-1].lower() in _CLOCKS for array in vectors)
    is_uneven = not is_timed and len({len(array.values) for array in vectors}) > 1
    if len(contents) != 1 or not (is_uneven or all(map(_RUN.match, titles))):
        return {}
    for array in (array for array in arrays if not array.values.ndim):
        owner = array.path[depth] if array.path[depth + 1 :] else None
        for title in [owner] if owner in groups else titles:
            groups[title].append(array)
    return groups


def array_tables(name: str, arrays: Sequence[Array], options: ReadOptions, notes: Notes) -> Tables:
    """One table, or one for each run. `options.sheet` chooses a structure or a group."""
    groups = list(dict.fromkeys(part for array in arrays for part in array.path[:-1]))
    if options.sheet and groups:
        arrays = [array for array in arrays if options.sheet in array.path[:-1]]
        require(arrays, f"{name} has no group {options.sheet!r} (found: {listed(groups)}).")
    runs = _runs(arrays)
    if not runs:
        return [("", _table(name, arrays, options, notes))]
    return [
        (title, _table(f"{name} ({title})", own, options, notes)) for title, own in runs.items()
    ]


def unit_and_timebase(properties: Any) -> tuple[str, Timebase | None]:
    """From the attributes that a file keeps with an array."""
    units = [
        value for key, value in properties.items() if re.fullmatch(r"(?i)units?(_string)?", key)
    ]
    numbers = [
        (key, float(value), "")
        for key, value in properties.items()
        if isinstance(value, int | float | np.integer | np.floating)
    ]
    return cell_text(units[0]) if units else "", timebase_of(numbers)

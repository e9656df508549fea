"""A file's named arrays, found in its structures, groups and attributes."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.telemetry.formats.frames import cell_text
from stefdi.telemetry.formats.settings import timebase_of
from stefdi.telemetry.tables.table import Timebase
from stefdi.telemetry.tables.units import symbol

MAX_VALUES = 250_000_000  # in the arrays of one file
MAX_ARRAYS = 100_000
MAX_DEPTH = 32
_NAME_LIST = re.compile(r"(?:name|header|column|channel|label|title)s$", re.IGNORECASE)
PAYLOADS = ("values", "value", "data", "y")
CLOCKS = ("time", "t", "tout", "timestamp", "timestamps")
UTC = "UTC"  # the unit of timestamps that are known to be in that zone


class Array(NamedTuple):
    path: tuple[str, ...]
    values: NDArray[Any]
    unit: str = ""
    timebase: Timebase | None = None
    # A second name, such as that of a structure's values, which its path leaves out.
    field: str = ""
    clock: "Array | None" = None  # its times, if the file says which they are


def require_size(name: str, values: int, arrays: int = 0) -> None:
    require(values <= MAX_VALUES, f"{name} holds over {MAX_VALUES:,} values. Save it as Parquet.")
    require(arrays <= MAX_ARRAYS, f"{name} holds over {MAX_ARRAYS:,} arrays.")


def has_clock_name(path: Sequence[str]) -> bool:
    """A capital T is as often a temperature."""
    return path[-1].lower() in CLOCKS and path[-1] != "T"


def _text(fields: dict[str, Any], *keys: str) -> str:
    found = (value for key, value in fields.items() if key.lower() in keys)
    return next((value.strip("<> ") for value in found if isinstance(value, str)), "")


def _structure(fields: dict[str, Any], path: tuple[str, ...]) -> Iterator[Array]:
    """One that describes a single signal, as Simulink's and dSPACE's do, becomes that signal."""
    payload = next((key for key in fields if key.lower() in PAYLOADS), None)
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
            yield array._replace(unit=_text(fields, "unit", "units"), field=payload)
        fields = {k: v for k, v in fields.items() if k != payload and not np.isscalar(v)}
        fields = {} if is_logged else fields
    for key, value in fields.items():
        if not key.startswith("__"):
            yield from arrays_in(value, (*path, key))


def with_column_names(arrays: Sequence[Array]) -> list[Array]:
    """A matrix becomes named columns if its structure has one list of as many names."""
    lists = [
        array
        for array in arrays
        if array.values.ndim == 1 and _NAME_LIST.search(array.path[-1])
        if isinstance(array.values[0], str | bytes)
    ]
    found, used = [], []
    for array in arrays:
        beside = [own for own in lists if own.path[:-1] == array.path[:-1]]
        columns = {}
        if array.values.ndim == 2 and len(beside) == 1:
            names = list(beside[0].values)
            columns = by_names(names, array.values.T) or by_names(names, array.values)
            used += beside * bool(columns)
        named = [array._replace(path=(*array.path, k), values=v) for k, v in columns.items()]
        found += named or [array]
    return [array for array in found if all(array is not own for own in used)]


def numbered_columns(matrix: Array) -> list[Array]:
    return [
        matrix._replace(path=(*matrix.path[:-1], f"{matrix.path[-1]}_{number}"), values=column)
        for number, column in enumerate(matrix.values.T, 1)
    ]


def by_names(names: Any, columns: NDArray[Any]) -> dict[str, Any]:
    """Empty unless each column has a name of its own."""
    named = {cell_text(name).strip(): own for name, own in zip(names, columns, strict=False)}
    return named if len(named) == len(names) == len(columns) else {}


def _are_rows(records: list[Any]) -> bool:
    """An array of structures that each hold one sample."""
    return len(records) > 1 and all(
        isinstance(row, dict)
        and row.keys() == records[0].keys()
        and all(np.isscalar(own) or getattr(own, "size", 0) == 1 for own in row.values())
        for row in records
    )


def arrays_in(value: Any, path: tuple[str, ...] = ()) -> Iterator[Array]:
    """The arrays within nested dictionaries, lists and records."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype == object and value.size:
        if value.ndim == 2 and len(value) > 2 and all(isinstance(cell, str) for cell in value[0]):
            value = by_names(value[0], value[1:].T) or value
        else:
            value = value if np.isscalar(value.flat[0]) else list(value.flat)
    if isinstance(value, list) and _are_rows(value):
        value = {key: np.ravel([row[key] for row in value]) for key in value[0]}
    if isinstance(value, dict):
        yield from _structure(value, path)
    elif isinstance(value, list) and not all(map(np.isscalar, value)):
        for number, each in enumerate(value, 1):
            yield from arrays_in(each, (*path[:-1], f"{path[-1]}_{number}"))
    elif value is not None and np.size(value):
        yield Array(path, np.squeeze(np.asarray(value)))


def unit_and_timebase(properties: Any) -> tuple[str, Timebase | None]:
    """From the attributes that a file keeps with an array."""
    single = {key: np.ravel(value)[0] for key, value in properties.items() if np.size(value) == 1}
    units = [value for key, value in single.items() if re.fullmatch(r"(?i)y?units?(_string)?", key)]
    numbers = [
        (key, float(value), "")
        for key, value in single.items()
        if isinstance(value, int | float | np.integer | np.floating)
    ]
    return symbol(cell_text(units[0])) if units else "", timebase_of(numbers)

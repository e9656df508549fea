"""From the variables of a netCDF or HDF5 file to arrays, each with the clock of its dimension."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.telemetry.formats import cf_values
from stefdi.telemetry.formats.arrays import (
    UTC,
    Array,
    arrays_in,
    has_clock_name,
    numbered_columns,
    require_size,
    unit_and_timebase,
    with_column_names,
)
from stefdi.telemetry.formats.frames import cell_text
from stefdi.telemetry.tables.headers import listed
from stefdi.telemetry.tables.table import MAX_COLUMNS, Notes, Timebase
from stefdi.telemetry.tables.units import parse_unit, symbol

Place = tuple[str, ...]  # the groups that lead to a variable or a dimension, and its name
_UNIT_LIST = re.compile(r"(?:^|_)units?$", re.IGNORECASE)
_NAME_LIST = re.compile(r"name|label|id$", re.IGNORECASE)


class Variable(NamedTuple):
    path: Place
    values: NDArray[Any]  # as they are stored
    attributes: Mapping[str, Any]
    dimensions: tuple[Place, ...] = ()  # one for each axis, or none if the file does not say
    timebase: Timebase | None = None
    is_spelt: bool = False  # whether its strings were a matrix of characters

    def text(self, attribute: str) -> str:
        return " ".join(map(cell_text, np.ravel(self.attributes.get(attribute, ())))).strip()

    @property
    def is_coordinate(self) -> bool:
        return self.dimensions == (self.path,)


def _with_strings(variable: Variable) -> Variable:
    """netCDF-3 has no strings, so the last dimension of a matrix of characters spells them."""
    values = variable.values
    if values.dtype != "S1" or values.ndim != 2 or not variable.dimensions:
        return variable
    strings = np.ascontiguousarray(values).view(f"S{values.shape[1]}")[:, 0]
    return variable._replace(values=strings, dimensions=variable.dimensions[:1], is_spelt=True)


def _decoded(variable: Variable, name: str, is_netcdf: bool, notes: Notes) -> Variable:
    values, attributes, units = variable.values, variable.attributes, variable.text("units")
    where = f"In {name}, {'/'.join(variable.path)!r}"
    if values.dtype.kind not in "iuf":
        return variable
    # In plain HDF5, what netCDF takes for a filler is a reading like any other.
    if is_netcdf or cf_values.CONVENTIONS & set(attributes):
        values = cf_values.unpacked(values, attributes, where, name, is_netcdf, notes)
    if values.ndim and (seconds := cf_values.seconds_in(units)):
        calendar = variable.text("calendar").lower() or "standard"
        if (dates := cf_values.dates(values, units, calendar, name)) is not None:
            zone = "" if calendar == "tai" else UTC
            return variable._replace(values=dates, attributes={**attributes, "units": zone})
        notes.add(
            f"{where} is in {units!r} on the {calendar} calendar, which gives no real dates. It "
            "was read as seconds."
        )
        values, attributes = values * np.float64(seconds), {**attributes, "units": "s"}
    return variable._replace(values=values, attributes=attributes)


def _clock_signs(variable: Variable) -> tuple[bool, ...]:
    """The signs that a vector is the time of its dimension, the surest first."""
    is_dated, unit = variable.values.dtype.kind == "M", parse_unit(variable.text("units"))
    is_named = has_clock_name(variable.path)
    is_marked = variable.text("axis") == "T" or variable.text("standard_name") == "time"
    is_timely = is_dated or is_named or is_marked or bool(unit and unit.quantity == "time")
    return variable.is_coordinate and is_timely, is_named, is_marked, is_timely


def _clock_among(vectors: Sequence[Variable]) -> Variable | None:
    """Of dates that nothing calls the time, one with holes or pauses yields to a steady clock."""

    def rank(own: Variable) -> tuple[bool, ...]:
        *signs, is_timely = _clock_signs(own)
        is_steady = is_timely and own.values.dtype.kind in "iufM"
        is_steady = is_steady and bool((own.values[1:] > own.values[:-1]).all())
        return *signs, is_steady, own.values.dtype.kind == "M"

    is_said = any(any(_clock_signs(own)[:-1]) or own.values.dtype.kind == "M" for own in vectors)
    return max(vectors, key=rank) if is_said else None


def _names_and_units(vectors: Sequence[Variable]) -> tuple[Variable | None, Variable | None]:
    """Of the vectors on a dimension of channels, those that give their names and their units."""
    texts = [own for own in vectors if isinstance(own.values[0], str | bytes)]
    units = [own for own in texts if _UNIT_LIST.search(own.path[-1])]
    names = max(
        (own for own in texts if not _UNIT_LIST.search(own.path[-1])),
        key=lambda own: (own.is_coordinate, bool(_NAME_LIST.search(own.path[-1]))),
        default=None,
    )
    return names, next(iter(units), None)


def _with_listed_names(arrays: list[Array], attributes: Mapping[str, Any]) -> list[Array]:
    """A matrix's attributes may list the names and the units of its columns."""
    if len(arrays) != 1 or arrays[0].values.ndim != 2:
        return arrays
    lists = {key: np.ravel(own) for key, own in attributes.items() if np.size(own) > 1}
    beside = [Array((*arrays[0].path[:-1], key), own) for key, own in lists.items()]
    return _with_units(_named_by(beside, arrays[0]), lists.get("units", ()))


def _named_by(lists: Sequence[Array], matrix: Array) -> list[Array]:
    """The columns that one of the lists names, or else the matrix."""
    found = with_column_names([matrix, *lists])
    return [own for own in found if all(own is not each for each in lists)]


def _with_units(columns: list[Array], units: Any) -> list[Array]:
    if len(columns) != len(units):
        return columns
    return [
        own._replace(unit=symbol(cell_text(unit).strip()))
        for own, unit in zip(columns, units, strict=True)
    ]


def _plain_arrays(variable: Variable, clock: Array | None = None) -> list[Array]:
    unit = unit_and_timebase(variable.attributes)[0]
    arrays = [
        own._replace(
            unit=unit, timebase=variable.timebase, clock=clock if own.values.ndim else None
        )
        for own in arrays_in(variable.values, variable.path)
    ]
    return _with_listed_names(arrays, variable.attributes)


class _Dimensions:
    """What the vectors on each dimension of one file say of it."""

    def __init__(self, variables: Sequence[Variable], name: str, notes: Notes) -> None:
        self.name, self.notes, self.padding = name, notes, 0
        self.vectors: dict[Place, list[Variable]] = defaultdict(list)
        self.lists: dict[Place, list[Array]] = defaultdict(list)  # the strings in each group
        for variable in variables:
            values = variable.values
            if values.ndim == 1 and values.dtype.kind in "OS" and not variable.is_spelt:
                self.lists[variable.path[:-1]].append(Array(variable.path, values))
            if len(variable.dimensions) == 1 and len(variable.values) > 1:
                self.vectors[variable.dimensions[0]].append(variable)
        self.clocks: dict[Place, Array] = {}
        self.has_time: dict[Place, NDArray[np.bool_]] = {}
        self.described: set[Place] = set()  # the variables that gave names or units
        for dimension, vectors in self.vectors.items():
            clock = _clock_among(vectors)
            if clock is None or not (has_time := pd.notna(clock.values)).any():
                continue
            if not has_time.all():
                notes.add(
                    f"{name}: left out {(~has_time).sum():,} rows in which {clock.path[-1]!r} is "
                    "missing."
                )
            unit = unit_and_timebase(clock.attributes)[0]
            self.clocks[dimension] = Array(clock.path, clock.values[has_time], unit)
            self.has_time[dimension] = has_time

    def _timed(self, variable: Variable, dimension: Place) -> Variable:
        """With time as its first axis, and a row for each time."""
        values = np.moveaxis(variable.values, variable.dimensions.index(dimension), 0)
        has_time = self.has_time[dimension]
        if len(values) > len(has_time):
            time, values = self.clocks[dimension].path[-1], values[: len(has_time)]
            self.notes.add(f"{self.name}: left out the rows after the last of {time!r}.")
        elif len(values) < len(has_time):
            # netCDF-4 stores nothing for the rows after the last that a variable was given.
            self.padding += len(has_time) * values[:1].size
            require_size(self.name, self.padding)
            padded = np.full((len(has_time), *values.shape[1:]), np.nan)
            padded = padded if values.dtype.kind in "iuf" else padded.astype(object)
            padded[: len(values)] = values
            values = padded
        return variable._replace(values=values if has_time.all() else values[has_time])

    def arrays(self, variable: Variable) -> list[Array]:
        timed = [each for each in variable.dimensions if each in self.clocks]
        time = max(timed, key=lambda each: len(self.has_time[each]), default=None)
        sizes = dict(zip(variable.dimensions, variable.values.shape, strict=False))
        others = [each for each, size in sizes.items() if each != time and size > 1]
        arrays = (
            _plain_arrays(self._timed(variable, time), self.clocks[time])
            if time
            else _plain_arrays(variable)
        )
        if len(arrays) != 1 or arrays[0].values.ndim != 2:
            return arrays
        matrix = arrays[0]
        names, units = _names_and_units(self.vectors.get(others[-1], ()) if others else ())
        columns = _named_by(self.lists[matrix.path[:-1]], matrix)
        if (
            len(columns) == 1
            and time
            and (names or units)
            and matrix.values.shape[1] <= MAX_COLUMNS
        ):
            columns = self._numbered(matrix, names)
        if len(columns) > 1:
            self.described |= {own.path for own in (names, units) if own}
        return _with_units(columns, units.values if units else ())

    def _numbered(self, matrix: Array, names: Variable | None) -> list[Array]:
        """Stored models know these columns by number, so a label is only a second name."""
        columns = numbered_columns(matrix)
        if names is None or len(names.values) != len(columns):
            return columns
        labels = [cell_text(name).strip() for name in names.values]
        pairs = [f"{own.path[-1]} is {label}" for own, label in zip(columns, labels, strict=True)]
        self.notes.add(f"{self.name}: by {names.path[-1]!r}, {listed(pairs)}.")
        return [own._replace(field=label) for own, label in zip(columns, labels, strict=True)]


def arrays_of(
    variables: Sequence[Variable],
    settings: Mapping[str, Any],
    name: str,
    is_netcdf: bool,
    notes: Notes,
) -> Iterator[Array]:
    """`settings` are the attributes of the whole file."""
    bounds = {(*own.path[:-1], own.text("bounds")) for own in variables}
    variables = [
        _decoded(_with_strings(own), name, is_netcdf, notes)
        for own in variables
        if own.path not in bounds
    ]
    dimensions, untimed = _Dimensions(variables, name, notes), []
    found = [(own, dimensions.arrays(own)) for own in variables]
    clocks = {clock.path: clock for clock in dimensions.clocks.values()}
    used = {
        own.clock.path
        for _, arrays in found
        for own in arrays
        if own.clock and own.path not in clocks
    }
    # A careless writer may put the time on a dimension of its own. Its length then ties it.
    spare = {len(clock.values) for path, clock in clocks.items() if path not in used}
    for variable, arrays in found:
        is_untimed = not any(
            own.clock or own.timebase or not own.values.ndim or spare & set(own.values.shape)
            for own in arrays
        )
        if variable.path in clocks:
            yield clocks[variable.path]
        elif variable.path in dimensions.described:
            continue
        elif clocks and variable.dimensions and is_untimed:
            untimed.append("/".join(variable.path))
        else:
            yield from arrays
    if untimed:
        notes.add(f"{name}: left out {listed(untimed)}, whose dimensions have no time.")
    for key in ("run", "label"):
        if np.isscalar(settings.get(key)):
            yield Array((key,), np.asarray(settings[key]))

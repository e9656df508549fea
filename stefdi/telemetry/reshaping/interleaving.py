"""Whether a table's rows take turns among several series, and which column names them."""

import re
from collections.abc import Iterator
from shlex import quote

import numpy as np
import pandas as pd

from stefdi.errors import StefdiError, require
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.tables.first_rows import Head, evenness, is_whole, share
from stefdi.telemetry.tables.table import Notes
from stefdi.telemetry.tables.units import quantity_named

_MAX_NUMBERED_COLUMNS = 8  # a long table has few; a wide one would be slow to try
MIN_CHANGES = 0.15  # the share of rows whose name is not that of the row before


def tags_of(columns: Roles) -> list[int]:
    """The columns of numbers that could be part of a name; the last first, as it says most."""
    samples = ((at, columns.table.sample(at)) for at in reversed(columns.unused("number")))
    return [
        at
        for at, own in samples
        if columns.is_key(at) and 4 * len(set(own)) <= len(own)
        if not re.search(r"raw|^dn$|qual|valid|stat|flag", columns.headers[at].key)
    ]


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


def _numbered_series(columns: Roles) -> Iterator[int]:
    """Columns that change in every row, and part the other columns into far smoother series."""

    def roughness(head: Head, position: int) -> float:
        steps = head.steps(columns.table.sample(position))
        return float(np.abs(steps).mean()) if len(steps) else np.inf

    measured = columns.measured()
    for at in tags_of(columns) if len(measured) <= _MAX_NUMBERED_COLUMNS else ():
        is_measure = quantity_named(columns.headers[at].name) not in (None, "other")
        if is_measure or share(columns.head.steps(columns.table.sample(at)) != 0) < 0.95:
            continue
        split, others = columns.head.split_by(at), [own for own in measured if own != at]
        if others and all(
            4 * roughness(split, own) < roughness(columns.head, own) for own in others
        ):
            yield at


def _interleaving(columns: Roles) -> int | None:
    """A column whose names or numbers take turns, each with times of its own."""
    seconds = columns.first_seconds
    if seconds is None:
        return None
    earlier, later = columns.head.pairs(np.isfinite(seconds))
    steps = np.abs(seconds[later] - seconds[earlier])
    for at in (*columns.unused("text"), *_numbered_series(columns)):
        names = columns.table.sample(at)
        # A mode that is sent in every second row does not take turns with its empty cells.
        is_named = pd.notna(names) & (names != "")
        changes = (names[earlier] != names[later]) & is_named[earlier] & is_named[later]
        if share(changes) < MIN_CHANGES or len(set(names)) > len(names) / 4:
            continue
        first, second = columns.head.split_by(at).pairs(np.isfinite(seconds))
        own = pd.Series(np.abs(seconds[second] - seconds[first]))
        if share(steps == 0) > 0.3:
            is_split = at == columns.parameter or _share_an_instant(columns)
            if is_split and share(own.to_numpy() > 0) > 0.9:
                return at
            continue
        # A status that comes and goes leaves holes in each name's times.
        each = own.groupby(names[second]).transform(lambda own: evenness(own.to_numpy(), 0.3))
        if each.mean() > max(0.8, evenness(steps, 0.3) - 0.03):
            return at
    return None


def _numbers_the_names(columns: Roles, position: int, name: int) -> bool:
    values, names = columns.table.sample(position), columns.table.sample(name)
    is_one_for_one = (
        len(set(zip(values, names, strict=True))) == len(set(values)) == len(set(names))
    )
    return is_one_for_one and is_whole(values)


def name_and_value(columns: Roles, notes: Notes) -> tuple[int, int] | None:
    if columns.parameter is not None and columns.value is not None:
        return columns.parameter, columns.value
    name = _interleaving(columns)
    if name is None and columns.parameter is None and not columns.unused("text"):
        return None
    measured = [at for at in columns.measured() if at not in (columns.parameter, name)]
    measured = [at for at in measured if name is None or not _numbers_the_names(columns, at, name)]
    value = measured[0] if len(measured) == 1 else columns.value
    if value is None or columns.is_asked(value):
        if name is not None:
            advice = _taking_turns(columns, name)
            if name == columns.parameter and value is None:
                advice += " If they are channels, name their values with --column value=COLUMN."
            require(not _share_an_instant(columns), advice)
            notes.add(f"{advice} They were read as one series.")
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
        name = columns.splitter if columns.splitter in columns.unused("text") else None
    return None if name is None else (name, value)


def _taking_turns(columns: Roles, position: int) -> str:
    name = columns.headers[position].name
    return (
        f"{columns.table.name}: the names in {name!r} take turns. If they are separate recordings, "
        f"give {columns.advice_to_split(position)}."
    )

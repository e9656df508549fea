"""Readings from files. A row that is malformed is set aside, and the rest go on."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd
import pyarrow as pa

from stefdi.errors import require
from stefdi.fleet import readings
from stefdi.fleet.readings import Parsed, texts_of
from stefdi.fleet.scorers import Scorer
from stefdi.support.arrays import Integers
from stefdi.support.files import PathLike
from stefdi.telemetry.columns.by_name import Columns
from stefdi.telemetry.sources import Source, open_sources, reading
from stefdi.telemetry.tables.table import Chunk, Notes, ReadOptions

DEVICE_NAMES = ("deviceID", "device")


def _instants(columns: Columns, chunk: Chunk) -> Integers:
    stamps = columns.stamps(chunk)
    if not isinstance(stamps, np.ndarray):
        return readings.stamp_instants(stamps, columns.options.date_order)
    has_unit = columns.headers[columns.times[0]].unit
    return readings.numeric_instants(stamps, columns.seconds_a_unit() if has_unit else None)


def _parse(source: Source, scorer: Scorer, options: ReadOptions, notes: Notes) -> Iterator[Parsed]:
    table, signals = source.table, scorer.signals
    columns = Columns(table, options)
    require(columns.times, f"{table.name} has no time. Name it with --column timestamp=COLUMN.")
    recipes = [columns.recipe(each, signals) for each in scorer.inputs]
    named = (at for name in DEVICE_NAMES if (at := columns.find(name)) is not None)
    device = next(named, columns.run)
    lone = source.run or PurePath(table.name).stem
    if device is None:
        notes.add(f"{table.name} has no deviceID column, so it is taken as one device, {lone!r}.")
    names = [at for at in (device, columns.label) if at is not None]
    problems: dict[int, tuple[str, str]] = {}  # by row: the first reason, and the text

    def on_bad(row: int, reason: str, text: str) -> None:
        problems.setdefault(row, (reason, text))

    first, edition = 0, ""
    for chunk in table.read(columns.wanted(recipes, names)._replace(on_bad=on_bad)):
        instants = _instants(columns, chunk)
        count = len(instants)
        devices = pa.repeat(lone, count) if device is None else texts_of(chunk[device])
        labels = (
            pa.nulls(count, pa.string())
            if columns.label is None
            else texts_of(chunk[columns.label])
        )
        for row in np.flatnonzero(instants == readings.NO_TIME).tolist():
            on_bad(first + row, readings.BAD_TIME, str(chunk[columns.times[-1]][row]))
        for row in np.flatnonzero(~readings.has_name(devices)).tolist():
            on_bad(first + row, readings.BAD_DEVICE, devices[row].as_py() or "")
        with np.errstate(over="ignore"):
            values = [each.values(chunk, count).astype(scorer.dtype) for each in recipes]
        found = readings.readings_table(devices, instants, labels, values)
        if problems:
            found = found.filter(~np.isin(first + np.arange(count), list(problems)))
        rejects = [(row + 1, *said) for row, said in problems.items()]
        if len(found) and not edition:  # the first reading stays the same while a file grows
            edition = str([found[name][0].as_py() for name in ("deviceID", "instant")])
        yield Parsed(found, readings.rejects_table(table.name, rejects, edition))
        problems.clear()
        first += count


def read_files(
    paths: Sequence[PathLike] | pd.DataFrame, scorer: Scorer, options: ReadOptions, notes: Notes
) -> Iterator[Parsed]:
    """A chunk at a time. A reject's place is its data row, from 1."""
    for source in open_sources(paths, options, notes):
        with reading(source.table.name):
            yield from _parse(source, scorer, options, notes)

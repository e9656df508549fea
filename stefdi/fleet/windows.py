"""Readings as prepared windows: the silver table. Neither order nor repeats change the result."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stefdi.fleet.grid import SECOND, Grid
from stefdi.fleet.readings import readings_table, value_names
from stefdi.fleet.resampling import NO_READING, nearest_readings
from stefdi.support.arrays import Integers

IN_DOUBT = np.inf  # a sample for which two readings differ. One with no reading is NaN.
STAMP = pa.timestamp("us", "UTC")
# Silver's last columns, from which a window is resampled when more of its readings come.
OFFSETS, RECEIVED = "reading_offsets", "reading_values"


@dataclass(frozen=True)
class Prepared:
    """In order of device, and then of time."""

    devices: NDArray[np.object_]
    numbers: Integers  # each window's number on the grid
    values: NDArray[np.floating]  # windows x inputs x time
    labels: NDArray[np.object_]  # None unless all of a window's readings have the same

    def __len__(self) -> int:
        return len(self.numbers)

    def subset(self, rows: NDArray[Any]) -> "Prepared":
        return Prepared(
            self.devices[rows], self.numbers[rows], self.values[rows], self.labels[rows]
        )

    @property
    def samples(self) -> Integers:
        """How many of each window's slots have a reading."""
        return np.asarray((~np.isnan(self.values)).any(axis=1).sum(axis=1))

    def keys(self, grid: Grid) -> dict[str, pa.Array]:
        """The columns that silver and gold share."""
        return {
            "deviceID": pa.array(self.devices, pa.string()),
            "window_start": pa.array(grid.starts(self.numbers), STAMP),
            "samples": pa.array(self.samples, pa.int32()),
            "label": pa.array(self.labels, pa.string()),
        }

    @classmethod
    def of_table(cls, table: pa.Table, grid: Grid) -> "Prepared":
        table = table.drop_columns([n for n in (OFFSETS, RECEIVED) if n in table.column_names])
        devices, starts, _, labels, *lists = (each.combine_chunks() for each in table.columns)
        values = [np.asarray(each.flatten()).reshape(-1, grid.window) for each in lists]
        numbers = grid.numbers(np.asarray(starts.cast(pa.int64())))
        return cls(np.asarray(devices), numbers, np.stack(values, axis=1), np.asarray(labels))


class Resampled(NamedTuple):
    windows: Prepared
    # Each reading's time from its window's start, in µs; empty if the readings are on the slots.
    offsets: pa.Array
    received: pa.Array  # their values, reading by reading; empty if the slots hold them all

    def silver(self, grid: Grid, names: list[str]) -> pa.Table:
        keys = self.windows.keys(grid)
        lists = [
            pa.FixedSizeListArray.from_arrays(self.windows.values[:, index].ravel(), grid.window)
            for index in range(len(names))
        ]
        return pa.Table.from_arrays(
            [*keys.values(), *lists, self.offsets, self.received],
            [*keys, *names, OFFSETS, RECEIVED],
        )


def _places(devices: pa.Array, numbers: Integers) -> tuple[NDArray[np.object_], Integers, Integers]:
    """The distinct windows' devices and numbers, and each row's index among them."""
    encoded = devices.dictionary_encode()
    names, ranks = np.unique(np.asarray(encoded.dictionary), return_inverse=True)
    first, span = numbers.min(), np.ptp(numbers) + 1
    keys = ranks[np.asarray(encoded.indices)] * span + numbers - first
    places, distinct = pd.factorize(keys, sort=True)
    return names[distinct // span], distinct % span + first, places


def _agreed(size: int, cells: Integers, values: NDArray[Any], empty: Any, doubt: Any) -> Any:
    found = np.full(size, empty, values.dtype)
    found[cells] = values
    found[cells[found[cells] != values]] = doubt
    return found


def _settled(groups: Integers, values: NDArray[Any], overrules: NDArray[np.bool_]) -> NDArray[Any]:
    """One value for each group of readings of one device at one instant."""
    size, is_known = groups[-1] + 1, ~np.isnan(values)
    is_overruled = np.zeros(size, bool)
    is_overruled[groups[is_known & overrules]] = True
    stands = is_known & (overrules | ~is_overruled[groups])
    return np.asarray(_agreed(size, groups[stands], values[stands], np.nan, IN_DOUBT))


def _lists(values: NDArray[Any], lengths: Integers) -> pa.Array:
    return pa.ListArray.from_arrays(np.append(0, np.cumsum(lengths)).astype(np.int32), values)


class _Distinct(NamedTuple):
    """One reading for each device and instant, in order of window and then of time."""

    devices: NDArray[np.object_]  # these three are of the windows
    numbers: Integers
    labels: NDArray[np.object_]
    places: Integers  # each reading's window
    instants: Integers
    values: NDArray[np.floating]  # inputs x readings


def _distinct(
    readings: pa.Table, grid: Grid, inputs: int, stored: int, corrects: bool
) -> _Distinct:
    """The first `stored` readings are from silver. If the rest `corrects`, they overrule those."""
    instants = readings["instant"].to_numpy()
    devices, numbers, places = _places(
        readings["deviceID"].combine_chunks(), grid.numbers(instants)
    )
    spacing = round((grid.window + 2) * grid.period * SECOND)
    keys = instants + (np.arange(len(numbers)) * spacing - grid.starts(numbers))[places]
    labelling = order = np.argsort(keys, kind="stable")
    values = np.stack([readings[name].to_numpy() for name in value_names(inputs)])
    values[:, stored:][np.isinf(values[:, stored:])] = np.nan
    values = values.take(order, axis=1)
    is_first = np.append(True, np.diff(keys[order]) != 0)
    if not is_first.all():
        groups, is_new = np.cumsum(is_first) - 1, order >= stored
        values = np.stack([_settled(groups, each, is_new & corrects) for each in values])
        labelling, order = order[is_new | ~np.isin(groups, groups[is_new])], order[is_first]
    labels = readings["label"].combine_chunks().dictionary_encode()
    codes = np.asarray(labels.indices.fill_null(-1))[labelling]
    codes = _agreed(len(numbers), places[labelling], codes, -1, -1)
    names = np.array([*labels.dictionary.to_pylist(), None], object)
    return _Distinct(devices, numbers, names[codes], places[order], instants[order], values)


def _resample(
    readings: pa.Table, grid: Grid, inputs: int, stored: int = 0, corrects: bool = False
) -> Resampled:
    """A window with one reading in each slot, or with all on time, needs no resampling."""
    devices, numbers, labels, places, instants, values = _distinct(
        readings, grid, inputs, stored, corrects
    )
    slots, counts = grid.slots(instants), np.bincount(places)
    cells = slots + ((np.arange(len(numbers)) - numbers) * grid.window)[places]
    taken = np.full((len(numbers), grid.window), NO_READING)
    taken.ravel()[cells] = np.arange(len(cells))
    # The slots alone would lose these readings' times.
    is_odd = (instants != grid.slot_times(slots)) | np.isnan(values).all(axis=0)
    is_timed = np.bincount(places[is_odd], minlength=len(numbers)) > 0
    is_uneven = is_timed & ((counts != grid.window) | (taken == NO_READING).any(axis=1))
    offsets, uneven = instants - grid.starts(numbers)[places], np.flatnonzero(is_uneven[places])
    if len(uneven):
        positions = grid.positions(grid.origin + offsets[uneven])
        positions = np.clip(positions, 0, np.nextafter(grid.window, 0))
        chosen = nearest_readings(
            (np.cumsum(is_uneven) - 1)[places[uneven]], positions, grid.window
        )
        taken[is_uneven] = np.where(chosen == NO_READING, NO_READING, uneven[chosen])
    samples = np.stack([each.take(taken) for each in values], axis=1)
    samples.swapaxes(1, 2)[taken == NO_READING] = np.nan
    return Resampled(
        Prepared(devices, numbers, samples, labels),
        _lists(offsets[is_timed[places]], counts * is_timed),
        _lists(values[:, uneven].T.ravel(), counts * is_uneven * inputs),
    )


def prepare(readings: pa.Table, grid: Grid, inputs: int) -> Prepared:
    return _resample(readings, grid, inputs).windows


def _lengths(silver: pa.Table, column: str) -> Integers:
    """-1 for a window of format 1, which has no such list."""
    if column not in silver.column_names:
        return np.full(len(silver), -1)
    return np.asarray(pc.list_value_length(silver[column]).fill_null(-1), np.int64)


def _stored_readings(silver: pa.Table, grid: Grid) -> tuple[pa.Table, NDArray[np.bool_]]:
    """What silver was made from, and which of those readings have only their slot for a time."""
    old, counts = Prepared.of_table(silver, grid), _lengths(silver, OFFSETS)
    rows, slots = np.nonzero(~np.isnan(old.values).all(axis=1) & (counts <= 0)[:, None])
    instants = grid.slot_times(old.numbers[rows] * grid.window + slots)
    values = old.values[rows, :, slots]
    if (counts > 0).any():
        timed = np.repeat(np.arange(len(old)), np.maximum(counts, 0))
        times = grid.starts(old.numbers)[timed] + pc.list_flatten(silver[OFFSETS]).to_numpy()
        own = old.values[timed, :, grid.slots(times) % grid.window]
        received = pc.list_flatten(silver[RECEIVED]).to_numpy().reshape(-1, own.shape[1])
        own[_lengths(silver, RECEIVED)[timed] > 0] = received
        rows, instants = np.append(rows, timed), np.append(instants, times)
        values = np.concatenate([values, own])
    devices, labels = (silver[name].combine_chunks().take(rows) for name in ("deviceID", "label"))
    return readings_table(devices, instants, labels, list(values.T.copy())), counts[rows] < 0


def rows_among(
    wanted: tuple[pa.ChunkedArray, Integers], known: tuple[pa.ChunkedArray, Integers]
) -> Integers:
    """For each `wanted` pair of a device and a number, its row in those `known`, or -1."""
    devices = pa.chunked_array([*wanted[0].chunks, *known[0].chunks]).combine_chunks()
    _, distinct, places = _places(devices, np.concatenate([wanted[1], known[1]]))
    first, second = np.split(places, [len(wanted[1])])
    rows = np.full(len(distinct), -1)
    rows[second] = np.arange(len(second))
    return np.asarray(rows[first])


def merge(
    silver: pa.Table | None, readings: pa.Table, grid: Grid, inputs: int, corrects: bool
) -> Resampled:
    """The windows that the `readings` fall in, with what `silver` already has of them.

    Where two readings of one instant differ, the new one stands if it `corrects`. Otherwise the
    sample is in doubt.
    """
    if silver is None:
        return _resample(readings, grid, inputs)
    instants = readings["instant"].to_numpy()
    numbers = grid.numbers(silver["window_start"].cast(pa.int64()).to_numpy())
    at = rows_among((silver["deviceID"], numbers), (readings["deviceID"], grid.numbers(instants)))
    touched = silver.filter(at >= 0)
    if not len(touched):
        return _resample(readings, grid, inputs)
    old, is_untimed = _stored_readings(touched, grid)
    if is_untimed.any():  # such a reading is taken to be at the time of a new one in its slot
        times = old["instant"].to_numpy()
        at = rows_among(
            (old["deviceID"], grid.slots(times)), (readings["deviceID"], grid.slots(instants))
        )
        old = old.set_column(1, "instant", [np.where(is_untimed & (at >= 0), instants[at], times)])
    both = pa.concat_tables([old, readings.select(old.column_names).cast(old.schema)])
    return _resample(both, grid, inputs, len(old), corrects)

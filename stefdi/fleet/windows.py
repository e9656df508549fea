"""Readings as prepared windows: the silver table. Neither order nor repeats change the result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stefdi.fleet.grid import Grid, Integers
from stefdi.fleet.readings import value_names

IN_DOUBT = np.inf  # a sample for which two readings differ. One with no reading is NaN.
STAMP = pa.timestamp("us", "UTC")


@dataclass(frozen=True)
class Prepared:
    """In order of device, and then of time."""

    devices: NDArray[np.object_]
    numbers: Integers  # of the windows, on the grid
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

    def table(self, grid: Grid, names: list[str]) -> pa.Table:
        keys = self.keys(grid)
        lists = [
            pa.FixedSizeListArray.from_arrays(self.values[:, index].ravel(), grid.window)
            for index in range(len(names))
        ]
        return pa.Table.from_arrays([*keys.values(), *lists], [*keys, *names])

    @classmethod
    def of_table(cls, table: pa.Table, grid: Grid) -> "Prepared":
        devices, starts, _, labels, *lists = (each.combine_chunks() for each in table.columns)
        values = [np.asarray(each.flatten()).reshape(-1, grid.window) for each in lists]
        numbers = grid.numbers(np.asarray(starts.cast(pa.int64())))
        return cls(np.asarray(devices), numbers, np.stack(values, axis=1), np.asarray(labels))


def _places(devices: pa.Array, numbers: Integers) -> tuple[NDArray[np.object_], Integers, Integers]:
    """The distinct windows' devices and numbers, and each row's index among them."""
    encoded = devices.dictionary_encode()
    names, ranks = np.unique(np.asarray(encoded.dictionary), return_inverse=True)
    first, span = numbers.min(), np.ptp(numbers) + 1
    keys = ranks[np.asarray(encoded.indices)] * span + numbers - first
    distinct, places = np.unique(keys, return_inverse=True)
    return names[distinct // span], distinct % span + first, places


def _agreed(size: int, cells: Integers, values: NDArray[Any], empty: Any, doubt: Any) -> Any:
    found = np.full(size, empty, values.dtype)
    found[cells] = values
    found[cells[found[cells] != values]] = doubt
    return found


def prepare(readings: pa.Table, grid: Grid, inputs: int) -> Prepared:
    slots = grid.slots(readings["instant"].to_numpy())
    devices, numbers, places = _places(readings["deviceID"].combine_chunks(), slots // grid.window)
    cells, size = places * grid.window + slots % grid.window, len(numbers) * grid.window
    channels = []
    for name in value_names(inputs):
        values = readings[name].to_numpy()
        is_known = np.isfinite(values)
        channels.append(_agreed(size, cells[is_known], values[is_known], np.nan, IN_DOUBT))
    labels = readings["label"].combine_chunks().dictionary_encode()
    codes = _agreed(len(numbers), places, np.asarray(labels.indices.fill_null(-1)), -1, -1)
    names = np.array([*labels.dictionary.to_pylist(), None], object)
    stacked = np.stack([each.reshape(-1, grid.window) for each in channels], axis=1)
    return Prepared(devices, numbers, stacked, names[codes])


def merge(old: Prepared, new: Prepared, corrects: bool) -> tuple[Prepared, Integers]:
    """Both together, and where the `new` windows are in that.

    Where two readings differ, the new one stands if it `corrects`; else the sample is in doubt.
    """
    devices = pa.array(np.concatenate([old.devices, new.devices]), pa.string())
    names, numbers, places = _places(devices, np.concatenate([old.numbers, new.numbers]))
    kept, added = places[: len(old)], places[len(old) :]
    values = np.full((len(numbers), *new.values.shape[1:]), np.nan, new.values.dtype)
    labels = np.full(len(numbers), None, object)
    labels[added] = new.labels
    values[kept], labels[kept] = old.values, old.labels

    before, is_absent = values[added], np.isnan(new.values)
    stands = corrects | np.isnan(before) | (before == new.values)
    values[added] = np.where(is_absent, before, np.where(stands, new.values, IN_DOUBT))
    is_all_new = (np.isnan(before) | ~is_absent).all(axis=(1, 2))
    labels[added] = np.where(is_all_new | (labels[added] == new.labels), new.labels, np.array(None))
    return Prepared(names, numbers, values, labels), added

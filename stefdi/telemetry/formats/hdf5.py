"""HDF5: datasets are columns, and their attributes give units and rates."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from stefdi.errors import require
from stefdi.telemetry.formats.arrays import (
    Array,
    array_tables,
    arrays_in,
    require_size,
    unit_and_timebase,
)
from stefdi.telemetry.formats.format import Format, Tables, extra_library
from stefdi.telemetry.headers import listed
from stefdi.telemetry.table import Notes, ReadOptions

MAGIC = b"\x89HDF\r\n\x1a\n"


class Datasets:
    """Reads one file's datasets, within the limits of size."""

    def __init__(self, name: str) -> None:
        self.name, self._values, self._count = name, 0, 0

    def count(self, values: int) -> None:
        self._values += values
        self._count += 1
        require_size(self.name, self._values, self._count)

    def read(self, dataset: Any) -> Any:
        require(
            not dataset.external and not dataset.is_virtual,
            f"In {self.name}, {dataset.name} is stored in another file. Save it in this one.",
        )
        self.count((dataset.size or 0) * -(-dataset.dtype.itemsize // 8))
        return dataset[()] if dataset.size else None


def _arrays(file: Any, name: str, notes: Notes) -> Iterator[Array]:
    h5py, datasets = extra_library("h5py", name), Datasets(name)
    found, links = [], []

    def visit(path: str, link: Any) -> None:
        datasets.count(0)
        if not isinstance(link, h5py.HardLink):
            links.append(path)
        elif isinstance(file[path], h5py.Dataset):
            found.append(file[path])

    file.visititems_links(visit)
    if links:
        notes.add(f"{name}: left out the links {listed(links)}.")
    for dataset in found:
        require(
            "pandas_type" not in dataset.parent.attrs,
            f"{name} is in pandas' own layout. Save the data frame with to_parquet.",
        )
        unit = unit_and_timebase(dataset.attrs)[0]
        timebase = unit_and_timebase({**file.attrs, **dataset.parent.attrs, **dataset.attrs})[1]
        path = tuple(dataset.name.strip("/").split("/"))
        for array in arrays_in(datasets.read(dataset), path):
            yield array._replace(unit=unit, timebase=timebase)
    for key, value in file.attrs.items():
        if key in ("run", "label") and np.isscalar(value):
            yield Array((key,), np.asarray(value))


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    with extra_library("h5py", name).File(stream, "r") as file:
        return array_tables(name, list(_arrays(file, name, notes)), options, notes)


FORMAT = Format((".h5", ".hdf5", ".hdf"), lambda file: file.head.startswith(MAGIC), _read)

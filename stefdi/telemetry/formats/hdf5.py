"""HDF5: datasets are columns, and their attributes give units and rates."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from stefdi.errors import require
from stefdi.telemetry.formats.array_tables import array_tables
from stefdi.telemetry.formats.arrays import (
    Array,
    arrays_in,
    require_size,
    unit_and_timebase,
    with_column_names,
)
from stefdi.telemetry.formats.format import Format, Tables, extra_library
from stefdi.telemetry.formats.frames import cell_text
from stefdi.telemetry.tables.headers import listed
from stefdi.telemetry.tables.table import Notes, ReadOptions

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


def _unpacked(values: Any, attributes: Any) -> Any:
    """By netCDF's conventions for a filler, a scale and an offset."""
    keys = ("_FillValue", "missing_value", "scale_factor", "add_offset")
    said = {key: np.ravel(attributes[key]) for key in keys if key in attributes}
    if not said or values is None or np.asarray(values).dtype.kind not in "iuf":
        return values
    is_filler = np.isin(values, [*said.get("_FillValue", ()), *said.get("missing_value", ())])
    scale, offset = said.get("scale_factor", [1])[0], said.get("add_offset", [0])[0]
    return np.where(is_filler, np.nan, values * np.float64(scale) + offset)


def _with_listed_names(arrays: list[Array], attributes: Any) -> list[Array]:
    """A matrix's attributes may list the names and the units of its columns."""
    if len(arrays) != 1 or arrays[0].values.ndim != 2:
        return arrays
    lists = {key: np.ravel(own) for key, own in attributes.items() if np.size(own) > 1}
    beside = [Array((*arrays[0].path[:-1], key), own) for key, own in lists.items()]
    found = with_column_names([*arrays, *beside])
    columns = [own for own in found if all(own is not each for each in beside)]
    if len(columns) != len(units := lists.get("units", ())):
        return columns
    return [own._replace(unit=cell_text(unit)) for own, unit in zip(columns, units, strict=True)]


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
        path = tuple(dataset.name.strip("/").split("/"))
        holders = (file["/" + "/".join(path[:depth])] for depth in range(len(path), -1, -1))
        timebase = next(filter(None, (unit_and_timebase(own.attrs)[1] for own in holders)), None)
        values = _unpacked(datasets.read(dataset), dataset.attrs)
        arrays = [own._replace(unit=unit, timebase=timebase) for own in arrays_in(values, path)]
        yield from _with_listed_names(arrays, dataset.attrs)
    for key, value in file.attrs.items():
        if key in ("run", "label") and np.isscalar(value):
            yield Array((key,), np.asarray(value))


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    with extra_library("h5py", name).File(stream, "r") as file:
        return array_tables(name, list(_arrays(file, name, notes)), options, notes)


FORMAT = Format((".h5", ".hdf5", ".hdf", ".nc"), lambda file: file.head.startswith(MAGIC), _read)

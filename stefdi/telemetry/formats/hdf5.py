"""HDF5 and netCDF-4: datasets are columns, and their attributes give units and rates."""

import io
from collections.abc import Iterator
from functools import cache
from itertools import zip_longest
from typing import IO, Any

import numpy as np

from stefdi.errors import StefdiError, require
from stefdi.telemetry.formats.array_tables import array_tables
from stefdi.telemetry.formats.arrays import MAX_ARRAYS, require_size, unit_and_timebase
from stefdi.telemetry.formats.cf_variables import Place, Variable, arrays_of
from stefdi.telemetry.formats.format import Format, Tables, extra_library
from stefdi.telemetry.formats.frames import cell_text
from stefdi.telemetry.tables.headers import listed
from stefdi.telemetry.tables.table import Notes, ReadOptions, Timebase

MAGIC = b"\x89HDF\r\n\x1a\n"
SMALLEST_USER_BLOCK = 512
_NETCDF_MARKS = {"_NCProperties", "_nc3_strict", "Conventions"}
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_NO_COORDINATE = "_nc4_non_coord_"  # before the name of a variable that a dimension also has


class Datasets:
    """Reads one file's datasets, within the limits of size."""

    def __init__(self, name: str) -> None:
        self.name, self._values, self._count = name, 0, 0

    def count(self, values: int) -> None:
        self._values += values
        self._count += 1
        require_size(self.name, self._values, self._count)

    def admit(self, dataset: Any) -> None:
        """Refuse one that is too large, or whose values this file and h5py alone cannot give."""
        require(
            not dataset.external and not dataset.is_virtual,
            f"In {self.name}, {dataset.name} is stored in another file. Save it in this one.",
        )
        self.count((dataset.size or 0) * -(-dataset.dtype.itemsize // 8))
        filters, h5py = dataset.id.get_create_plist(), extra_library("h5py", self.name)
        for code, _, _, title in map(filters.get_filter, range(filters.get_nfilters())):
            require(
                h5py.h5z.filter_avail(code),
                f"In {self.name}, {dataset.name} is compressed with {cell_text(title) or code}, "
                "which stefdi cannot unpack. Save it with gzip, as `h5repack -f GZIP=4` does.",
            )

    def read(self, dataset: Any) -> Any:
        self.admit(dataset)
        return dataset[()] if dataset.size else None


def has_user_block(stream: IO[bytes]) -> bool:
    """Whether HDF5 starts after a user block, whose size is a power of two."""
    start = stream.tell()
    size, at, is_found = stream.seek(0, io.SEEK_END), SMALLEST_USER_BLOCK, False
    while at < size and not is_found:
        stream.seek(at)
        is_found, at = stream.read(len(MAGIC)) == MAGIC, 2 * at
    stream.seek(start)
    return is_found


def _attributes(node: Any) -> dict[str, Any]:
    """Those that hold something, but for the references that tie a dataset to its dimensions."""
    keys = [key for key in node.attrs if key not in ("DIMENSION_LIST", "REFERENCE_LIST")]
    return {key: value for key in keys if np.size(value := node.attrs[key])}


def _datasets(file: Any, name: str, notes: Notes) -> dict[Any, Place]:
    """Each dataset and its path. No link is followed, since one may lead to another file."""
    h5py = extra_library("h5py", name)
    is_own: dict[str, bool] = {}

    def visit(path: str, link: Any) -> bool | None:
        """h5py cannot pass an error on from here. It stops at a result that is not None."""
        is_own[path] = isinstance(link, h5py.HardLink)
        return len(is_own) > MAX_ARRAYS or None

    file.visititems_links(visit)
    require_size(name, 0, len(is_own))
    found: dict[Any, Place] = {}
    for path in filter(is_own.get, is_own):
        if isinstance(node := file[path], h5py.Dataset):
            require(
                "pandas_type" not in node.parent.attrs,
                f"{name} is in pandas' own layout. Save the data frame with to_parquet.",
            )
            found.setdefault(node, tuple(path.replace(_NO_COORDINATE, "").split("/")))
    links = [path for path in is_own if not is_own[path]]
    if links:
        notes.add(f"{name}: left out the links {listed(links)}.")
    return found


def _is_dimension(dataset: Any) -> bool:
    return cell_text(dataset.attrs.get("CLASS", "")) == "DIMENSION_SCALE"


def _dimensions(dataset: Any, paths: dict[Any, Place]) -> tuple[Place, ...]:
    """An axis that is tied to no dimension gets one of its own."""
    if _is_dimension(dataset):
        tied = [paths[dataset]]
    else:
        scales = dataset.attrs.get("DIMENSION_LIST", ())
        tied = [paths.get(dataset.file[own[0]], ()) if len(own) else () for own in scales]
    axes = zip_longest(tied[: dataset.ndim], range(dataset.ndim))
    return tuple(own or (*paths[dataset], str(axis)) for own, axis in axes) if tied else ()


def _variables(file: Any, paths: dict[Any, Place], name: str) -> Iterator[Variable]:
    @cache
    def timebase_in(group: Place) -> Timebase | None:
        own = unit_and_timebase(_attributes(file["/" + "/".join(group)]))[1]
        return own or (timebase_in(group[:-1]) if group else None)

    # netCDF-4 stores a dimension that has no variable as a dataset of zeros.
    filled = [
        own
        for own in paths
        if own.size and not cell_text(own.attrs.get("NAME", "")).startswith(_BARE_DIMENSION)
    ]
    datasets = Datasets(name)
    for dataset in filled:
        datasets.admit(dataset)
    for dataset in filled:
        path, attributes = paths[dataset], _attributes(dataset)
        timebase = unit_and_timebase(attributes)[1] or timebase_in(path[:-1])
        values = np.asarray(dataset[()])
        yield Variable(path, values, attributes, _dimensions(dataset, paths), timebase)


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    try:
        with extra_library("h5py", name).File(stream, "r") as file:
            paths, settings = _datasets(file, name, notes), _attributes(file)
            is_netcdf = bool(_NETCDF_MARKS & set(settings)) or any(map(_is_dimension, paths))
            is_netcdf |= name.lower().endswith((".nc", ".nc4"))
            variables = list(_variables(file, paths, name))
    except (OSError, RuntimeError, KeyError, SystemError) as error:
        raise StefdiError(f"Cannot read {name}: it is cut short or damaged ({error}).") from None
    arrays = list(arrays_of(variables, settings, name, is_netcdf, notes))
    return array_tables(name, arrays, options, notes)


FORMAT = Format((".h5", ".hdf5", ".hdf", ".nc4"), lambda file: file.head.startswith(MAGIC), _read)

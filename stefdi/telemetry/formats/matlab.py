"""MATLAB's MAT-files: versions 4 to 7 through SciPy, and 7.3, which is HDF5."""

import io
import struct
import warnings
import zlib
from typing import IO, Any

import numpy as np

from stefdi.errors import require
from stefdi.telemetry.formats import hdf5
from stefdi.telemetry.formats.array_tables import array_tables
from stefdi.telemetry.formats.arrays import MAX_DEPTH, arrays_in, require_size
from stefdi.telemetry.formats.format import Format, Probe, Tables, extra_library
from stefdi.telemetry.tables.headers import listed
from stefdi.telemetry.tables.table import Notes, ReadOptions

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a packed variable
_OBJECTS = (
    "MATLAB objects, such as a timeseries, table or Dataset, which only MATLAB can read. Save "
    "plain vectors, or in Simulink log as Structure With Time."
)


def _is_version_4(head: bytes) -> bool:
    """It has no mark: just a matrix's type, rows, columns, complexity and name."""
    for order in "<>" if len(head) > 20 else "":
        kind, rows, columns, is_complex, length = struct.unpack_from(f"{order}5I", head)
        name = head[20 : 20 + length]
        is_named = name.endswith(b"\0") and name[:-1].decode("latin-1").isidentifier()
        if kind < 2000 and rows * columns and is_complex < 2 and is_named:
            return True
    return False


def _unpacked_bytes(stream: IO[bytes]) -> int:
    """The unpacked size of a file of versions 5 to 7, from the tag of each variable."""
    order = "<" if stream.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
    total = 0
    while len(tag := stream.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = stream.tell() + size
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(stream.read(min(size, 1024)), 8)
            size = struct.unpack(f"{order}II", inner)[1] if len(inner) == 8 else size
        total += size
        stream.seek(end)
    return total


def _without_objects(value: Any, path: str, objects: list[str]) -> Any:
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabFunction | MatlabObject | MatlabOpaque):
        objects.append(path)
        return None
    if isinstance(value, dict):
        return {key: _without_objects(each, key, objects) for key, each in value.items()}
    return value


def _by_scipy(stream: IO[bytes], name: str, is_tagged: bool, objects: list[str]) -> Any:
    from scipy.io import loadmat

    require_size(name, (_unpacked_bytes(stream) if is_tagged else stream.seek(0, io.SEEK_END)) // 8)
    stream.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which get a note
        return _without_objects(loadmat(stream, simplify_cells=True), "", objects)


def _by_h5py(stream: IO[bytes], name: str, objects: list[str]) -> Any:
    h5py, datasets = extra_library("h5py", name), hdf5.Datasets(name)

    def value_of(node: Any, depth: int) -> Any:
        require(depth <= MAX_DEPTH, f"{name} has structures over {MAX_DEPTH} deep.")
        kind = node.attrs.get("MATLAB_class", b"")
        if "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
            objects.append(node.name.strip("/"))
            return None
        if isinstance(node, h5py.Group):
            datasets.count(0)
            keys = [key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)]
            fields = {key: value_of(node[key], depth + 1) for key in keys if key[0] != "#"}
            # An array of structures is stored as a list for each field, with no class.
            if (
                fields
                and all(isinstance(each, list) for each in fields.values())
                and not any("MATLAB_class" in node[key].attrs for key in fields)
            ):
                return [
                    dict(zip(fields, own, strict=True))
                    for own in zip(*fields.values(), strict=True)
                ]
            return fields
        values = None if node.attrs.get("MATLAB_empty") else datasets.read(node)
        if values is None:
            return None
        if h5py.check_ref_dtype(node.dtype):
            return [value_of(file[each], depth + 1) for each in values.flat]
        if kind in (b"char", "char"):
            lines = ["".join(map(chr, line)) for line in np.atleast_2d(values.T)]
            return lines[0] if len(lines) == 1 else np.array(lines)
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        return values.T  # MATLAB's arrays are stored column by column

    with h5py.File(stream, "r") as file:
        return value_of(file, 0)


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    head = stream.read(hdf5.SMALLEST_USER_BLOCK + len(hdf5.MAGIC))
    stream.seek(0)
    objects: list[str] = []
    if head[hdf5.SMALLEST_USER_BLOCK :] == hdf5.MAGIC:
        variables = _by_h5py(stream, name, objects)
    else:
        variables = _by_scipy(stream, name, not _is_version_4(head), objects)
    arrays = list(arrays_in(variables))
    if objects:
        # Simulink saves tout beside its objects.
        has_signal = any(array.values.ndim and array.path[-1] != "tout" for array in arrays)
        require(has_signal, f"{name} holds {_OBJECTS}")
        notes.add(f"{name}: left out {listed(objects)}: {_OBJECTS}")
    return array_tables(name, arrays, options, notes)


def _matches(file: Probe) -> bool:
    is_marked = file.head.startswith(b"MATLAB ") and file.head[126:128] in (b"IM", b"MI")
    return is_marked or _is_version_4(file.head)


FORMAT = Format((".mat",), _matches, _read)

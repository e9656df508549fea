"""netCDF-3, in its classic and both 64-bit forms. netCDF-4 is read as the HDF5 that it is."""

from collections.abc import Iterator
from math import prod
from typing import IO, Any

import numpy as np

from stefdi.errors import StefdiError, require
from stefdi.telemetry.formats.array_tables import array_tables
from stefdi.telemetry.formats.arrays import MAX_ARRAYS, require_size, unit_and_timebase
from stefdi.telemetry.formats.cf_values import LIBRARY_LOCK, NAME_IN_MEMORY
from stefdi.telemetry.formats.cf_variables import Variable, arrays_of
from stefdi.telemetry.formats.format import MAX_LOADED_BYTES, Format, Tables, extra_library
from stefdi.telemetry.tables.table import Notes, ReadOptions

_MAGICS = (b"CDF\1", b"CDF\2", b"CDF\5")
_VALUE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))  # by the code of a type
_LONGEST_NAME, _MOST_DIMENSIONS = 256, 1024  # the sizes of the library's buffers
_HEADER_BLOCK = 8192


class _Header:
    """The library crashes on some damaged headers, and reads a cut file's lost end as zeros."""

    def __init__(self, content: bytes) -> None:
        self.content, self.at, self.version = content, 4, content[3]

    def _skip(self, size: int) -> None:
        self.at += size + -size % 4
        if self.at > len(self.content):
            raise EOFError

    def _number(self, size: int) -> int:
        self._skip(size)
        return int.from_bytes(self.content[self.at - size : self.at])

    def _count(self, most: int = 1 << 62) -> int:
        if (count := self._number(8 if self.version == 5 else 4)) > most:
            raise EOFError
        return count

    def _entries(self) -> Iterator[None]:
        """Stops after the name of each entry of a list."""
        self._skip(4)
        for _ in range(self._count(MAX_ARRAYS)):
            self._skip(self._count(_LONGEST_NAME))
            yield

    def _attributes(self) -> None:
        for _ in self._entries():
            self._skip(_VALUE_BYTES[self._number(4)] * self._count())

    def walk(self) -> None:
        """Raises EOFError unless the file holds all that the header promises."""
        records = self._count()
        lengths = [self._count() for _ in self._entries()]  # 0 for the dimension of the records
        self._attributes()
        fixed: list[tuple[int, int]] = []  # where each variable starts, and its bytes
        in_records: list[tuple[int, int]] = []
        for _ in self._entries():
            rank = self._count(_MOST_DIMENSIONS)
            shape = [lengths[self._count(len(lengths) - 1)] for _ in range(rank)]
            self._attributes()
            size = _VALUE_BYTES[self._number(4)] * prod(filter(None, shape))
            self._count()  # the size again
            start = self._number(4 if self.version == 1 else 8)
            (fixed if all(shape) else in_records).append((start, size))
        # The variables in a record are padded to whole words, unless there is only one.
        record = sum(size + -size % 4 * (len(in_records) > 1) for _, size in in_records)
        ends = [start + size for start, size in fixed]
        ends += [start + (records - 1) * record + size for start, size in in_records if records]
        if max(ends, default=0) > len(self.content):
            raise EOFError


def _variables(file: Any, name: str) -> list[Variable]:
    require_size(name, sum(prod(own.shape) for own in file.variables.values()), len(file.variables))
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    return [
        Variable(
            (key,),
            np.asarray(own[...]),
            vars(own),
            tuple((dimension,) for dimension in own.dimensions),
            unit_and_timebase(vars(own))[1] or unit_and_timebase(vars(file))[1],
        )
        for key, own in file.variables.items()
        if prod(own.shape)
    ]


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    netcdf, content = extra_library("netCDF4", name), stream.read(MAX_LOADED_BYTES + 1)
    require(len(content) <= MAX_LOADED_BYTES, f"{name} is over {MAX_LOADED_BYTES:,} bytes.")
    try:
        header = _Header(content)
        header.walk()
        # The library reads a header in blocks, and fails if one reaches past the end of its memory.
        content = content.ljust(2 * header.at + _HEADER_BLOCK, b"\0")
        with LIBRARY_LOCK, netcdf.Dataset(NAME_IN_MEMORY, memory=content) as file:
            variables, settings = _variables(file, name), vars(file)
    except (EOFError, KeyError, OSError, RuntimeError, UnicodeError):
        raise StefdiError(f"Cannot read {name}: it is cut short or damaged.") from None
    arrays = list(arrays_of(variables, settings, name, True, notes))
    return array_tables(name, arrays, options, notes)


FORMAT = Format((".nc",), lambda file: file.head.startswith(_MAGICS), _read)

"""netCDF-3, in its classic and both 64-bit forms. netCDF-4 is read as the HDF5 that it is."""

from math import prod
from typing import IO, Any

import numpy as np

from stefdi.errors import StefdiError
from stefdi.telemetry.formats.array_tables import array_tables
from stefdi.telemetry.formats.arrays import require_size, unit_and_timebase
from stefdi.telemetry.formats.cf_values import NAME_IN_MEMORY
from stefdi.telemetry.formats.cf_variables import Variable, arrays_of
from stefdi.telemetry.formats.format import MAX_LOADED_BYTES, Format, Tables, extra_library
from stefdi.telemetry.tables.table import Notes, ReadOptions

_MAGICS = (b"CDF\1", b"CDF\2", b"CDF\5")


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
    netcdf = extra_library("netCDF4", name)
    try:
        # From a disk, the library would read the lost end of a cut file as zeros.
        with netcdf.Dataset(NAME_IN_MEMORY, memory=stream.read(MAX_LOADED_BYTES)) as file:
            variables, settings = _variables(file, name), vars(file)
    except (OSError, RuntimeError, UnicodeError):
        raise StefdiError(f"Cannot read {name}: it is cut short or damaged.") from None
    return array_tables(
        name, list(arrays_of(variables, settings, name, True, notes)), options, notes
    )


FORMAT = Format((".nc",), lambda file: file.head.startswith(_MAGICS), _read)

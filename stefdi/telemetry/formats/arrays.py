"""From a file's named arrays to a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stefdi.errors import require
from stefdi.telemetry.formats.frames import memory_table
from stefdi.telemetry.table import Notes, ReadOptions, Table


def _flatten(variables: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    """Each array by name, with the fields of structures and records as arrays of their own."""
    for key, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            yield from _flatten({field: value[field] for field in value.dtype.names})
        elif not key.startswith("__"):
            yield key, np.squeeze(np.asarray(value))


def array_table(name: str, variables: dict[str, Any], options: ReadOptions, notes: Notes) -> Table:
    """Each vector is a column and each single value a constant one; a lone matrix has no header."""
    arrays = dict(_flatten(variables))
    matrices = [key for key, array in arrays.items() if array.ndim > 1]
    lengths = {key: len(array) for key, array in arrays.items() if array.ndim == 1 and len(array)}
    if len(matrices) == 1 and not lengths and arrays[matrices[0]].ndim == 2:
        matrix = arrays[matrices[0]]
        require(
            len(matrix) >= matrix.shape[1],
            f"In {name}, {matrices[0]!r} is {matrix.shape[0]} x {matrix.shape[1]}. stefdi reads a "
            "row for each sample, so save it transposed, or as one named vector a channel.",
        )
        return memory_table(name, pd.DataFrame(matrix), options)
    require(
        len(set(lengths.values())) == 1 and not matrices,
        f"{name} must hold vectors of one length, a column each, or one matrix. It holds: "
        + (", ".join(f"{key} {array.shape}" for key, array in arrays.items()) or "nothing")
        + ".",
    )
    settings = [
        key
        for key, array in arrays.items()
        if key not in lengths and (array.size != 1 or key.lower() not in _MAY_BE_CONSTANT)
    ]
    if settings:
        notes.add(f"{name}: left out the single values {', '.join(settings)}.")
    columns = {
        key: array.astype(array.dtype.newbyteorder("=")) if key in lengths else array.item()
        for key, array in arrays.items()
        if key not in settings
    }
    return memory_table(name, pd.DataFrame(columns), options)


_MAY_BE_CONSTANT = ("run", "label", "irradiance", "temperature")

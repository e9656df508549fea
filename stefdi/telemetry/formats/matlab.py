"""MATLAB's MAT-files."""

from typing import IO

from stefdi.errors import StefdiError
from stefdi.telemetry.formats.arrays import array_table
from stefdi.telemetry.formats.format import Format, Probe, Tables
from stefdi.telemetry.table import Notes, ReadOptions


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    from scipy.io import loadmat

    try:
        variables = loadmat(stream, simplify_cells=True)
    except NotImplementedError:
        raise StefdiError(f"{name} is a version 7.3 MAT-file. Save it with -v7.") from None
    return [("", array_table(name, variables, options, notes))]


def _matches(file: Probe) -> bool:
    return file.head.startswith(b"MATLAB ") and not file.name.lower().endswith((".csv", ".txt"))


FORMAT = Format((".mat",), _matches, _read)

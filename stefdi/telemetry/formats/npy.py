"""NumPy's .npy and .npz."""

import io
from typing import IO

import numpy as np

from stefdi.errors import StefdiError
from stefdi.telemetry.formats.array_tables import array_tables
from stefdi.telemetry.formats.arrays import arrays_in
from stefdi.telemetry.formats.format import Format, Probe, Tables
from stefdi.telemetry.tables.table import Notes, ReadOptions


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    try:
        loaded = np.load(io.BytesIO(stream.read()), allow_pickle=False)
        if isinstance(loaded, np.ndarray) and not loaded.dtype.names:
            loaded = {"channel_1": loaded}
        variables = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except ValueError as error:
        hint = " Save text with .astype(str)." if "allow_pickle" in str(error) else ""
        reason = "it holds Python objects, which are unsafe to load" if hint else error
        raise StefdiError(f"Cannot read {name}: {reason}.{hint}") from None
    return array_tables(name, list(arrays_in(variables)), options, notes)


def _matches(file: Probe) -> bool:
    is_npz = bool(file.members) and all(member.endswith(".npy") for member in file.members)
    return is_npz or file.head.startswith(b"\x93NUMPY")


FORMAT = Format((".npz", ".npy"), _matches, _read)

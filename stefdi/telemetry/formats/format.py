"""What a file format must tell about itself."""

from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from typing import IO, Any, NamedTuple

from stefdi.errors import StefdiError
from stefdi.support.installation import install_advice
from stefdi.telemetry.tables.table import Notes, ReadOptions, Table

HEAD_BYTES = 1024
MAX_LOADED_BYTES = 1 << 31  # the limit for a file that cannot be streamed

# Each table of a file, after its title. The title of a lone table is not shown.
Tables = Iterable[tuple[str, Table]]


class Probe(NamedTuple):
    """What a format is recognised by."""

    name: str
    head: bytes  # the first HEAD_BYTES
    members: Sequence[str] = ()  # if it is a zip


class Format(NamedTuple):
    suffixes: tuple[str, ...]  # Files with these are read from a folder or an archive.
    matches: Callable[[Probe], bool]
    read: Callable[[IO[bytes], str, ReadOptions, Notes], Tables]
    seeks: bool = True  # If it seeks, a pipe or a packed file is first read into memory.


def extra_library(module: str, file: str) -> Any:
    """A library of the `formats` extra, which a plain install leaves out."""
    try:
        return import_module(module)
    except ImportError:
        raise StefdiError(f"Reading {file} needs {module}. {install_advice('formats')}") from None

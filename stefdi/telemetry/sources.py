"""From paths to tables: folders, archives, standard input, and a file's kind by its content."""

import errno
import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pandas as pd

from stefdi.errors import StefdiError, require
from stefdi.support.files import PathLike
from stefdi.telemetry.formats import FORMATS, delimited, hdf5
from stefdi.telemetry.formats.format import HEAD_BYTES, MAX_LOADED_BYTES, Format, Probe
from stefdi.telemetry.formats.frames import memory_table
from stefdi.telemetry.tables.headers import listed, natural_key
from stefdi.telemetry.tables.table import DATA_FRAME, Notes, ReadOptions, Table

# In a folder or an archive, only files with these endings are read.
SUFFIXES = (*(suffix for each in FORMATS for suffix in each.suffixes), ".gz", ".zip")
MAX_NESTING = 3
MAX_FILES = 100_000
# Past both of these, a packed file is not telemetry: text of numbers packs 3 to 20 times.
MAX_UNPACKING = 250
FREELY_UNPACKED_BYTES = 1 << 27
# A pipe is read this far ahead, to find HDF5 after a user block. While there is only padding at
# the end, it is read further, up to the second size.
READ_AHEAD_BYTES, MAX_READ_AHEAD_BYTES = 1 << 20, 1 << 26
# Operating systems and editors leave files with these names.
_LITTER = re.compile(r"^\.|^~\$|^__MACOSX$")
_NOT_DATA = re.compile(r"^_|^(readme|licen[cs]e)\b", re.IGNORECASE)
_UNREADABLE = {
    rb"STEF\0": "a model, not telemetry",
    rb"%PDF": "a PDF file",
    rb"(?s).{257}ustar[\0 ][0 ][0\0]": "a tar archive. Unpack it first",
    rb"\x0e\x03\x13\x01": "an HDF4 file. Convert it to HDF5, as h4toh5 does",
}


@dataclass(frozen=True)
class Source:
    table: Table
    run: str  # what to call its run, if there are several sources
    label: str | None = None  # from the folder that it is in


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever a parser raises for a damaged file into a message."""
    try:
        yield
    except StefdiError:
        raise
    except OSError as error:
        require(error.errno != errno.ELOOP, f"Cannot read {name}: its symbolic links form a loop.")
        raise StefdiError(f"Cannot read {name}: {error.strerror or error}.") from None
    except (EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise StefdiError(f"Cannot read {name}: it is cut short or damaged ({error}).") from None
    except Exception as error:  # each format's library has its own exceptions
        raise StefdiError(f"Cannot read {name}: {type(error).__name__}: {error}") from error


def _stem(name: str) -> str:
    path = PurePosixPath(name)
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return str(path)


class _Counted(io.RawIOBase):
    """A stream that tells how many bytes each read gave."""

    def __init__(self, stream: IO[bytes], count: Callable[[int], None]) -> None:
        self._stream, self._count = stream, count

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._count(len(data))
        buffer[: len(data)] = data
        return len(data)


class _ReadAhead(io.RawIOBase):
    """A stream that cannot seek, whose `start` can be looked at before it is read."""

    def __init__(self, stream: IO[bytes]) -> None:
        size, mark = READ_AHEAD_BYTES, len(hdf5.MAGIC)
        start = stream.read(size + mark)
        while start[size:] == bytes(mark) and size < MAX_READ_AHEAD_BYTES:
            start, size = start + stream.read(size), 2 * size
        self._stream, self.start = stream, io.BytesIO(start)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return int(self.start.readinto(buffer) or self._stream.readinto(buffer))  # type: ignore[attr-defined]


class _Unpacking:
    """What one file on disk has been unpacked to, through any number of layers."""

    def __init__(self, name: str) -> None:
        self.name, self.packed, self.unpacked = name, 0, 0

    def add_packed(self, size: int) -> None:
        self.packed += size

    def add_unpacked(self, size: int) -> None:
        self.unpacked += size
        require(
            self.unpacked <= max(FREELY_UNPACKED_BYTES, MAX_UNPACKING * self.packed),
            f"{self.name} unpacks to over {MAX_UNPACKING} times its size, which is the limit. If "
            "it is telemetry, unpack it first.",
        )

    def counted(self, stream: Any) -> Any:
        return _Counted(stream, self.add_unpacked)


class _Opener:
    def __init__(self, options: ReadOptions, notes: Notes, text: Format) -> None:
        self.options, self.notes, self.text = options, notes, text

    def _members(
        self, name: str, files: dict[str, Any], depth: int, unpacking: _Unpacking | None = None
    ) -> Iterator[Source]:
        """The tables in a folder or an archive. A file's own folder gives its label."""
        paths = [
            path
            for path in sorted(files, key=natural_key)
            if not path.endswith("/") and not any(map(_LITTER.search, path.split("/")))
        ]
        chosen = [
            path
            for path in paths
            if path.lower().endswith(SUFFIXES) and not any(map(_NOT_DATA.search, path.split("/")))
        ]
        if skipped := sorted(set(paths) - set(chosen), key=natural_key):
            self.notes.add(
                f"{name}: skipped {len(skipped):,} files that are not named as tables are: "
                f"{listed(skipped)}. To read one, end its name in .txt, or give it by itself."
            )
        require(chosen, f"{name} holds no table ({', '.join(SUFFIXES)}).")
        require(len(chosen) <= MAX_FILES, f"{name} holds over {MAX_FILES:,} files.")
        # A folder around everything, as zipping adds, names neither a run nor a class.
        parts = [path.split("/") for path in chosen]
        while all(len(each) > 1 and each[0] == parts[0][0] for each in parts):
            parts = [each[1:] for each in parts]
        for path, own in zip(chosen, parts, strict=True):
            with reading(f"{name}/{path}"), files[path]() as stream:
                counted = unpacking.counted(stream) if unpacking else stream
                for source in self.stream(counted, f"{name}/{path}", depth + 1, unpacking):
                    run = "/".join(
                        filter(None, [_stem("/".join(own)) * (len(chosen) > 1), source.run])
                    )
                    yield Source(source.table, run, source.label or (own[0] if own[1:] else None))

    def stream(
        self, raw: IO[bytes], name: str, depth: int = 0, unpacking: _Unpacking | None = None
    ) -> Iterator[Source]:
        """Each table must be read before the next is asked for."""
        require(depth <= MAX_NESTING, f"{name} is packed more than {MAX_NESTING} deep.")
        stream: IO[bytes]
        stream = raw if isinstance(raw, io.BufferedReader) else io.BufferedReader(raw)  # type: ignore[type-var]
        can_seek = raw is stream and stream.seekable()
        start: IO[bytes] = stream
        if not can_seek:
            ahead = _ReadAhead(stream)
            stream, start = io.BufferedReader(ahead), ahead.start
        has_user_block = hdf5.has_user_block(start)
        probe = Probe(name, stream.peek(HEAD_BYTES)[:HEAD_BYTES])
        for magic, what in _UNREADABLE.items():
            require(not re.match(magic, probe.head), f"{name} is {what}.")
        if probe.head.startswith(b"\x1f\x8b"):
            packed: Any = stream
            if unpacking is None:
                unpacking = _Unpacking(name)
                packed = _Counted(stream, unpacking.add_packed)
            unpacked = unpacking.counted(gzip.GzipFile(fileobj=packed))
            yield from self.stream(unpacked, name, depth + 1, unpacking)
            return
        archive = None
        if probe.head.startswith((b"PK\3\4", b"PK\5\6")):
            stream, can_seek = stream if can_seek else _in_memory(stream, name), True
            if unpacking is None:
                unpacking = _Unpacking(name)
                unpacking.add_packed(stream.seek(0, io.SEEK_END))
            archive = zipfile.ZipFile(stream)
            probe = probe._replace(members=archive.namelist())
        other = hdf5.FORMAT if has_user_block and not archive else self.text
        found = next((each for each in FORMATS[:-1] if each.matches(probe)), other)
        if archive and not found.seeks:
            require(
                "content.xml" not in probe.members,
                f"{name} is an OpenDocument file. Save it as .xlsx.",
            )
            files = {member: partial(archive.open, member) for member in probe.members}
            yield from self._members(name, files, depth, unpacking)
            return
        if archive and unpacking:
            size = sum(entry.file_size for entry in archive.infolist())
            require(size <= MAX_LOADED_BYTES, f"{name} unpacks to over {MAX_LOADED_BYTES:,} bytes.")
            unpacking.add_unpacked(size)
            stream.seek(0)
        elif found.seeks and not can_seek:
            stream = _in_memory(stream, name)
        tables = list(found.read(stream, name, self.options, self.notes))
        yield from (Source(table, title * (len(tables) > 1)) for title, table in tables)

    def path(self, given: PathLike) -> Iterator[Source]:
        path = Path(given)
        name = "standard input" if str(given) == "-" else str(given)
        with reading(name):
            if str(given) == "-":
                yield from self.stream(sys.stdin.buffer, name)
            elif path.is_dir():
                found = {file.relative_to(path).as_posix(): file for file in path.rglob("*")}
                files = {
                    key: partial(_open_binary, own) for key, own in found.items() if own.is_file()
                }
                if links := [key for key in found if key not in files and found[key].is_symlink()]:
                    self.notes.add(
                        f"{name}: skipped these links, which lead to a folder, to nothing or round "
                        f"a loop: {listed(sorted(links))}."
                    )
                yield from self._members(name.rstrip("/"), dict(files), 0)
            else:
                with _open_binary(path) as stream:
                    yield from self.stream(stream, name)


def _in_memory(stream: IO[bytes], name: str) -> IO[bytes]:
    data = stream.read(MAX_LOADED_BYTES + 1)
    require(len(data) <= MAX_LOADED_BYTES, f"{name} is over {MAX_LOADED_BYTES:,} bytes.")
    return io.BytesIO(data)


def _open_binary(path: Path) -> IO[bytes]:
    return path.open("rb")


def open_sources(
    paths: Sequence[PathLike] | pd.DataFrame,
    options: ReadOptions,
    notes: Notes,
    text: Format = delimited.FORMAT,
) -> Iterator[Source]:
    """Every table under `paths`. Each must be read before the next is asked for.

    `text` reads the files that are of no other format.
    """
    if isinstance(paths, pd.DataFrame):
        yield Source(memory_table(DATA_FRAME, paths, options, keep_types=True), "")
        return
    opener = _Opener(options, notes, text)
    require(len(set(map(str, paths))) == len(paths), "A file is named twice.")
    for path in paths:
        for source in opener.path(path):
            prefix = _stem(Path(path).as_posix()) if len(paths) > 1 else ""
            yield replace(source, run="/".join(filter(None, [prefix, source.run])))

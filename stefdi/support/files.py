"""Whole files: written so that a failure leaves the old one, and read with a limit."""

import errno
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from stefdi.errors import StefdiError, require

PathLike = str | os.PathLike[str]


class FileKind(NamedTuple):
    """What an output is. It may replace a file whose content shows it to be of the same kind."""

    name: str  # with its article
    matches: Callable[[BinaryIO], object]


_STANDARD_STREAMS = {Path("/dev/stdout"): 1, Path("/dev/stderr"): 2}


def check_links(path: PathLike) -> None:
    try:
        Path(path).stat()
    except OSError as error:
        require(error.errno != errno.ELOOP, f"Cannot use {path}: its links go round in a loop.")


def _is_same(file: Path, other: PathLike) -> bool:
    """However each is spelt, and through any link."""
    try:
        return file.samefile(other)
    except OSError:
        return False


def _refuse_as_input(target: Path, is_input: bool) -> None:
    require(not is_input, f"{target} is also an input. Choose another name for the output.")


def check_writable(path: PathLike, *inputs: PathLike) -> None:
    """Refuse, before any long work, an output that cannot be written or is one of the `inputs`."""
    target = Path(path)
    check_links(target)
    require(not target.is_dir(), f"Cannot write {target}: it is a folder.")
    require(target.parent.is_dir(), f"Cannot write {target}: there is no folder {target.parent}.")
    _refuse_as_input(target, target.is_file() and any(_is_same(target, each) for each in inputs))


def _holds_data(target: Path) -> bool:
    """An empty file, a pipe and a device hold nothing to lose."""
    return target.is_file() and target.stat().st_size > 0


def _holds_another_kind(target: Path, kind: FileKind) -> bool:
    if target in _STANDARD_STREAMS or not _holds_data(target):
        return False
    try:
        with target.open("rb") as stream:
            return not kind.matches(stream)
    except Exception:  # Each format's library has its own exceptions for what it cannot read.
        return True


def check_replaceable(path: PathLike, kind: FileKind, *inputs: PathLike, force: bool) -> None:
    """As `check_writable`, and refuse a file of another kind unless `force`.

    Such a file in a folder of `inputs` is taken for an input, which nothing may replace.
    """
    target = Path(path)
    check_writable(target, *inputs)
    if _holds_another_kind(target, kind):
        within = (file for each in map(Path, inputs) if each.is_dir() for file in each.rglob("*"))
        _refuse_as_input(target, any(_is_same(target, file) for file in within))
        require(
            force,
            f"{target} is already there, and is not {kind.name}. Choose another name for the "
            "output, or replace it with --force.",
        )


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose bytes replace `path` only when the block ends without an error."""
    check_writable(path)
    given, target = Path(path), Path(os.path.realpath(path))
    try:
        if given in _STANDARD_STREAMS and _holds_data(given):
            # The shell has pointed the stream at a log, as with `>>`, which must only be added to.
            with os.fdopen(os.dup(_STANDARD_STREAMS[given]), "wb") as stream:
                yield stream
            return
        if given.exists() and not target.is_file():
            # A pipe, a device or an open file that has no name must be written to, not replaced.
            with given.open("wb") as stream:
                yield stream
            return
        draft = target.with_name(f".{secrets.token_hex(6)}.part")
        try:
            with draft.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StefdiError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_bytes(path: PathLike, data: bytes) -> None:
    with atomic_write(path) as stream:
        stream.write(data)


def read_bytes(path: PathLike, most: int) -> bytes:
    """A whole file of up to `most` bytes."""
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(most + 1)
    except OSError as error:
        raise StefdiError(f"Cannot read {path}: {error.strerror}.") from None
    require(len(data) <= most, f"{path} is over {most:,} bytes.")
    return data

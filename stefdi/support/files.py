"""Whole files: written so that a failure leaves the old one, and read with a limit."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from stefdi.errors import StefdiError, require

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *inputs: PathLike) -> None:
    """Refuse, before any long work, an output that cannot be written or is one of the `inputs`."""
    target = Path(path)
    require(not target.is_dir(), f"Cannot write {target}: it is a folder.")
    require(target.parent.is_dir(), f"Cannot write {target}: there is no folder {target.parent}.")
    require(
        not any(target.resolve() == Path(source).resolve() for source in inputs),
        f"{target} is also an input. Choose another name for the output.",
    )


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose bytes replace `path` only when the block ends without an error."""
    check_writable(path)
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            # A pipe or a device must be written to, not replaced.
            with target.open("wb") as stream:
                yield stream
            return
        target = target.resolve()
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
